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
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, apply, constant, where
from gpusticky.model.clearances import points_on, thinness_of, walls_behind, walls_beside
from gpusticky.model.geometry import values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import TOUCHING
from gpusticky.model.stops import Crossing, always_stops, crossings_of
from gpusticky.model.walls import Surface, Wall
from gpusticky.stepping.layout import Layout, Noise, Role, RowName
from gpusticky.stepping.moves.constraints import exactly_on_fixed_walls, rounding_margin
from gpusticky.stepping.moves.free import just_inside
from gpusticky.stepping.moves.thin_surfaces import gap_to_first_face, has_passed, is_thin
from gpusticky.stepping.moves.widths import Direction, free_width, held_width, left_by_walls
from gpusticky.stepping.routines.bridge_rule import meeting_chance, meeting_share
from gpusticky.stepping.routines.contacts import NOT_MET
from gpusticky.stepping.state import State
from gpusticky.stepping.words import depth_word, reserve_depth_words

_MEETING_CHANCE = Routine(meeting_chance, cost=16)
_MEETING_SHARE = Routine(meeting_share, cost=24)
# Slanted and curved surfaces share this word, so that one that is given twice is not met twice as often.
_SHARED_WORD = "meeting the stop"
_CURVED_ROUNDS = 3  # of Newton's method, to put a point on a surface whose gap is not its exact distance
_NO_THICKNESS = 1e-3  # of σ√T: a surface that is thinner has no normal of its own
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

    @property
    def share(self) -> Node:
        """Of the step that has passed when the surface is met."""
        return _MEETING_SHARE(apply("abs", self.before), self.after, self.width)


def declare_meetings(layout: Layout, process: Process) -> None:
    """The gap to each inequality is kept in a row, so that each step works it out once."""
    layout.reserve_word(_SHARED_WORD)
    reserve_depth_words(layout, process)
    for number, crossing in enumerate(crossings_of(process)):
        if not crossing.wall:
            gap = _surface_of(process, crossing).shape.gap
            layout.add_row(_gap_name(number), substituted(gap, layout.start))


def _gap_name(number: int) -> RowName:
    return RowName(Role.STOP_GAP, f"inequality {number}")


def _surface_of(process: Process, inequality: Crossing) -> Surface:
    surface = inequality.surface
    thinness = thinness_of(process, surface)
    if thinness and thinness.thickness < _NO_THICKNESS * process.region.length(surface):
        return replace(surface, has_no_thickness=True)
    return surface


def meetings_in_step(state: State, noise: Noise) -> list[Meeting]:
    """One for each part of the stop. The gaps to its inequalities are put in the state's updates."""
    process = state.process
    crossings = crossings_of(process)
    meetings = []
    for number, crossing in enumerate(crossings):
        if crossing.wall:
            meetings.append(_meeting_with_wall(state, crossing.wall, crossing.surface, noise))
        else:
            meetings.append(_meeting_with_inequality(state, crossing, _gap_name(number), noise))

    # An inequality whose surface is a wall that the stop also names is met when that wall is.
    for named, of_wall in zip(crossings, list(meetings), strict=True):
        if named.wall is None or named.wall.fixed_place:
            continue
        for number, crossing in enumerate(crossings):
            if crossing.wall:
                continue
            if process.region.is_zero_at(crossing.surface.inside, points_on(process, named.surface)):
                meetings[number] = meetings[number]._replace(is_met=of_wall.is_met)

    if state.contact_shares:
        meetings.append(_first_new_contact(state))
    return meetings


def _meeting_with_wall(state: State, wall: Wall, surface: Surface, noise: Noise) -> Meeting:
    approach = _to_wall(state, wall, surface, noise)
    if is_thin(state.stepper, surface):
        approach = _to_first_face(state, surface, approach)
    is_met = approach.is_met
    if wall.reactivity or wall.is_vanishing:  # to touch such a wall is not to be on it
        is_met = state.is_on_after(wall)

    share = approach.share
    place = _along_line(state, approach.end, share)
    fixed = wall.fixed_place
    if fixed:
        place[fixed.component] = fixed.position
    else:
        place = _onto(state, surface, approach, place, share, ZERO)
    return Meeting(is_met, share, place, parts={wall.flag: ONE}, touched={wall.flag: ONE}, surface=surface)


