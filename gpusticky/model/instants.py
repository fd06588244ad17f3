"""Parts of a stop that hold only for an instant, or at one point of a quantity that jumps. No step can see those."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.expressions.calculus import gradient
from gpusticky.expressions.features import rests_on_state, sudden_times, tests_in
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, ZERO, Node
from gpusticky.model.geometry import values_at
from gpusticky.model.process import Process
from gpusticky.model.stops import crossings_of

INSTANT = 1e-9  # of T: a window of time that is shorter cannot be told from rounding
_SAMPLES = 2**14  # times at which each test is tried, in the search for its switches
_PAST_THE_END = 1 + 1e-6  # of the horizon: the last of those times, so that a switch on the horizon is found
_OUTSIDE_DIVISOR = 1000  # a window's length over this is how far outside it the stop must not hold
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_MOST_SWITCHES = 2000  # that are looked at
_HORIZON = 64  # times the usual time to the stop, where paths run until they stop


def _horizon(process: Process) -> float:
    """The latest time that is looked at."""
    if process.is_endless:
        return _HORIZON * process.time
    return process.time


def _tests_of_time(process: Process) -> list[Node]:
    return [test for test in tests_in(process.stop or ZERO) if test.leaves == {TIME}]


def _switch_times(process: Process) -> Array:
    """Where a test of time alone may change. The samples are uneven, so that no period can hide between them."""
    counts = np.arange(_SAMPLES)
    jitter = np.mod(counts**2 * _GOLDEN_RATIO, 1)
    samples = (counts + jitter) / _SAMPLES
    grid = np.append(samples, _PAST_THE_END) * _horizon(process)

    times = np.empty(0)
    for test in _tests_of_time(process):
        times = np.union1d(times, sudden_times(test, grid))
    is_distinct = np.diff(times, prepend=0) > INSTANT * process.time
    return times[is_distinct][:_MOST_SWITCHES]


def _holds_only_at(process: Process, times: Array, earlier: Array, later: Array) -> Array:
    """For each of the times: whether there is a state at which the stop holds then, and not just before or after."""
    assert process.stop is not None
    points = {leaf: values[:, None] for leaf, values in process.region.cloud().items()}
    for wall in process.walls:  # half of the states count as on the walls, for a stop that names one
        points[wall.flag][::2] = 1
    now = process.stop.at(points | {TIME: times})
    before = process.stop.at(points | {TIME: earlier})
    after = process.stop.at(points | {TIME: later})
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
    # A switch is found to the last bit, and the one number at which the stop holds may be its neighbour.
    for near in (times, np.nextafter(times, 0), np.nextafter(times, math.inf)):
        if _holds_only_at(process, near, times - margin, times + margin).any():
            return True
    return False


def has_unseen_equality(process: Process) -> bool:
    """Whether an equality of the state, such as mod(x, 1) == 0, is neither met as a surface nor holds on a stretch."""
    surfaces = {crossing.part for crossing in crossings_of(process)}
    for test in tests_in(process.stop or ZERO):
        if test.op != "==" or test in surfaces:
            continue
        if rests_on_state(test) and _never_ties(process, test):
            return True
    return False


def _never_ties(process: Process, equality: Node) -> bool:
    """Whether the difference of its sides changes all the time, and so is 0 on no stretch."""
    difference = equality.args[0] - equality.args[1]
    variables = [leaf for leaf in difference.leaves if leaf is TIME or leaf.op == "x"]
    points = process.region.cloud()
    points[TIME] = points[TIME] * (_horizon(process) / process.time)
    slopes = values_at(gradient(difference, variables), points)
    changes = np.any(slopes != 0, axis=0)
    return bool(changes.all())


def shortest_missed_window(process: Process, h: float, offset: float) -> float | None:
    """The length of the shortest stretch of time in which the stop can hold, but is never tested.

    It is tested at the times (k + `offset`) h, for whole k. None if each such stretch has one of those times.
    """
    if not _tests_of_time(process):
        return None
    times = _switch_times(process)
    begins = times[:-1]
    ends = times[1:]
    lengths = ends - begins
    middles = begins + lengths / 2
    margins = lengths / _OUTSIDE_DIVISOR
    is_window = _holds_only_at(process, middles, begins - margins, ends + margins)
    first_test = (np.ceil(begins / h - offset) + offset) * h
    missed = lengths[is_window & (first_test > ends)]
    if missed.size:
        return float(missed.min())
    return None
