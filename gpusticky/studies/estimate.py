"""`estimate`: one expectation, at one step size or to a tolerance."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Unpack

import numpy as np

from gpusticky.accuracy.control_variates import VarianceReduction
from gpusticky.engine.record import Json
from gpusticky.model.problem import Problem, model_of
from gpusticky.model.steps import fraction
from gpusticky.options import EstimateOptions
from gpusticky.output.files import Row
from gpusticky.output.layout import MISSING, Page, Table, digits_for, known_to, number, with_error
from gpusticky.output.marks import Axes, colour, marker
from gpusticky.statistics.intervals import Z95
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Averaging
from gpusticky.studies.means.averaging import Averager, WeightedRung, rung_table, verdict_lines
from gpusticky.studies.means.plan import Plan, plannable
from gpusticky.studies.means.step_mean import StepMean, finite_or_none, interval, predicted_bias, sampled_mean
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import about, describe, describe_run
from gpusticky.studies.results.result import Sampled
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.solutions import ReferenceValue
from gpusticky.studies.runs.state import State


class _Bar(NamedTuple):
    """One row of the figure."""

    label: str
    value: float | None
    half_width: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Sampled):
    """At one step size, `low` and `high` are a 95% interval for the scheme's mean; the bias from h is not in it.
    `limited_by` is "h" or "paths", whichever adds more to the error. The rest is as in a sweep's level.

    With a tolerance, `mean` is extrapolated from the `levels`, and the interval is for the true value: it includes
    `bias`, an allowance. `h` is then the finest step size, and `path_steps` counts the pilots too. `checked_h` is
    the far finer step whose paths agree with the interval.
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
    checked_h: float | None = None
    levels: list[WeightedRung] = field(default_factory=list)

    def _page(self) -> Page:
        size = describe_run(self.problem, self.paths, self.steps, self.h)
        if self.levels:
            size = f"To a tolerance of {self.settings['tolerance']}, in {self.path_steps:.3g} steps"
        page = Page([describe(self.problem), size, Table((), self._facts())])
        if self.levels:
            page += ["", rung_table(self.levels)]
            page += verdict_lines(self.converged, self.reason, self.order, self.variance_reduction, self.checked_h)
        elif self.limited_by == "h":
            page.append("The step size limits the accuracy: lower --h.")
        elif self.limited_by:
            page.append("The path count limits the accuracy: raise --paths.")
        elif self.reference is None:
            page.append("The interval leaves out the bias from h; --tolerance gives one that includes it.")
        return page

    def _facts(self) -> list[tuple[str, str]]:
        spread = self.stderr
        if spread:
            spread *= math.sqrt(self.paths)
        digits = digits_for(self.mean, spread)

        mean = f"{self._rounded(self.mean, digits)} with standard error {number(self.stderr, '.1e')}"
        facts = [("mean", mean), ("95% interval", self._interval_text(digits))]
        if self.reference:
            facts.append(("reference", with_error(self.reference.value, self.reference.error, digits)))
            facts.append(("mean - reference", number(self.error, "+.2e")))
        if self.predicted is not None:
            predicted = f"{self.predicted:#.{digits - 2}g}"
            if self.distance is not None:
                predicted += f", {abs(self.distance):.1f} standard errors from the mean"
            if self.levels:
                facts.append(("predicted", predicted))
            else:
                facts.append(("predicted at this h", predicted))
        return facts

    def _rounded(self, value: float | None, digits: int) -> str:
        return known_to(value, self.stderr or self.bias, digits)

    def _interval_text(self, digits: int) -> str:
        if self.stderr is None:
            return MISSING
        ends = []
        for end in (self.low, self.high):
            if end is None:
                ends.append("unbounded")
            else:
                ends.append(self._rounded(end, digits))
        text = " to ".join(ends)
        if self.levels and self.low is not None:
            text += f", for the true value: it allows {number(self.bias, '.1e')} for bias"
        return text

    def _bars(self) -> list[_Bar]:
        """Those that have a value, from the top down."""
        half_width = 0.0
        if self.low is not None and self.high is not None:
            half_width = (self.high - self.low) / 2

        bars = []
        for rung in self.levels:
            bars.append(_Bar(f"$h$ = {fraction(rung.h)}", rung.mean, Z95 * (rung.stderr or 0.0)))
        if self.levels:
            bars.append(_Bar("extrapolated", self.mean, half_width))
        else:
            bars.append(_Bar("sampled", self.mean, half_width))
            bars.append(_Bar(f"noise-free, $h$ = {fraction(self.h)}", self.predicted, 0.0))
        if self.reference:
            bars.append(_Bar("reference", self.reference.value, self.reference.error))
        return [bar for bar in bars if bar.value is not None]

    def _draw(self, axes: Axes) -> None:
        bars = self._bars()
        for row, bar in enumerate(bars):
            style = max(row - len(self.levels) + 1, 0)  # the rungs share one
            axes.errorbar(bar.value, -row, xerr=bar.half_width, fmt=marker(style), ms=5, capsize=4, color=colour(style))
        axes.set_yticks(-np.arange(len(bars)), [bar.label for bar in bars])
        axes.set(ylim=(0.5 - max(len(bars), 1), 0.5), xlabel="expectation")
        axes.locator_params("x", nbins=5)

    def _caption(self) -> str:
        bars = "Bars are 95% intervals"
        if self.levels:
            bars += ", the extrapolated one with bias"
        return self._captioned(in_sentences(self.problem), bars)

    def _tables(self) -> dict[str, Iterable[Row]]:
        row: dict[str, Any] = {"kappa": self.problem.kappa}
        for name in ("h", "steps", "paths", "mean", "stderr", "low", "high", "error", "predicted", "distance"):
            row[name] = getattr(self, name)
        row["reference"] = None
        if self.reference:
            row["reference"] = self.reference.value
        row |= about(self.problem)
        row["partial"] = self.partial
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
    asked = request.problem()
    model = model_of(asked)
    state = State("estimate", asked, request.averaging(model), request.warnings)
    averager = Averager(state, model)
    with Session(state, request.workplace(), is_dry=request.flag("dry_run")) as session:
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


