"""A surface with two faces close together: a plate, a shell or a band.

The gap is the distance to the nearer face. So a step that ends beyond the middle shows no sign of having gone through.
Two things give it away: the normal has turned round, and one end of the step lies behind the tangent plane of the face
that is nearest to the other. On a curved shell, only the plane of the outer face is sure to have that property.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gpusticky.expressions.tree import Node, apply, total, where
from gpusticky.model.clearances import thinness_of
from gpusticky.model.walls import Surface
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.moves.widths import Direction, dot

_WIDTHS = 14  # no step gets half way through a surface that is thicker: 32 bits draw no normal number above 7


def is_thin(motion: Motion, surface: Surface) -> bool:
    thinness = thinness_of(motion.process, surface)
    return thinness is not None and thinness.thickness < _WIDTHS * thinness.sigma * math.sqrt(motion.scheme.h)


def _along(motion: Motion, direction: Direction, place: Sequence[Node]) -> Node:
    return total(part * (place[index] - motion.before[index]) for index, part in direction.items())


def gap_to_first_face(motion: Motion, surface: Surface, before: Node, place: Sequence[Node]) -> Node:
    """From `place` to the tangent plane at the point that was nearest at the start, when the gap was `before`."""
    return before + _along(motion, surface.slope_direction, place)


def has_passed(motion: Motion, surface: Surface, before: Node, place: Sequence[Node]) -> Node:
    """1 if the straight line to `place` goes in at one face, and more than half way to the other."""
    here = surface.slope_direction
    there = dict(zip(here, motion.at(list(here.values()), place, motion.scheme.end_time), strict=True))
    has_turned = apply("<", dot(here, there), 0)

    side = where(apply("<", before, 0), -1.0, 1.0)
    end_from_first_face = side * gap_to_first_face(motion, surface, before, place)
    start_from_last_face = side * (motion.gap_at_end(surface, place) - _along(motion, there, place))
    return has_turned * apply("<", apply("min", end_from_first_face, start_from_last_face), 0)


def refuse_passing_through(motion: Motion) -> None:
    """A step that has gone through a thin wall is refused: the path stays where it was."""
    thin = [wall for wall in motion.pushing if is_thin(motion, wall)]
    if thin:
        motion.refuse(total(has_passed(motion, wall, motion.gap_before(wall), motion.after) for wall in thin))
