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
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_MOST_SWITCHES = 2000  # that are looked at
_HORIZON = 64  # times the usual time to the stop, where paths run until they stop


def _horizon(process: Process) -> float:
    return process.time * (_HORIZON if process.is_endless else 1)


def _tests_of_time(process: Process) -> list[Node]:
    return [test for test in tests_in(process.stop or ZERO) if test.leaves == {TIME}]


def _switch_times(process: Process) -> Array:
    """Where a test of time alone may change. The samples are uneven, so that no period can hide between them."""
    counts = np.arange(_SAMPLES)
    jitter = np.mod(counts**2 * _GOLDEN_RATIO, 1)
    samples = (counts + jitter) / _SAMPLES
    grid = np.append(samples, 1 + 1e-6) * _horizon(process)
    times = np.unique(np.concatenate([[], *(sudden_times(test, grid) for test in _tests_of_time(process))]))
    return times[np.diff(times, prepend=0) > INSTANT * process.time][:_MOST_SWITCHES]


def _holds_only_at(process: Process, times: Array, earlier: Array, later: Array) -> Array:
    """For each of the times: whether there is a state at which the stop holds then, and not just before or after."""
    assert process.stop is not None
    points = {leaf: values[:, None] for leaf, values in process.region.cloud().items()}
    for wall in process.walls:  # half of the states count as on the walls, for a stop that names one
        points[wall.flag][::2] = 1
    now, before, after = (process.stop.at(points | {TIME: t}) for t in (times, earlier, later))
    return np.any((now != 0) & (before == 0) & (after == 0), axis=0)


def holds_at_instants(process: Process) -> bool:
    """Whether the stop waits for single times, as with mod(t, 0.25) == 0 or mod(t, 0.25) <= 0."""
    tests = _tests_of_time(process)
    if not tests:
        return False
    if any(test.op == "==" and _never_ties(process, test) for test in tests):
        return True
    times = _switch_times(process)
    margin = 2 * INSTANT * process.time
    for near in (times, np.nextafter(times, 0), np.nextafter(times, math.inf)):
        if _holds_only_at(process, near, times - margin, times + margin).any():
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
    """Of the stretches of time in which the stop can hold, and in which no time (k + offset) h lies."""
    if not _tests_of_time(process):
        return None
    times = _switch_times(process)
    begins = times[:-1]
    ends = times[1:]
    lengths = ends - begins
    is_window = _holds_only_at(process, begins + lengths / 2, begins - lengths / 1000, ends + lengths / 1000)
    first_test = (np.ceil(begins / h - offset) + offset) * h
    missed = lengths[is_window & (first_test > ends)]
    if missed.size:
        return float(missed.min())
    return None
