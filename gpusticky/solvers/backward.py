"""The true value of each expectation, from the backward equation.

Its strides are applied transposed, to the start. The number is the same, and one pass serves every observable and time.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.line import Line
from gpusticky.solvers.evolve import solving
from gpusticky.solvers.mesh import interpolate
from gpusticky.solvers.refinement import Budget, Grid, refinements
from gpusticky.solvers.scales import Limit, centres, settle


def _values(grid: Grid) -> Array:
    line, rows = grid.line, []
    pairs = list(zip(line.observables, centres(line), strict=True))
    is_fixed = not (line.is_moving or any(term.is_moving for term in line.observables))
    payoffs = None
    for cuts, (masses, gained) in zip(grid.cuts, grid.march(), strict=True):
        if payoffs is None or not is_fixed:
            generator = grid.generator(cuts[-1])
            payoffs = np.array([generator.average(term, cuts[-1], offset) for term, offset in pairs])
        rows.append(payoffs @ masses + gained)
    return np.array(rows)


def true_values(line: Line, times: Sequence[float], budget: Budget) -> Limit:
    """times × observables. The last time is T."""
    with solving():
        return settle(line, map(_values, refinements(line, times, budget)), 1e-9 if len(times) == 1 else 1e-8)


def by_start(line: Line, x: Array) -> Array:
    """The first expectation from each of these starts, well enough to plot. They must lie where paths are likely."""
    with solving():
        grid = next(itertools.islice(refinements(line, [line.time], Budget()), 2, None))
        u = grid.generator(line.time).average(line.observables[0], line.time)
        for stride in grid.strides(reversed(list(itertools.pairwise(grid.cuts[0])))):
            u = stride.backward(u)
        return interpolate(grid.nodes.edges, u[grid.nodes.index], x)
