"""A problem in one component, checked on a grid. The solvers work from this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.features import breakpoints
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.scalar.dynamics import Dynamics
from gpusticky.model.scalar.path_range import PathRange, find_path_range
from gpusticky.model.scalar.support import WIDEST, Support, find_support
from gpusticky.model.walls import Kind

_NEAR_ENDS = np.geomspace(1e-13, 0.01, 400)
_LARGEST_SIZE = 1e130  # of a payoff: its square, summed over all paths, must fit float64


@dataclass(frozen=True, eq=False)
class ScalarModel(Dynamics):
    path_range: PathRange
    support: Support
    grid: Array  # dense over the reach
    breaks: Array  # where any expression may not be smooth

    @cached_property
    def likely(self) -> Array:
        """The part of the grid where most paths go."""
        return self.grid[self.path_range.importance(self.grid) > 0.05]


def spread_over(low: float, high: float) -> Array:
    """Points that cover [low, high] evenly, and more closely toward each end."""
    near = (high - low) * _NEAR_ENDS
    return np.unique(np.concatenate([np.linspace(low, high, 4097), low + near, high - near]))


def analyse(dynamics: Dynamics, labels: Sequence[str]) -> ScalarModel:
    """`labels` are what a message calls each of `dynamics.trees`."""
    _check_sigma(dynamics, labels[1], np.array([*(wall.at for wall in dynamics.walls), dynamics.x0]))
    _check_units(dynamics)
    reach = find_path_range(dynamics)
    grid = np.union1d(reach.points, spread_over(reach.low, reach.high))
    low, high = (end if np.isfinite(end) else own for end, own in zip(dynamics.ends, grid[[0, -1]], strict=True))
    if (low, high) == (reach.low, reach.high):
        everywhere = grid
    else:
        everywhere = np.union1d(grid, spread_over(low, high))

    breaks = []
    largest = []
    for index, (tree, label) in enumerate(zip(dynamics.trees, labels, strict=True)):
        is_observable = 2 <= index < 2 + len(dynamics.observables)
        if index < 2:
            points = everywhere
        else:
            points = grid
        found = _breaks(dynamics, tree, points, is_observable)
        if not tree.is_constant:
            _check_finite(dynamics, label, tree, points, found, is_observable)
        if index == 1:
            _check_sigma(dynamics, label, np.append(points, found))
        if 2 <= index < len(labels) - 1:
            largest.append(np.fmax.reduce(dynamics.largest(tree, grid) * reach.importance(grid)))
        breaks.append(found)

    support = find_support(dynamics, min(dynamics.component.span.length, (reach.high - reach.low) / 4 or np.inf))
    for label, size, mean_size in zip(labels[2:-1], largest, support.sizes, strict=True):
        _check_size(label, size, mean_size)
    low, high = support.within(WIDEST)
    beyond = support.points[(low <= support.points) & (support.points <= high)]
    if low < reach.low or high > reach.high:
        breaks += [_breaks(dynamics, tree, beyond, is_observable=False) for tree in dynamics.trees]
    parts = (dynamics.component, dynamics.time, dynamics.observables, dynamics.running, dynamics.discount)
    return ScalarModel(*parts, reach, support, grid, np.unique(np.concatenate(breaks)))


def _breaks(dynamics: Dynamics, tree: Node, points: Array, is_observable: bool) -> Array:
    if is_observable or TIME not in tree.leaves:
        return breakpoints(tree, points, dynamics.time)
    times = dynamics.times[:: -(-dynamics.times.size // 4)]
    return np.unique(np.concatenate([breakpoints(tree, points, t) for t in times]))


def _place(dynamics: Dynamics, tree: Node, x: float, t: float) -> str:
    component = dynamics.component
    return f"{component.name} = {component.place_of(x):g}" + f" and t = {t:g}" * (TIME in tree.leaves)


def _times(dynamics: Dynamics, tree: Node) -> Array:
    if TIME in tree.leaves:
        return np.union1d(dynamics.times, dynamics.sudden_times[:64])
    return np.zeros(1)


def _check_sigma(dynamics: Dynamics, label: str, x: Array) -> None:
    """σ may be 0 on a wall, and for a moment of time, but nowhere for long."""
    tree = dynamics.sigma
    for wall in dynamics.component.walls_of(Kind.VANISHING):
        x = x[np.abs(x - wall.at) > 1e-3 * abs(dynamics.component.span.near(wall.side) - wall.at)]
    times = _times(dynamics, tree)
    sigma = tree(x, times[:, None])
    zero = (sigma == 0) & ((sigma == 0).all(axis=0) | ~(sigma == 0).all(axis=1, keepdims=True))
    for k, i in np.argwhere(zero | ~(sigma >= 0) | np.isinf(sigma))[:1]:
        on_wall = x[i] in dynamics.ends
        if on_wall:
            rule = "must be positive at the wall, or 0 there at all times"
        else:
            rule = "must be positive inside"
        if on_wall:
            advice = ""
        else:
            advice = " Where it vanishes, put a wall, with --lower or --upper."
        raise InputError(
            f"{label} is {sigma[k, i]:g} at {_place(dynamics, tree, x[i], times[k])}, but sigma (σ) {rule}.{advice}"
        )


def _check_units(dynamics: Dynamics) -> None:
    length = dynamics.component.span.length
    if not (1e-60 < length < 1e60 and 1e-60 < dynamics.time < 1e60 and abs(dynamics.x0) < 1e12 * length):
        raise InputError(
            f"--sigma and --time move a path by about {length:.3g}, which float64 cannot follow from "
            f"--x0 {dynamics.component.start:g}. Change the units, or measure x from a nearer origin."
        )


def _check_size(label: str, size: float, mean_size: float) -> None:
    """A payoff such as exp(0.45 x²) is huge only where no sampled path goes, and has a modest mean."""
    is_huge = size > _LARGEST_SIZE and not mean_size < _LARGEST_SIZE**0.5
    if is_huge or 0 < size < 1 / _LARGEST_SIZE:
        raise InputError(f"{label} has size {size:.1g}, too extreme for a variance in float64. Rescale it.")


def _check_finite(dynamics: Dynamics, label: str, tree: Node, grid: Array, breaks: Array, is_observable: bool) -> None:
    if is_observable:
        times = np.array([dynamics.time])
    else:
        times = _times(dynamics, tree)
    if tree is not dynamics.drift or dynamics.component.walls_of(Kind.STICKY):
        times = np.union1d(times, [dynamics.time] * (TIME in tree.leaves))  # a bridge's drift may blow up at T
    x = np.append(grid, breaks)
    values = tree(x, times[:, None])
    bad = ~np.isfinite(values)
    if breaks.size and not bad.any():
        # A pole such as tan's falls between floating-point numbers, and shows only by its growth.
        away = 1e-7 * np.maximum(dynamics.component.span.length, np.abs(breaks))
        beside = np.fmax(*(np.abs(tree(breaks + step, times[:, None])) for step in (-away, away)))
        peaks = np.abs(values[:, grid.size :])
        if np.any(peaks > 1e12):
            bad[:, grid.size :] = (peaks > 1e5 * np.maximum(beside, np.median(np.abs(values)))) & (peaks > 1e12)
    if bad.any():
        k = int(np.argmax(bad.any(axis=1)))
        nearest = min(x[bad[k]], key=lambda point: abs(point - dynamics.x0))
        raise InputError(
            f"{label} is not finite at {_place(dynamics, tree, nearest, times[k])}, which paths can reach. Keep it "
            "finite there, with max(), min() or where(), or keep paths away with --lower or --upper."
            + (" A drift like A/y is fine if a wall lies where y is 0." if tree is dynamics.drift else "")
        )
