"""Reads the times and the observables of a curve, samples them, and assembles the result."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np

from gpusticky.accuracy.intervals import Band, band_of, warn_of_rare_outcomes
from gpusticky.backends.job import Job
from gpusticky.engine.record import Json
from gpusticky.errors import InputError, note, quoted
from gpusticky.expressions.numbers import listed
from gpusticky.expressions.operations import Array
from gpusticky.model.model import Model
from gpusticky.model.outcome import value_at_start
from gpusticky.model.problem import Problem, model_asking
from gpusticky.model.reading.description import text_of
from gpusticky.model.times import common_steps, read_times, require_whole_steps, shares_of
from gpusticky.options import CurveOptions
from gpusticky.output.files import PICTURES, require_file
from gpusticky.studies.curve.result import Curve, Series
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Averaging
from gpusticky.studies.means.averaging import Averager
from gpusticky.studies.means.plan import Plan, plannable
from gpusticky.studies.results.result import write_picture
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.state import State

MAX_OBSERVABLES = 64
_DEFAULT_TIMES = 64


@dataclass(frozen=True, kw_only=True)
class CurveSettings(Averaging):
    at: list[float]
    observable: list[str]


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
        checked_h=conclusion.checked_h,
        levels=conclusion.rungs,
        **state.members(),
    )


def _series(averager: Averager[CurveSettings], job: Job, band: Band, bias: Array | None) -> list[Series]:
    """One for each observable. The arrays have an entry for each of the job's readouts and observables."""
    settings = averager.state.settings
    trees = averager.model.question.observables
    references = averager.solutions.references(job)
    predicted = averager.predicted()

    def column(values: Array, index: int, at_start: float) -> Array:
        """One observable's values. The time 0 is no stop of the job, so its value is put first if it is asked for."""
        table = np.broadcast_to(values.ravel(), len(job.readouts) * len(trees)).reshape(len(job.readouts), len(trees))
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
