"""Where a wall of any shape meets a level that sticks, or a wall where σ vanishes.

Those are decided first, and the other walls may then push the path off them or through them. A path that is on two
walls moves on their intersection, so it is put back there.
"""

from __future__ import annotations

from collections.abc import Mapping

from gpusticky.expressions.tree import ZERO, Node, apply, total, when, where
from gpusticky.model.clearances import cosine_between
from gpusticky.model.walls import End, Level, Surface, Wall
from gpusticky.stepping.moves.constraints import constraint_of, exactly_on_fixed_walls, put_back, rounding_margin
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.routines.projection import AT_LEAST, EXACTLY, IGNORE, Demand


def decided_first(motion: Motion) -> list[Wall]:
    """Those walls, if another one can push a path across them."""
    found = []
    for wall in motion.process.walls:
        if wall.is_vanishing or (isinstance(wall, Level) and wall.holds_paths):
            surface = wall.as_surface()
            if any(other is not wall and _can_push_across(other, surface) for other in motion.pushing):
                found.append(wall)
    return found


def _can_push_across(pushing: Surface, surface: Surface) -> bool:
    if pushing.push:
        return any(pushing.push[index] is not ZERO for index in surface.pushed)
    cosine = cosine_between(pushing, surface)
    is_parallel = cosine.is_constant and abs(cosine.value) > 1 - 1e-12
    return cosine is not ZERO and not is_parallel


def is_held_by(motion: Motion, wall: Wall, has_landed: Mapping[Node, Node]) -> Node:
    """1 if a wall that was decided first keeps the path. One where σ vanishes does so only if it absorbs."""
    if isinstance(wall, End | Surface) and not wall.absorbs:
        return ZERO
    if wall.flag in has_landed:
        return has_landed[wall.flag]
    return motion.is_on_after(wall)


def keep_on_walls(motion: Motion, is_held: Mapping[Node, Node], pushed_from: list[Node]) -> None:
    """`is_held` has each wall that was decided first, by its flag. `pushed_from` is where the others found the path."""
    process = motion.process
    t = motion.scheme.end_time
    is_pushed = apply(">", total(apply("!=", motion.after[index], pushed_from[index]) for index in motion.shaped), 0)

    first = []
    others = []
    for wall in process.walls:
        constraint = constraint_of(process, wall)
        if wall.flag in is_held:
            if isinstance(wall, Level):
                otherwise = IGNORE
            else:
                otherwise = AT_LEAST
            first.append(Demand(constraint, where(is_held[wall.flag], EXACTLY, otherwise)))
        elif isinstance(wall, End) or wall in motion.pushing:
            # A wall that has acted keeps the gap that it chose.
            surface = wall.as_surface()
            gap = motion.gap_at_end(surface, motion.after)
            has_acted = apply("<", motion.gap_at_end(surface, pushed_from), 0) + motion.is_on_after(wall)
            others.append(Demand(constraint, where(has_acted, EXACTLY, AT_LEAST), where(has_acted, gap, 0.0)))

    margin = rounding_margin(motion, motion.pushing[0], motion.after)
    place, is_found = put_back(motion, motion.after, t, first + others, margin, is_pushed)
    is_on = {wall.flag: motion.is_on_after(wall) for wall in process.walls} | dict(is_held)
    place = exactly_on_fixed_walls(process, place, is_on)
    for index in motion.shaped:
        motion.after[index] = when(is_pushed, place[index], motion.after[index])
    motion.refuse(motion.step.refused + (1 - when(is_pushed, is_found, 1.0)))
