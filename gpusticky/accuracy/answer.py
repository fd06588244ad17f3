"""Intervals for every outcome of a job: at one step size, or for the true value from three levels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.backends.program import REFUSED, control_of, uncontrolled
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.expressions.operations import Array
from gpusticky.model.outcome import is_certain, outcome_bounds
from gpusticky.statistics.extrapolation import Fit, Sample, assess, richardson_weights
from gpusticky.statistics.intervals import Z95, events_seen, is_unseen, unseen_reach
from gpusticky.statistics.tally import Tally
from gpusticky.studies.accuracy.rare_branches import TAIL, unseen_worth
from gpusticky.studies.accuracy.survey import Survey
from gpusticky.studies.runs.diagnostics import share_of_steps

ROUNDING = {"float32": 1e-6, "float64": 1e-12}  # the arithmetic's bias, over the spread
FEW_EVENTS = 10  # too few for a standard error
FEWEST_PATHS = 256  # of a level
_MAKING_A_VARIANCE = 6  # the fewest paths that may, in effect
_NEGLIGIBLE = 0.01  # of the tolerance: a bound on an unseen event that ends the search for it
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
    hidden: Array  # what a branch that few paths took may be worth; it is part of the interval
    is_heavy: bool  # a handful of paths make up a variance, so the standard error does not hold

    @property
    def half_width(self) -> Array:
        return (self.high - self.low) / 2

    @property
    def lacks_events(self) -> bool:
        """A curve may begin before any path can have met its event. The bound for unseen events serves there."""
        doubtful = self.thin | (self.unseen & ~(self.half_width <= _NEGLIGIBLE * self.allowed))
        is_wide = ~(self.half_width <= self.allowed)
        return bool(doubtful.all() or np.any(doubtful & is_wide) or self.is_heavy or self.lacks_branch)

    @property
    def lacks_branch(self) -> bool:
        return bool(np.any(self.hidden > 0.3 * np.maximum(self.allowed, self.fit.half_width)))

    @property
    def is_converged(self) -> bool:
        return bool(np.all(self.half_width <= self.allowed)) and not self.lacks_events


class Rarities(NamedTuple):
    unseen: Array  # all paths gave one value, though others are possible
    events: Array  # about how many paths met the outcomes that matter; infinite if that is no concern
    below: Array  # how far what is unseen could move the mean
    above: Array


def rarities(job: Job, tally: Tally) -> Rarities:
    observables = job.model.question.observables
    stops = len(job.stops)
    floor, ceiling = np.tile(np.array([outcome_bounds(job.model, tree) for tree in observables]).T, stops)
    uncertain = np.tile([not is_certain(job.model, tree) for tree in observables], stops)
    means = tally.means
    stderrs = tally.stderrs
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
    means = tally.means
    stderrs = tally.stderrs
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


def _by_outcome(work: Work, name: Callable[[int], str]) -> Tally | None:
    """A diagnostic that each observable has, in the order of the outcomes."""
    job = work.job
    observables = range(len(work.job.model.question.observables))
    if name(0) not in job.program.diagnostics:
        return None
    return work.whole_tally.columns(np.stack([job.columns_of(name(index)) for index in observables], axis=1).ravel())


def _hidden(works: Sequence[Work], survey: Survey, weights: Array) -> Array:
    """stops × observables."""
    found = np.zeros((len(works[0].job.stops), len(works[0].job.model.question.observables)))
    for name, (observable, worth) in survey.branches.items():
        for work, weight in zip(works, np.abs(weights), strict=True):
            if taken := work.diagnostic(name):
                seen = np.maximum(taken.means * taken.paths, 0)
                found[:, slice(None) if observable is None else [observable]] += (
                    weight * unseen_worth(seen, taken.paths, worth)[:, None]
                )
    return found


def _is_heavy(work: Work) -> bool:
    tails = [work.diagnostic(name) for name in work.job.program.diagnostics if name.startswith(TAIL)]
    return any(np.any(tail.means**2 < _MAKING_A_VARIANCE * tail.stderrs**2) for tail in tails if tail)


def answer_from(works: Sequence[Work], tolerance: float | str, survey: Survey) -> Answer | None:
    """None until each of the three levels has enough paths for its standard error to hold."""
    tallies = [work.tally for work in works]
    if min(tally.paths for tally in tallies) < FEWEST_PATHS:
        return None
    job = works[-1].job
    finest = _by_outcome(works[-1], uncontrolled) or tallies[-1]
    samples = [
        Sample(work.job.steps, each.paths, each.means, each.stderrs) for work, each in zip(works, tallies, strict=True)
    ]
    rounding = max(ROUNDING[work.job.precision] for work in works)
    if job.extras.controls:
        scale = finest.stderrs * math.sqrt(finest.paths)
    else:
        scale = None
    refused = (share_of_steps(works[1:2], REFUSED) or 0.0) / 3 + (share_of_steps(works[2:], REFUSED) or 0.0)
    fit = assess(samples, partial(survey.errors, job), rounding, scale, refused)
    rare = rarities(job, finest)
    hidden = _hidden(works, survey, richardson_weights(fit.order)).ravel()
    thin = rare.events < _ENOUGH_EVENTS
    # A count of a few events is skewed: the truth may lie well beyond its usual interval.
    half_width = fit.half_width + np.where(thin, 2 * fit.stderr, 0) + hidden
    low = fit.mean - half_width - rare.below
    high = fit.mean + half_width + rare.above
    return Answer(fit, low, high, allowance(tolerance, fit.mean), rare.unseen, thin, hidden, _is_heavy(works[-1]))


def control_correlation(work: Work) -> float | None:
    """Between the first observable at T and its control variate."""
    job = work.job
    whole = work.whole_tally
    if not job.extras.controls or whole.paths < 2:
        return None
    control, plain = (job.columns_of(name(0))[-1:] for name in (control_of, uncontrolled))
    controlled = plain - plain % len(job.program.outcomes)
    variances = whole.stderrs**2 * whole.paths
    # The plain outcome is the sum of the controlled one and the control.
    covariance = whole.covariances(controlled, control, plain) + variances[control]
    return float((covariance / np.sqrt(variances[control] * variances[plain] + 1e-300))[0])
