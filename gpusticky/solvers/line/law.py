"""A law on a line, and how far two of them differ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.line.mesh import GAUSS, element_of


@dataclass(frozen=True, eq=False)
class Law:
    """An atom on each wall, and a density that is smooth between `edges`."""

    ends: tuple[float, float]  # of the domain
    edges: Array
    density: Callable[[Array], Array]
    masses: Array  # of the density: before the first edge, in each element, and after the last
    atoms: tuple[float, float]
    error: float = 0.0  # a bound for any probability

    def below(self, x: Array) -> Array:
        """The mass of the density, atoms aside, up to each x."""
        inside = np.clip(x, self.edges[0], self.edges[-1])
        element = element_of(self.edges, inside)
        start = self.edges[element]
        half = (inside - start) / 2
        with np.errstate(all="ignore"):
            part = self.density(start[:, None] + half[:, None] * (GAUSS.nodes + 1)) @ GAUSS.weights * half
        sums = np.cumsum(self.masses)
        found = np.where(x >= self.edges[-1], sums[-2], sums[element] + np.where(half > 0, part, 0))
        return np.where(x <= self.ends[0], 0, np.where(x >= self.ends[1], sums[-1], found))

    def distance(self, other: Law, probes: Array) -> float:
        ours, theirs = (np.append(law.below(probes), law.atoms) for law in (self, other))
        return float(np.abs(ours - theirs).max())
