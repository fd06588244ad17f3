"""Walls of any shape, together with the ends of the components that they rest on."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, ZERO, Node, apply, state, total, where
from gpusticky.model.walls import Kind, Surface
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.moves.widths import free_width
from gpusticky.stepping.routines.surfaces import WallInputs, direction_of, normal_of, step_surfaces

_MISS = 1e-4  # of a step's usual width: how far a projection may miss a wall, rounding aside


def meet_surfaces(motion: Motion) -> None:
    scheme = motion.scheme
    shaped = motion.shaped
    # Where σ vanishes, the gap is already chosen. Such a wall has only to keep the others from pushing a path through.
    surfaces = [replace(wall, is_vanishing=False) if wall.is_vanishing else wall for wall in motion.pushing]
    for index in shaped:
        ends = motion.components[index].walls
        surfaces += [end.as_surface() for end in ends if end.kind in (Kind.STICKY, Kind.MIRROR)]

    words = [_sticking_word(motion, surface) for surface in surfaces]
    correlation = motion.process.noise_correlation[np.ix_(shaped, shaped)]
    is_correlated = bool(np.triu(correlation, 1).any())
    walls = [_inputs(motion, surface, is_correlated) for surface in surfaces]
    results = step_surfaces(
        surfaces,
        shaped,
        start=[motion.before[index] for index in shaped],
        free=[motion.after[index] for index in shaped],
        before=[motion.gap_before(surface) for surface in surfaces],
        words=words,
        miss=_allowed_miss(motion, surfaces),
        walls=walls,
        correlation=correlation,
        end_time=scheme.end_time,
    )
    place = dict(zip(shaped, results.place, strict=True))
    gaps = {surface.flag: gap for surface, gap in zip(surfaces, results.gaps, strict=True)}
    motion.step.refused = results.is_refused
    if len(surfaces) > 1:
        motion.step.singular = results.is_singular

    for wall_of_any_shape in motion.pushing:
        motion.gaps[wall_of_any_shape.flag] = gaps[wall_of_any_shape.flag]
    for index in shaped:
        motion.after[index] = _exactly_on_ends(motion, index, place[index], gaps)
    _add_innovations(motion, surfaces)


def _allowed_miss(motion: Motion, surfaces: Sequence[Surface]) -> Node:
    scheme = motion.scheme
    usual_width = min(motion.process.region.length(surface) for surface in surfaces) / math.sqrt(scheme.steps)
    size = total(apply("abs", motion.before[index]) for index in motion.shaped)
    return 4 * float(np.finfo(scheme.precision).eps) * size + _MISS * usual_width


def _exactly_on_ends(motion: Motion, index: int, x: Node, gaps: Mapping[Node, Node]) -> Node:
    """A projection may miss by a little, but a test of a component's end is read off its value."""
    for end in motion.components[index].walls:
        if end.exists:
            x = apply("min" if end.side else "max", x, end.at)
        if end.flag in gaps:
            x = where(apply("==", gaps[end.flag], 0), end.at, x)
    return x


def _add_innovations(motion: Motion, surfaces: Sequence[Surface]) -> None:
    """Each component's noise, apart for the steps that begin off the walls and on them."""
    scheme = motion.scheme
    is_held = apply(">", total(scheme.read_off[surface.flag] for surface in surfaces if surface.holds_paths), 0)
    for index in motion.shaped:
        local = motion.coefficients[index]
        for is_counted in (where(is_held, ZERO, ONE), where(is_held, ONE, ZERO)):
            innovation = is_counted * local.width * scheme.noise[index]
            if innovation is not ZERO:
                motion.step.innovations.append((local.component, innovation))


def _sticking_word(motion: Motion, surface: Surface) -> Node:
    if surface.reactivity:
        return motion.scheme.word_for(("absorbed", surface.flag))
    if surface.holds_paths:
        return motion.depth_word(surface)
    return ONE


def _inputs(motion: Motion, surface: Surface, is_correlated: bool) -> WallInputs:
    shaped = motion.shaped
    own = motion.just_inside(surface)
    widths = _off_levels(motion, own.widths)
    most_variance = total(own.widths[index] * own.widths[index] for index in shaped)
    if is_correlated:
        most_variance = most_variance * len(shaped)

    has_own_move = ZERO
    if own.ends != motion.free:
        has_own_move = motion.scheme.read_off[surface.flag]
    own_move = []
    for index in shaped:
        is_same = own.ends[index] is motion.free[index]
        own_move.append(ZERO if is_same else own.ends[index] - motion.free[index])
    offset = motion.gap_at_end(surface, own.ends) - motion.gap_at_end(surface, motion.free)

    return WallInputs(
        rate=_rate(motion, surface, own.widths),
        most_variance=most_variance,
        offset=where(has_own_move, offset, 0.0),
        has_own_move=has_own_move,
        depth_word=motion.depth_word(surface) if surface.reactivity else ONE,
        normal=normal_of(surface, shaped),
        direction=direction_of(surface, shaped),
        widths=[widths[index] for index in shaped],
        own_move=own_move,
    )


def _off_levels(motion: Motion, widths: Sequence[Node]) -> list[Node]:
    """A component that a level holds throughout the step has no noise."""
    widths = list(widths)
    for level in motion.process.levels:
        if level.holds_paths:
            is_held = motion.scheme.read_off[level.flag] * motion.is_on_after(level)
            widths[level.component] = where(is_held, 0.0, widths[level.component])
    return widths


def _rate(motion: Motion, surface: Surface, widths: Sequence[Node]) -> Node:
    """1/κ, or 2kh for the reactivity k. Each is taken on the wall: at the path it would be off by a share √h."""
    scheme = motion.scheme
    gap = motion.gap_before(surface)
    foot = {state(index): state(index) - gap * part for index, part in surface.shape.normal.items()}
    on_wall = {**scheme.read_off, **foot}
    if not surface.reactivity:
        return scheme.inverse_kappa(substituted(surface.kappa, on_wall), motion.process.region.length(surface))

    reactivity = substituted(surface.reactivity, on_wall)
    if any(width.leaves & foot.keys() for width in widths):
        # The rule divides k by σ², which must be taken on the wall too.
        width = free_width(motion, surface.shape.normal, widths)
        ratio = width / substituted(width, foot)
        reactivity = reactivity * ratio * ratio
    return scheme.times_step(reactivity, 2)
