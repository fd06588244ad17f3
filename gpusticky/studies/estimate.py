"""`estimate`: one expectation, at one step size or to a tolerance."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from gpusticky.engine.record import Json
from gpusticky.model.problem import Problem, model_of
from gpusticky.model.steps import fraction
from gpusticky.options import EstimateOptions
from gpusticky.output.files import Row
from gpusticky.output.layout import MISSING, Page, Table, digits_for, known_to, number, with_error
from gpusticky.output.marks import Axes, colour, marker
from gpusticky.statistics.intervals import Z95
from gpusticky.studies.accuracy.averaging import Averager, VarianceReduction, WeightedLevel, level_table, verdict_lines
from gpusticky.studies.accuracy.levels import Level, interval, predicted_bias, sampled_level
from gpusticky.studies.accuracy.plan import Plan, plannable
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Averaging
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import about, describe, describe_run
from gpusticky.studies.results.result import Sampled
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.solutions import ReferenceValue
from gpusticky.studies.runs.state import State


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Sampled):
    """At one step size, `low` and `high` are a 95% interval for the scheme's mean; the bias from h is not in it.
    `limited_by` is "h" or "paths", whichever adds more to the error. The rest is as in a sweep's level.

    With a tolerance, `mean` is extrapolated from the `levels`, and the interval is for the true value: it includes
    `bias`, an allowance. `h` is then the finest step size, and `path_steps` counts the pilots too.
    """

    _command = _picture = "estimate"
    _size = (6.4, 2.8)
    problem: Problem
    h: float
    steps: int
    paths: int
    mean: float | None
    stderr: float | None
    low: float | None
    high: float | None
    reference: ReferenceValue | None
    error: float | None
    predicted: float | None = None
    distance: float | None = None
    limited_by: str | None = None
    path_steps: int
    bias: float | None = None
    converged: bool | None = None
    reason: str | None = None
    order: float | None = None
    variance_reduction: VarianceReduction | None = None
    levels: list[WeightedLevel] = field(default_factory=list)

    def _page(self) -> Page:
        size = describe_run(self.problem, self.paths, self.steps, self.h)
        if self.levels:
            size = f"To a tolerance of {self.settings['tolerance']}, in {self.path_steps:.3g} steps"
        page = Page([describe(self.problem), size, Table((), self._facts())])
        if self.levels:
            page += ["", level_table(self.levels)]
            page += verdict_lines(self.converged, self.reason, self.order, self.variance_reduction)
        elif self.limited_by == "h":
            page.append("The step size limits the accuracy: lower --h.")
        elif self.limited_by:
            page.append("The path count limits the accuracy: raise --paths.")
        elif self.reference is None:
            page.append("The interval leaves out the bias from h; --tolerance gives one that includes it.")
        return page

    def _facts(self) -> list[tuple[str, str]]:
        digits = digits_for(self.mean, self.stderr and self.stderr * math.sqrt(self.paths))
        noise = self.stderr or self.bias
        mean, low, high = (known_to(value, noise, digits) for value in (self.mean, self.low, self.high))
        ends = f"{'unbounded' if self.low is None else low} to {'unbounded' if self.high is None else high}"
        facts = [("mean", f"{mean} with standard error {number(self.stderr, '.1e')}")]
        if self.levels and self.low is not None:
            ends += f", for the true value: it allows {number(self.bias, '.1e')} for bias"
        facts.append(("95% interval", MISSING if self.stderr is None else ends))
        if self.reference:
            facts.append(("reference", with_error(self.reference.value, self.reference.error, digits)))
            facts.append(("mean - reference", number(self.error, "+.2e")))
        if self.predicted is not None:
            if self.distance is None:
                away = ""
            else:
                away = f", {abs(self.distance):.1f} standard errors from the mean"
            facts.append(("predicted" + " at this h" * (not self.levels), f"{self.predicted:#.{digits - 2}g}{away}"))
        return facts

    def _draw(self, axes: Axes) -> None:
        rows = [(f"$h$ = {fraction(each.h)}", each.mean, Z95 * (each.stderr or 0.0)) for each in self.levels]
        if self.low is None or self.high is None:
            half = 0.0
        else:
            half = (self.high - self.low) / 2
        rows.append(("extrapolated" if self.levels else "sampled", self.mean, half))
        if not self.levels:
            rows.append((f"noise-free, $h$ = {fraction(self.h)}", self.predicted, 0.0))
        if self.reference:
            rows.append(("reference", self.reference.value, self.reference.error))
        rows = [row for row in rows if row[1] is not None]
        for index, (_, value, bar) in enumerate(rows):
            kind = max(index - len(self.levels) + 1, 0)
            axes.errorbar(value, -index, xerr=bar, fmt=marker(kind), ms=5, capsize=4, color=colour(kind))
        axes.set_yticks(-np.arange(len(rows)), [row[0] for row in rows])
        axes.set(ylim=(0.5 - max(len(rows), 1), 0.5), xlabel="expectation")
        axes.locator_params("x", nbins=5)

    def _caption(self) -> str:
        return self._captioned(
            in_sentences(self.problem),
            "Bars are 95% intervals" + ", the extrapolated one with bias" * bool(self.levels),
        )

    def _tables(self) -> dict[str, Iterable[Row]]:
        names = ["h", "steps", "paths", "mean", "stderr", "low", "high", "error", "predicted", "distance"]
        row = {"kappa": self.problem.kappa, **{name: getattr(self, name) for name in names}}
        row |= {"reference": self.reference and self.reference.value, **about(self.problem), "partial": self.partial}
        if self.levels:
            row |= {"bias": self.bias, "path_steps": self.path_steps, "converged": self.converged}
        return {"results": [row]}


@plannable
@command
def estimate(problem: Source = None, **options: Unpack[EstimateOptions]) -> Estimate | Plan:
    """An expectation, with its standard error and, for one component, the true value beside it.

    Give `tolerance` for an interval that includes the bias from the step size, or else `h` and `paths`. With `out`,
    the run is recorded and can be resumed.

    Returns
    -------
    Estimate or Plan
        With `mean`, `stderr`, `low`, `high` and `converged`. With `dry_run`, a `Plan`.

    Examples
    --------
    >>> import gpusticky
    >>> stuck = gpusticky.estimate(kappa=1, observable="x == 0", tolerance=0.01)
    >>> stuck.converged, round(stuck.reference.value, 4)
    (True, 0.5232)
    """
    request = Request(problem, options)
    made = request.problem()
    model = model_of(made)
    averager = Averager(State("estimate", made, request.averaging(model), request.warnings), model)
    with Session(averager.state, request.workplace(), is_dry=request.flag("dry_run")) as session:
        if session.is_dry:
            return averager.plan(session)
        averager.sample(session)
        return session.deliver(_assemble(averager))


def reopen(snapshot: Json) -> Estimate:
    state = State.stored(snapshot, Averaging)
    averager = Averager(state, model_of(state.asked))
    averager.reopen(snapshot)
    return _assemble(averager)


def _assemble(averager: Averager[Averaging]) -> Estimate:
    if averager.state.ladder:
        return _to_tolerance(averager)
    return _at_one_step(averager)


def _limit_of(level: Level, reference: ReferenceValue | None) -> str | None:
    if reference is None or level.stderr is None:
        return None
    if level.resolved if level.predicted is None else abs(predicted_bias(level, reference) or 0.0) > level.noise:
        return "h"
    if level.spread or level.noise == math.inf:
        return "paths"
    return None


def _at_one_step(averager: Averager[Averaging]) -> Estimate:
    state = averager.state
    solutions = averager.solutions
    (work,) = state.works
    reference = solutions.reference(work.job)
    level = sampled_level(work, reference, solutions.predictions.get(work.job), state.warnings)
    low, high = interval(work.job, work.tally)
    return Estimate(
        problem=state.asked,
        h=level.h,
        steps=round(work.path_steps / level.paths) if work.job.must_stop and level.paths else level.steps,
        paths=level.paths,
        mean=level.mean,
        stderr=level.stderr,
        low=low,
        high=high,
        reference=reference,
        error=level.error,
        predicted=level.predicted,
        distance=level.distance,
        limited_by=_limit_of(level, reference),
        path_steps=work.path_steps,
        **state.members(),
    )


def _finite(values: np.ndarray | None) -> float | None:
    if values is None or not np.isfinite(values.flat[0]):
        return None
    return float(values.flat[0])


def _to_tolerance(averager: Averager[Averaging]) -> Estimate:
    state = averager.state
    answer = averager.answer()
    levels = averager.levels()
    assert state.ladder is not None
    finest = averager.level_plans()[-1].job
    reference = averager.solutions.reference(finest)
    predicted = _finite(averager.predicted())
    verdict = averager.verdict(answer)
    if answer:
        mean = _finite(answer.fit.mean)
        stderr = _finite(answer.fit.stderr)
    else:
        mean = None
        stderr = None
    return Estimate(
        problem=state.asked,
        h=finest.h,
        steps=finest.length,
        paths=sum(level.paths for level in levels),
        mean=mean,
        stderr=stderr,
        low=_finite(answer.low if answer else None),
        high=_finite(answer.high if answer else None),
        reference=reference,
        error=mean - reference.value if reference and mean is not None else None,
        predicted=predicted,
        distance=(mean - predicted) / stderr if stderr and mean is not None and predicted is not None else None,
        path_steps=state.ladder.path_steps,
        bias=_finite(answer.fit.bias if answer else None),
        **verdict._asdict(),
        levels=levels,
        **state.members(),
    )
