"""The standard deviation of a step along a direction, for a free path and for one that walls hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from gpusticky.expressions.tree import ZERO, Node, apply, total
from gpusticky.model.walls import Pair, Surface
from gpusticky.schemes.moves.motion import Motion

Direction = Mapping[int, Node]  # by component; one that is left out is 0


def dot(a: Direction, b: Direction) -> Node:
    return total(a.get(index, ZERO) * part for index, part in b.items())


def free_width(motion: Motion, normal: Direction, widths: Sequence[Node]) -> Node:
    """|σᵀn|√h, for a normal of length 1."""
    indices = list(normal)
    is_correlated = np.triu(motion.process.noise_correlation[np.ix_(indices, indices)], 1).any()
    if len({widths[index] for index in indices}) == 1 and not is_correlated:
        return motion.scheme.at_least_narrowest(widths[indices[0]])
    return _deviation(motion, normal, widths)


def _deviation(motion: Motion, direction: Direction, widths: Sequence[Node]) -> Node:
    """Of the noise times a direction of any length."""
    indices = list(direction)
    correlation = motion.process.noise_correlation[np.ix_(indices, indices)]
    parts = [direction[index] * widths[index] for index in indices]
    variance = ZERO
    for part, row in zip(parts, correlation, strict=True):
        variance += part * total(float(share) * other for share, other in zip(row, parts, strict=True))
    return motion.scheme.at_least_narrowest(apply("sqrt", apply("abs", variance)))


def held_width(motion: Motion, normal: Direction, widths: Sequence[Node]) -> Node:
    """The same, once each wall that the path is on has taken its own part of that normal."""
    left = dict(normal)
    for wall in motion.process.walls:
        if not wall.holds_paths or isinstance(wall, Pair):
            continue
        own = (wall if isinstance(wall, Surface) else wall.as_surface()).shape.normal
        shared = motion.scheme.read_off[wall.flag] * dot(left, own)
        if shared is not ZERO:
            for index, part in own.items():
                left[index] = left.get(index, ZERO) - shared * part
    if left == normal:
        return free_width(motion, normal, widths)
    return _deviation(motion, left, widths)
