"""A problem in one component, checked on a grid. The solvers work from this."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.features import breakpoints
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.scalar.dynamics import MOST_SUDDEN_TIMES, Dynamics
from gpusticky.model.scalar.path_range import PathRange, find_path_range
from gpusticky.model.scalar.support import WIDEST, Support, find_support
from gpusticky.model.walls import Kind

# The grids trade the cost of making a problem against the narrowest fault that is noticed.
_EVEN_POINTS = 4097
_NEAR_ENDS = np.geomspace(1e-13, 0.01, 400)  # shares of the whole stretch
_TIMES_FOR_BREAKS = 4  # at most

_LIKELY = 0.05  # an importance. Brownian motion has more within about 2.4 standard deviations.
_LENGTHS_IN_THE_REACH = 4  # at least: a drift may keep paths closer than σ√T
_BESIDE_VANISHING = 1e-3  # of the way from a wall to a point near it. Closer than that, σ may round to 0.

# What float64 can follow.
_LARGEST_SIZE = 1e130  # of a payoff: its square, summed over all paths, must fit float64
_SMALLEST_UNIT = 1e-60  # of length or time
_LARGEST_UNIT = 1e60
_FURTHEST_START = 1e12  # lengths from 0, which leaves a path's moves about four digits

# A pole is a peak that is huge both in itself and next to the values a little way off.
_POLE_HEIGHT = 1e12
_POLE_RATIO = 1e5
_BESIDE_A_POLE = 1e-7  # of a length, or of the place if that is larger


@dataclass(frozen=True, eq=False)
class ScalarModel(Dynamics):
    path_range: PathRange
    support: Support
    grid: Array  # dense over the reach
    breaks: Array  # where any expression may not be smooth

    @cached_property
    def likely(self) -> Array:
        """The part of the grid where most paths go."""
        return self.grid[self.path_range.importance(self.grid) > _LIKELY]


class _Labelled(NamedTuple):
    """An expression, and what a message calls it."""

    tree: Node
    label: str
    is_observable: bool = False  # if so, it matters only at the time T


def spread_over(low: float, high: float) -> Array:
    """Points that cover [low, high] evenly, and more closely toward each end."""
    near = (high - low) * _NEAR_ENDS
    return np.unique(np.concatenate([np.linspace(low, high, _EVEN_POINTS), low + near, high - near]))


def analyse(dynamics: Dynamics, labels: Sequence[str]) -> ScalarModel:
    """`labels` are what a message calls each of `dynamics.trees`."""
    drift, sigma, *observables, running, discount = map(_Labelled, dynamics.trees, labels)
    payoffs = [observable._replace(is_observable=True) for observable in observables]
    payoffs.append(running)

    wall_places = [wall.at for wall in dynamics.walls]
    _check_sigma(dynamics, sigma.label, np.array([*wall_places, dynamics.x0]))
    _check_units(dynamics)
    reach = find_path_range(dynamics)
    grid = np.union1d(reach.points, spread_over(reach.low, reach.high))

    everywhere = _out_to_the_walls(dynamics, reach, grid)
    drift_breaks = _checked_breaks(dynamics, drift, everywhere)
    sigma_breaks = _checked_breaks(dynamics, sigma, everywhere)
    _check_sigma(dynamics, sigma.label, np.append(everywhere, sigma_breaks))
    breaks = [drift_breaks, sigma_breaks]
    for expression in (*payoffs, discount):
        breaks.append(_checked_breaks(dynamics, expression, grid))

    support = find_support(dynamics, _usual_move(dynamics, reach))
    importance = reach.importance(grid)
    for payoff, mean_size in zip(payoffs, support.sizes, strict=True):
        size = np.fmax.reduce(dynamics.largest(payoff.tree, grid) * importance)
        _check_size(payoff.label, size, mean_size)
    breaks += _breaks_beyond(dynamics, reach, support)

    return ScalarModel(
        component=dynamics.component,
        time=dynamics.time,
        observables=dynamics.observables,
        running=dynamics.running,
        discount=dynamics.discount,
        path_range=reach,
        support=support,
        grid=grid,
        breaks=np.unique(np.concatenate(breaks)),
    )


def _out_to_the_walls(dynamics: Dynamics, reach: PathRange, grid: Array) -> Array:
    """The grid, extended to any wall that is beyond the reach."""
    low, high = dynamics.ends
    if not math.isfinite(low):
        low = grid[0]
    if not math.isfinite(high):
        high = grid[-1]
    if low == reach.low and high == reach.high:
        return grid
    return np.union1d(grid, spread_over(low, high))


def _usual_move(dynamics: Dynamics, reach: PathRange) -> float:
    """About how far a path moves."""
    length = dynamics.component.span.length
    longest = (reach.high - reach.low) / _LENGTHS_IN_THE_REACH
    if longest:
        return min(length, longest)
    return length


def _checked_breaks(dynamics: Dynamics, expression: _Labelled, grid: Array) -> Array:
    """Where the expression may not be smooth. It is refused unless it is finite there and on the grid."""
    if expression.tree.is_constant:
        return np.empty(0)
    if expression.is_observable:
        breaks = breakpoints(expression.tree, grid, dynamics.time)
    else:
        breaks = _breaks_over_time(dynamics, expression.tree, grid)
    _check_finite(dynamics, expression, grid, breaks)
    return breaks


def _breaks_beyond(dynamics: Dynamics, reach: PathRange, support: Support) -> list[Array]:
    """Those of every expression over the support, if an answer comes partly from beyond the reach."""
    low, high = support.within(WIDEST)
    if reach.low <= low and high <= reach.high:
        return []
    points = support.points[(low <= support.points) & (support.points <= high)]
    return [_breaks_over_time(dynamics, tree, points) for tree in dynamics.trees if not tree.is_constant]


def _breaks_over_time(dynamics: Dynamics, tree: Node, grid: Array) -> Array:
    if TIME not in tree.leaves:
        return breakpoints(tree, grid, dynamics.time)
    stride = math.ceil(dynamics.times.size / _TIMES_FOR_BREAKS)
    by_time = [breakpoints(tree, grid, t) for t in dynamics.times[::stride]]
    return np.unique(np.concatenate(by_time))


def _place(dynamics: Dynamics, tree: Node, x: float, t: float) -> str:
    component = dynamics.component
    place = f"{component.name} = {component.place_of(x):g}"
    if TIME in tree.leaves:
        return f"{place} and t = {t:g}"
    return place


def _times(dynamics: Dynamics, tree: Node) -> Array:
    if TIME in tree.leaves:
        return np.union1d(dynamics.times, dynamics.sudden_times[:MOST_SUDDEN_TIMES])
    return np.zeros(1)


def _check_sigma(dynamics: Dynamics, label: str, x: Array) -> None:
    """σ may be 0 on a wall, and for a moment of time, but nowhere for long."""
    tree = dynamics.sigma
    for wall in dynamics.component.walls_of(Kind.VANISHING):
        margin = _BESIDE_VANISHING * abs(dynamics.component.span.near(wall.side) - wall.at)
        x = x[np.abs(x - wall.at) > margin]
    times = _times(dynamics, tree)
    sigma = tree(x, times[:, None])  # times × points

    is_zero = sigma == 0
    is_always_zero = is_zero.all(axis=0)
    is_pause = is_zero.all(axis=1, keepdims=True)  # a time at which σ is 0 everywhere
    is_wrong_zero = is_zero & (is_always_zero | ~is_pause)
    is_wrong = is_wrong_zero | (sigma < 0) | ~np.isfinite(sigma)
    if not is_wrong.any():
        return

    when, point = np.argwhere(is_wrong)[0]
    fault = f"{label} is {sigma[when, point]:g} at {_place(dynamics, tree, x[point], times[when])}"
    if x[point] in dynamics.ends:
        raise InputError(f"{fault}, but sigma (σ) must be positive at the wall, or 0 there at all times.")
    raise InputError(
        f"{fault}, but sigma (σ) must be positive inside. Where it vanishes, put a wall, with --lower or --upper."
    )


def _check_units(dynamics: Dynamics) -> None:
    length = dynamics.component.span.length
    has_usable_units = all(_SMALLEST_UNIT < unit < _LARGEST_UNIT for unit in (length, dynamics.time))
    if not (has_usable_units and abs(dynamics.x0) < _FURTHEST_START * length):
        raise InputError(
            f"--sigma and --time move a path by about {length:.3g}, which float64 cannot follow from "
            f"--x0 {dynamics.component.start:g}. Change the units, or measure x from a nearer origin."
        )


def _check_size(label: str, size: float, mean_size: float) -> None:
    """A payoff such as exp(0.45 x²) is huge only where no sampled path goes, and has a modest mean."""
    has_modest_mean = mean_size < _LARGEST_SIZE**0.5
    is_huge = size > _LARGEST_SIZE and not has_modest_mean
    is_tiny = 0 < size < 1 / _LARGEST_SIZE
    if is_huge or is_tiny:
        raise InputError(f"{label} has size {size:.1g}, too extreme for a variance in float64. Rescale it.")


def _check_finite(dynamics: Dynamics, expression: _Labelled, grid: Array, breaks: Array) -> None:
    tree = expression.tree
    times = _times_to_be_finite(dynamics, expression)
    x = np.append(grid, breaks)
    values = tree(x, times[:, None])  # times × points
    is_wrong = ~np.isfinite(values)
    if breaks.size and not is_wrong.any():
        is_wrong[:, grid.size :] = _are_poles(dynamics, tree, breaks, times, values)
    if not is_wrong.any():
        return

    when = int(np.argmax(is_wrong.any(axis=1)))
    places = x[is_wrong[when]]
    nearest = places[np.argmin(np.abs(places - dynamics.x0))]
    message = (
        f"{expression.label} is not finite at {_place(dynamics, tree, nearest, times[when])}, which paths can reach. "
        "Keep it finite there, with max(), min() or where(), or keep paths away with --lower or --upper."
    )
    if tree is dynamics.drift:
        message += " A drift like A/y is fine if a wall lies where y is 0."
    raise InputError(message)


def _times_to_be_finite(dynamics: Dynamics, expression: _Labelled) -> Array:
    if expression.is_observable:
        return np.array([dynamics.time])
    tree = expression.tree
    times = _times(dynamics, tree)
    may_be_bridge = tree is dynamics.drift and not dynamics.component.walls_of(Kind.STICKY)
    if TIME not in tree.leaves or may_be_bridge:  # a bridge's drift blows up at T
        return times
    return np.union1d(times, [dynamics.time])


def _are_poles(dynamics: Dynamics, tree: Node, breaks: Array, times: Array, values: Array) -> Array:
    """times × breaks. A pole such as tan's falls between floating-point numbers, and shows only by its growth.

    `values` are those on the grid, and then those at the breaks.
    """
    peaks = np.abs(values[:, -breaks.size :])
    is_high = peaks > _POLE_HEIGHT
    if not is_high.any():
        return is_high
    away = _BESIDE_A_POLE * np.maximum(dynamics.component.span.length, np.abs(breaks))
    below = np.abs(tree(breaks - away, times[:, None]))
    above = np.abs(tree(breaks + away, times[:, None]))
    usual = np.maximum(np.fmax(below, above), np.median(np.abs(values)))
    return is_high & (peaks > _POLE_RATIO * usual)
