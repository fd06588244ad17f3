"""The true value of each expectation, from the backward equation.

Its time steps are applied transposed, to the start. That gives the same number, and one pass serves every outcome.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.solvers.interface import solving
from gpusticky.solvers.line.mesh import LOBATTO, interpolate
from gpusticky.solvers.line.scales import ReferenceValues, centres, settle
from gpusticky.solvers.line.spectral_elements.grids import Budget, Grid, refinements


def _values(grid: Grid) -> Array:
    scalar = grid.scalar
    rows = []
    pairs = list(zip(scalar.observables, centres(scalar), strict=True))
    is_fixed = not (scalar.is_moving or any(term.is_moving for term in scalar.observables))
    payoffs = None
    for cuts, (masses, gained) in zip(grid.cuts, grid.march(), strict=True):
        if payoffs is None or not is_fixed:
            generator = grid.generator(cuts[-1])
            payoffs = np.array([generator.average(term, cuts[-1], offset) for term, offset in pairs])
        rows.append(payoffs @ masses + gained)
    return np.array(rows)


def true_values(scalar: ScalarModel, times: Sequence[float], budget: Budget) -> ReferenceValues:
    """times × observables. The last time is T."""
    with solving():
        return settle(scalar, map(_values, refinements(scalar, times, budget)), 1e-9 if len(times) == 1 else 1e-8)


def by_start(scalar: ScalarModel, x: Array) -> Array:
    """The first expectation from each of these starts, well enough to plot. They must lie where paths are likely."""
    with solving():
        grid = next(itertools.islice(refinements(scalar, [scalar.time], Budget()), 2, None))
        u = grid.generator(scalar.time).average(scalar.observables[0], scalar.time)
        for time_step in grid.time_steps(reversed(list(itertools.pairwise(grid.cuts[0])))):
            u = time_step.backward(u)
        return interpolate(grid.nodes.edges, u[grid.nodes.index], x)


def spectral_matrix(scalar: ScalarModel, t: float) -> tuple[Array, object]:
    """The nodes, and the generator on them."""
    with solving():
        grid = next(itertools.islice(refinements(scalar, [scalar.time], Budget()), 1, None))
        edges = grid.nodes.edges
        nodes = edges[:-1, None] + grid.nodes.half * (LOBATTO.nodes[:-1] + 1)
        return np.append(nodes, edges[-1]), grid.generator(t).matrix()
