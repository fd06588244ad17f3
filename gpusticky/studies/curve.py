"""`curve`: several expectations at several times, from one set of paths."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np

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
from gpusticky.studies.accuracy.averaging import Averager, VarianceReduction, WeightedLevel, verdict_lines
from gpusticky.studies.accuracy.intervals import Band, band_at_one_step
from gpusticky.studies.accuracy.plan import Plan, plannable
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Averaging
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
    levels: list[WeightedLevel]

    def _page(self) -> Page:
        size = f"{count(self.paths)} paths of {self.steps:,} steps, h = {fraction(self.h)}"
        if self.levels:
            size = f"To a tolerance of {self.settings['tolerance']}, in {self.path_steps:.3g} steps"
        page = Page([describe(self.problem, observable=False), size])
        shown = np.arange(self.t.size - 1, -1, -self.t.size // _LISTED)[::-1]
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
        few = self.t.size <= _LISTED
        if few:
            bars = np.nan_to_num([series.mean - series.low, series.high - series.mean], posinf=0)
            axes.errorbar(
                self.t, series.mean, bars, fmt=marker(index), ms=4.5, capsize=3, color=colour(index), label=label
            )
        else:
            axes.fill_between(self.t, series.low, series.high, color=colour(index), alpha=0.3, lw=0)
            axes.plot(self.t, series.mean, dashes(index), color=colour(index), lw=1.8, label=label)
        if series.reference is not None:
            if names_reference:
                name = "reference"
            else:
                name = None
            axes.plot(self.t, series.reference, ":" + "_" * few, color=BLACK, lw=1, label=name)
        axes.set_xlabel("time $t$")

    def _draw(self, axes: Axes) -> None:
        drawn = self.curves[:_DRAWN]
        for index, series in enumerate(drawn):
            self._draw_series(axes, index, literal(series.observable, 25), series is drawn[-1])
        axes.set_ylabel("expectation")
        legend_above(axes, 4)

    def _figure(self) -> Figure:
        """A panel for each observable, since their scales differ."""
        from gpusticky.output.canvas import blank

        drawn = self.curves[:_DRAWN]
        is_discounted = model_of(self.problem).question.discount is not ZERO
        if len(drawn) == 1:
            columns = 1
        else:
            if len(drawn) in (3, 5, 6):
                columns = 3
            else:
                columns = 2
        rows = -(-len(drawn) // columns)
        figure, panels = blank(rows, columns, (2.9 + 3.3 * columns, 0.8 + 3.2 * rows))
        for index, (axes, series) in enumerate(zip(panels, drawn, strict=False)):
            self._draw_series(axes, index, "sampled", True)
            axes.set_ylabel(literal(f"{'discounted ' * is_discounted}mean of {series.observable}"))
            legend_above(axes)
        for axes in panels[len(drawn) :]:
            axes.remove()
        return figure

    def _caption(self) -> str:
        bands = f"{'Bars' if self.t.size <= _LISTED else 'Bands'} are 95% intervals"
        bands += ", bias included" if self.levels else f" at h = {fraction(self.h)}, from {count(self.paths)} paths"
        more = f"These are the first {_DRAWN} observables" * (len(self.curves) > _DRAWN)
        return self._captioned(in_sentences(self.problem, observable=False), bands, more)

    def _tables(self) -> dict[str, Iterable[Row]]:
        return {"results": self._rows()}

    def _rows(self) -> Iterator[Row]:
        for series in self.curves:
            arrays = {name: getattr(series, name) for name in ("mean", "stderr", "low", "high", "reference")}
            columns = {name: [None] * self.t.size if each is None else each.tolist() for name, each in arrays.items()}
            for i, t in enumerate(self.t.tolist()):
                values = {name: column[i] for name, column in columns.items()}
                yield {
                    "observable": series.observable,
                    "t": t,
                    **values,
                    "h": self.h,
                    "paths": self.paths,
                    "partial": self.partial,
                }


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
    made, times, texts = _read_question(request)
    model = model_asking(made, texts)
    averaging = request.averaging(model, lambda: common_steps(shares_of(times), times))
    if averaging.h:
        require_whole_steps(times, averaging.h)
    settings = CurveSettings(**vars(averaging), at=times, observable=texts)
    if picture := request.place("plot"):
        require_file(picture, "--plot", PICTURES)
    averager = _averager(State("curve", made, settings, request.warnings), model)
    with Session(averager.state, request.workplace(), is_dry=request.flag("dry_run")) as session:
        if session.is_dry:
            return averager.plan(session)
        averager.sample(session)
        return session.deliver(
            _assemble(averager), lambda result: write_picture(result.plot(), picture) if picture else None
        )


def _read_question(request: Request) -> tuple[Problem, list[float], list[str]]:
    changes: dict[str, object] = {"average_from": None}
    if "average_from" in request.given:
        request.warnings.add("curve has no use for --average-from; estimate, sweep and clusters do.")
    texts = []
    if "observable" in request:
        texts = [text_of(each, "--observable") for each in listed(request.get("observable"), "--observable")]
        if len(texts) > MAX_OBSERVABLES:
            raise InputError(f"--observable is given {len(texts)} times; the limit is {MAX_OBSERVABLES}.")
        changes["observable"] = texts[0]
    if "at" not in request or ("time" in request.given and "at" not in request.given):
        made = request.problem(asks=True, **changes)
        if made.time == math.inf:
            raise InputError(
                "curve needs times. Give --at, or a finite --time; paths that have stopped keep their values."
            )
        return made, [made.time * k / _DEFAULT_TIMES for k in range(1, _DEFAULT_TIMES + 1)], texts or [made.observable]
    times = read_times(request.get("at"), request.params)
    made = request.problem(asks=True, **changes, time=times[-1])
    if "time" in request.given and made.replace(time=request.get("time")).time != made.time:
        note(f"--time {quoted(request.get('time'))} is passed over: the largest of --at, {made.time:g}, is T.")
    return made, times, texts or [made.observable]


def _averager(state: State[CurveSettings], model: Model) -> Averager[CurveSettings]:
    times = state.settings.at
    unit = math.lcm(*(share.denominator for share in shares_of(times)))
    return Averager(state, model, [float(share) * times[-1] for share in shares_of(times)], unit)


def reopen(snapshot: Json) -> Curve:
    state = State.stored(snapshot, CurveSettings)
    averager = _averager(state, model_asking(state.asked, state.settings.observable))
    averager.reopen(snapshot)
    return _assemble(averager)


def _assemble(averager: Averager[CurveSettings]) -> Curve:
    state = averager.state
    model = averager.model
    if state.ladder:
        works = averager.level_plans()
    else:
        works = state.works
    job = works[-1].job
    references = averager.solutions.references(job)
    answer = None
    if state.ladder:
        answer = averager.answer()
        if answer:
            band = Band(answer.fit.mean, answer.fit.stderr, answer.low, answer.high)
        else:
            band = Band(*np.full((4, 1), np.nan))
    else:
        band = band_at_one_step(works[0], state.warnings)
    shape = len(job.stops), len(model.question.observables)
    has_start = state.settings.at[0] == 0

    def column(values: Array, index: int, at_start: float) -> Array:
        found = np.broadcast_to(values.ravel(), shape[0] * shape[1]).reshape(shape)[:, index]
        return np.append([at_start] * has_start, found)

    curves = []
    predicted = averager.predicted()
    for index, (text, tree) in enumerate(zip(state.settings.observable, model.question.observables, strict=True)):
        start, start_error = value_at_start(model.process, tree)
        curves.append(
            Series(
                observable=text,
                mean=column(band.mean, index, start),
                stderr=column(band.stderr, index, 0.0),
                low=column(band.low, index, start - start_error),
                high=column(band.high, index, start + start_error),
                bias=column(answer.fit.bias, index, 0.0) if answer else None,
                reference=column(references.values, index, start) if references else None,
                reference_error=column(references.errors, index, start_error) if references else None,
                predicted=None if predicted is None else column(predicted, index, start),
            )
        )
    paths = sum(work.tally.paths for work in works)
    return Curve(
        problem=state.asked,
        h=job.h,
        steps=job.length,
        paths=paths,
        path_steps=state.ladder.path_steps if state.ladder else works[0].path_steps,
        t=np.array(state.settings.at),
        curves=curves,
        **averager.verdict(answer)._asdict() if state.ladder else {},
        levels=averager.levels() if state.ladder else [],
        **state.members(),
    )
