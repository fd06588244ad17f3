"""One step of the scheme as a sparse matrix.

A step's law is piecewise uniform plus an atom, so its action on a piecewise polynomial is exact. The
nodes are the lower wall, each element's Gauss points, and the upper end.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from gpusticky.model.features import crossings
from gpusticky.model.layer import Scheme, fold
from gpusticky.model.tree import Array
from gpusticky.model.validity import layer_edges
from gpusticky.solvers.evolve import Matrix
from gpusticky.solvers.mesh import (
    GAUSS,
    Unsolved,
    element_of,
    following,
    halved,
    local,
    runs,
    spaced,
    through,
)

_ELEMENT_LENGTH = 4  # on the coarsest mesh, in widths of a step
_MAX_ENTRIES = 2e7


def mesh_for(scheme: Scheme, low: float, high: float) -> Array:
    """Elements a few steps long, with an edge wherever the solution is far from smooth."""
    model = scheme.model
    edges = spaced(model, low, high, lambda x: _ELEMENT_LENGTH * scheme.width(x))
    grid = halved(halved(halved(halved(edges))))
    rough = np.concatenate([model.breaks, layer_edges(scheme, grid), [wall.at for wall in model.walls]])
    # A step's end turns back at a layer's edge, and may cross a level twice close by.
    grid = np.union1d(grid, rough[(low < rough) & (rough < high)])
    # A point whose steps end on a rough point is rough too, but by one derivative less.
    found = rough
    for _ in range(3):
        if rough.size > 200:
            break
        images = np.concatenate([found, -found, 2 * model.upper - found])
        found = np.concatenate([crossings(partial(_end, scheme, sign), grid, images) for sign in (-1, 1)])
        rough = np.union1d(rough, found)
    return following(model, through(edges, rough))


def _end(scheme: Scheme, sign: int, x: Array) -> Array:
    """Where the longest step down or up ends, before the second fold."""
    return fold(x + sign * scheme.width(x), scheme.model.upper) + scheme.shift(x)


def nodes(edges: Array) -> Array:
    return np.concatenate([edges[:1], GAUSS.points(edges).ravel(), edges[-1:]])


def _folded(low: Array, high: Array, upper: float) -> Iterator[tuple[Array, Array]]:
    """The pieces of [low, high] after `fold`. An empty piece has its ends the wrong way round."""
    yield np.maximum(low, 0), np.minimum(high, upper)
    yield np.maximum(-high, 0), -low
    if math.isfinite(upper):
        yield 2 * upper - high, np.minimum(2 * upper - low, upper)


def transition(scheme: Scheme, edges: Array, x: Array) -> tuple[Matrix, Array]:
    """The matrix that averages nodal values over one step from each x, and each one's chance to leave the mesh.

    What leaves is put on the nearer end, so every row adds up to 1.
    """
    upper, size = scheme.model.upper, (edges.size - 1) * GAUSS.size + 2
    w, d = scheme.width(x), scheme.shift(x)
    moves, ends = np.ones(x.size), np.zeros((2, x.size))
    for wall in scheme.sticky_walls:
        chance = scheme.chance(x, w, d, wall)
        ends[wall.side], moves = 1 - chance, moves * chance
    pieces = [piece for a, b in _folded(x - w, x + w, upper) for piece in _folded(a + d, np.maximum(a, b) + d, upper)]
    low, high = (np.concatenate(side) for side in zip(*pieces, strict=True))
    real = high > low
    row, low, high = np.tile(np.arange(x.size), len(pieces))[real], low[real], high[real]
    density = (moves / np.bincount(row, high - low, x.size))[row]

    outside = (np.minimum(high, edges[0]) - low, high - np.maximum(low, edges[-1]))
    lost = np.array([np.bincount(row, density * np.maximum(part, 0), x.size) for part in outside])
    low, high = np.clip(low, edges[0], edges[-1]), np.clip(high, edges[0], edges[-1])
    first = element_of(edges, low)
    counts = element_of(edges, high) - first + 1
    if counts.sum() * GAUSS.size > _MAX_ENTRIES:
        raise Unsolved("its matrix would be too large")
    piece, offset = runs(counts)
    element = first[piece] + offset
    start, stop = (np.clip(local(edges, element, end[piece]), -1, 1) for end in (low, high))
    entries = (GAUSS.integrals(stop) - GAUSS.integrals(start)) * (density[piece] * np.diff(edges)[element] / 2)[:, None]

    every = np.arange(x.size)
    rows = np.concatenate([np.repeat(row[piece], GAUSS.size), every, every])
    columns = (1 + GAUSS.size * element[:, None] + np.arange(GAUSS.size)).ravel()
    columns = np.concatenate([columns, np.zeros_like(every), np.full_like(every, size - 1)])
    matrix = sparse.csr_array((np.append(entries, ends + lost), (rows, columns)), shape=(x.size, size))
    matrix.eliminate_zeros()
    return matrix, lost.sum(axis=0)
