"""One step of a scheme as a sparse matrix.

A step's law is smooth on a few stretches, with an atom on each wall, so its action on a piecewise polynomial is
exact to rounding. The nodes are the mesh's lower end, each element's Gauss points, and its upper end.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpusticky.expressions.features import crossings
from gpusticky.expressions.operations import Array
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.walls import Kind
from gpusticky.schemes.base import Scheme, TransitionLaw
from gpusticky.schemes.validity import layer_edges
from gpusticky.solvers.interface import Matrix, Unsolved
from gpusticky.solvers.line.mesh import element_of, halved, through
from gpusticky.solvers.line.polynomials import GAUSS, local
from gpusticky.solvers.line.resolution import following, spaced
from gpusticky.stepping.routines.interval import Walls, fold

ELEMENT_LENGTH = 4  # on the coarsest mesh, in widths of a step
_MAX_ENTRIES = 2e7  # a bound on memory
_SHARE_OF_SHIFT = 1 / 8  # that stands for a step's width where σ vanishes
_SEARCH_HALVINGS = 4  # of the mesh, for the grid on which rough points are sought
_NEAR_VANISHING_WALL = np.geomspace(1e-12, 0.1, 100)  # of the mesh: a layer there is far thinner than an element
# These trade the number of elements against the smoothness within each.
_GENERATIONS = 3  # of points whose steps end on a rough point
_MOST_ROUGH_POINTS = 200


class Transition(NamedTuple):
    matrix: Matrix  # it averages the values on the nodes over one step from each start
    leaks: Array  # each start's chance to leave the mesh


def step_length(scheme: Scheme, scalar: ScalarModel, x: Array) -> Array:
    """The width of a step, or a share of its shift where σ vanishes."""
    (coefficients,) = scheme.step_coefficients
    width = scalar.largest(coefficients.width, x)
    if scalar.component.walls_of(Kind.VANISHING):
        return np.maximum(width, _SHARE_OF_SHIFT * scalar.largest(coefficients.shift, x))
    return width


def mesh_for(scheme: Scheme, scalar: ScalarModel, low: float, high: float) -> Array:
    """Elements a few steps long, with an edge wherever the solution is far from smooth."""

    def element_length(x: Array) -> Array:
        return ELEMENT_LENGTH * step_length(scheme, scalar, x)

    edges = spaced(scalar, low, high, element_length)
    return following(scalar, through(edges, _rough_points(scheme, scalar, edges)))


def _rough_points(scheme: Scheme, scalar: ScalarModel, edges: Array) -> Array:
    low = edges[0]
    high = edges[-1]
    grid = edges
    for _ in range(_SEARCH_HALVINGS):
        grid = halved(grid)
    for wall in scalar.component.walls_of(Kind.VANISHING):
        near_wall = wall.at + wall.inward * (high - low) * _NEAR_VANISHING_WALL
        grid = np.union1d(grid, np.clip(near_wall, low, high))
    walls = [wall.at for wall in scalar.walls]
    rough = np.concatenate([scalar.breaks, layer_edges(scheme, grid, scalar.time), walls])
    if not scheme.has_sharp_steps:
        return rough

    # A step's end turns back at a layer's edge, and may cross a value twice close by.
    grid = np.union1d(grid, rough[(low < rough) & (rough < high)])
    # A point whose steps end on a rough point, or on its mirror image, is rough too, but by one derivative less.
    newest = rough
    for _ in range(_GENERATIONS):
        if rough.size > _MOST_ROUGH_POINTS:
            break
        mirrored = [2 * wall - newest for wall in walls]
        targets = np.concatenate([newest, *mirrored])
        by_step_down = crossings(partial(_end, scheme, scalar.time, -1), grid, targets)
        by_step_up = crossings(partial(_end, scheme, scalar.time, 1), grid, targets)
        newest = np.concatenate([by_step_down, by_step_up])
        rough = np.union1d(rough, newest)
    return rough


def _end(scheme: Scheme, t: float, sign: int, x: Array) -> Array:
    """Where the longest step down or up ends, before the second fold."""
    (coefficients,) = scheme.step_coefficients
    walls = Walls.of(coefficients.component, Kind.OPEN)
    folded = fold(walls, x + sign * coefficients.width(x, t), coefficients.upper.value)
    return folded + coefficients.shift(x, t)


def nodes(edges: Array) -> Array:
    return np.concatenate([edges[:1], GAUSS.points(edges).ravel(), edges[-1:]])


def transition(scheme: Scheme, edges: Array, x: Array, t: float) -> Transition:
    """One step from each x. What leaves the mesh is put on the nearer end, so every row adds up to 1."""
    law = scheme.law(x, t)
    size = (edges.size - 1) * GAUSS.size + 2
    lost = _lost(law, edges, x.size)
    piece, element = _overlaps(law, edges)

    # The entries for the elements' nodes come first, then those for the lower end and for the upper one.
    starts = np.arange(x.size)
    rows = np.concatenate([np.repeat(law.row[piece], GAUSS.size), starts, starts])
    inner_columns = 1 + GAUSS.size * element[:, None] + np.arange(GAUSS.size)
    columns = np.concatenate([inner_columns.ravel(), np.zeros_like(starts), np.full_like(starts, size - 1)])
    values = np.append(_entries(law, edges, piece, element), law.atoms + lost)
    values /= np.bincount(rows, values, x.size)[rows]
    matrix = sparse.csr_array((values, (rows, columns)), shape=(x.size, size))
    matrix.eliminate_zeros()
    return Transition(matrix, lost.sum(axis=0))


def _lost(law: TransitionLaw, edges: Array, starts: int) -> Array:
    """Each start's chance to land below the mesh, and above it."""
    density = law.density.mean(axis=1)
    length_below = np.maximum(np.minimum(law.high, edges[0]) - law.low, 0)
    length_above = np.maximum(law.high - np.maximum(law.low, edges[-1]), 0)
    below = np.bincount(law.row, density * length_below, starts)
    above = np.bincount(law.row, density * length_above, starts)
    return np.array([below, above])


