"""Meshes on a line. A mesh is the increasing array of its edges, and an element lies between each and the next."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.interface import Unsolved

MAX_ELEMENTS = 40_000  # a bound on memory and time
_THINNEST = 1e-11  # of the element that it is cut from: the thinnest element worth having
_THINNEST_IN_ROUNDINGS = 8
_CLEARANCE = 0.1  # of its elements' width: an edge that is closer to a new one gives way to it


def spacing(edges: Array) -> Array:
    """Of the floating-point numbers in each element."""
    return np.spacing(np.maximum(np.abs(edges[:-1]), np.abs(edges[1:])))


def element_of(edges: Array, x: Array | float) -> Array:
    """The index of the element that holds x, or of the nearest one."""
    return np.clip(np.searchsorted(edges, x, side="right") - 1, 0, edges.size - 2)


def require_small(elements: float) -> None:
    if elements > MAX_ELEMENTS:
        raise Unsolved(f"its grid would need over {MAX_ELEMENTS:,} elements")


def evenly_counted(x: Array, count: Array, elements: int) -> Array:
    """Edges from the first x to the last, between which `count`, a rising function of x, grows by equal amounts."""
    edges = np.interp(np.linspace(0, count[-1], elements + 1), count, x)
    edges[0] = x[0]
    edges[-1] = x[-1]
    return np.unique(edges)


def through(edges: Array, points: Array) -> Array:
    """`edges` with `points` among them, and no element too thin for floating point to tell apart."""
    low = edges[0]
    high = edges[-1]
    points = np.unique(points[(low < points) & (points < high)])
    widths = np.diff(edges)[element_of(edges, points)]
    least = np.maximum(_THINNEST * widths, _THINNEST_IN_ROUNDINGS * np.spacing(np.abs(points)))
    is_distinct = (np.diff(points, prepend=low) > least) & (high - points > least)
    required = np.concatenate([[low], points[is_distinct], [high]])

    below = element_of(required, edges)
    clearance = np.minimum(edges - required[below], required[below + 1] - edges)
    return np.union1d(required, edges[clearance > _CLEARANCE * np.gradient(edges)])


def halved(edges: Array, which: Array | slice = slice(None)) -> Array:
    """With the middle of each element, or of those that `which` picks."""
    middles = edges[:-1] + np.diff(edges) / 2
    return np.union1d(edges, middles[which])
