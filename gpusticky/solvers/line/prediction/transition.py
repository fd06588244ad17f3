"""One step of a scheme as a sparse matrix.

A step's law is smooth on a few stretches, with an atom on each wall, so its action on a piecewise polynomial is
exact to rounding. The nodes are the mesh's lower end, each element's Gauss points, and its upper end.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from gpusticky.expressions.features import crossings
from gpusticky.expressions.operations import Array
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.walls import Kind
from gpusticky.schemes.base import Scheme, TransitionLaw
from gpusticky.schemes.validity import layer_edges
from gpusticky.solvers.interface import Matrix
from gpusticky.solvers.line.mesh import GAUSS, Unsolved, element_of, following, halved, local, runs, spaced, through
from gpusticky.stepping.routines.interval import Walls, fold

_ELEMENT_LENGTH = 4  # on the coarsest mesh, in widths of a step
_MAX_ENTRIES = 2e7


def step_length(scheme: Scheme, scalar: ScalarModel, x: Array) -> Array:
    """The width of a step, or its shift where σ vanishes."""
    (coefficients,) = scheme.step_coefficients
    width = scalar.largest(coefficients.width, x)
    if scalar.component.walls_of(Kind.VANISHING):
        return np.maximum(width, scalar.largest(coefficients.shift, x) / 8)
    return width


def mesh_for(scheme: Scheme, scalar: ScalarModel, low: float, high: float) -> Array:
    """Elements a few steps long, with an edge wherever the solution is far from smooth."""
    edges = spaced(scalar, low, high, lambda x: _ELEMENT_LENGTH * step_length(scheme, scalar, x))
    grid = halved(halved(halved(halved(edges))))
    for wall in scalar.component.walls_of(Kind.VANISHING):  # a layer there is far thinner than an element
        grid = np.union1d(
            grid, np.clip(wall.at + wall.inward * (high - low) * np.geomspace(1e-12, 0.1, 100), low, high)
        )
    rough = np.concatenate([scalar.breaks, layer_edges(scheme, grid, scalar.time), [wall.at for wall in scalar.walls]])
    # A step's end turns back at a layer's edge, and may cross a level twice close by.
    grid = np.union1d(grid, rough[(low < rough) & (rough < high)])
    # A point whose steps end on a rough point is rough too, but by one derivative less.
    found = rough
    for _ in range(3 if scheme.has_sharp_steps else 0):
        if rough.size > 200:
            break
        images = np.concatenate([found, *(2 * wall.at - found for wall in scalar.walls)])
        found = np.concatenate([crossings(partial(_end, scheme, scalar.time, sign), grid, images) for sign in (-1, 1)])
        rough = np.union1d(rough, found)
    return following(scalar, through(edges, rough))


def _end(scheme: Scheme, t: float, sign: int, x: Array) -> Array:
    """Where the longest step down or up ends, before the second fold."""
    (coefficients,) = scheme.step_coefficients
    return fold(
        Walls.of(coefficients.component, Kind.OPEN), x + sign * coefficients.width(x, t), coefficients.upper.value
    ) + coefficients.shift(x, t)


def nodes(edges: Array) -> Array:
    return np.concatenate([edges[:1], GAUSS.points(edges).ravel(), edges[-1:]])


def _entries(law: TransitionLaw, edges: Array, piece: Array, element: Array) -> Array:
    """For each part of a piece that lies in one element, the mass that it gives to each of that element's nodes."""
    start, stop = (np.clip(local(edges, element, end[piece]), -1, 1) for end in (law.low, law.high))
    half = np.diff(edges)[element, None] / 2
    if law.density.shape[1] == 1:
        return (GAUSS.integrals(stop) - GAUSS.integrals(start)) * law.density[piece] * half
    points = start[:, None] + (stop - start)[:, None] * (GAUSS.nodes + 1) / 2
    x = edges[element, None] + half * (points + 1)
    within = np.clip(2 * (x - law.low[piece, None]) / (law.high - law.low)[piece, None] - 1, -1, 1)
    density = (GAUSS.values(within) @ law.density[piece, :, None])[..., 0]
    masses = density * GAUSS.weights * (stop - start)[:, None] / 2 * half
    return (masses[:, None, :] @ GAUSS.values(points))[:, 0]


def transition(scheme: Scheme, edges: Array, x: Array, t: float) -> tuple[Matrix, Array]:
    """The matrix that averages nodal values over one step from each x, and each one's chance to leave the mesh.

    What leaves is put on the nearer end, so every row adds up to 1.
    """
    law = scheme.law(x, t)
    size = (edges.size - 1) * GAUSS.size + 2
    outside = (np.minimum(law.high, edges[0]) - law.low, law.high - np.maximum(law.low, edges[-1]))
    lost = np.array([np.bincount(law.row, law.density.mean(axis=1) * np.maximum(part, 0), x.size) for part in outside])
    first = element_of(edges, law.low)
    counts = element_of(edges, law.high) - first + 1
    if counts.sum() * GAUSS.size * law.density.shape[1] > _MAX_ENTRIES:
        raise Unsolved("its matrix would be too large")
    piece, offset = runs(counts)
    element = first[piece] + offset

    every = np.arange(x.size)
    rows = np.concatenate([np.repeat(law.row[piece], GAUSS.size), every, every])
    columns = (1 + GAUSS.size * element[:, None] + np.arange(GAUSS.size)).ravel()
    columns = np.concatenate([columns, np.zeros_like(every), np.full_like(every, size - 1)])
    values = np.append(_entries(law, edges, piece, element), law.atoms + lost)
    values /= np.bincount(rows, values, x.size)[rows]
    matrix = sparse.csr_array((values, (rows, columns)), shape=(x.size, size))
    matrix.eliminate_zeros()
    return matrix, lost.sum(axis=0)
