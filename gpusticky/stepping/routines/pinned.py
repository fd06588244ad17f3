"""The walls that a projection holds a path to. `kernels/pinned.h` is the same in C++.

The Gram matrix G has each wall's normal times each wall's direction. B is the inverse of its part for the pinned
walls, with zeros for the others. Walls join and leave one at a time, and each changes B by one outer product:

    pin j:      B ← B + (B G·ⱼ − eⱼ)(Gⱼ· B − eⱼ) / p,    with the pivot p = Gⱼⱼ − Gⱼ· B G·ⱼ;
    release j:  B ← B − B·ⱼ Bⱼ· / Bⱼⱼ.

Arrays have a row for each path.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array

# A wall whose pivot is below this share of Gⱼⱼ depends on those already pinned. That is an angle of 0.01 between its
# normal and their span. A smaller share would hold more walls at a sharp corner, but B would lose more digits.
LEAST_PIVOT = 1e-4

Paths = Array | slice  # some rows of the arrays


class LeftOver(NamedTuple):
    """Of each wall, once the other pinned walls hold."""

    diagonal: Array  # what is left of Gⱼⱼ
    weights: Array  # walls × walls: how much of each other wall's normal is taken from its own


def diagonal_of(matrices: Array) -> Array:
    return np.einsum("pjj->pj", matrices)


class Pinned:
    def __init__(self, gram: Array) -> None:
        self.gram = gram
        self.inverse = np.zeros_like(gram)
        self.is_pinned = np.zeros(gram.shape[:2], bool)

    def become(self, is_wanted: Array) -> Array:
        """Pin the wanted walls and release the rest. Returns which depend on others, and so are left out."""
        is_leaving = self.is_pinned & ~is_wanted
        for wall in np.flatnonzero(is_leaving.any(axis=0)).tolist():
            self._release(wall, np.flatnonzero(is_leaving[:, wall]))

        is_joining = is_wanted & ~self.is_pinned
        for wall in np.flatnonzero(is_joining.any(axis=0)).tolist():
            self._pin(wall, np.flatnonzero(is_joining[:, wall]))
        return is_wanted & ~self.is_pinned

    def _release(self, j: int, paths: Array) -> None:
        inverse = self.inverse[paths]
        product = inverse[:, :, j, None] * inverse[:, None, j]
        inverse -= product / inverse[:, j, j, None, None]
        # The update leaves only rounding in this wall's row and column.
        inverse[:, j, :] = 0
        inverse[:, :, j] = 0
        self.inverse[paths] = inverse
        self.is_pinned[paths, j] = False

    def _pin(self, j: int, paths: Array) -> None:
        inverse = self.inverse[paths]
        row = self.gram[paths, j]
        column = self.gram[paths, :, j]
        down = np.einsum("pik,pk->pi", inverse, column)
        across = np.einsum("pk,pki->pi", row, inverse)
        pivot = row[:, j] - np.sum(row * down, axis=1)
        fits = pivot >= LEAST_PIVOT * row[:, j]

        down[:, j] = -1
        across[:, j] = -1
        product = down[:, :, None] * across[:, None]
        updated = inverse + product / pivot[:, None, None]
        self.inverse[paths[fits]] = updated[fits]
        self.is_pinned[paths[fits], j] = True

    def times(self, misses: Array, paths: Paths) -> Array:
        """B times `misses`: the pushes that would close them if the walls were flat."""
        pinned_misses = np.where(self.is_pinned[paths], misses, 0)
        return np.einsum("pjk,pk->pj", self.inverse[paths], pinned_misses)

    def left_over(self) -> LeftOver:
        """A pinned wall has 1/Bⱼⱼ and the weights −Bⱼ·/Bⱼⱼ. Any other has its pivot and the weights Gⱼ· B."""
        pinned_diagonal = 1 / diagonal_of(self.inverse)
        pinned_weights = -self.inverse * pinned_diagonal[:, :, None]
        across = self.gram @ self.inverse
        pivots = diagonal_of(self.gram) - np.einsum("pjk,pkj->pj", across, self.gram)

        diagonal = np.where(self.is_pinned, pinned_diagonal, pivots)
        weights = np.where(self.is_pinned[:, :, None], pinned_weights, across)
        is_other_wall = ~np.eye(diagonal.shape[1], dtype=bool)
        return LeftOver(diagonal, weights * is_other_wall)
