"""How far the line goes from the start: to a fixed wall, or to where the coefficients end."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.expressions.features import breakpoints, roots
from gpusticky.expressions.operations import Array
from gpusticky.model.domain import LOWER, UPPER, inward
from gpusticky.solvers.line.finite_differences.curves import fixed
from gpusticky.solvers.line.finite_differences.equation import Equation, Interval
from gpusticky.solvers.line.finite_differences.singularity import singularity_beside
from gpusticky.solvers.line.finite_differences.spacing import probe_grid

_LARGEST = 1e100  # of a coefficient
_MOST_BREAKS = 200  # that are tried for a pole
_BESIDE = 1e-6  # in lengths: where a coefficient is compared with its value on a pole or a zero
_POLE = 1e6  # times the drift beside it
_ZERO = 1e-4  # times σ beside it
_SAME_PLACE = 1e-10  # in lengths
_SHARES_OF_TIME = np.array([0.0, 0.31, 0.57, 0.83, 1.0])  # the inner ones are no round numbers, at which σ might be 0


def cuts_at(equation: Equation, reach: float) -> Interval:
    """So many lengths from the start, or at a fixed wall, or where the coefficients end."""
    return _cut_at(equation, reach, LOWER), _cut_at(equation, reach, UPPER)


def _cut_at(equation: Equation, reach: float, side: int) -> float:
    start = equation.start_range[side]
    low, high = equation.component.span.ends
    end = float(np.clip(start - inward(side) * reach * equation.length, low, high))
    if end == start:
        return end
    return _last_usable(equation, start, end)


def _last_usable(equation: Equation, start: float, end: float) -> float:
    """The first place from `start` toward `end` where σ is 0 or a coefficient is not finite, at all times."""
    times = equation.model.time * _SHARES_OF_TIME

    def usable_sign(x: Array) -> Array:
        x = x[..., None]
        is_usable = equation.sigma(x, times) > 0
        for tree in (equation.sigma, equation.drift, equation.running, equation.discount):
            is_usable &= np.abs(tree(x, times)) < _LARGEST
        return np.where(is_usable.any(axis=-1), 1.0, -1.0)

    margin = _SAME_PLACE * equation.length
    just_past_start = start + math.copysign(2 * margin, end - start)
    if usable_sign(np.array([just_past_start]))[0] < 0:
        return start

    grid = probe_grid(equation, min(start, end), max(start, end), [start])
    limits = np.append(roots(usable_sign, grid), _singular_places(equation, grid, times))
    for pole in _passable_poles(equation, times):
        limits = limits[np.abs(limits - pole) > _BESIDE * equation.length]
    limits = limits[(np.abs(limits - start) > margin) & (np.abs(limits - end) > margin)]
    if not limits.size:
        return end
    return float(limits[np.argmin(np.abs(limits - start))])


def _singular_places(equation: Equation, grid: Array, times: Array) -> list[float]:
    """A pole, or a zero that σ only touches, falls between the points of any grid."""
    t = float(times[times.size // 2])
    breaks = np.concatenate([breakpoints(tree, grid, t) for tree in (equation.drift, equation.sigma)])
    found = []
    for place in breaks[:_MOST_BREAKS].tolist():
        if _is_singular(equation, place, t) and not _moves_out_of_the_way(equation, place, t, times):
            found.append(place)
    return found


def _around(equation: Equation, place: float) -> Array:
    """The place, and a point on each side of it."""
    return place + np.array([0, -_BESIDE, _BESIDE]) * max(equation.length, abs(place))


def _is_singular(equation: Equation, place: float, t: float) -> bool:
    """Whether the drift has a pole there, or σ a zero."""
    x = _around(equation, place)
    drift = np.abs(equation.drift(x, t))
    sigma = np.abs(equation.sigma(x, t))
    usual_drift = drift[1:].max() + equation.length / equation.model.time
    has_pole = not drift[0] <= _POLE * usual_drift
    return bool(has_pole or sigma[0] < _ZERO * sigma[1:].min())


def _moves_out_of_the_way(equation: Equation, place: float, t: float, times: Array) -> bool:
    """Whether a singular place moves, with a wall or the stop to keep paths on one side of it."""
    if all(_is_singular(equation, place, other) for other in times[1:]):
        return False
    beside = _around(equation, place)[1:]
    is_live = (equation.free_stop(beside, t) == 0) & equation.is_inside(beside, t)
    return not is_live.all()


def _passable_poles(equation: Equation, times: Array) -> list[float]:
    """The places of the levels that lie on a pole of the drift, and that paths can reach and leave."""
    found = []
    for level in equation.process.levels:
        for side in (-1, 1):
            singularity = singularity_beside(equation, fixed(level.at), side, times[1:])
            if singularity and singularity.is_regular_pole:
                found.append(level.at)
                break
    return found
