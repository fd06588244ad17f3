"""One expectation at one step size."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

from gpusticky.backends.job import Bins, Job
from gpusticky.errors import RunError
from gpusticky.model.numbers import Number
from gpusticky.model.problem import Problem
from gpusticky.running.work import Work
from gpusticky.studies.levels import Z95, sampled_level
from gpusticky.studies.options import SamplingOptions, Source
from gpusticky.studies.order import predicted_bias
from gpusticky.studies.predictions import Predictions
from gpusticky.studies.reference import Truth, truth_of
from gpusticky.studies.request import Request
from gpusticky.studies.result import Sampled
from gpusticky.studies.session import Session, State


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Sampled):
    """`low` and `high` are a 95% interval for the scheme's mean; the bias from h is not in it.

    `limited_by` is "h" or "paths", whichever adds more to the error. The rest is as in a sweep's level.
    """

    _command = "estimate"
    problem: Problem
    h: float
    steps: int
    paths: int
    mean: float | None
    stderr: float | None
    low: float | None
    high: float | None
    reference: Truth | None
    error: float | None
    predicted: float | None
    distance: float | None
    limited_by: str | None


def estimate(
    problem: Source = None,
    *,
    kappa: Number | None = None,
    h: Number | None = None,
    paths: Number | None = None,
    **options: Unpack[SamplingOptions],
) -> Estimate:
    """The mean of `paths` paths at step size `h`, with its standard error and the true value beside it.

    `problem` is a `Problem`, a preset's name or a TOML file; the options are the command line's, and
    override it. With `out`, the run is recorded and can be resumed.
    """
    request = Request(problem, options, SamplingOptions.__annotations__, kappa=kappa, h=h, paths=paths)
    state = single_state("estimate", request, request.problem())
    state.works = single_work(state)
    with Session(request, state) as session:
        session.claim_folder()
        truth, predictions = truth_if_any(state), Predictions()
        predictions.find_during(session)
        return session.deliver(assemble_estimate(state, truth, predictions))


def single_state(command: str, request: Request, problem: Problem) -> State:
    """The state of a study at one step size."""
    (steps,) = request.steps([problem], several=False)
    settings = {
        "h": problem.time / steps,
        "paths": request.paths(),
        "seed": request.seed(),
        "precision": request.precision([problem], steps),
        "backend": request.hardware().backend,
    }
    return State(command, problem, settings, request.warnings)


def single_work(state: State) -> list[Work]:
    problem, settings = state.problem, state.settings
    assert problem is not None
    bins = Bins(settings["range"][0], settings["range"][1], settings["bins"]) if "bins" in settings else None
    job = Job(problem, round(problem.time / settings["h"]), settings["seed"], settings["precision"], bins)
    return [Work(job, settings["paths"])]


def truth_if_any(state: State) -> Truth | None:
    try:
        return truth_of(state.works[0].job.problem, state.warnings)
    except RunError as error:
        state.warnings.add(f"{error} The bias from h is unknown.")
        return None


def assemble_estimate(state: State, truth: Truth | None, predictions: Predictions) -> Estimate:
    (work,) = state.works
    level = sampled_level(work, truth, predictions.found.get(work.job), state.warnings)
    low = high = limited_by = None
    if level.mean is not None and level.stderr is not None:
        low, high = level.mean - Z95 * level.stderr, level.mean + Z95 * level.stderr
        if truth:
            known = level.predicted is not None
            biased = abs(predicted_bias(level, truth) or 0.0) > level.noise if known else level.resolved
            limited_by = "h" if biased else "paths" if level.spread else None
    shared = ("h", "steps", "paths", "mean", "stderr", "error", "predicted", "distance")
    return Estimate(
        problem=work.job.problem,
        low=low,
        high=high,
        reference=truth,
        limited_by=limited_by,
        **{name: getattr(level, name) for name in shared},
        **state.common(),
    )
