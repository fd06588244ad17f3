"""Outcomes whose largest values are so spread out that a standard error cannot be trusted.

If P(|Y − centre| > u) falls like u^(−1/k), then Y has a variance only for a shape k below ½. A lognormal outcome has
a variance, but its largest values act as if it had none until there are paths enough. So k is measured among the
largest values that a run has really drawn, as Pareto-smoothed importance sampling does (Vehtari and others, 2024).

A kernel keeps no single values. It counts those beyond each of a row of thresholds, which grow fourfold.
"""

from __future__ import annotations

import math

import numpy as np

from gpusticky.accuracy.pilot import Pilot
from gpusticky.backends.program import Tail, beyond_threshold
from gpusticky.engine.work import Work
from gpusticky.expressions.operations import Array
from gpusticky.model.outcome import outcome_bounds

_GROWTH = 4.0  # from one threshold to the next
_THRESHOLDS = 12  # so that the last is 4 million times the first
_MOST_WATCHED = 4  # observables, since each threshold is one more sum
_MOST_TIMES = 16  # of a curve, at which the pilot is looked at
_NEAR_BOUNDS = 16  # times the pilot's largest deviation: an outcome with so narrow a range has no tail
_TAIL_SIZE = 3  # times the square root of the paths: how many of the pilot's values make up its tail, as in that paper
_WORTH_WATCHING = 0.25  # a shape in the pilot. An exponential tail has 0, give or take 0.08.
_HEAVY_SHAPE = 0.5
_ENOUGH_VALUES = 20  # beyond a threshold, to measure the shape from there on
_FEWEST_VALUES = 4  # beyond the first one, to say anything


def tails_to_watch(pilot: Pilot) -> tuple[Tail, ...]:
    """For each observable whose largest values in the pilot are spread out, at the time at which they are most so."""
    readouts = pilot.job.readouts
    tried = np.unique(np.linspace(len(readouts) - 1, 0, _MOST_TIMES).round().astype(int)).tolist()
    outcomes = {readout: pilot.outcomes(readouts[readout]) for readout in tried}
    tails = []
    for index in range(len(pilot.job.model.question.observables)):
        shapes = {readout: _shape_in_pilot(pilot, index, outcomes[readout][index]) for readout in tried}
        readout = max(tried, key=shapes.__getitem__)
        if shapes[readout] > _WORTH_WATCHING:
            centre, deviations = _about_median(outcomes[readout][index])
            thresholds = deviations.mean() * _GROWTH ** np.arange(_THRESHOLDS)
            tails.append(Tail(index, readout, centre, tuple(thresholds.tolist())))
    return tuple(tails[:_MOST_WATCHED])


def _about_median(outcomes: Array) -> tuple[float, Array]:
    values = outcomes[np.isfinite(outcomes)]
    centre = float(np.median(values))
    return centre, np.abs(values - centre)


def _shape_in_pilot(pilot: Pilot, observable: int, outcomes: Array) -> float:
    """It is −∞ where there can be no tail, and ∞ where the pilot cannot tell."""
    if not np.isfinite(outcomes).any():
        return -math.inf
    model = pilot.job.model
    _, deviations = _about_median(outcomes)
    low, high = outcome_bounds(model, model.question.observables[observable])
    if not deviations.any() or high - low <= _NEAR_BOUNDS * deviations.max():
        return -math.inf
    if model.process.is_endless:  # a pilot ends before its slowest paths do
        return math.inf
    return pareto_shape(deviations)


def pareto_shape(values: Array) -> float:
    """k of the generalised Pareto law of the largest values, by Hosking and Wallis's weighted moments (1987).

    It is at most 1, and −∞ if those values are all the same.
    """
    count = min(math.ceil(_TAIL_SIZE * math.sqrt(values.size)), values.size - 1)
    largest = np.sort(values)[-count - 1 :]
    excesses = largest[1:] - largest[0]
    if not excesses.any():
        return -math.inf
    chances_above = 1 - (np.arange(count) + 0.5) / count
    mean = excesses.mean()
    return float(2 - mean / (mean - 2 * np.mean(chances_above * excesses)))


def has_heavy_tail(work: Work) -> bool:
    """Whether, among a rung's largest outcomes, the shape is above ½."""
    for tail in work.job.extras.tails:
        counts = []
        for level in range(len(tail.thresholds)):
            tally = work.diagnostic(beyond_threshold(tail.observable, level))
            if tally:
                counts.append(round(tally.means[tail.readout] * tally.paths))
        if counts and shape_from_counts(np.array(counts)) > _HEAVY_SHAPE:
            return True
    return False


def shape_from_counts(counts: Array) -> float:
    """From the number of values beyond each threshold.

    Each count is the share 4^(−1/k) of the one before. That share is estimated from the last count that is large enough
    and all after it.
    """
    large_enough = np.flatnonzero(counts >= _ENOUGH_VALUES)
    first = int(large_enough.max(initial=0))
    passed_on = counts[first + 1 :].sum()
    if counts[first] < _FEWEST_VALUES or not passed_on:
        return 0.0
    share = passed_on / counts[first:].sum()
    return -math.log(_GROWTH) / math.log(share)
