"""The true value of each expectation, from the backward equation.

Its time steps are applied transposed, to the start. That gives the same number, and one pass serves every outcome.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.model import Model
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.solvers.error_estimate import Approximation, Refinement, settle
from gpusticky.solvers.interface import Budget, Matrix, ReferenceValues, Unsolved, solving
from gpusticky.solvers.line.polynomials import LOBATTO, interpolate
from gpusticky.solvers.line.scales import Rounding, high_order_convergence
from gpusticky.solvers.line.spectral_elements.grids import Grid, grids

# Spectral elements need about ten steps of order 7 between two sudden times, and a node for each power between two
# kinks. Beyond these counts that takes seconds, and finite differences are sooner.
_MOST_SUDDEN_TIMES = 64
_MOST_BREAKS_IF_FIXED = 3000
_MOST_BREAKS_IF_MOVING = 64

_GOAL = 1e-9  # of the answer
_GOAL_FOR_CURVE = 1e-8  # where each grid costs more


class SpectralElements:
    """For one component between fixed ends, from a fixed start, with no stop."""

    description = "spectral elements, with LAPACK's banded LU"

    def suits(self, model: Model) -> bool:
        scalar = model.scalar
        if scalar is None or model.extremes or scalar.sudden_times.size > _MOST_SUDDEN_TIMES:
            return False
        if scalar.is_moving:
            return scalar.breaks.size <= _MOST_BREAKS_IF_MOVING
        return scalar.breaks.size <= _MOST_BREAKS_IF_FIXED

    def values(self, model: Model, times: Sequence[float], budget: Budget) -> ReferenceValues:
        scalar = _scalar_of(model)
        goal = _GOAL
        if len(times) > 1:
            goal = _GOAL_FOR_CURVE
        with solving():
            rounding = Rounding(scalar)
            refinements = _refinements(scalar, times, budget, rounding)
            found = settle(refinements, high_order_convergence(goal), budget.seconds)
        return ReferenceValues(found.values + rounding.centres, found.errors, found.is_settled, self.description)

    def matrix(self, model: Model, t: float) -> tuple[Array, Matrix]:
        with solving():
            grid = _grid(_scalar_of(model), halvings=1)
            edges = grid.nodes.edges
            # Unlike `nodes.x`, these lie on the edges and not just inside them.
            x = edges[:-1, None] + grid.nodes.half * (LOBATTO.nodes[:-1] + 1)
            return np.append(x, edges[-1]), grid.system.generator_before(t).matrix()


def by_start(scalar: ScalarModel, x: Array) -> Array:
    """The first expectation from each of these starts, well enough to plot. They must lie where paths are likely."""
    with solving():
        grid = _grid(scalar, halvings=2)
        at_end = grid.system.generator_before(scalar.time).average(scalar.observables[0], scalar.time)
        at_start = grid.stepper.backward(at_end, grid.step_ends[0])
        return interpolate(grid.nodes.edges, at_start[grid.nodes.index], x)


def _scalar_of(model: Model) -> ScalarModel:
    if model.scalar is None:
        raise Unsolved("spectral elements need one component between fixed ends")
    return model.scalar


def _grid(scalar: ScalarModel, halvings: int) -> Grid:
    return next(islice(grids(scalar, [scalar.time], Budget()), halvings, None))


def _refinements(
    scalar: ScalarModel, times: Sequence[float], budget: Budget, rounding: Rounding
) -> Iterator[Refinement]:
    for grid in grids(scalar, times, budget):
        yield Refinement(partial(_approximation, grid, rounding), grid.seconds)


def _approximation(grid: Grid, rounding: Rounding) -> Approximation:
    """times × observables, less their centres."""
    scalar = grid.scalar
    is_moving = scalar.is_moving or any(term.is_moving for term in scalar.observables)
    payoffs = None
    rows = []
    for t, masses, gained in grid.march():
        if payoffs is None or is_moving:
            payoffs = _payoffs(grid, t, rounding.centres)
        rows.append(payoffs @ masses + gained)
    return rounding.approximation(np.array(rows))


def _payoffs(grid: Grid, t: float, centres: Array) -> Array:
    """observables × nodes, less their centres."""
    generator = grid.system.generator_before(t)
    rows = []
    for term, centre in zip(grid.scalar.observables, centres, strict=True):
        rows.append(generator.average(term, t, centre))
    return np.array(rows)
