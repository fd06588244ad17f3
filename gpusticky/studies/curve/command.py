"""`curve`: several expectations at several times, from one set of paths."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from gpusticky.accuracy.control_variates import VarianceReduction
from gpusticky.accuracy.intervals import Band, band_of, warn_of_rare_outcomes
from gpusticky.backends.job import Job
from gpusticky.engine.record import Json
from gpusticky.errors import InputError, note, quoted
from gpusticky.expressions.numbers import listed
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO
from gpusticky.model.model import Model
from gpusticky.model.outcome import value_at_start
from gpusticky.model.problem import Problem, model_asking, model_of
from gpusticky.model.reading.description import text_of
from gpusticky.model.steps import fraction
from gpusticky.model.times import common_steps, read_times, require_whole_steps, shares_of
from gpusticky.options import CurveOptions
from gpusticky.output.files import PICTURES, Row, require_file
from gpusticky.output.layout import Page, Table, count, known_to, number
from gpusticky.output.marks import BLACK, Axes, colour, dashes, legend_above, literal, marker
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Averaging
from gpusticky.studies.means.averaging import Averager, WeightedRung, verdict_lines
from gpusticky.studies.means.plan import Plan, plannable
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import describe
from gpusticky.studies.results.result import Sampled, write_picture
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_OBSERVABLES = 64
_DEFAULT_TIMES = 64
_LISTED = 16  # times in a table
_DRAWN = 6  # observables in a figure
_COLUMNS = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3}  # of panels, by their number


@dataclass(frozen=True, kw_only=True)
class CurveSettings(Averaging):
    at: list[float]
    observable: list[str]


@dataclass(frozen=True, eq=False)
class Series:
    """One observable at each time. `low` and `high` are 95% intervals, each for its own time.

    Only with a tolerance do they include the allowance `bias`. `reference_error` bounds the error of `reference`.
    `predicted` is what infinitely many paths would give.
    """

    observable: str
    mean: Array
    stderr: Array
    low: Array
    high: Array
    bias: Array | None
    reference: Array | None
    reference_error: Array | None
    predicted: Array | None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Curve(Sampled):
    """`problem` has the first observable. `converged` and `levels` are as in `Estimate`."""

    _command = _picture = "curve"
    problem: Problem
    h: float
    steps: int
    paths: int
    path_steps: int
    t: Array
    curves: list[Series]
    converged: bool | None = None
    reason: str | None = None
    order: float | None = None
    variance_reduction: VarianceReduction | None = None
    levels: list[WeightedRung]

    def _page(self) -> Page:
        size = f"{count(self.paths)} paths of {self.steps:,} steps, h = {fraction(self.h)}"
        if self.levels:
            size = f"To a tolerance of {self.settings['tolerance']}, in {self.path_steps:.3g} steps"
        page = Page([describe(self.problem, observable=False), size])
        stride = math.ceil(self.t.size / _LISTED)
        shown = np.arange(self.t.size - 1, -1, -stride)[::-1]  # the last time is always among them
        for series in self.curves:
            page += ["", f"observable {series.observable}", self._table(series, shown)]
        if shown.size < self.t.size:
            page.append(f"These are {shown.size} of the {self.t.size:,} times; --json and --out give them all.")
        if self.levels:
            page += verdict_lines(self.converged, self.reason, self.order, self.variance_reduction)
        return page

    def _table(self, series: Series, shown: Array) -> Table:
        columns = {
            "t": [f"{self.t[i]:.8g}" for i in shown],
            "mean": [known_to(series.mean[i], series.stderr[i]) for i in shown],
            "stderr": [number(series.stderr[i], ".1e") for i in shown],
        }
        if series.bias is not None:
            columns["95%, with bias"] = [f"±{(series.high[i] - series.low[i]) / 2:.1e}" for i in shown]
        if series.reference is not None:
            columns["reference"] = [f"{series.reference[i]:#.8g}" for i in shown]
            columns["error"] = [number(series.mean[i] - series.reference[i], "+.1e") for i in shown]
        if series.predicted is not None:
            columns["predicted"] = [f"{series.predicted[i]:#.7g}" for i in shown]
        return Table(list(columns), list(zip(*columns.values(), strict=True)))

    def _draw_series(self, axes: Axes, index: int, label: str, names_reference: bool) -> None:
        series = self.curves[index]
        has_few_times = self.t.size <= _LISTED
        if has_few_times:
            bars = np.nan_to_num([series.mean - series.low, series.high - series.mean], posinf=0)
            axes.errorbar(
                self.t, series.mean, bars, fmt=marker(index), ms=4.5, capsize=3, color=colour(index), label=label
            )
        else:
            axes.fill_between(self.t, series.low, series.high, color=colour(index), alpha=0.3, lw=0)
            axes.plot(self.t, series.mean, dashes(index), color=colour(index), lw=1.8, label=label)

        if series.reference is not None:
            style = ":"
            if has_few_times:
                style += "_"  # a mark at each time
            reference_label = None
            if names_reference:
                reference_label = "reference"
            axes.plot(self.t, series.reference, style, color=BLACK, lw=1, label=reference_label)
        axes.set_xlabel("time $t$")

    def _draw(self, axes: Axes) -> None:
        drawn = self.curves[:_DRAWN]
        for index, series in enumerate(drawn):
            self._draw_series(axes, index, literal(series.observable, 25), names_reference=series is drawn[-1])
        axes.set_ylabel("expectation")
        legend_above(axes, 4)

    def _figure(self) -> Figure:
        """A panel for each observable, since their scales differ."""
        from gpusticky.output.canvas import blank

        drawn = self.curves[:_DRAWN]
        quantity = "mean"
        if model_of(self.problem).question.discount is not ZERO:
            quantity = "discounted mean"
        columns = _COLUMNS[len(drawn)]
        rows = math.ceil(len(drawn) / columns)
        figure, panels = blank(rows, columns, (2.9 + 3.3 * columns, 0.8 + 3.2 * rows))
        for index, (axes, series) in enumerate(zip(panels, drawn, strict=False)):
            self._draw_series(axes, index, "sampled", names_reference=True)
            axes.set_ylabel(literal(f"{quantity} of {series.observable}"))
            legend_above(axes)
        for axes in panels[len(drawn) :]:
            axes.remove()
        return figure

    def _caption(self) -> str:
        if self.t.size <= _LISTED:
            bands = "Bars are 95% intervals"
        else:
            bands = "Bands are 95% intervals"
        if self.levels:
            bands += ", bias included"
        else:
            bands += f" at h = {fraction(self.h)}, from {count(self.paths)} paths"
        more = ""
        if len(self.curves) > _DRAWN:
            more = f"These are the first {_DRAWN} observables"
        return self._captioned(in_sentences(self.problem, observable=False), bands, more)

    def _tables(self) -> dict[str, Iterable[Row]]:
        return {"results": self._rows()}

    def _rows(self) -> Iterator[Row]:
        for series in self.curves:
            for index, time in enumerate(self.t.tolist()):
                row: dict[str, Any] = {"observable": series.observable, "t": time}
                for name in ("mean", "stderr", "low", "high", "reference"):
                    values = getattr(series, name)
                    row[name] = None
                    if values is not None:
                        row[name] = float(values[index])
                yield row | {"h": self.h, "paths": self.paths, "partial": self.partial}


@plannable
@command
def curve(problem: Source = None, **options: Unpack[CurveOptions]) -> Curve | Plan:
    """The expectation of each observable at each of the times `at`, all from the same paths.

    The running term and the discount count up to each time. The other arguments are as for `estimate`.

    Returns
    -------
    Curve or Plan
        With the times `t`, and in `curves` each observable's `mean`, `low` and `high`. With `dry_run`, a `Plan`.

    Examples
    --------
    >>> import gpusticky
    >>> found = gpusticky.curve(observable="x == 0", at=[0.25, 1], tolerance=0.01)
    >>> found.curves[0].reference.round(3).tolist()
    [0.699, 0.523]
    """
    request = Request(problem, options)
    asked, times, observables = _read_question(request)
    model = model_asking(asked, observables)
    averaging = request.averaging(model, lambda: common_steps(shares_of(times), times))
    if averaging.h:
        require_whole_steps(times, averaging.h)
    settings = CurveSettings(**vars(averaging), at=times, observable=observables)

    picture = request.place("plot")
    if picture:
        require_file(picture, "--plot", PICTURES)

    def write_plot(result: Curve) -> None:
        if picture:
            write_picture(result.plot(), picture)

    state = State("curve", asked, settings, request.warnings)
    averager = _averager(state, model)
    with Session(state, request.workplace(), is_dry=request.flag("dry_run")) as session:
        if session.is_dry:
            return averager.plan(session)
        averager.sample(session)
        return session.deliver(_assemble(averager), write_plot)


class _Question(NamedTuple):
    problem: Problem  # with the first observable, and the last time as T
    times: list[float]
    observables: list[str]


def _read_question(request: Request) -> _Question:
    changes: dict[str, object] = {"average_from": None}
    if "average_from" in request.given:
        request.warnings.add("curve has no use for --average-from; estimate, sweep and clusters do.")
    observables = _read_observables(request)
    if observables:
        changes["observable"] = observables[0]

    # A --time that the caller gives outranks an `at` from the file.
    has_times = "at" in request.given or ("at" in request and "time" not in request.given)
    if has_times:
        times = read_times(request.get("at"), request.params)
        problem = request.problem(asks=True, **changes, time=times[-1])
        given_time = request.get("time")
        if "time" in request.given and problem.replace(time=given_time).time != problem.time:
            note(f"--time {quoted(given_time)} is passed over: the largest of --at, {problem.time:g}, is T.")
    else:
        problem = request.problem(asks=True, **changes)
        if problem.time == math.inf:
            raise InputError(
                "curve needs times. Give --at, or a finite --time; paths that have stopped keep their values."
            )
        times = [problem.time * k / _DEFAULT_TIMES for k in range(1, _DEFAULT_TIMES + 1)]
    return _Question(problem, times, observables or [problem.observable])


def _read_observables(request: Request) -> list[str]:
    if "observable" not in request:
        return []
    given = listed(request.get("observable"), "--observable")
    observables = [text_of(observable, "--observable") for observable in given]
    if len(observables) > MAX_OBSERVABLES:
        raise InputError(f"--observable is given {len(observables)} times; the limit is {MAX_OBSERVABLES}.")
    return observables


def _averager(state: State[CurveSettings], model: Model) -> Averager[CurveSettings]:
    last_time = state.settings.at[-1]
    shares = shares_of(state.settings.at)
    denominators = [share.denominator for share in shares]
    times = [float(share) * last_time for share in shares]
    return Averager(state, model, times, unit=math.lcm(*denominators))


def reopen(snapshot: Json) -> Curve:
    state = State.stored(snapshot, CurveSettings)
    averager = _averager(state, model_asking(state.asked, state.settings.observable))
    averager.reopen(snapshot)
    return _assemble(averager)


def _assemble(averager: Averager[CurveSettings]) -> Curve:
    if averager.state.ladder:
        return _to_tolerance(averager)
    return _at_one_step(averager)


def _at_one_step(averager: Averager[CurveSettings]) -> Curve:
    state = averager.state
    (work,) = state.works
    curves = _series(averager, work.job, band_of(work.job, work.tally), bias=None)
    warn_of_rare_outcomes(work, state.warnings)
    return Curve(
        problem=state.asked,
        h=work.job.h,
        steps=work.job.length,
        paths=work.tally.paths,
        path_steps=work.path_steps,
        t=np.array(state.settings.at),
        curves=curves,
        levels=[],
        **state.members(),
    )


def _to_tolerance(averager: Averager[CurveSettings]) -> Curve:
    state = averager.state
    conclusion = averager.conclusion()
    answer = conclusion.answer
    if answer:
        band = Band(answer.fit.mean, answer.fit.stderr, answer.low, answer.high)
        bias = answer.fit.bias
    else:
        unknown = np.full(1, np.nan)
        band = Band(unknown, unknown, unknown, unknown)
        bias = None
    curves = _series(averager, conclusion.finest, band, bias)
    return Curve(
        problem=state.asked,
        h=conclusion.finest.h,
        steps=conclusion.finest.length,
        paths=sum(rung.paths for rung in conclusion.rungs),
        path_steps=conclusion.path_steps,
        t=np.array(state.settings.at),
        curves=curves,
        converged=conclusion.converged,
        reason=conclusion.reason,
        order=conclusion.order,
        variance_reduction=conclusion.variance_reduction,
        levels=conclusion.rungs,
        **state.members(),
    )


def _series(averager: Averager[CurveSettings], job: Job, band: Band, bias: Array | None) -> list[Series]:
    """One for each observable. The arrays have an entry for each of the job's stops and observables."""
    settings = averager.state.settings
    trees = averager.model.question.observables
    references = averager.solutions.references(job)
    predicted = averager.predicted()

    def column(values: Array, index: int, at_start: float) -> Array:
        """One observable's values. The time 0 is no stop of the job, so its value is put first if it is asked for."""
        table = np.broadcast_to(values.ravel(), len(job.stops) * len(trees)).reshape(len(job.stops), len(trees))
        if settings.at[0] == 0:
            return np.append(at_start, table[:, index])
        return table[:, index].astype(float)

    curves = []
    for index, tree in enumerate(trees):
        start, start_error = value_at_start(averager.model.process, tree)
        own_bias = own_reference = own_reference_error = own_prediction = None
        if bias is not None:
            own_bias = column(bias, index, 0.0)
        if references:
            own_reference = column(references.values, index, start)
            own_reference_error = column(references.errors, index, start_error)
        if predicted is not None:
            own_prediction = column(predicted, index, start)
        series = Series(
            observable=settings.observable[index],
            mean=column(band.mean, index, start),
            stderr=column(band.stderr, index, 0.0),
            low=column(band.low, index, start - start_error),
            high=column(band.high, index, start + start_error),
            bias=own_bias,
            reference=own_reference,
            reference_error=own_reference_error,
            predicted=own_prediction,
        )
        curves.append(series)
    return curves
