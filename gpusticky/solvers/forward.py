"""The law at time T, from the forward equation.

Its matrix is the transpose of the backward one. That one sends constants to 0, so this one keeps mass.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpusticky.model.problem import Model
from gpusticky.model.tree import Array
from gpusticky.solvers.evolve import evolve, solving
from gpusticky.solvers.generator import Generator, refinements
from gpusticky.solvers.mesh import GAUSS, LOBATTO, Unsolved, element_of, local


@dataclass(frozen=True)
class Law:
    """An atom on each wall, and a density that is smooth between `edges` and nothing beyond them."""

    edges: Array
    density: Callable[[Array], Array]
    atoms: tuple[float, float]

    def below(self, x: Array) -> Array:
        """The mass of the density, atoms aside, up to each x."""
        x = np.clip(x, self.edges[0], self.edges[-1])
        cells = np.union1d(self.edges, x)
        masses = self.density(GAUSS.points(cells)) @ GAUSS.weights * np.diff(cells) / 2
        return np.append(0, np.cumsum(masses))[np.searchsorted(cells, x)]


def interpolate(edges: Array, values: Array, x: Array) -> Array:
    """The piecewise polynomial with these values on the Lobatto nodes, at x."""
    element = element_of(edges, x)
    return np.sum(LOBATTO.values(local(edges, element, x)) * values[element], axis=-1)


def _solve(generator: Generator) -> Law:
    left, right = generator.factors()
    masses = evolve((right.T.tocsr(), left.T.tocsr()), generator.start(), np.zeros(generator.size), generator.strides)
    flux = (masses / generator.mass)[generator.node]  # a times the density, which is continuous
    edges, sigma = generator.edges, generator.model.sigma.inside
    lower, upper = (float(masses[-side] * generator.wall_share(side)) + 0.0 for side in (0, 1))
    return Law(edges, lambda x: 2 * interpolate(edges, flux, x) / sigma(x) ** 2, (lower, upper))


def law_at_end(model: Model) -> tuple[Law, float]:
    """The law of X(T) for a model with no discount, and a bound on its error in any probability."""
    probes, last, error = None, np.array(math.nan), math.nan
    with solving():
        for generator in refinements(model):
            law = _solve(generator)
            probes = GAUSS.points(law.edges).ravel() if probes is None else probes
            values = np.append(law.below(probes), law.atoms)
            last, error = values, 4 * float(np.abs(values - last).max()) + 1e-11
            if error < 1e-8:
                break
    if not math.isfinite(error):
        raise Unsolved("its grids do not converge")
    return law, error
