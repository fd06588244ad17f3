"""A wall of any shape across which σ vanishes. Its gap takes the step of `routines/vanishing.py`, and no mirror."""

from __future__ import annotations

import math

from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, apply, total, where
from gpusticky.model.clearances import cosine_between
from gpusticky.model.feller import is_never_reached
from gpusticky.model.walls import Surface
from gpusticky.stepping.moves.free import just_inside
from gpusticky.stepping.moves.vanishing_ends import NORMAL_TAIL
from gpusticky.stepping.moves.widths import deviation
from gpusticky.stepping.routines.contacts import LEAST_GAP
from gpusticky.stepping.routines.gaussian import LAYER
from gpusticky.stepping.routines.vanishing import distance_after
from gpusticky.stepping.state import State

_DISTANCE_AFTER = Routine(distance_after, cost=18)
_FACING = -0.5  # two walls face each other where the cosine between their normals is below this


def approach_vanishing_wall(state: State, wall: Surface) -> Node:
    """Returns 1 if the path lands on the wall."""
    normal = wall.shape.normal
    own = just_inside(state, wall)
    width = deviation(state, normal, own.widths)
    noise = total(part * own.widths[index] * state.normals[index] for index, part in normal.items())
    mean = state.gap_at_end(wall, own.ends) - noise
    if wall.absorbs:  # rounding must not lift a path off
        mean = where(state.stepper.read_off[wall.flag], 0.0, mean)

    half_width = math.sqrt(3) * width  # of the uniform step that has the same variance
    tail = NORMAL_TAIL(noise / (width + LEAST_GAP))
    target = _DISTANCE_AFTER(mean, half_width, tail)
    applies = apply("<=", mean, LAYER * width) * _is_nearest(state, wall)
    gap, *direction = state.at([wall.shape.gap, *normal.values()], state.after, state.stepper.end_time)
    for index, part in zip(normal, direction, strict=True):
        state.after[index] = where(applies, state.after[index] + (target - gap) * part, state.after[index])
    return applies * apply("==", target, 0)


def _is_nearest(state: State, wall: Surface) -> Node:
    """Of two such walls that face each other, only the nearer one may decide the step."""
    is_nearest = ONE
    for other in state.stepper.pushing:
        cosine = cosine_between(wall, other)
        if other.is_vanishing and other is not wall and cosine is not ZERO:
            is_other_nearer = apply("<", state.gap_before(other), state.gap_before(wall))
            is_passed_over = apply("<", cosine, _FACING) * is_other_nearer
            is_nearest = is_nearest * (1 - is_passed_over)
    return is_nearest


def mark_vanishing_wall(state: State, wall: Surface, has_landed: Node) -> None:
    """A path that has landed is on the wall unless the drift takes it off at once. A stop sees every landing."""
    is_on = has_landed
    is_named_by_stop = state.process.stop is not None and wall.flag in state.process.stop.leaves
    if is_never_reached(state.process, wall):  # only a path that starts on it is ever there
        if wall.absorbs:
            is_on = state.stepper.read_off[wall.flag]
        else:
            is_on = ZERO
    elif not (wall.absorbs or is_named_by_stop):
        drifted = [x + local.shift for x, local in zip(state.before, state.coefficients, strict=True)]
        push = state.gap_at_end(wall, drifted) - wall.shape.gap
        (push_after,) = state.at([push], state.after, TIME)
        is_on = has_landed * apply("<=", push_after, 0)
    state.gaps[wall.flag] = where(is_on, 0.0, apply("max", state.gaps[wall.flag], LEAST_GAP))
