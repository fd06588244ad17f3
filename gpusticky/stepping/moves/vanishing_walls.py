"""A wall of any shape across which σ vanishes. Its gap takes the step of `routines/vanishing.py`, and no mirror."""

from __future__ import annotations

import math

from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, apply, total, where
from gpusticky.model.clearances import cosine_between
from gpusticky.model.feller import is_never_reached
from gpusticky.model.walls import Surface
from gpusticky.schemes.gaussian import LAYER, normal_tail
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.moves.widths import deviation
from gpusticky.stepping.routines.contacts import LEAST_GAP
from gpusticky.stepping.routines.vanishing import distance_after

_DISTANCE_AFTER = Routine(distance_after, cost=18)
_NORMAL_TAIL = Routine(normal_tail, cost=20)


def approach_vanishing_wall(motion: Motion, wall: Surface) -> Node:
    """Returns 1 if the path lands on the wall."""
    normal = wall.shape.normal
    own = motion.just_inside(wall)
    width = deviation(motion, normal, own.widths)
    noise = total(part * own.widths[index] * motion.scheme.noise[index] for index, part in normal.items())
    mean = motion.gap_at_end(wall, own.ends) - noise
    if wall.absorbs:  # rounding must not lift a path off
        mean = where(motion.scheme.read_off[wall.flag], 0.0, mean)

    target = _DISTANCE_AFTER(mean, math.sqrt(3) * width, _NORMAL_TAIL(noise / (width + LEAST_GAP)))
    applies = apply("<=", mean, LAYER * width) * _is_nearest(motion, wall)
    gap, *direction = motion.at([wall.shape.gap, *normal.values()], motion.after, motion.scheme.end_time)
    for index, part in zip(normal, direction, strict=True):
        motion.after[index] = where(applies, motion.after[index] + (target - gap) * part, motion.after[index])
    return applies * apply("==", target, 0)


def _is_nearest(motion: Motion, wall: Surface) -> Node:
    """Of two such walls that face each other, only the nearer one may decide the step."""
    is_nearest = ONE
    for other in motion.pushing:
        cosine = cosine_between(wall, other)
        if other.is_vanishing and other is not wall and cosine is not ZERO:
            is_passed_over = apply("<", cosine, -0.5) * apply("<", motion.gap_before(other), motion.gap_before(wall))
            is_nearest = is_nearest * (1 - is_passed_over)
    return is_nearest


def mark_vanishing_wall(motion: Motion, wall: Surface, has_landed: Node) -> None:
    """A path that has landed is on the wall unless the drift takes it off at once. A stop sees every landing."""
    is_on = has_landed
    is_named_by_stop = motion.process.stop is not None and wall.flag in motion.process.stop.leaves
    if is_never_reached(motion.process, wall):  # only a path that starts on it is ever there
        if wall.absorbs:
            is_on = motion.scheme.read_off[wall.flag]
        else:
            is_on = ZERO
    elif not (wall.absorbs or is_named_by_stop):
        drifted = [x + local.shift for x, local in zip(motion.before, motion.coefficients, strict=True)]
        push = motion.gap_at_end(wall, drifted) - wall.shape.gap
        is_on = has_landed * apply("<=", motion.at([push], motion.after, TIME)[0], 0)
    motion.gaps[wall.flag] = where(is_on, 0.0, apply("max", motion.gaps[wall.flag], LEAST_GAP))
