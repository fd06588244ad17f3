"""Walls of any shape, together with the ends of the components that they rest on."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, ZERO, Node, apply, total, where
from gpusticky.model.walls import Kind, Surface
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.gaps import declare_gaps
from gpusticky.stepping.layout import Layout, Noise
from gpusticky.stepping.moves.constraints import inside_end
from gpusticky.stepping.moves.corners import decided_first, is_held_by, keep_on_walls
from gpusticky.stepping.moves.free import just_inside
from gpusticky.stepping.moves.vanishing_walls import approach_vanishing_wall, mark_vanishing_wall
from gpusticky.stepping.moves.widths import free_width
from gpusticky.stepping.routines.surfaces import WallInputs, direction_of, normal_of, step_surfaces
from gpusticky.stepping.state import Innovation, State
from gpusticky.stepping.words import depth_word, reserve_depth_words

MISS_IN_WIDTHS = 1e-4  # of a step's usual width: how far a projection may miss a wall, rounding aside
_ROUNDING = 4  # times the precision's epsilon and the size of the place: what rounding adds to that miss


class Surfaces:
    """All are stepped together, by the routine that `routines/surfaces.py` describes.

    A wall where σ vanishes chooses its gap before that. Where the others then push the path off such a wall, or off a
    level, it is put back.
    """

    def __init__(self, stepper: Stepper) -> None:
        self.process = stepper.process
        self.walls = stepper.pushing

    def declare(self, layout: Layout) -> None:
        if not self.walls:
            return
        declare_gaps(layout, self.walls, [wall.shape.gap for wall in self.walls])
        reserve_depth_words(layout, self.process)
        for wall in self.walls:
            if wall.reactivity:
                layout.reserve_word(_absorbing_name(wall))

    def apply(self, state: State, noise: Noise) -> State:
        if not self.walls:
            return state
        state = state.copy()
        vanishing = [wall for wall in self.walls if wall.is_vanishing]
        has_landed = {}
        for wall in vanishing:
            has_landed[wall.flag] = approach_vanishing_wall(state, wall)
        is_held = {wall.flag: is_held_by(state, wall, has_landed) for wall in decided_first(state)}
        pushed_from = list(state.after)

        _meet_surfaces(state, noise)
        for wall in vanishing:
            mark_vanishing_wall(state, wall, has_landed[wall.flag])
        if is_held:
            keep_on_walls(state, is_held, pushed_from)
        return state


def _absorbing_name(wall: Surface) -> str:
    return f"absorption by {wall.name}"


def _meet_surfaces(state: State, noise: Noise) -> None:
    stepper = state.stepper
    shaped = state.stepper.shaped
    # Where σ vanishes, the gap is already chosen. Such a wall has only to keep the others from pushing a path through.
    surfaces = []
    for pushing in stepper.pushing:
        if pushing.is_vanishing:
            surfaces.append(replace(pushing, is_vanishing=False))
        else:
            surfaces.append(pushing)
    for index in shaped:
        ends = state.components[index].walls
        surfaces += [end.as_surface() for end in ends if end.kind in (Kind.STICKY, Kind.MIRROR)]

    words = [_sticking_word(state, surface, noise) for surface in surfaces]
    correlation = state.process.noise_correlation[np.ix_(shaped, shaped)]
    is_correlated = bool(np.triu(correlation, 1).any())
    walls = [_inputs(state, surface, is_correlated, noise) for surface in surfaces]
    results = step_surfaces(
        surfaces,
        shaped,
        start=[state.before[index] for index in shaped],
        free=[state.after[index] for index in shaped],
        before=[state.gap_before(surface) for surface in surfaces],
        words=words,
        miss=_allowed_miss(state, surfaces),
        walls=walls,
        correlation=correlation,
        end_time=stepper.end_time,
    )
    place = dict(zip(shaped, results.place, strict=True))
    gaps = {surface.flag: gap for surface, gap in zip(surfaces, results.gaps, strict=True)}
    state.refused = results.is_refused
    if len(surfaces) > 1:
        state.singular = results.is_singular

    for wall_of_any_shape in state.stepper.pushing:
        state.gaps[wall_of_any_shape.flag] = gaps[wall_of_any_shape.flag]
    for index in shaped:
        state.after[index] = _exactly_on_ends(state, index, place[index], gaps)
    _add_innovations(state, surfaces)


def _allowed_miss(state: State, surfaces: Sequence[Surface]) -> Node:
    stepper = state.stepper
    usual_width = min(state.process.region.length(surface) for surface in surfaces) / math.sqrt(stepper.steps)
    size = total(apply("abs", state.before[index]) for index in state.stepper.shaped)
    return _ROUNDING * float(np.finfo(stepper.precision).eps) * size + MISS_IN_WIDTHS * usual_width


def _exactly_on_ends(state: State, index: int, x: Node, gaps: Mapping[Node, Node]) -> Node:
    """A projection may miss by a little, but a test of a component's end is read off its value."""
    for end in state.components[index].walls:
        if end.exists:
            x = inside_end(x, end)
        if end.flag in gaps:
            x = where(apply("==", gaps[end.flag], 0), end.position, x)
    return x