def _overlaps(law: TransitionLaw, edges: Array) -> tuple[Array, Array]:
    """The indices of each piece of the law and each element that overlap."""
    first = element_of(edges, law.low)
    counts = element_of(edges, law.high) - first + 1
    if counts.sum() * GAUSS.size * law.density.shape[1] > _MAX_ENTRIES:
        raise Unsolved("its matrix would be too large")
    piece = np.repeat(np.arange(counts.size), counts)
    overlaps_before = np.cumsum(counts) - counts
    offset = np.arange(piece.size) - overlaps_before[piece]
    return piece, first[piece] + offset


def _entries(law: TransitionLaw, edges: Array, piece: Array, element: Array) -> Array:
    """For each overlap of a piece and an element, the mass that it gives to each of that element's nodes."""
    low = law.low[piece]
    high = law.high[piece]
    start = np.clip(local(edges, element, low), -1, 1)
    end = np.clip(local(edges, element, high), -1, 1)
    half = np.diff(edges)[element, None] / 2
    is_uniform = law.density.shape[1] == 1
    if is_uniform:
        return (GAUSS.integrals(end) - GAUSS.integrals(start)) * law.density[piece] * half

    # Gauss's rule on the overlap. The density is a polynomial on its piece.
    overlap = (end - start)[:, None]
    in_element = start[:, None] + overlap * (GAUSS.nodes + 1) / 2
    x = edges[element, None] + half * (in_element + 1)
    in_piece = np.clip(2 * (x - low[:, None]) / (high - low)[:, None] - 1, -1, 1)
    density = (GAUSS.values(in_piece) @ law.density[piece, :, None])[..., 0]
    masses = density * GAUSS.weights * overlap / 2 * half
    return (masses[:, None, :] @ GAUSS.values(in_element))[:, 0]