def _limited_by(sampled: StepMean, reference: ReferenceValue | None) -> str | None:
    """Which of "h" and "paths" adds more to the error, if that can be told."""
    if reference is None or sampled.stderr is None:
        return None
    if sampled.predicted is None:
        bias_stands_out = sampled.resolved
    else:
        bias = predicted_bias(sampled, reference) or 0.0
        bias_stands_out = abs(bias) > sampled.noise
    if bias_stands_out:
        return "h"
    if sampled.spread or sampled.noise == math.inf:
        return "paths"
    return None


def _at_one_step(averager: Averager[Averaging]) -> Estimate:
    state = averager.state
    solutions = averager.solutions
    (work,) = state.works
    reference = solutions.reference(work.job)
    sampled = sampled_mean(work, reference, solutions.predictions.get(work.job), state.warnings)
    low, high = interval(work.job, work.tally)

    steps = sampled.steps
    if work.job.must_stop and sampled.paths:
        steps = round(work.path_steps / sampled.paths)
    return Estimate(
        problem=state.asked,
        h=sampled.h,
        steps=steps,
        paths=sampled.paths,
        mean=sampled.mean,
        stderr=sampled.stderr,
        low=low,
        high=high,
        reference=reference,
        error=sampled.error,
        predicted=sampled.predicted,
        distance=sampled.distance,
        limited_by=_limited_by(sampled, reference),
        path_steps=work.path_steps,
        **state.members(),
    )


def _to_tolerance(averager: Averager[Averaging]) -> Estimate:
    conclusion = averager.conclusion()
    reference = averager.solutions.reference(conclusion.finest)

    mean = stderr = bias = low = high = None
    answer = conclusion.answer
    if answer:
        mean = finite_or_none(answer.fit.mean[0])
        stderr = finite_or_none(answer.fit.stderr[0])
        bias = finite_or_none(answer.fit.bias[0])
        low = finite_or_none(answer.low[0])
        high = finite_or_none(answer.high[0])

    predicted = None
    predictions = averager.predicted()
    if predictions is not None:
        predicted = finite_or_none(predictions.flat[0])

    error = None
    distance = None
    if mean is not None and reference:
        error = mean - reference.value
    if mean is not None and predicted is not None and stderr:
        distance = (mean - predicted) / stderr

    return Estimate(
        problem=averager.state.asked,
        h=conclusion.finest.h,
        steps=conclusion.finest.length,
        paths=sum(rung.paths for rung in conclusion.rungs),
        mean=mean,
        stderr=stderr,
        low=low,
        high=high,
        reference=reference,
        error=error,
        predicted=predicted,
        distance=distance,
        path_steps=conclusion.path_steps,
        bias=bias,
        converged=conclusion.converged,
        reason=conclusion.reason,
        order=conclusion.order,
        variance_reduction=conclusion.variance_reduction,
        checked_h=conclusion.checked_h,
        levels=conclusion.rungs,
        **averager.state.members(),
    )
