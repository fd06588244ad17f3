"""Where a wall of any shape meets a level that sticks, or a wall where σ vanishes.

Those are decided first, and the other walls may then push the path off them or through them. A path that is on two
walls moves on their intersection, so it is put back there.
"""

from __future__ import annotations

from collections.abc import Mapping

from gpusticky.expressions.tree import ZERO, Node, apply, total, when, where
from gpusticky.model.clearances import cosine_between
from gpusticky.model.walls import Surface, Wall
from gpusticky.stepping.moves.constraints import (
    constraint_of,
    demand_of,
    exactly_on_fixed_walls,
    put_back,
    rounding_margin,
)
from gpusticky.stepping.moves.widths import is_parallel
from gpusticky.stepping.routines.projection import AT_LEAST, EXACTLY, Demand
from gpusticky.stepping.state import State


def decided_first(state: State) -> list[Wall]:
    """Those walls, if another one can push a path across them."""
    found = []
    for wall in state.process.walls:
        if wall.is_vanishing or (wall.is_two_sided and wall.holds_paths):
            surface = wall.as_surface()
            if any(other is not wall and _can_push_across(other, surface) for other in state.stepper.pushing):
                found.append(wall)
    return found


def _can_push_across(pushing: Surface, surface: Surface) -> bool:
    if pushing.push:
        return any(pushing.push[index] is not ZERO for index in surface.pushed)
    cosine = cosine_between(pushing, surface)
    return cosine is not ZERO and not is_parallel(cosine)


def is_held_by(state: State, wall: Wall, has_landed: Mapping[Node, Node]) -> Node:
    """1 if a wall that was decided first keeps the path. One where σ vanishes does so only if it absorbs."""
    if wall.is_vanishing and not wall.absorbs:
        return ZERO
    if wall.flag in has_landed:
        return has_landed[wall.flag]
    return state.is_on_after(wall)


def keep_on_walls(state: State, is_held: Mapping[Node, Node], pushed_from: list[Node]) -> None:
    """`is_held` has each wall that was decided first, by its flag. `pushed_from` is where the others found the path."""
    process = state.process
    t = state.stepper.end_time
    changes = [apply("!=", state.after[index], pushed_from[index]) for index in state.stepper.shaped]
    is_pushed = apply(">", total(changes), 0)

    first = []
    others = []
    for wall in process.walls:
        if wall.flag in is_held:
            first.append(demand_of(process, wall, is_held[wall.flag]))
        elif not wall.is_named or wall in state.stepper.pushing:
            others.append(_keeps_its_gap(state, wall, pushed_from))

    margin = rounding_margin(state, state.stepper.pushing[0], state.after)
    place, is_found = put_back(state, state.after, t, first + others, margin, is_pushed)
    is_on = {wall.flag: state.is_on_after(wall) for wall in process.walls} | dict(is_held)
    place = exactly_on_fixed_walls(process, place, is_on)
    for index in state.stepper.shaped:
        state.after[index] = when(is_pushed, place[index], state.after[index])
    is_lost = 1 - when(is_pushed, is_found, 1.0)
    state.refuse(state.refused + is_lost)


def _keeps_its_gap(state: State, wall: Wall, pushed_from: list[Node]) -> Demand:
    """A wall that has acted keeps the gap that it chose. The path has only to stay inside one that has not."""
    surface = wall.as_surface()
    was_crossed = apply("<", state.gap_at_end(surface, pushed_from), 0)
    has_acted = was_crossed + state.is_on_after(wall)
    gap = where(has_acted, state.gap_at_end(surface, state.after), 0.0)
    return Demand(constraint_of(state.process, wall), where(has_acted, EXACTLY, AT_LEAST), gap)
