"""The surfaces of the stop that a path may have met between the two ends of a step.

Each inequality of the stop is such a surface, and so is each wall or bond that it names. A Brownian bridge from the gap
y to the gap y* has met it with the chance exp(−2 y y*/s²).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, apply, constant, state, where
from gpusticky.model.clearances import points_on, thinness_of, walls_behind, walls_beside
from gpusticky.model.geometry import values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import TOUCHING, start_values
from gpusticky.model.stops import Crossing, always_stops, crossings_of
from gpusticky.model.walls import End, Level, Pair, Surface, Wall
from gpusticky.stepping.moves.constraints import exactly_on_fixed_walls, rounding_margin
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.moves.thin_surfaces import gap_to_first_face, has_passed, is_thin
from gpusticky.stepping.moves.widths import Direction, free_width, held_width, left_by_walls
from gpusticky.stepping.routines.bridge_rule import meeting_chance, meeting_share
from gpusticky.stepping.routines.contacts import NOT_MET

_MEETING_CHANCE = Routine(meeting_chance, cost=16)
_MEETING_SHARE = Routine(meeting_share, cost=24)
_NO_THICKNESS = 1e-3  # of σ√T
_TWIN = 1e-5  # of a point's size: ten times the margin by which a path ends beyond a surface in float32
_NEAR = 4.5  # widths: a path from further away meets a surface less than once in 100,000 steps


class Meeting(NamedTuple):
    is_met: Node
    share: Node  # of the step that had passed
    place: list[Node]
    parts: dict[Node, Node]  # the value that a comparison or a flag of the stop takes there
    touched: dict[Node, Node]  # by its flag, 1 for the wall that was met
    surface: Surface | None  # None for a bond
    gap: Node = ZERO  # to that surface, at `place`
    twins: tuple[Node, ...] = ()  # the other comparisons that change within rounding of that surface


@dataclass(frozen=True)
class _Approach:
    """One step, seen from one surface."""

    before: Node  # the signed gap at the start
    after: Node
    end: Sequence[Node]  # the components at the end of the line that the path is taken to follow
    width: Node  # of a step along the normal
    word: Node
    is_through: Node = ZERO  # whether the step has passed the middle of a thin surface

    @property
    def is_met(self) -> Node:
        """A larger word meets a surface sooner, as it sticks sooner, so that one word can serve both."""
        chance = _MEETING_CHANCE(self.before, self.after, ONE / self.width)
        return apply(">", self.word, 2 - 2 * chance)  # a word is uniform from 0 to 2


def meetings_in_step(motion: Motion) -> list[Meeting]:
    crossings = crossings_of(motion.process)
    meetings = [_meeting(motion, crossing) for crossing in crossings]

    # An inequality whose surface is a wall that the stop also names is met when that wall is.
    region = motion.process.region
    for named, of_wall in zip(crossings, list(meetings), strict=True):
        if not isinstance(named.wall, Surface):
            continue
        for place, crossing in enumerate(crossings):
            if not crossing.wall and region.is_zero_at(crossing.surface.inside, points_on(motion.process, named.wall)):
                meetings[place] = meetings[place]._replace(is_met=of_wall.is_met)

    if motion.contact_shares:
        meetings.append(_first_new_contact(motion))
    return meetings


def _meeting(motion: Motion, crossing: Crossing) -> Meeting:
    part, surface, wall = crossing
    has_two_faces = is_thin(motion, surface)
    if wall:
        approach = _to_wall(motion, wall, surface)
    else:
        thinness = thinness_of(motion.process, surface)
        if thinness and thinness.thickness < _NO_THICKNESS * motion.process.region.length(surface):
            surface = replace(surface, has_no_thickness=True)
        approach = _to_inequality(motion, surface)
    if has_two_faces:
        approach = _to_first_face(motion, surface, approach)

    is_met = approach.is_met
    if wall and (surface.reactivity or wall.is_vanishing):  # to touch such a wall is not to be on it
        is_met = motion.is_on_after(wall)
    for beside in () if wall else walls_beside(motion.process, surface):
        if beside.wall.is_vanishing and beside.distance < TOUCHING * motion.process.region.length(surface):
            is_met = motion.is_on_after(beside.wall)

    share = _MEETING_SHARE(apply("abs", approach.before), approach.after, approach.width)
    place = _along_line(motion, approach.end, share)
    if isinstance(wall, End | Level):
        place[wall.component] = constant(wall.at)
        return Meeting(is_met, share, place, {part: ONE}, {part: ONE}, surface)
    if wall:
        place = _onto(motion, surface, approach, place, share, ZERO)
        return Meeting(is_met, share, place, {part: ONE}, {part: ONE}, surface)

    twins = _twins(motion.process, surface)
    margin = rounding_margin(motion, surface, place)
    gap = where(apply("<", approach.before, 0), margin, -margin)
    place = _onto(motion, surface, approach, place, share, gap)
    return Meeting(is_met, share, place, {part: _value_once_met(part, approach.before)}, {}, surface, gap, twins)


def _twins(process: Process, surface: Surface) -> tuple[Node, ...]:
    """As in 0.5 <= x <= 0.500001, where a point that is safely beyond the first face is beyond the second too."""
    others = [crossing for crossing in crossings_of(process) if not crossing.wall and crossing.part is not surface.flag]
    if not others or process.particles:
        return ()
    points = points_on(process, surface)
    size = process.region.length(surface) + np.abs(values_at(list(map(state, surface.pushed)), points)).sum(axis=0)
    gaps = np.abs(values_at([crossing.surface.shape.gap for crossing in others], points))
    is_twin = np.all(gaps < _TWIN * size, axis=1) & (size.size > 0)
    return tuple(crossing.part for crossing, is_close in zip(others, is_twin, strict=True) if is_close)


def _value_once_met(comparison: Node, before: Node) -> Node:
    if comparison.op == "==":
        return ONE
    if comparison.op == "!=":
        return ZERO
    return apply("<=", before, 0)


def _to_wall(motion: Motion, wall: Wall, surface: Surface) -> _Approach:
    normal = surface.shape.normal
    if isinstance(wall, Surface):
        before = motion.gap_before(surface)
    else:
        before = surface.shape.gap
    is_near = _is_near(motion, before, normal)
    if always_stops(motion.process, wall):  # it has pushed no path, so the step's end is as it was
        width = held_width(motion, normal, left_by_walls(motion, normal, is_near), motion.widths)
        is_own_word = len(surface.pushed) == 1
        if is_own_word:
            word = motion.depth_word(surface)
        else:
            word = motion.scheme.word_for("stop")
        return _Approach(before, motion.gap_at_end(surface, motion.after), motion.after, width, word)

    own = motion.just_inside(surface)
    left = left_by_walls(motion, normal, is_near, but=wall)
    after = _gap_after_free_move(motion, surface, own.ends, left)
    is_decided_by_wall = surface.reactivity or wall.is_vanishing
    if is_decided_by_wall:
        word = ONE
    else:
        word = motion.depth_word(surface)
    return _Approach(before, after, own.ends, held_width(motion, normal, left, own.widths), word)


def _to_inequality(motion: Motion, surface: Surface) -> _Approach:
    normal = surface.shape.normal
    # The gap is kept in a row, so that each step works it out once.
    before = motion.step.rows.add(substituted(surface.shape.gap, start_values(motion.process)))
    after = motion.gap_at_end(surface, motion.after)
    motion.step.rows.set(before, where(motion.scheme.live or ONE, after, before))

    left = left_by_walls(motion, normal, _is_near(motion, before, normal))
    # Slanted and curved surfaces share a word, so that one that is given twice is not met twice as often.
    if len(surface.pushed) == 1:
        word = motion.depth_word(surface)
    else:
        word = motion.scheme.word_for("stop")
    approach = _Approach(before, after, motion.after, held_width(motion, normal, left, motion.widths), word)
    for wall in walls_behind(motion.process, surface):
        if not (wall.is_vanishing or always_stops(motion.process, wall)):
            approach = _ahead_of_wall(motion, surface, approach, wall, left)
    return approach


def _ahead_of_wall(motion: Motion, surface: Surface, approach: _Approach, wall: Wall, left: Direction) -> _Approach:
    """A wall behind the surface acts only after the surface was met, and would hide that. So the free move counts."""
    own = wall.as_surface()
    if isinstance(wall, Pair | Surface):
        gap = motion.scheme.gap_rows[wall.flag]
    else:
        gap = own.shape.gap
    is_near = _is_near(motion, gap, surface.shape.normal)

    word = approach.word
    if wall.holds_paths:  # a path that sticks to the wall must be one of those that meet the surface
        word = where(is_near, motion.depth_word(own), word)
    after = where(is_near, _gap_after_free_move(motion, surface, motion.free, left), approach.after)
    end = [where(is_near, free, moved) for free, moved in zip(motion.free, approach.end, strict=True)]
    return replace(approach, after=after, end=end, word=word)


def _to_first_face(motion: Motion, surface: Surface, approach: _Approach) -> _Approach:
    is_through = has_passed(motion, surface, approach.before, approach.end)
    depth = apply("abs", gap_to_first_face(motion, surface, approach.before, approach.end))
    beyond_first_face = where(apply("<", approach.before, 0), depth, -depth)
    return replace(approach, after=where(is_through, beyond_first_face, approach.after), is_through=is_through)


def _is_near(motion: Motion, gap: Node, normal: Direction) -> Node:
    return apply("<", apply("abs", gap), _NEAR * free_width(motion, normal, motion.widths))


def _gap_after_free_move(motion: Motion, surface: Surface, end: Sequence[Node], left: Direction) -> Node:
    """Less the part of that move that the walls which hold the path take away."""
    gap = motion.gap_at_end(surface, end)
    normal = surface.shape.normal
    for index, part in left.items():
        if part is not normal.get(index):
            gap += (part - normal.get(index, ZERO)) * (end[index] - motion.before[index])
    return gap


def _along_line(motion: Motion, end: Sequence[Node], share: Node) -> list[Node]:
    return [start + share * (last - start) for start, last in zip(motion.before, end, strict=True)]


def _onto(
    motion: Motion, surface: Surface, approach: _Approach, place: list[Node], share: Node, target: Node
) -> list[Node]:
    """`place`, moved along the normal until its gap is `target`."""
    place = list(place)
    if approach.is_through is not ZERO:  # or else it may land on the far face
        gap = gap_to_first_face(motion, surface, approach.before, place)
        for index, part in surface.slope_direction.items():
            place[index] -= where(approach.is_through, gap * part, 0.0)

    t = TIME + share * motion.scheme.dt
    for _ in range(1 if surface.shape.is_exact else 3):
        gap, *normal = motion.at([surface.shape.gap, *surface.shape.normal.values()], place, t)
        for index, part in zip(surface.pushed, normal, strict=True):
            place[index] -= (gap - target) * part
    return exactly_on_fixed_walls(motion.process, place, {})


def _first_new_contact(motion: Motion) -> Meeting:
    """Of the watched pairs that were apart, the first to touch. Two that touch in one step do not do so at once."""
    read_off = motion.scheme.read_off
    shares = {flag: where(read_off[flag], NOT_MET, share) for flag, share in motion.contact_shares.items()}
    first = constant(NOT_MET)
    for share in shares.values():
        first = apply("min", first, share)

    touched = {flag: apply("==", share, first) for flag, share in shares.items()}
    parts = {flag: read_off[flag] * apply("==", motion.gaps[flag], 0) + touched[flag] for flag in shares}
    is_met = apply("<", first, NOT_MET)
    return Meeting(is_met, first, _along_line(motion, motion.after, first), parts, touched, None)
