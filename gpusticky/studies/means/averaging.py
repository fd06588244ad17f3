"""What `estimate` and `curve` share: means at one step size, or to a tolerance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.engine.record import Json
from gpusticky.engine.work import Work, size_label
from gpusticky.expressions.operations import Array
from gpusticky.model.model import Model
from gpusticky.model.steps import fraction
from gpusticky.output.layout import Table, count, known_to, number
from gpusticky.statistics.extrapolation import richardson_weights
from gpusticky.studies.accuracy.intervals import Answer, answer_from, control_correlation
from gpusticky.studies.accuracy.plan import Plan, make_plan, plan_to_tolerance
from gpusticky.studies.accuracy.refinement import Refinement, level_work
from gpusticky.studies.accuracy.survey import Survey
from gpusticky.studies.inputs.settings import Averaging
from gpusticky.studies.runs.diagnostics import is_singular
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.solutions import Solutions
from gpusticky.studies.runs.state import State

A = TypeVar("A", bound=Averaging)


@dataclass(frozen=True)
class WeightedLevel:
    """An extrapolated mean is the sum of each level's `mean` times its `weight`. The coarsest only gauges the bias.

    For a curve, `mean` and `stderr` are those of the first observable at T.
    """

    h: float
    steps: int
    paths: int
    mean: float | None
    stderr: float | None
    weight: float


def level_table(levels: Sequence[WeightedLevel]) -> Table:
    rows = [
        [
            fraction(each.h),
            count(each.paths),
            known_to(each.mean, each.stderr),
            number(each.stderr, ".1e"),
            f"{each.weight:.4g}",
        ]
        for each in levels
    ]
    return Table(["h", "paths", "mean", "stderr", "weight"], rows)


class Verdict(NamedTuple):
    """What a result says of a run to a tolerance."""

    converged: bool
    reason: str | None  # why not
    order: float | None  # of the term that the extrapolation removed
    variance_reduction: VarianceReduction | None


@dataclass(frozen=True)
class VarianceReduction:
    """`correlation` is that of the control with the first observable at T, whose variance falls by `factor`."""

    method: str
    correlation: float
    factor: float


def verdict_lines(
    converged: bool | None, reason: str | None, order: float | None, reduction: VarianceReduction | None
) -> list[str]:
    lines = ["The extrapolation removes an error of order 1/2."] * (order == 0.5)
    if reduction:
        lines.append(f"A {reduction.method} cut the variance by a factor of {reduction.factor:.3g}.")
    return [*lines, "The tolerance is met." if converged else f"NOT CONVERGED: {reason or 'the tolerance is not met'}."]


class Averager(Generic[A]):
    """`times` are those of the outcomes. Equal steps end on them all if `unit` divides their number."""

    def __init__(self, state: State[A], model: Model, times: Sequence[float] = (), unit: int = 1) -> None:
        self.state = state
        self.model = model
        self.times = times or [model.time]
        self.unit = unit
        self.solutions = Solutions(state.warnings)
        self.checkpoints: Path | None = None
        self.survey = Survey(unit)

    def _base(self) -> Job:
        return replace(self.state.settings.job(self.model, self.model.time, self.checkpoints), precision="float64")

    def _single_work(self) -> Work:
        settings = self.state.settings
        assert settings.h and settings.paths
        job = settings.job(self.model, settings.h, self.checkpoints)
        marks: tuple[int, ...]
        if self.model.process.is_endless:
            marks = ()
        else:
            marks = tuple(round(t / settings.h) for t in self.times)
        return Work(replace(job, marks=marks), settings.paths, size_label(job))

    def plan(self, session: Session) -> Plan:
        problem = self.state.asked
        if self.state.settings.tolerance:
            return plan_to_tolerance(Refinement(session, self._base(), self.times, self.unit), problem)
        self.state.works = [self._single_work()]
        return make_plan(session, {self.state.works[0].label: problem})

    def sample(self, session: Session) -> None:
        self.checkpoints = session.checkpoints
        max_time = self.state.settings.max_time
        if not self.state.settings.tolerance:
            self.state.works = [self._single_work()]
            self.solutions.find_during(session, session.sample)
            return
        refinement = Refinement(session, self._base(), self.times, self.unit)
        self.solutions.find_during(
            session, refinement.run, predicting=False, seconds_left=lambda: refinement.seconds_left
        )
        self.survey = refinement.survey
        if not session.halt and not max_time:
            self.solutions.predict_if_cheap(self.level_plans()[1:])

    def reopen(self, snapshot: Json) -> None:
        settings = self.state.settings
        ladder = self.state.ladder
        if not ladder:
            self.state.fill(snapshot, [self._single_work()])
            self.solutions.find(self.state.works)
            return
        self.survey = Survey.stored(ladder.survey, ladder.level_plans[0].steps)
        self.state.fill(
            snapshot, [level_work(level, self._base(), self.survey, self.times) for level in ladder.level_plans]
        )
        self.solutions.find(self.state.works, predicting=False)
        if not settings.max_time:
            self.solutions.predict_if_cheap(self.state.works[1:])

    def level_plans(self) -> list[Work]:
        """The three levels behind an answer to a tolerance, each with the paths that count."""
        assert self.state.ladder is not None
        by_key = {(work.job.steps, work.job.precision): work for work in self.state.works}
        works = [by_key[level.steps, level.precision] for level in self.state.ladder.level_plans]
        return [
            Work(work.job, level.paths, spans=work.spans)
            for work, level in zip(works, self.state.ladder.level_plans, strict=True)
        ]

    def answer(self) -> Answer | None:
        assert self.state.settings.tolerance is not None
        works = self.level_plans()
        answer = answer_from(works, self.state.settings.tolerance, self.survey)
        if answer and answer.fit.is_slow and answer.fit.order == 1 and not works[0].job.scheme.has_exact_contacts:
            self.state.warnings.add(
                "The levels close in more slowly than h, so the allowance for bias is one that holds down to order 1/2."
            )
        if answer and (answer.is_heavy or is_singular(works[1:])):
            return replace(answer, low=answer.low - np.inf, high=answer.high + np.inf)
        return answer

    def verdict(self, answer: Answer | None) -> Verdict:
        """The reference is only a check: it has no part in the answer."""
        assert self.state.ladder is not None
        finest = self.level_plans()[-1]
        reason = self.state.ladder.reason
        converged = bool(answer and answer.is_converged and not reason)
        references = self.solutions.references(finest.job)
        if answer and references:
            miss = np.abs(answer.fit.mean - references.values.ravel()) - references.errors.ravel()
            outside = int(np.count_nonzero(miss > answer.half_width))
            if np.any(miss > 2.5 * answer.half_width):
                converged = False
                reason = "the reference lies far outside the interval. Trust neither until gpusticky sweep shows why"
                self.state.warnings.add(f"T{reason[1:]}.")
            elif outside:
                where = f" at {outside} of the {miss.size} points" * (miss.size > 1)
                self.state.warnings.add(
                    f"The reference lies just outside the interval{where}. By chance, that may happen one time in "
                    "twenty; try another --seed."
                )
        reduction = None
        if answer and (correlation := control_correlation(finest)) is not None:
            last = -len(self.model.question.observables)
            factor = (answer.fit.scale[last] / max(finest.tally.stderrs[last] * finest.tally.paths**0.5, 1e-300)) ** 2
            reduction = VarianceReduction("control variate", correlation, float(min(factor, 1e300)))
        return Verdict(converged, reason, answer.fit.order if answer else None, reduction)

    def _weights(self) -> Array:
        finest = self.level_plans()[-1].job
        return richardson_weights(self.survey.errors(finest, finest.steps).order)

    def predicted(self) -> Array | None:
        """What infinitely many paths would give, as times × observables."""
        if self.state.ladder:
            works = self.level_plans()[1:]
        else:
            works = self.state.works
        values = [found for work in works if (found := self.solutions.predicted_values(work.job)) is not None]
        if len(values) < len(works):
            return None
        if self.state.ladder:
            return np.tensordot(self._weights()[1:], values, 1)
        return values[0]

    def levels(self) -> list[WeightedLevel]:
        levels = []
        last = -len(self.model.question.observables)
        for work, weight in zip(self.level_plans(), self._weights().tolist(), strict=True):
            tally = work.tally
            job = work.job
            if tally.paths:
                mean = float(tally.means[last])
            else:
                mean = None
            if tally.paths > 1:
                stderr = float(tally.stderrs[last])
            else:
                stderr = None
            levels.append(WeightedLevel(job.h, job.length, tally.paths, mean, stderr, weight))
        return levels