def _meeting_with_inequality(state: State, crossing: Crossing, row: RowName, noise: Noise) -> Meeting:
    process = state.process
    surface = _surface_of(process, crossing)
    approach = _to_inequality(state, surface, row, noise)
    if is_thin(state.stepper, crossing.surface):
        approach = _to_first_face(state, surface, approach)
    is_met = approach.is_met
    for beside in walls_beside(process, surface):
        if beside.wall.is_vanishing and beside.distance < TOUCHING * process.region.length(surface):
            is_met = state.is_on_after(beside.wall)

    share = approach.share
    place = _along_line(state, approach.end, share)
    margin = rounding_margin(state, surface, place)
    gap = where(apply("<", approach.before, 0), margin, -margin)
    place = _onto(state, surface, approach, place, share, gap)
    parts = {crossing.part: _value_once_met(crossing.part, approach.before)}
    return Meeting(is_met, share, place, parts, touched={}, surface=surface, gap=gap, twins=_twins(process, surface))


def _twins(process: Process, surface: Surface) -> tuple[Node, ...]:
    """As in 0.5 <= x <= 0.500001, where a point that is safely beyond the first face is beyond the second too."""
    others = [crossing for crossing in crossings_of(process) if not crossing.wall and crossing.part is not surface.flag]
    if not others or process.particles:
        return ()
    points = points_on(process, surface)
    coordinates = values_at([process.components[index].x for index in surface.pushed], points)
    size = process.region.length(surface) + np.abs(coordinates).sum(axis=0)
    gaps = np.abs(values_at([crossing.surface.shape.gap for crossing in others], points))
    is_twin = np.all(gaps < _TWIN * size, axis=1) & (size.size > 0)
    return tuple(crossing.part for crossing, is_close in zip(others, is_twin, strict=True) if is_close)


def _value_once_met(comparison: Node, before: Node) -> Node:
    if comparison.op == "==":
        return ONE
    if comparison.op == "!=":
        return ZERO
    return apply("<=", before, 0)


def _meeting_word(process: Process, surface: Surface, noise: Noise) -> Node:
    """For a surface that pushes no path."""
    if len(surface.pushed) == 1:
        return depth_word(process, surface, noise)
    return noise[_SHARED_WORD]


def _gap_to(state: State, wall: Wall) -> Node:
    """At the start of the step. It has a sign where the wall has two sides."""
    if wall.fixed_place:
        return wall.as_surface().shape.gap
    return state.stepper.gap_rows[wall.flag]


def _to_wall(state: State, wall: Wall, surface: Surface, noise: Noise) -> _Approach:
    normal = surface.shape.normal
    before = _gap_to(state, wall)
    is_near = _is_near(state, before, normal)
    if always_stops(state.process, wall):  # it has pushed no path, so the step's end is as it was
        width = held_width(state, normal, left_by_walls(state, normal, is_near), state.widths)
        word = _meeting_word(state.process, surface, noise)
        return _Approach(before, state.gap_at_end(surface, state.after), state.after, width, word)

    own = just_inside(state, surface)
    left = left_by_walls(state, normal, is_near, but=wall)
    after = _gap_after_free_move(state, surface, own.ends, left)
    if wall.reactivity or wall.is_vanishing:  # its own move has decided
        word = ONE
    else:
        word = depth_word(state.process, surface, noise)
    return _Approach(before, after, own.ends, held_width(state, normal, left, own.widths), word)


