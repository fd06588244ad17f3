"""Intervals for every outcome of a job: at one step size, or for the true value from three levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.expressions.operations import Array
from gpusticky.model.outcome import is_certain, outcome_bounds
from gpusticky.schemes.regularity import trust
from gpusticky.statistics.extrapolation import Fit, Sample, assess
from gpusticky.statistics.intervals import Z95, events_seen, is_unseen, unseen_reach
from gpusticky.statistics.tally import Tally

ROUNDING = {"float32": 1e-6, "float64": 1e-12}  # the arithmetic's bias, over the spread
FEW_EVENTS = 10  # too few for a standard error
_ENOUGH_EVENTS = 30  # for an answer to a tolerance


@dataclass(frozen=True, eq=False)
class Answer:
    """Every array has an entry for each stop and observable."""

    fit: Fit
    low: Array
    high: Array
    allowed: Array  # the tolerance
    unseen: Array  # all paths gave one value, though others are possible
    thin: Array  # too few paths met the outcomes that matter

    @property
    def half_width(self) -> Array:
        return (self.high - self.low) / 2

    @property
    def lacks_events(self) -> bool:
        """A curve may begin before any path can have met its event. The bound for unseen events serves there."""
        doubtful = self.thin | self.unseen
        return bool(doubtful.all() or np.any(doubtful & ~(self.half_width <= self.allowed)))

    @property
    def is_converged(self) -> bool:
        return bool(np.all(self.half_width <= self.allowed)) and not self.lacks_events


class Rarities(NamedTuple):
    unseen: Array  # all paths gave one value, though others are possible
    events: Array  # about how many paths met the outcomes that matter; infinite if that is no concern
    below: Array  # how far what is unseen could move the mean
    above: Array


def rarities(job: Job, tally: Tally) -> Rarities:
    observables, stops = job.model.question.observables, len(job.stops)
    floor, ceiling = np.tile(np.array([outcome_bounds(job.model, tree) for tree in observables]).T, stops)
    uncertain = np.tile([not is_certain(job.model, tree) for tree in observables], stops)
    means, stderrs = tally.means, tally.stderrs
    unseen = uncertain & is_unseen(means, stderrs, tally.paths)
    events = np.where(uncertain & ~unseen, events_seen(means, stderrs, floor, ceiling), np.inf)
    below, above = np.where(unseen, unseen_reach(means, tally.paths, floor, ceiling), 0)
    return Rarities(unseen, events, below, above)


class Band(NamedTuple):
    mean: Array
    stderr: Array
    low: Array
    high: Array


def band_of(job: Job, tally: Tally) -> Band:
    """95% intervals for the scheme's means. An end is infinite if nothing bounds it."""
    means, stderrs = tally.means, tally.stderrs
    if tally.paths < 2:
        return Band(means, stderrs, stderrs, stderrs)
    rare = rarities(job, tally)
    return Band(means, stderrs, means - Z95 * stderrs - rare.below, means + Z95 * stderrs + rare.above)


def band_at_one_step(work: Work, warnings: Warnings) -> Band:
    tally = work.tally
    if tally.paths > 1 and not work.missing:
        rare = rarities(work.job, tally)
        if doubtful := np.count_nonzero(rare.unseen | (rare.events < min(FEW_EVENTS, tally.paths / 10))):
            warnings.add(
                f"At {doubtful:,} of the {rare.unseen.size:,} points, few paths or none saw the rare outcomes, so the "
                "standard error does not hold there. Where none did, low and high bound the mean."
            )
    return band_of(work.job, tally)


def allowance(tolerance: float | str, mean: Array) -> Array:
    if isinstance(tolerance, str):
        return float(tolerance.removesuffix("%")) / 100 * np.abs(mean)
    return np.full(mean.shape, tolerance)


def answer_from(works: Sequence[Work], tolerance: float | str) -> Answer | None:
    """None until each of the three levels has a standard error."""
    tallies = [work.tally for work in works]
    if min(tally.paths for tally in tallies) < 2:
        return None
    job, finest = works[-1].job, tallies[-1]
    samples = [
        Sample(work.job.steps, each.paths, each.means, each.stderrs) for work, each in zip(works, tallies, strict=True)
    ]
    rounding = max(ROUNDING[work.job.precision] for work in works)
    fit = assess(samples, partial(trust, job.model), rounding)

    rare = rarities(job, finest)
    thin = rare.events < _ENOUGH_EVENTS
    # A count of a few events is skewed: the truth may lie well beyond its usual interval.
    half_width = fit.half_width + np.where(thin, 2 * fit.stderr, 0)
    low, high = fit.mean - half_width - rare.below, fit.mean + half_width + rare.above
    return Answer(fit, low, high, allowance(tolerance, fit.mean), rare.unseen, thin)
