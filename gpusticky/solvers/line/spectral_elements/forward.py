"""The law at time T, from the forward equation.

Its matrix is the transpose of the backward one. That one sends constants to 0, so this one keeps mass.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.walls import Kind
from gpusticky.solvers.interface import solving
from gpusticky.solvers.line.law import Law
from gpusticky.solvers.line.mesh import GAUSS, Unsolved, interpolate
from gpusticky.solvers.line.scales import while_solvable
from gpusticky.solvers.line.spectral_elements.grids import Budget, Grid, refinements


def _solve(grid: Grid) -> Law:
    scalar = grid.scalar
    nodes = grid.nodes
    ((masses, _),) = grid.march()
    generator = grid.generator(scalar.time)
    flux = (masses / generator.mass)[nodes.index]  # a times the density, which is continuous
    lower, upper = (float(masses[-side] * generator.wall_shares[side]) + 0.0 for side in (0, 1))
    shares = np.concatenate([[0], np.sum(flux * generator.parts, axis=1), [0]])

    def density(x: Array) -> Array:
        return 2 * interpolate(nodes.edges, flux, x) / scalar.sigma(x, generator.t) ** 2

    return Law(scalar.ends, nodes.edges, density, shares, (lower, upper))


def law_at_end(scalar: ScalarModel, budget: Budget) -> Law:
    """The law of X(T), for a problem with no discount."""
    probes = None
    last = None
    error = math.nan
    with solving():
        for law in while_solvable(map(_solve, refinements(scalar, [scalar.time], budget))):
            if probes is None:
                probes = GAUSS.points(law.edges).ravel()
                for wall in scalar.component.walls_of(Kind.VANISHING):  # no bin is as thin as the elements there
                    probes = probes[np.abs(probes - wall.at) > 1e-6 * np.ptp(scalar.likely)]
            if last:
                error = 4 * law.distance(last, probes) + 1e-11
            else:
                error = math.nan
            last = law
            if error < 1e-8:
                break
    if not math.isfinite(error):
        raise Unsolved("its grids do not converge")
    return replace(law, error=error)
