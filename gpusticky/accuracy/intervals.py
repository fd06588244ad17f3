"""Intervals for the scheme's own means at one step size, also where few paths met the outcomes that matter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.expressions.operations import Array
from gpusticky.model.outcome import is_certain, outcome_bounds
from gpusticky.statistics.intervals import Z95, events_seen, is_unseen, unseen_reach
from gpusticky.statistics.tally import Tally

_FEW_EVENTS = 10  # too few for a standard error
_RARE_ONE_IN = 10  # paths. In a tiny run, a commoner event does not count as rare.


class Rarities(NamedTuple):
    """Every array has an entry for each readout and observable."""

    unseen: Array  # all paths gave one value, though others are possible
    events: Array  # about how many paths met the outcomes that matter; infinite if that is no concern
    below: Array  # how far what is unseen could move the mean
    above: Array

    def has_few_events(self, paths: int) -> Array:
        """Whether they are too few for the standard error to hold, in a run of so many paths."""
        return self.events < min(_FEW_EVENTS, paths / _RARE_ONE_IN)


class Band(NamedTuple):
    mean: Array
    stderr: Array
    low: Array
    high: Array


def rarities(job: Job, tally: Tally) -> Rarities:
    observables = job.model.question.observables
    readouts = len(job.readouts)
    bounds = np.array([outcome_bounds(job.model, tree) for tree in observables])
    floor, ceiling = np.tile(bounds.T, readouts)
    is_uncertain = np.tile([not is_certain(job.model, tree) for tree in observables], readouts)

    means = tally.means
    stderrs = tally.stderrs
    unseen = is_uncertain & is_unseen(means, stderrs, tally.paths)
    events = np.where(is_uncertain & ~unseen, events_seen(means, stderrs, floor, ceiling), np.inf)
    below, above = unseen_reach(means, tally.paths, floor, ceiling)
    return Rarities(unseen, events, np.where(unseen, below, 0), np.where(unseen, above, 0))


def band_of(job: Job, tally: Tally) -> Band:
    """95% intervals. An end is infinite if nothing bounds it, and NaN with fewer than two paths."""
    means = tally.means
    stderrs = tally.stderrs
    if tally.paths < 2:
        unknown = np.full(stderrs.shape, np.nan)
        return Band(means, stderrs, unknown, unknown)
    rare = rarities(job, tally)
    low = means - Z95 * stderrs - rare.below
    high = means + Z95 * stderrs + rare.above
    return Band(means, stderrs, low, high)


def warn_of_rare_outcomes(work: Work, warnings: Warnings) -> None:
    """For a finished run with many outcomes."""
    tally = work.tally
    if tally.paths < 2 or work.missing:
        return
    rare = rarities(work.job, tally)
    doubtful = np.count_nonzero(rare.unseen | rare.has_few_events(tally.paths))
    if doubtful:
        warnings.add(
            f"At {doubtful:,} of the {rare.unseen.size:,} points, few paths or none saw the rare outcomes, so the "
            "standard error does not hold there. Where none did, low and high bound the mean."
        )
