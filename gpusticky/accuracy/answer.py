"""The answer to a tolerance: the mean, its interval, and whether the tolerance is met.

A run's every stage, its result, and a stored run that is opened all take it from `answer_from`. The interval is

    R(N) ± (1.96 standard errors + bias + skew + hidden)

R(N) is the extrapolated mean and `bias` the allowance for what is left, both from `statistics/extrapolation.py`. `skew`
is for a count of few events, and `hidden` for a branch that few paths took. Where all paths gave one value, each end
moves out by what the values not seen could add. Where the standard error does not hold, or finer steps
disagree, both ends are infinite.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusticky.accuracy.diagnostics import is_singular, share_of_steps
from gpusticky.accuracy.intervals import rarities
from gpusticky.accuracy.ladder import FEWEST_PATHS, Ladder
from gpusticky.accuracy.rare_branches import has_heavy_square, unseen_worth
from gpusticky.accuracy.survey import Survey
from gpusticky.accuracy.tails import has_heavy_tail
from gpusticky.backends.program import REFUSED, uncontrolled
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.expressions.operations import Array
from gpusticky.solvers.interface import ReferenceValues
from gpusticky.statistics.extrapolation import Fit, Sample, extrapolate, richardson_weights
from gpusticky.statistics.tally import Tally

Tolerance = float | str  # a number, or a share of the answer such as "0.1%"

ROUNDING = {"float32": 1e-6, "float64": 1e-12}  # the arithmetic's bias, over the spread
MOST_REFUSED = 0.02  # of the finest rung's steps. The allowance for bias counts the share up to this.

_ENOUGH_EVENTS = 30  # a count of fewer is skewed: the truth may lie well beyond its usual interval
_SKEW = 2  # the standard errors that are then added
_NEGLIGIBLE = 0.01  # of the tolerance: a bound on an unseen event that ends the search for it
_MOST_HIDDEN = 0.3  # of the tolerance. A branch's worth is known only roughly, so it may not make up more.
_FAR_OUTSIDE = 2.5  # half-widths, or about five standard errors: more than chance explains


@dataclass(frozen=True, eq=False)
class Answer:
    """Every array has an entry for each readout and observable."""

    fit: Fit
    low: Array
    high: Array
    half_width: Array  # as the sums give it, even if `low` and `high` are infinite. Stages are planned from it.
    allowed: Array  # the tolerance
    unseen: Array  # all paths gave one value, though others are possible
    thin: Array  # too few paths met the outcomes that matter
    hidden: Array  # what the branches that few paths took may be worth
    is_heavy: bool  # a handful of paths make up a variance, so the standard error does not hold
    is_singular: bool  # paths met clusters whose chance has no limit as h falls
    is_refuted: bool  # paths at far finer steps disagree
    refused_on_middle: float  # the share of that rung's steps
    refused_on_finest: float

    @property
    def is_bounded(self) -> bool:
        return not (self.is_heavy or self.is_singular or self.is_refuted)

    @property
    def refuses_too_many(self) -> bool:
        """Paths that hardly move agree with each other at any step size, so such rungs say nothing of the answer."""
        return self.refused_on_finest > MOST_REFUSED

    @property
    def holds(self) -> bool:
        """Whether the interval can be trusted, however wide it is."""
        return self.is_bounded and not self.refuses_too_many

    @property
    def lacks_branch(self) -> bool:
        return bool(np.any(self.hidden > _MOST_HIDDEN * np.maximum(self.allowed, self.fit.half_width)))

    @property
    def lacks_events(self) -> bool:
        """Whether more paths must first find something rare.

        A curve may begin before any path can have met its event. So a doubtful point is let be, if its interval is
        narrow enough and some other point is not in doubt.
        """
        if self.is_heavy or self.lacks_branch:
            return True
        is_negligible = self.half_width <= _NEGLIGIBLE * self.allowed
        is_doubtful = self.thin | (self.unseen & ~is_negligible)
        is_narrow = self.half_width <= self.allowed
        return bool(is_doubtful.all() or np.any(is_doubtful & ~is_narrow))

    @property
    def is_met(self) -> bool:
        is_narrow = bool(np.all(self.half_width <= self.allowed))
        return self.is_bounded and is_narrow and not self.lacks_events


class Verdict(NamedTuple):
    converged: bool
    reason: str | None  # why not


def answer_from(
    works: Sequence[Work], tolerance: Tolerance, survey: Survey, *, is_refuted: bool = False
) -> Answer | None:
    """From the three rungs, coarsest first. None until each has enough paths for its standard error to hold."""
    samples = [_sample_of(work) for work in works]
    if min(sample.paths for sample in samples) < FEWEST_PATHS:
        return None
    _, middle, finest = works

    plain = _plain_tally(finest)
    plain_spread = None
    if finest.job.extras.controls:
        plain_spread = plain.stderrs * np.sqrt(plain.paths)
    refused_on_middle = share_of_steps([middle], REFUSED) or 0.0
    refused_on_finest = share_of_steps([finest], REFUSED) or 0.0
    fit = extrapolate(
        samples,
        survey.error_terms(finest.job, finest.job.steps),
        rounding=max(ROUNDING[work.job.precision] for work in works),
        plain_spread=plain_spread,
        refused=refused_on_middle / 3 + refused_on_finest,  # the middle rung has the weight 1/3
    )

    rare = rarities(finest.job, plain)
    thin = rare.events < _ENOUGH_EVENTS
    skew = np.where(thin, _SKEW * fit.stderr, 0)
    hidden = np.zeros_like(fit.mean)
    for work, weight in zip(works, richardson_weights(fit.order), strict=True):
        hidden += abs(weight) * unseen_worth(work, survey.branches).ravel()

    margin = fit.half_width + skew + hidden
    low = fit.mean - margin - rare.below
    high = fit.mean + margin + rare.above
    half_width = (high - low) / 2

    is_heavy = has_heavy_tail(middle) or has_heavy_tail(finest) or has_heavy_square(finest)
    met_singular_clusters = is_singular([middle, finest])
    if is_heavy or met_singular_clusters or is_refuted:
        low = np.full_like(low, -np.inf)
        high = np.full_like(high, np.inf)

    return Answer(
        fit=fit,
        low=low,
        high=high,
        half_width=half_width,
        allowed=_allowed(tolerance, fit.mean),
        unseen=rare.unseen,
        thin=thin,
        hidden=hidden,
        is_heavy=is_heavy,
        is_singular=met_singular_clusters,
        is_refuted=is_refuted,
        refused_on_middle=refused_on_middle,
        refused_on_finest=refused_on_finest,
    )


def _sample_of(work: Work) -> Sample:
    tally = work.tally
    return Sample(work.job.steps, tally.paths, tally.means, tally.stderrs)


def _plain_tally(work: Work) -> Tally:
    """The sums of the outcomes as they would be with no control variate."""
    job = work.job
    if uncontrolled(0) not in job.program.diagnostics:
        return work.tally
    observables = len(job.model.question.observables)
    columns = [job.columns_of(uncontrolled(index)) for index in range(observables)]
    return work.whole_tally.columns(np.stack(columns, axis=1).ravel())


def _allowed(tolerance: Tolerance, means: Array) -> Array:
    if isinstance(tolerance, str):
        share = float(tolerance.removesuffix("%")) / 100
        return share * np.abs(means)
    return np.full(means.shape, tolerance)


def verdict_on(
    answer: Answer | None, ladder: Ladder, references: ReferenceValues | None, warnings: Warnings
) -> Verdict:
    """What a result says.

    The references are only a check. They can deny that the tolerance is met, but have no part in the interval.
    """
    reason = ladder.reason
    if answer is None:
        return Verdict(False, reason)

    if references and answer.is_bounded:
        miss = np.abs(answer.fit.mean - references.values.ravel()) - references.errors.ravel()
        if np.any(miss > _FAR_OUTSIDE * answer.half_width):
            doubt = "reference lies far outside the interval. Trust neither until gpusticky sweep shows why"
            warnings.add(f"The {doubt}.")
            return Verdict(False, f"the {doubt}")

        outside = np.count_nonzero(miss > answer.half_width)
        if outside:
            where = ""
            if miss.size > 1:
                where = f" at {outside} of the {miss.size} points"
            warnings.add(
                f"The reference lies just outside the interval{where}. By chance, that may happen one time in "
                "twenty; try another --seed."
            )
    is_met = answer.is_met and not reason
    if is_met and ladder.checked and not (ladder.checked.steps and answer.holds):
        return Verdict(False, "the run was cut short before its interval was checked at finer steps")
    return Verdict(is_met, reason)
