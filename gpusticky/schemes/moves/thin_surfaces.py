"""A surface with two faces close together: a plate, a shell or a band.

The gap is the distance to the nearer face. So a step that ends beyond the middle shows no sign of having gone through.
Two things give it away: the normal has turned round, and the end lies behind the tangent plane of the first face.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gpusticky.expressions.tree import Node, apply, total, where
from gpusticky.model.clearances import thinness_of
from gpusticky.model.walls import Surface
from gpusticky.schemes.moves.motion import Motion
from gpusticky.schemes.moves.widths import dot

_WIDTHS = 14  # no step gets half way through a surface that is thicker: 32 bits draw no normal number above 7


def is_thin(motion: Motion, surface: Surface) -> bool:
    thinness = thinness_of(motion.process, surface)
    return thinness is not None and thinness.thickness < _WIDTHS * thinness.sigma * math.sqrt(motion.scheme.h)


def gap_to_first_face(motion: Motion, surface: Surface, before: Node, place: Sequence[Node]) -> Node:
    """From `place` to the tangent plane at the point that was nearest at the start, when the gap was `before`."""
    normal = surface.shape.normal
    return before + total(part * (place[index] - motion.before[index]) for index, part in normal.items())


def has_passed(motion: Motion, surface: Surface, before: Node, place: Sequence[Node]) -> Node:
    """1 if the straight line to `place` goes in at one face, and more than half way to the other."""
    normal = surface.shape.normal
    normal_there = dict(zip(normal, motion.at(list(normal.values()), place, motion.scheme.end_time), strict=True))
    has_turned = apply("<", dot(normal, normal_there), 0)
    side = where(apply("<", before, 0), -1.0, 1.0)
    return has_turned * apply("<", side * gap_to_first_face(motion, surface, before, place), 0)


def refuse_passing_through(motion: Motion) -> None:
    """A step that has gone through a thin wall is refused: the path stays where it was."""
    thin = [wall for wall in motion.pushing if is_thin(motion, wall)]
    if thin:
        motion.refuse(total(has_passed(motion, wall, motion.gap_before(wall), motion.after) for wall in thin))
