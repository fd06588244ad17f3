"""A first grid in space or in time, halved wherever a straight line cannot follow some function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.line.mesh import halved, spacing

# A narrow peak has an edge at its centre, so a cell is sampled ever closer to its ends.
_NEAR_END = np.geomspace(1e-6, 0.03, 10)
_SHARES = np.concatenate([_NEAR_END, np.linspace(0, 1, 13)[1:-1], 1 - _NEAR_END[::-1]])
_WEIGHTS = np.gradient(_SHARES)
_MISFIT = 0.02  # of a function's size; a Gaussian peak then gets about 20 cells
_LEAST_AREA = 1e-9  # of its usual size times the usual length: a misfit that is too small to matter
_THINNEST = 1e-9  # of the usual length
_THINNEST_IN_ROUNDINGS = 1e7  # so that the finest grid's nodes can be told apart
_ROUNDS = 30  # which take a cell to about `_THINNEST`
_MOST_ADDED = 1500  # cells: a bound on the time that a rough table takes
_ROUNDS_OF_ROOM = 4  # one round may add one in this many of the cells that are still allowed


class Followed(NamedTuple):
    function: Callable[[Array], Array]
    usual: float  # a misfit counts against this size, or against the function's own if that is more


def bisected(edges: Array, followed: Sequence[Followed], length: float, remoteness: Callable[[Array], Array]) -> Array:
    """If too many cells ask to be halved, the least remote are."""
    if not followed:
        return edges
    room = _MOST_ADDED
    for _ in range(_ROUNDS):
        rough = np.flatnonzero(_is_rough(edges, followed, length))
        nearest_first = np.argsort(remoteness(edges[rough]), kind="stable")
        rough = rough[nearest_first[: room // _ROUNDS_OF_ROOM]]
        if not rough.size:
            break
        edges = halved(edges, rough)
        room -= rough.size
    return edges


def _is_rough(edges: Array, followed: Sequence[Followed], length: float) -> Array:
    """For each cell, whether it should be halved, and can be."""
    widths = np.diff(edges)
    x = edges[:-1, None] + widths[:, None] * _SHARES
    is_rough = np.zeros(widths.size, bool)
    for function, usual in followed:
        values = function(x)
        chord = values[:, :1] + (values[:, -1:] - values[:, :1]) * _SHARES
        misfit = np.abs(values - chord)
        size = np.maximum(np.abs(values).max(axis=1), usual)
        is_bent = misfit.max(axis=1) > _MISFIT * size
        matters = misfit @ _WEIGHTS * widths > _LEAST_AREA * usual * length
        is_rough |= is_bent & matters
    is_wide = (widths > _THINNEST_IN_ROUNDINGS * spacing(edges)) & (widths > _THINNEST * length)
    return is_rough & is_wide


def usual_size(values: Array) -> float:
    """The mean size of those that are finite."""
    sizes = np.abs(values[np.isfinite(values)])
    if sizes.size:
        return float(np.mean(sizes))
    return 0.0
