"""The law at time T, from the forward equation.

Its matrix is the transpose of the backward one. That one sends constants to 0, so this one keeps mass.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.domain import LOWER, UPPER
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.walls import Kind
from gpusticky.solvers.error_estimate import Approximation, Convergence, LastChange, Refinement, Tolerance, settle
from gpusticky.solvers.interface import Budget, solving
from gpusticky.solvers.line.law import Law
from gpusticky.solvers.line.polynomials import GAUSS, interpolate
from gpusticky.solvers.line.spectral_elements.grids import Grid, grids

_GOAL = Tolerance(1e-8)  # in any probability, as for a curve's values
_CONVERGENCE = Convergence(rule=LastChange(), goal=_GOAL, settled=_GOAL, fewest_grids=3)
_THINNEST_BIN = 1e-6  # of the range where paths are likely


def law_at_end(scalar: ScalarModel, budget: Budget) -> Law:
    """The law of X(T), for a problem with no discount."""
    laws = _Laws()
    with solving():
        found = settle(laws.refinements(scalar, budget), _CONVERGENCE, budget.seconds)
    return replace(laws.solved[found.grids - 1], error=float(found.errors.max()))


class _Laws:
    """The law on each grid. All are compared at the first one's probes."""

    def __init__(self) -> None:
        self.solved: list[Law] = []

    def refinements(self, scalar: ScalarModel, budget: Budget) -> Iterator[Refinement]:
        probes = None
        for grid in grids(scalar, [scalar.time], budget):
            if probes is None:
                probes = _probes(scalar, grid.nodes.edges)
            yield Refinement(partial(self._solve, grid, probes), grid.seconds)

    def _solve(self, grid: Grid, probes: Array) -> Approximation:
        law = _law_on(grid)
        self.solved.append(law)
        return law.probabilities(probes)


def _probes(scalar: ScalarModel, edges: Array) -> Array:
    """Where two laws are compared. No bin is as thin as the elements beside a wall where σ vanishes."""
    probes = GAUSS.points(edges).ravel()
    for wall in scalar.component.walls_of(Kind.VANISHING):
        probes = probes[np.abs(probes - wall.at) > _THINNEST_BIN * np.ptp(scalar.likely)]
    return probes


def _law_on(grid: Grid) -> Law:
    scalar = grid.scalar
    nodes = grid.nodes
    _, masses, _ = next(grid.march())
    generator = grid.system.generator_before(scalar.time)

    # Adding 0 turns −0 into 0.
    lower_atom = float(masses[0] * generator.wall_shares[LOWER]) + 0.0
    upper_atom = float(masses[-1] * generator.wall_shares[UPPER]) + 0.0
    a_times_density = (masses / generator.mass)[nodes.index]  # which is continuous, unlike the density
    in_elements = np.sum(a_times_density * generator.parts, axis=1)

    def density(x: Array) -> Array:
        return 2 * interpolate(nodes.edges, a_times_density, x) / scalar.sigma(x, generator.t) ** 2

    return Law(scalar.ends, nodes.edges, density, np.concatenate([[0], in_elements, [0]]), (lower_atom, upper_atom))
