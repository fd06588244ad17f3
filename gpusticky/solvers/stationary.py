"""The stationary law: proportional to (1/a) exp(∫ b/a) (dx + κ δ₀ + κ_L δ_L), with a = σ²/2."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.model.features import breakpoints
from gpusticky.model.problem import Model
from gpusticky.model.tree import Array
from gpusticky.solvers.forward import Law, interpolate
from gpusticky.solvers.mesh import LOBATTO, Unsolved, halved, require_small, resolved, through

_NEGLIGIBLE = 25.0  # in the log of a mass


def stationary_law(model: Model) -> Law | None:
    """None if a wall absorbs or the mass is not finite."""
    if any(wall.kappa == math.inf for wall in model.walls):
        return None
    with np.errstate(all="ignore"):
        top = model.upper if math.isfinite(model.upper) else _end_of_tail(model)
        try:
            return None if top is None else _integrate(model, top)
        except Unsolved:
            return None


def _a(model: Model, x: Array | float) -> Array:
    return model.sigma.inside(x) ** 2 / 2


def _end_of_tail(model: Model) -> float | None:
    """A point on the half-line with next to no mass beyond it, if there is one.

    Two grids must agree. Far out they step over an oscillating drift, whose noise can pass for a tail.
    """
    first, second = (_tail_on_grid(model, points) for points in (30_000, 41_000))
    return (
        first
        if first and second and math.isclose(first, second, rel_tol=0.2) and first < 1e55 * model.length(0.0)
        else None
    )


def _tail_on_grid(model: Model, points: int) -> float | None:
    x = float(model.length(0.0)) * np.geomspace(1e-15, 1e60, points)
    slope = model.drift.inside(x) / _a(model, x)
    mass = np.cumsum(slope * np.gradient(x)) + np.log(x / _a(model, x))  # for each unit of log x
    x, mass = x[~np.isnan(mass)], mass[~np.isnan(mass)]
    last = np.flatnonzero(mass >= mass.max() - 1.5 * _NEGLIGIBLE)[-1]
    return 1.1 * float(x[last]) if last < x.size - 1 and math.isfinite(mass.max()) else None


def _integrate(model: Model, top: float) -> Law | None:
    near = min(top, float(model.length(0.0))) / 64
    edges = through(np.linspace(0, top, 65), np.geomspace(near, top, 200))
    trees = (model.drift.inside, model.sigma.inside)
    edges = through(edges, np.concatenate([breakpoints(tree, halved(halved(edges))) for tree in trees]))
    edges = resolved(edges, trees, lambda x: near / (near + x) / (1 + x * np.abs(trees[0](x))))
    for _ in range(60):
        x, half = LOBATTO.points(edges), np.diff(edges)[:, None] / 2
        rise = half * (model.drift.inside(x) / _a(model, x)) @ LOBATTO.integrals(LOBATTO.nodes).T
        potential = rise + np.append(0, np.cumsum(rise[:-1, -1]))[:, None]
        potential -= potential.max()
        masses = (potential + np.log(half / _a(model, x))).max(axis=1)
        steep = (np.ptp(potential, axis=1) > 2) & (masses > masses.max() - 2 * _NEGLIGIBLE)
        if not steep.any():
            break
        edges = halved(edges, steep)
        require_small(edges.size)
    else:
        return None
    if math.isinf(model.upper) and not masses[-1] < masses.max() - _NEGLIGIBLE:
        return None
    atoms = np.zeros(2)
    for wall in model.walls:
        atoms[wall.side] = wall.kappa * np.exp(potential.flat[-wall.side]) / _a(model, wall.at)
    total = atoms.sum() + np.sum(half * LOBATTO.weights * np.exp(potential) / _a(model, x))
    if not 0 < total < math.inf:
        return None

    def density(x: Array) -> Array:
        return np.exp(interpolate(edges, potential, x)) / (_a(model, x) * total)

    return Law(edges, density, (float(atoms[0] / total), float(atoms[1] / total)))
