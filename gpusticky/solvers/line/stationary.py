"""The stationary law: proportional to (1/a) exp(∫ b/a) (dx + κ δ₀ + κ_L δ_L), with a = σ²/2.

The potential is ∫ b/a. It is integrated on two meshes, which differ in their elements and in where they cut a tail.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.features import breakpoints
from gpusticky.expressions.operations import Array
from gpusticky.model.domain import LOWER, UPPER
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.walls import End, Kind
from gpusticky.solvers.error_estimate import Convergence, LastChange, Refinement, Tolerance, settle
from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.line.law import Law
from gpusticky.solvers.line.mesh import halved, require_small, through
from gpusticky.solvers.line.polynomials import LOBATTO, interpolate
from gpusticky.solvers.line.resolution import resolved

_USEFUL = Tolerance(1e-2)  # in any probability: a law with a larger error is not given
_CONVERGENCE = Convergence(rule=LastChange(), goal=_USEFUL, settled=_USEFUL, fewest_grids=2)

# In the log of a mass, below the largest. Rounding loses a mass at 36, and these leave some room.
_NEGLIGIBLE_TAIL = 40.0
_NEGLIGIBLE_ELEMENT = 46.0
_LEAST_POWER = 0.004  # of a tail that is told from one with infinite mass
_POWER_ROUNDING = 1e-9

_FARTHEST = 1e60  # lengths from the middle; its inverse is the closest to a wall where σ vanishes
_CLOSEST = 1e-6  # in lengths: to the middle, or to any other wall
_CLOSEST_OF_PLACE = 1e-8  # of a vanishing wall's distance from the origin, for floating point's sake
_THINNEST = 1e-11  # of its distance from the origin: an element
_SHORTER_TAIL = 0.9  # of the log of the distance: where the coarse mesh cuts a tail that goes on beyond `_FARTHEST`

# These counts trade time against how narrow a feature is seen.
_SCAN_POINTS = (15_000, 21_000)  # of two grids that look for the end of a tail
_SCAN_MARGIN = 20  # points
_SCAN_AGREEMENT = 0.003  # of the way, in the log
_TAIL_EDGES = 400
_EDGES_NEAR_WALL = 12
_EDGES_FROM_MIDDLE = 40
_MOST_HALVINGS = 60
_STEEPEST = 2  # the change of the potential within one element
_STRONGEST_PULL = 1e6  # a cap on |x b/a|, so that no place counts for nothing


class _Middle(NamedTuple):
    x: float  # a point well inside the domain
    length: float


def stationary_law(scalar: ScalarModel) -> Law | None:
    """None if the coefficients change with time, a wall absorbs, or the mass is not clearly finite."""
    if scalar.is_moving or _is_absorbed(scalar):
        return None
    with np.errstate(all="ignore"):
        try:
            coarse = _integrate(scalar, _mesh(scalar, is_fine=False))
            fine = _integrate(scalar, _mesh(scalar, is_fine=True))
            probes = coarse.edges[1:-1]
            refinements = [Refinement(partial(law.probabilities, probes)) for law in (coarse, fine)]
            found = settle(refinements, _CONVERGENCE)
        except Unsolved:
            return None
    if not found.is_settled:
        return None
    return replace(fine, error=float(found.errors.max()))


def _is_absorbed(scalar: ScalarModel) -> bool:
    """Whether it is plain that paths are. A wall where σ vanishes may be out of their reach."""
    return any(wall.absorbs and (wall.kind is Kind.STICKY or wall.at == scalar.x0) for wall in scalar.walls)


def _a(scalar: ScalarModel, x: Array | float) -> Array:
    return scalar.sigma(x) ** 2 / 2


def _middle(scalar: ScalarModel) -> _Middle:
    span = scalar.component.span
    length = min(span.length, span.width / 4)
    path_range = scalar.path_range.high - scalar.path_range.low
    if path_range:
        length = min(length, path_range / 4)
    x = min(max(span.x0, span.ends[0] + length), span.ends[1] - length)
    return _Middle(x, length)


def _toward(scalar: ScalarModel, wall: End, points: int, depth: float = 1.0) -> tuple[Array, Array]:
    """Points from the middle toward an end, and the distances in whose log they are evenly spread.

    Those are from the wall, or from the middle if there is none. `depth` is the share of the way to go, in that log.
    """
    middle = _middle(scalar)
    if not wall.exists:
        distances = middle.length * np.geomspace(_CLOSEST, _FARTHEST**depth, points)
        return middle.x - wall.inward * distances, distances
    room = abs(wall.at - middle.x)
    closest = _CLOSEST
    if wall.kind is Kind.VANISHING:
        closest = max(1 / _FARTHEST, _CLOSEST_OF_PLACE * abs(wall.at) / room) ** depth
    distances = room * np.geomspace(1, closest, points)
    return wall.at + wall.inward * distances, distances


def _share_with_mass(scalar: ScalarModel, wall: End, points: int) -> float:
    """The share of the way to an end, in the log, beyond which lies next to no mass."""
    x, distances = _toward(scalar, wall, points)
    a = _a(scalar, x)
    potential = np.cumsum(scalar.drift(x) / a * np.gradient(x))
    log_masses = potential + np.log(distances / a)
    log_masses[np.isnan(log_masses)] = -math.inf
    largest = log_masses.max()
    if not math.isfinite(largest):
        raise Unsolved("its mass is not finite")
    last = np.flatnonzero(log_masses >= largest - _NEGLIGIBLE_TAIL)[-1]
    return min((last + _SCAN_MARGIN) / points, 1.0)


def _edges_to_wall(scalar: ScalarModel, wall: End) -> Array:
    middle = _middle(scalar)
    near_wall, _ = _toward(scalar, wall, _EDGES_NEAR_WALL)
    distances = np.geomspace(middle.length / 4, abs(wall.at - middle.x), _EDGES_FROM_MIDDLE)[:-1]
    return np.concatenate([near_wall, middle.x - wall.inward * distances, [wall.at]])


def _edges_in_tail(scalar: ScalarModel, wall: End, is_fine: bool) -> Array:
    """Toward an open end, or a wall where σ vanishes."""
    # Two grids must agree. Far out they step over an oscillating drift, whose noise can pass for a tail.
    share, other_share = (_share_with_mass(scalar, wall, points) for points in _SCAN_POINTS)
    if abs(share - other_share) > _SCAN_AGREEMENT:
        raise Unsolved("its tail does not clearly die away")
    depth = 1.0
    if share == 1 and not is_fine:
        depth = _SHORTER_TAIL
    x, _ = _toward(scalar, wall, _TAIL_EDGES, depth)
    count = math.ceil(share * x.size) + 1
    if is_fine:
        count += 1
    return x[:count]


def _mesh(scalar: ScalarModel, *, is_fine: bool) -> Array:
    sides = []
    for wall in scalar.component.walls:
        if wall.kind in (Kind.STICKY, Kind.MIRROR):
            sides.append(_edges_to_wall(scalar, wall))
        else:
            sides.append(_edges_in_tail(scalar, wall, is_fine))
    points = np.unique(np.concatenate(sides))
    is_distinct = np.append(True, np.diff(points) > _THINNEST * np.abs(points[1:]))
    edges = points[is_distinct]
    edges[-1] = points[-1]

    trees = (scalar.drift, scalar.sigma)
    finer = halved(halved(edges))
    edges = through(edges, np.concatenate([breakpoints(tree, finer) for tree in trees]))
    middle = _middle(scalar)

    def importance(x: Array) -> Array:
        """It falls with the distance from the middle, and where the drift outweighs the noise."""
        away = np.abs(x - middle.x)
        pull = np.fmin(away * np.abs(scalar.drift(x)) / _a(scalar, x), _STRONGEST_PULL)
        return middle.length / (middle.length + away) / (1 + pull)

    edges = resolved(edges, trees, importance, importance)
    if is_fine:
        return halved(edges)
    return edges


def _potential(scalar: ScalarModel, edges: Array) -> tuple[Array, Array]:
    """The edges, halved until the potential changes little within an element; and the potential on their nodes."""
    for _ in range(_MOST_HALVINGS):
        x = LOBATTO.points(edges)
        half = np.diff(edges)[:, None] / 2
        a = _a(scalar, x)
        within = half * (scalar.drift(x) / a) @ LOBATTO.integrals(LOBATTO.nodes).T
        potential = within + _summed_from_peak(within[:, -1])[:-1, None]
        log_masses = (potential + np.log(half / a)).max(axis=1)
        potential -= log_masses.max()

        has_mass = log_masses > log_masses.max() - _NEGLIGIBLE_ELEMENT
        is_steep = has_mass & (np.ptp(potential, axis=1) > _STEEPEST)
        if not is_steep.any():
            return edges, potential
        edges = halved(edges, is_steep)
        require_small(edges.size)
    raise Unsolved("its density is too steep")


def _summed_from_peak(rises: Array) -> Array:
    """The potential on each edge, from its rise in each element. It is 0 at its peak, where the digits are needed."""
    peak = int(np.argmax(np.append(0, np.cumsum(rises))))
    below = -np.cumsum(rises[:peak][::-1])[::-1]
    above = np.cumsum(rises[peak:])
    return np.concatenate([below, [0], above])


def _tail(scalar: ScalarModel, wall: End, x: Array, log_density: Array, potential: Array) -> float:
    """The mass beyond the mesh, where the density goes like a power. `x` runs outward over the last element."""
    if wall.exists:
        distances = np.abs(x - wall.at)
    else:
        distances = np.abs(x - _middle(scalar).x)
    log_ratio = math.log(distances[-1] / distances[0])
    # A wall that holds paths for good must be one that they cannot reach.
    if wall.absorbs and (potential[0] - potential[-1]) / abs(log_ratio) < 1 - _POWER_ROUNDING:
        raise Unsolved("a wall absorbs")
    # The mass per unit of log distance falls off with this power.
    power = -(log_density[-1] - log_density[0] + log_ratio) / abs(log_ratio)
    if not power > _LEAST_POWER:
        raise Unsolved("its tail has no finite mass")
    return math.exp(log_density[-1]) * distances[-1] / power


def _integrate(scalar: ScalarModel, edges: Array) -> Law:
    edges, potential = _potential(scalar, edges)
    x = LOBATTO.points(edges)
    half = np.diff(edges)[:, None] / 2
    log_density = potential - np.log(_a(scalar, x))
    in_elements = np.sum(half * LOBATTO.weights * np.exp(log_density), axis=1)
    masses = np.pad(in_elements, 1)

    atoms = np.zeros(2)
    for wall in scalar.component.walls:
        end = -wall.side  # 0 or −1
        if wall.kind is Kind.STICKY:
            atoms[wall.side] = wall.kappa.value * np.exp(potential[end, end]) / _a(scalar, wall.at)
        elif wall.kind is not Kind.MIRROR:
            outward = (end, slice(None, None, -wall.inward))
            masses[end] = _tail(scalar, wall, x[outward], log_density[outward], potential[outward])
    total = atoms.sum() + masses.sum()
    if not 0 < total < math.inf:
        raise Unsolved("its mass is not finite")
    atoms /= total

    def density(x: Array) -> Array:
        # In an element with no mass, the polynomial may overshoot.
        exponent = np.minimum(interpolate(edges, potential, x), potential.max() + 1)
        return np.exp(exponent) / (_a(scalar, x) * total)

    return Law(scalar.ends, edges, density, masses / total, (float(atoms[LOWER]), float(atoms[UPPER])))