def _add_innovations(state: State, surfaces: Sequence[Surface]) -> None:
    """Each component's noise, apart for the steps that begin off the walls and on them."""
    stepper = state.stepper
    walls_on = total(stepper.read_off[surface.flag] for surface in surfaces if surface.holds_paths)
    is_held = apply(">", walls_on, 0)
    counts_off_walls = where(is_held, ZERO, ONE)
    counts_on_walls = where(is_held, ONE, ZERO)
    for index in state.stepper.shaped:
        local = state.coefficients[index]
        for is_counted in (counts_off_walls, counts_on_walls):
            innovation = is_counted * local.width * state.normals[index]
            if innovation is not ZERO:
                state.innovations.append(Innovation(local.component, innovation))


def _sticking_word(state: State, surface: Surface, noise: Noise) -> Node:
    if surface.reactivity:
        return noise[_absorbing_name(surface)]
    if surface.holds_paths:
        return depth_word(state.process, surface, noise)
    return ONE


def _inputs(state: State, surface: Surface, is_correlated: bool, noise: Noise) -> WallInputs:
    shaped = state.stepper.shaped
    own = just_inside(state, surface)
    widths = _off_levels(state, own.widths)
    most_variance = total(own.widths[index] * own.widths[index] for index in shaped)
    if is_correlated:
        most_variance = most_variance * len(shaped)

    has_own_move = ZERO
    if own.ends != state.free:
        has_own_move = state.stepper.read_off[surface.flag]
    own_move = []
    for index in shaped:
        if own.ends[index] is state.free[index]:
            own_move.append(ZERO)
        else:
            own_move.append(own.ends[index] - state.free[index])
    offset = state.gap_at_end(surface, own.ends) - state.gap_at_end(surface, state.free)

    depth = ONE
    if surface.reactivity:
        depth = depth_word(state.process, surface, noise)

    return WallInputs(
        rate=_rate(state, surface, own.widths),
        most_variance=most_variance,
        offset=where(has_own_move, offset, 0.0),
        has_own_move=has_own_move,
        depth_word=depth,
        normal=normal_of(surface, shaped),
        direction=direction_of(surface, shaped),
        widths=[widths[index] for index in shaped],
        own_move=own_move,
    )


def _off_levels(state: State, widths: Sequence[Node]) -> list[Node]:
    """A component that a level holds throughout the step has no noise."""
    widths = list(widths)
    for level in state.process.levels:
        if level.holds_paths:
            is_held = state.stepper.read_off[level.flag] * state.is_on_after(level)
            widths[level.component] = where(is_held, 0.0, widths[level.component])
    return widths


def _rate(state: State, surface: Surface, widths: Sequence[Node]) -> Node:
    """1/κ, or 2kh for the reactivity k. Each is taken on the wall: at the path it would be off by a share √h."""
    stepper = state.stepper
    gap = state.gap_before(surface)
    foot = {}  # the point of the wall that is nearest to the path
    for index, part in surface.shape.normal.items():
        x = state.before[index]
        foot[x] = x - gap * part
    on_wall = {**stepper.read_off, **foot}
    if not surface.reactivity:
        return stepper.inverse_kappa(substituted(surface.kappa, on_wall), state.process.region.length(surface))

    reactivity = substituted(surface.reactivity, on_wall)
    if any(width.leaves & foot.keys() for width in widths):
        # The rule divides k by σ², which must be taken on the wall too.
        width = free_width(state, surface.shape.normal, widths)
        ratio = width / substituted(width, foot)
        reactivity = reactivity * ratio * ratio
    return stepper.times_step(reactivity, 2)
