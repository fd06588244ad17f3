"""Parts of a stop that hold only for an instant, or at one point of a quantity that jumps. No step can see those."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.expressions.calculus import gradient
from gpusticky.expressions.features import sudden_times, tests_in
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, ZERO, Node
from gpusticky.model.geometry import values_at
from gpusticky.model.process import Process
from gpusticky.model.stops import crossings_of

INSTANT = 1e-9  # of T: a window of time that is shorter cannot be told from rounding
_SAMPLES = 2**14
_HORIZON = 64  # times the usual time to the stop, where paths run until they stop


def _horizon(process: Process) -> float:
    return process.time * (_HORIZON if process.is_endless else 1)


def _switch_times(process: Process, test: Node) -> Array:
    """Where a test of time alone may change. The samples are uneven, so that no period can hide between them."""
    counts = np.arange(_SAMPLES)
    samples = (counts + counts**2 * (math.sqrt(5) - 1) / 2 % 1) / _SAMPLES
    times = sudden_times(test, np.append(samples, 1 + 1e-6) * _horizon(process))
    return times[times > 0]


def _tests_of_time(process: Process) -> list[Node]:
    return [test for test in tests_in(process.stop or ZERO) if test.leaves == {TIME}]


def holds_at_instants(process: Process) -> bool:
    """Whether a test of time alone holds only at single times, as mod(t, 0.25) == 0 and mod(t, 0.25) <= 0 do."""
    margin = INSTANT * process.time
    for test in _tests_of_time(process):
        if test.op == "==" and _never_ties(process, test):
            return True
        times = _switch_times(process, test)
        before, after = test(0.0, times - margin), test(0.0, times + margin)
        for near in (times, times * (1 + 4e-15)):
            if np.any((test(0.0, near) == 1) & (before == 0) & (after == 0)):
                return True
    return False


def has_unseen_equality(process: Process) -> bool:
    """Whether an equality of the state, such as mod(x, 1) == 0, is neither met as a surface nor holds on a stretch."""
    surfaces = {crossing.part for crossing in crossings_of(process)}
    for test in tests_in(process.stop or ZERO):
        rests_on_state = any(leaf.op == "x" for leaf in test.leaves)
        if test.op == "==" and rests_on_state and test not in surfaces and _never_ties(process, test):
            return True
    return False


def _never_ties(process: Process, equality: Node) -> bool:
    """Whether the difference of its sides changes all the time, and so is 0 on no stretch."""
    difference = equality.args[0] - equality.args[1]
    variables = [leaf for leaf in difference.leaves if leaf is TIME or leaf.op == "x"]
    points = process.region.cloud()
    points[TIME] = points[TIME] * (_horizon(process) / process.time)
    slopes = values_at(gradient(difference, variables), points)
    return bool(np.all(np.any(slopes != 0, axis=0)))


def shortest_missed_window(process: Process, h: float, offset: float) -> float | None:
    """Of the stretches of time on which a test of the stop holds, and in which no time (k + offset) h lies."""
    missed = [math.inf]
    for test in _tests_of_time(process):
        times = _switch_times(process, test)
        times = times[np.diff(times, prepend=0) > INSTANT * process.time]
        begins, ends = times[:-1], times[1:]
        lengths = ends - begins
        is_window = (test(0.0, begins + lengths / 2) == 1) & (test(0.0, begins - lengths / 1000) == 0)
        is_window &= test(0.0, ends + lengths / 1000) == 0
        first_test = (np.ceil(begins / h - offset) + offset) * h
        missed += lengths[is_window & (first_test > ends)].tolist()
    return min(missed) if len(missed) > 1 else None