def _to_inequality(state: State, surface: Surface, row: RowName, noise: Noise) -> _Approach:
    normal = surface.shape.normal
    before = state.rows[row]
    after = state.gap_at_end(surface, state.after)
    state.updates[row] = after

    left = left_by_walls(state, normal, _is_near(state, before, normal))
    width = held_width(state, normal, left, state.widths)
    approach = _Approach(before, after, state.after, width, _meeting_word(state.process, surface, noise))
    for wall in walls_behind(state.process, surface):
        if not (wall.is_vanishing or always_stops(state.process, wall)):
            approach = _ahead_of_wall(state, surface, approach, wall, left, noise)
    return approach


def _ahead_of_wall(
    state: State, surface: Surface, approach: _Approach, wall: Wall, left: Direction, noise: Noise
) -> _Approach:
    """A wall behind the surface acts only after the surface was met, and would hide that. So the free move counts."""
    is_near = _is_near(state, _gap_to(state, wall), surface.shape.normal)

    word = approach.word
    if wall.holds_paths:  # a path that sticks to the wall must be one of those that meet the surface
        word = where(is_near, depth_word(state.process, wall.as_surface(), noise), word)
    after = where(is_near, _gap_after_free_move(state, surface, state.free, left), approach.after)
    end = [where(is_near, free, moved) for free, moved in zip(state.free, approach.end, strict=True)]
    return replace(approach, after=after, end=end, word=word)


def _to_first_face(state: State, surface: Surface, approach: _Approach) -> _Approach:
    is_through = has_passed(state, surface, approach.before, approach.end)
    depth = apply("abs", gap_to_first_face(state, surface, approach.before, approach.end))
    beyond_first_face = where(apply("<", approach.before, 0), depth, -depth)
    return replace(approach, after=where(is_through, beyond_first_face, approach.after), is_through=is_through)


def _is_near(state: State, gap: Node, normal: Direction) -> Node:
    return apply("<", apply("abs", gap), _NEAR * free_width(state, normal, state.widths))


def _gap_after_free_move(state: State, surface: Surface, end: Sequence[Node], left: Direction) -> Node:
    """Less the part of that move that the walls which hold the path take away."""
    gap = state.gap_at_end(surface, end)
    normal = surface.shape.normal
    for index, part in left.items():
        if part is not normal.get(index):
            gap += (part - normal.get(index, ZERO)) * (end[index] - state.before[index])
    return gap


def _along_line(state: State, end: Sequence[Node], share: Node) -> list[Node]:
    return [start + share * (last - start) for start, last in zip(state.before, end, strict=True)]


def _onto(
    state: State, surface: Surface, approach: _Approach, place: list[Node], share: Node, target: Node
) -> list[Node]:
    """`place`, moved along the normal until its gap is `target`."""
    place = list(place)
    if approach.is_through is not ZERO:  # or else it may land on the far face
        gap = gap_to_first_face(state, surface, approach.before, place)
        for index, part in surface.slope_direction.items():
            place[index] -= where(approach.is_through, gap * part, 0.0)

    t = TIME + share * state.stepper.dt
    rounds = _CURVED_ROUNDS
    if surface.shape.is_exact:
        rounds = 1
    for _ in range(rounds):
        gap, *normal = state.at([surface.shape.gap, *surface.shape.normal.values()], place, t)
        for index, part in zip(surface.pushed, normal, strict=True):
            place[index] -= (gap - target) * part
    return exactly_on_fixed_walls(state.process, place, {})


def _first_new_contact(state: State) -> Meeting:
    """Of the watched pairs that were apart, the first to touch. Two that touch in one step do not do so at once."""
    read_off = state.stepper.read_off
    shares = {flag: where(read_off[flag], NOT_MET, share) for flag, share in state.contact_shares.items()}
    first = constant(NOT_MET)
    for share in shares.values():
        first = apply("min", first, share)

    touched = {flag: apply("==", share, first) for flag, share in shares.items()}
    parts = {}
    for flag in shares:
        stays_bonded = read_off[flag] * apply("==", state.gaps[flag], 0)
        parts[flag] = stays_bonded + touched[flag]
    is_met = apply("<", first, NOT_MET)
    return Meeting(is_met, first, _along_line(state, state.after, first), parts, touched, None)
