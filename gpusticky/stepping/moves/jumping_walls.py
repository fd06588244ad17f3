"""A wall whose place jumps, as one that a table of steps gives."""

from __future__ import annotations

from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.tree import apply, where
from gpusticky.model.walls import Surface
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.moves.widths import free_width
from gpusticky.stepping.routines.surfaces import direction_of

_DEEP = 3.0  # widths. Mirroring the paths that are less deep is an error of order h.


def sweep_along(motion: Motion, wall: Surface) -> None:
    """A wall that jumps over a path puts it on itself, as a fast wall would. A mirror would throw it as far again."""
    always_sticks = wall.kappa.is_constant and wall.kappa.value > 0  # its own rule then puts the path on it
    if always_sticks or not jumps_in(wall.inside):
        return
    # The components that it does not push only say where it is, as time does.
    place = list(motion.after)
    for index in wall.pushed:
        place[index] = motion.before[index]
    depth = -motion.gap_at_end(wall, place)
    is_passed = apply(">", depth, _DEEP * free_width(motion, wall.shape.normal, motion.widths))
    direction = motion.at(direction_of(wall, motion.shaped), place, motion.scheme.end_time)
    for index, part in zip(motion.shaped, direction, strict=True):
        motion.after[index] += where(is_passed, depth * part, 0.0)
