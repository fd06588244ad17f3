"""A law on a line."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.error_estimate import Approximation
from gpusticky.solvers.line.mesh import element_of
from gpusticky.solvers.line.polynomials import GAUSS

_ROUNDING = 1e-11  # in a probability, which is a sum over many elements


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
        on_mesh = np.clip(x, self.edges[0], self.edges[-1])
        element = element_of(self.edges, on_mesh)
        start = self.edges[element]
        half = (on_mesh - start) / 2
        points = start[:, None] + half[:, None] * (GAUSS.nodes + 1)
        with np.errstate(all="ignore"):
            in_element = self.density(points) @ GAUSS.weights * half

        sums = np.cumsum(self.masses)
        found = sums[element] + np.where(half > 0, in_element, 0)
        found[x >= self.edges[-1]] = sums[-2]
        found[x >= self.ends[1]] = sums[-1]
        found[x <= self.ends[0]] = 0
        return found

    def probabilities(self, probes: Array) -> Approximation:
        """The mass below each probe, and the atoms: what the laws from two grids are compared by."""
        return Approximation(np.append(self.below(probes), self.atoms), scales=1.0, floor=_ROUNDING)
