"""The times at which a stop changes: its dates, and the ends of its windows."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.features import breakpoints, roots, tests_in
from gpusticky.expressions.operations import Array, operate
from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import STOPPED, TIME, ZERO, Node, X, apply
from gpusticky.solvers.line.finite_differences.zeros import changes, is_tied, resolution

_ROUNDINGS = 8  # two times that differ by fewer are one time, worked out in two ways
_FLAT = 1e-7  # of the duration: rounding makes a smooth function constant for some 1e-8 of it around a peak


class _VaryingSide(NamedTuple):
    """Of a comparison with a constant that is not 0."""

    tree: Node
    value_at_zero: float  # of the comparison, when this side is 0


def clocks_in(tree: Node) -> dict[Node, Node]:
    """Each comparison that rests on time alone, and the same with x in place of t."""
    clocks = {}
    for test in tests_in(tree):
        if test.leaves == {TIME}:
            (clocks[test],) = replaced([test], {TIME: X})
    return clocks


def clock_changes(tree: Node, grid: Array, duration: float) -> Array:
    """The times within `grid` at which a comparison in `tree` that rests on time alone changes, however briefly."""
    found = [np.empty(0)]
    for clock in clocks_in(tree).values():
        found.append(_with_peaks_as_dates(clock, changes(clock, grid, duration), grid, duration))
        found.append(_hidden_windows(clock, grid, duration))
        found.append(_windows_before_jumps(clock, grid, duration))
    return np.unique(np.concatenate(found))


def _with_peaks_as_dates(clock: Node, times: Array, grid: Array, duration: float) -> Array:
    """cos(2πt) == 1 holds on dates, though rounding makes a window of each."""
    difference = clock.args[0] - clock.args[1]
    peaks = roots(derivative(difference, X), grid)
    peaks = peaks[difference(peaks) == 0]
    if not (peaks.size and times.size):
        return times
    nearest = peaks[np.searchsorted((peaks[:-1] + peaks[1:]) / 2, times)]
    is_close = np.abs(times - nearest) < _FLAT * duration
    is_flat = difference((times + nearest) / 2) == 0
    return np.where(is_close & is_flat, nearest, times)


def _varying_side(clock: Node) -> _VaryingSide | None:
    left, right = clock.args
    if right.is_constant and right is not ZERO:
        return _VaryingSide(left, float(operate(clock.op, 0, right.value)))
    if left.is_constant and left is not ZERO:
        return _VaryingSide(right, float(operate(clock.op, left.value, 0)))
    return None


def _hidden_windows(clock: Node, grid: Array, duration: float) -> Array:
    """The dates of a comparison such as mod(t, 0.1) < 1e-20, whose windows may hold no floating-point number."""
    varying = _varying_side(clock)
    if varying is None:
        return np.empty(0)
    side, value_at_zero = varying
    dates = changes(apply("==", side, 0), grid, duration)
    step = resolution(dates, duration)
    is_hidden = (clock(dates - step) != value_at_zero) & (clock(dates + step) != value_at_zero)
    return dates[is_hidden]


def _windows_before_jumps(clock: Node, grid: Array, duration: float) -> Array:
    """Both ends of each window such as mod(t, 1) > 1 − 1e-13, which is too short for `changes` to see."""
    difference = clock.args[0] - clock.args[1]
    jumps = breakpoints(difference, grid)
    step = resolution(jumps, duration)
    earlier = jumps - step
    just_before = jumps - _ROUNDINGS * np.spacing(jumps)
    ends_window = (clock(earlier) != clock(just_before)) & (clock(just_before) != clock(jumps + step))
    if not ends_window.any():
        return np.empty(0)
    starts = roots(difference, np.union1d(earlier[ends_window], just_before[ends_window]))
    return np.union1d(starts, jumps[ends_window])


def at_instant(tree: Node, t: float, duration: float) -> Node:
    """`tree` at the time t, which may be a date such as mod(t, 0.1) == 0 that rounding would hide."""
    values: dict[Node, float] = {TIME: t}
    for test, clock in clocks_in(tree).items():
        varying = _varying_side(clock)
        if varying and is_tied(varying.tree, t, duration):
            values[test] = varying.value_at_zero
        elif is_tied(clock.args[0] - clock.args[1], t, duration):
            values[test] = operate(test.op, 0, 0)
    return replaced([tree], values)[0]


def stopped_at(tree: Node, t: float, duration: float) -> Node:
    """`tree` for a path that stops at the time t."""
    return at_instant(substituted(tree, {STOPPED: 1.0}), t, duration)


def brief_windows(times: Array, longest: float) -> list[tuple[float, float]]:
    """The stretches between neighbours among `times` that are shorter than `longest`, and more than rounding."""
    found = []
    for start, end in pairwise(times.tolist()):
        if _ROUNDINGS * np.spacing(end) < end - start < longest:
            found.append((start, end))
    return found


def during_any(stop: Node, t: float, windows: list[tuple[float, float]], duration: float) -> Node:
    """Where `stop` holds at the time t, or in one of these windows, which are too short to be told from it."""
    found = at_instant(stop, t, duration)
    for start, end in windows:
        found = apply("max", found, substituted(stop, {TIME: (start + end) / 2}))
    return found
