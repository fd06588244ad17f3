"""What `estimate` and `curve` share: means at one step size, or to a tolerance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gpusticky.accuracy.answer import Answer, answer_from, verdict_on
from gpusticky.accuracy.control_variates import VarianceReduction, variance_reduction
from gpusticky.accuracy.ladder import Checked, Ladder
from gpusticky.accuracy.runner import Goal
from gpusticky.accuracy.survey import Survey
from gpusticky.backends.job import Job
from gpusticky.engine.record import Json
from gpusticky.engine.work import Work, size_label
from gpusticky.expressions.operations import Array
from gpusticky.model.model import Model
from gpusticky.model.steps import fraction
from gpusticky.output.layout import Table, count, known_to, number
from gpusticky.statistics.extrapolation import richardson_weights
from gpusticky.studies.inputs.settings import Averaging
from gpusticky.studies.inputs.stepping import warn_of_half_order
from gpusticky.studies.means.plan import Plan, make_plan, plan_to_tolerance
from gpusticky.studies.means.to_tolerance import ToleranceRun
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.solutions import Solutions
from gpusticky.studies.runs.state import State

A = TypeVar("A", bound=Averaging)


@dataclass(frozen=True)
class WeightedRung:
    """An extrapolated mean is the sum of each rung's `mean` times its `weight`. The coarsest only gauges the bias.

    For a curve, `mean` and `stderr` are those of the first observable at T.
    """

    h: float
    steps: int
    paths: int
    mean: float | None
    stderr: float | None
    weight: float


class Conclusion(NamedTuple):
    """What a result says of a run to a tolerance."""

    answer: Answer | None  # None if it drew too few paths
    converged: bool
    reason: str | None  # why not
    order: float | None  # of the term that the extrapolation removed
    variance_reduction: VarianceReduction | None
    checked_h: float | None  # the shortest step whose paths agree with the interval
    rungs: list[WeightedRung]
    finest: Job
    path_steps: int


def rung_table(rungs: Sequence[WeightedRung]) -> Table:
    rows = []
    for rung in rungs:
        mean = known_to(rung.mean, rung.stderr)
        rows.append([fraction(rung.h), count(rung.paths), mean, number(rung.stderr, ".1e"), f"{rung.weight:.4g}"])
    return Table(["h", "paths", "mean", "stderr", "weight"], rows)


def verdict_lines(
    converged: bool | None,
    reason: str | None,
    order: float | None,
    reduction: VarianceReduction | None,
    checked_h: float | None,
) -> list[str]:
    lines = []
    if order == 0.5:
        lines.append("The extrapolation removes an error of order 1/2.")
    if reduction:
        lines.append(f"A {reduction.method} cut the variance by a factor of {reduction.factor:.3g}.")
    if checked_h:
        lines.append(f"Paths at steps down to h = {fraction(checked_h)} agree with the interval.")
    if converged:
        lines.append("The tolerance is met.")
    else:
        lines.append(f"NOT CONVERGED: {reason or 'the tolerance is not met'}.")
    return lines


class Averager(Generic[A]):
    """`times` are those of the outcomes. Equal steps end on them all if `unit` divides their number."""

    def __init__(self, state: State[A], model: Model, times: Sequence[float] = (), unit: int = 1) -> None:
        self.state = state
        self.model = model
        self.times = times or [model.time]
        self.unit = unit
        self.solutions = Solutions(state.warnings)
        self._checkpoints: Path | None = None
        self._survey = Survey(unit)

    def plan(self, session: Session) -> Plan:
        """For a dry run."""
        problem = self.state.asked
        if self.state.settings.tolerance:
            return plan_to_tolerance(self._tolerance_run(session), problem)
        work = self._single_work()
        self.state.works = [work]
        return make_plan(session, {work.label: problem})

    def sample(self, session: Session) -> None:
        self._checkpoints = session.checkpoints
        if not self.state.settings.tolerance:
            work = self._single_work()
            self.state.works = [work]
            warn_of_half_order(work.job.model, work.job.scheme_name, self.state.warnings)
            self.solutions.find_during(session, session.sample)
            return

        run = self._tolerance_run(session)
        self.solutions.goes_by_clock = False  # the reference can deny that the tolerance is met
        self.solutions.find_during(session, run.run, predicting=False, seconds_left=run.seconds_left)
        self._survey = run.refinement.survey
        if not session.halt and not self.state.settings.max_time:
            self.solutions.predict_if_cheap(self._rung_works()[1:])

    def reopen(self, snapshot: Json) -> None:
        """Takes the paths of a stored run, and draws none."""
        ladder = self.state.ladder
        if not ladder:
            self.state.fill(snapshot, [self._single_work()])
            self.solutions.find(self.state.works)
            return

        self.solutions.goes_by_clock = False
        self._survey = Survey.stored(ladder.survey, ladder.rungs[0].steps)
        works = [rung.work(self._base_job(), self._survey, self.times) for rung in ladder.rungs]
        self.state.fill(snapshot, works)
        self.solutions.find(works, predicting=False)
        if not self.state.settings.max_time:
            self.solutions.predict_if_cheap(works[1:])

    def conclusion(self) -> Conclusion:
        """For a run to a tolerance that has been sampled or reopened."""
        warnings = self.state.warnings
        tolerance = self.state.settings.tolerance
        assert tolerance is not None
        works = self._rung_works()
        finest = works[-1]
        checked = self._ladder.checked or Checked()
        answer = answer_from(works, tolerance, self._survey, is_refuted=checked.is_refuted)
        checked_h = None
        if checked.steps:
            checked_h = finest.job.model.time / checked.steps

        order = None
        reduction = None
        if answer:
            order = answer.fit.order
            reduction = variance_reduction(finest)
            if answer.fit.is_slow and order == 1 and not finest.job.scheme.has_exact_contacts:
                warnings.add(
                    "The levels close in more slowly than h, so the allowance for bias is one that holds down to "
                    "order 1/2."
                )

        verdict = verdict_on(answer, self._ladder, self.solutions.references(finest.job), warnings)
        return Conclusion(
            answer=answer,
            converged=verdict.converged,
            reason=verdict.reason,
            order=order,
            variance_reduction=reduction,
            checked_h=checked_h,
            rungs=self._weighted_rungs(),
            finest=finest.job,
            path_steps=self._ladder.path_steps,
        )

    def predicted(self) -> Array | None:
        """What infinitely many paths would give, as times × observables."""
        if not self.state.ladder:
            return self.solutions.predicted_values(self.state.works[0].job)

        predictions = []
        for work in self._rung_works()[1:]:  # the coarsest has no weight
            values = self.solutions.predicted_values(work.job)
            if values is None:
                return None
            predictions.append(values)
        return np.tensordot(self._weights()[1:], predictions, 1)

    def _single_work(self) -> Work:
        """That of a run at one step size."""
        settings = self.state.settings
        assert settings.h and settings.paths
        job = settings.job(self.model, settings.h, self._checkpoints)
        if not self.model.process.is_endless:
            job = replace(job, marks=tuple(round(time / settings.h) for time in self.times))
        return Work(job, settings.paths, size_label(job))

    def _base_job(self) -> Job:
        """Each rung's job is this one with its own steps and precision."""
        job = self.state.settings.job(self.model, self.model.time, self._checkpoints)
        return replace(job, precision="float64")

    def _tolerance_run(self, session: Session) -> ToleranceRun:
        settings = self.state.settings
        assert settings.tolerance is not None
        goal = Goal(
            base=self._base_job(),
            times=self.times,
            unit=self.unit,
            tolerance=settings.tolerance,
            precision=settings.precision,
            reduces_variance=not settings.no_variance_reduction,
        )
        return ToleranceRun(session, goal, settings.max_time)

    @property
    def _ladder(self) -> Ladder:
        assert self.state.ladder is not None
        return self.state.ladder

    def _rung_works(self) -> list[Work]:
        return self._ladder.works_among(self.state.works)

    def _weights(self) -> Array:
        finest = self._rung_works()[-1].job
        return richardson_weights(self._survey.error_terms(finest, finest.steps).order)

    def _weighted_rungs(self) -> list[WeightedRung]:
        first_at_end = -len(self.model.question.observables)  # the column of the first observable at T
        rungs = []
        for work, weight in zip(self._rung_works(), self._weights().tolist(), strict=True):
            tally = work.tally
            mean = None
            stderr = None
            if tally.paths > 0:
                mean = float(tally.means[first_at_end])
            if tally.paths > 1:
                stderr = float(tally.stderrs[first_at_end])
            rungs.append(WeightedRung(work.job.h, work.job.length, tally.paths, mean, stderr, weight))
        return rungs
