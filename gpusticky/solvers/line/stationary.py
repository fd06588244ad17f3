"""The stationary law: proportional to (1/a) exp(∫ b/a) (dx + κ δ₀ + κ_L δ_L), with a = σ²/2."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gpusticky.expressions.features import breakpoints
from gpusticky.expressions.operations import Array
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.walls import End, Kind
from gpusticky.solvers.line.law import Law
from gpusticky.solvers.line.mesh import LOBATTO, Unsolved, halved, interpolate, require_small, resolved, through

_NEGLIGIBLE = 36.0  # in the log of a mass
_FARTHEST = 1e60  # lengths from the middle; its inverse is the closest to a wall where σ vanishes
_LEAST_POWER = 0.004  # of a tail that is told from one with infinite mass


def stationary_law(scalar: ScalarModel) -> Law | None:
    """None if the coefficients change with time, a wall absorbs, or the mass is not clearly finite."""
    if scalar.is_moving or any(
        wall.absorbs and (wall.kind is Kind.STICKY or wall.at == scalar.x0) for wall in scalar.walls
    ):
        return None
    with np.errstate(all="ignore"):
        try:
            coarse, fine = (_integrate(scalar, _mesh(scalar, level)) for level in (0, 1))
        except Unsolved:
            return None
        # The two differ in their elements and in where they cut a tail.
        error = 4 * fine.distance(coarse, coarse.edges[1:-1]) + 1e-11
    if error < 1e-2:
        return replace(fine, error=error)
    return None


def _a(scalar: ScalarModel, x: Array | float) -> Array:
    return scalar.sigma(x) ** 2 / 2


def _middle(scalar: ScalarModel) -> tuple[float, float]:
    """A point inside the domain, and a length."""
    span = scalar.component.span
    length = min(span.length, span.width / 4, (scalar.path_range.high - scalar.path_range.low) / 4 or math.inf)
    return min(max(span.x0, span.ends[0] + length), span.ends[1] - length), length


def _toward(scalar: ScalarModel, wall: End, points: int, depth: float) -> tuple[Array, Array]:
    """Points from the middle toward an end, and the lengths in whose log they are evenly spread."""
    middle, length = _middle(scalar)
    if not wall.exists:
        spread = length * np.geomspace(1e-6, _FARTHEST**depth, points)
        return middle - wall.inward * spread, spread
    room = abs(wall.at - middle)
    if wall.kind is not Kind.VANISHING:
        closest = 1e-6
    else:
        closest = max(1 / _FARTHEST, 1e-8 * abs(wall.at) / room) ** depth
    spread = room * np.geomspace(1, closest, points)
    return wall.at + wall.inward * spread, spread


def _last_needed(scalar: ScalarModel, wall: End, points: int) -> float:
    """The share of the way to an end, in the log, beyond which lies next to no mass."""
    x, spread = _toward(scalar, wall, points, 1.0)
    mass = np.cumsum(scalar.drift(x) / _a(scalar, x) * np.gradient(x)) + np.log(spread / _a(scalar, x))
    mass[np.isnan(mass)] = -math.inf
    if not math.isfinite(mass.max()):
        raise Unsolved("its mass is not finite")
    return min((np.flatnonzero(mass >= mass.max() - _NEGLIGIBLE - 4)[-1] + 20) / points, 1.0)


def _side(scalar: ScalarModel, wall: End, level: int) -> Array:
    if wall.kind in (Kind.STICKY, Kind.MIRROR):
        middle, length = _middle(scalar)
        outward = middle - wall.inward * np.geomspace(length / 4, abs(wall.at - middle), 40)[:-1]
        return np.concatenate([_toward(scalar, wall, 12, 1.0)[0], outward, [wall.at]])
    # Two grids must agree. Far out they step over an oscillating drift, whose noise can pass for a tail.
    first, second = (_last_needed(scalar, wall, points) for points in (15_000, 21_000))
    if abs(first - second) > 0.003:
        raise Unsolved("its tail does not clearly die away")
    if first == 1 and not level:
        depth = 0.9
    else:
        depth = 1.0
    x, _ = _toward(scalar, wall, 400, depth)
    return x[: math.ceil(first * x.size) + 1 + level]


def _mesh(scalar: ScalarModel, level: int) -> Array:
    middle, length = _middle(scalar)
    points = np.concatenate([_side(scalar, wall, level) for wall in scalar.component.walls])
    edges = np.unique(points)
    edges = edges[np.append(True, np.diff(edges) > 1e-11 * np.abs(edges[1:]))]
    edges[-1] = points.max()
    trees = (scalar.drift, scalar.sigma)
    edges = through(edges, np.concatenate([breakpoints(tree, halved(halved(edges))) for tree in trees]))

    def importance(x: Array) -> Array:
        away = np.abs(x - middle)
        return length / (length + away) / (1 + np.fmin(away * np.abs(scalar.drift(x)) / _a(scalar, x), 1e6))

    edges = resolved(edges, trees, importance, importance)
    if level:
        return halved(edges)
    return edges


def _tail(scalar: ScalarModel, wall: End, x: Array, logs: Array, potential: Array) -> float:
    """The mass beyond the mesh, where the density goes like a power. `x` runs outward over the last element."""
    spread = np.abs(x - (wall.at if wall.exists else _middle(scalar)[0]))
    log_span = abs(math.log(spread[-1] / spread[0]))
    power = -(logs[-1] - logs[0] + math.log(spread[-1] / spread[0])) / log_span
    # A wall that holds paths for good must be one that they cannot reach.
    if wall.absorbs and (potential[0] - potential[-1]) / log_span < 1 - 1e-9:
        raise Unsolved("a wall absorbs")
    at_end = math.exp(logs[-1]) * spread[-1]
    if not power > _LEAST_POWER:
        raise Unsolved("its tail has no finite mass")
    return at_end / power


def _integrate(scalar: ScalarModel, edges: Array) -> Law:
    for _ in range(60):
        x = LOBATTO.points(edges)
        half = np.diff(edges)[:, None] / 2
        rise = half * (scalar.drift(x) / _a(scalar, x)) @ LOBATTO.integrals(LOBATTO.nodes).T
        # Summed outward from the peak, where the digits are needed.
        peak = int(np.argmax(np.append(0, np.cumsum(rise[:, -1]))))
        starts = np.concatenate([-np.cumsum(rise[:peak, -1][::-1])[::-1], [0], np.cumsum(rise[peak:, -1])])
        potential = rise + starts[:-1, None]
        logs = (potential + np.log(half / _a(scalar, x))).max(axis=1)
        potential -= logs.max()
        steep = (np.ptp(potential, axis=1) > 2) & (logs > logs.max() - _NEGLIGIBLE - 10)
        if not steep.any():
            break
        edges = halved(edges, steep)
        require_small(edges.size)
    else:
        raise Unsolved("its density is too steep")

    logs = potential - np.log(_a(scalar, x))
    masses = np.concatenate([[0], np.sum(half * LOBATTO.weights * np.exp(logs), axis=1), [0]])
    atoms = np.zeros(2)
    for wall in scalar.component.walls:
        end = -wall.side
        outward = slice(None, None, -wall.inward)
        if wall.kind is Kind.STICKY:
            atoms[end] = wall.kappa.value * np.exp(potential[end, end]) / _a(scalar, wall.at)
        elif wall.kind is not Kind.MIRROR:
            masses[end] = _tail(scalar, wall, x[end, outward], logs[end, outward], potential[end, outward])
    total = atoms.sum() + masses.sum()
    if not 0 < total < math.inf:
        raise Unsolved("its mass is not finite")

    def density(x: Array) -> Array:
        return np.exp(np.minimum(interpolate(edges, potential, x), potential.max() + 1)) / (_a(scalar, x) * total)

    return Law(scalar.ends, edges, density, masses / total, (float(atoms[0] / total), float(atoms[1] / total)))
