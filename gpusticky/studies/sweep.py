"""The weak error at several step sizes, and the order that it shows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, Unpack, overload

from gpusticky.backends.job import Job
from gpusticky.errors import InputError, option_name, quoted
from gpusticky.model.numbers import MAX_PATHS, Number, Numbers, positive
from gpusticky.model.problem import Problem
from gpusticky.model.steps import size_of
from gpusticky.running.work import Work
from gpusticky.studies.levels import CLEAR, exact_level, sampled_level
from gpusticky.studies.options import SamplingOptions, Source
from gpusticky.studies.order import Study, make_study
from gpusticky.studies.plan import Plan, make_plan
from gpusticky.studies.predictions import Predictions
from gpusticky.studies.reference import Truth, truth_of
from gpusticky.studies.request import Request
from gpusticky.studies.result import Sampled
from gpusticky.studies.session import Session, State

LEAST_PATHS = 1000  # for a standard error that is itself good to a few percent


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sweep(Sampled):
    """One `Study` for each κ. `problem` has the first."""

    _command = "sweep"
    problem: Problem
    studies: list[Study]


class SweepOptions(SamplingOptions, total=False):
    kappa: Numbers | None
    h: Numbers | None
    paths: Number | None
    growth: Number | None
    fit_last: Number | None
    exact: bool | None
    rel_error: Number | None


@overload
def sweep(
    problem: Source = None, *, dry_run: Literal[False] | None = None, **options: Unpack[SweepOptions]
) -> Sweep: ...
@overload
def sweep(problem: Source = None, *, dry_run: Literal[True], **options: Unpack[SweepOptions]) -> Plan: ...
def sweep(problem: Source = None, *, dry_run: bool | None = None, **options: Unpack[SweepOptions]) -> Sweep | Plan:
    """The weak error at each step size in `h` and each stickiness in `kappa`, and the fitted order.

    `problem` is a `Problem`, a preset's name or a TOML file; the options are the command line's, and
    override it. `paths` is the count at the coarsest h, and `growth` its factor at each halving. Or
    `rel_error` picks the counts that make each standard error that share of the weak error. `exact` draws
    no paths. `fit_last` fits only the finest levels. With `out`, the run is recorded and can be resumed.
    With `dry_run`, the result is a `Plan`.
    """
    request = Request(problem, options, SweepOptions.__annotations__, dry_run=dry_run)
    problems = request.problems()
    counts = request.steps(problems, several=True)
    settings = {
        "kappa": [made.kappa for made in problems],
        "h": [problems[0].time / count for count in counts],
        **_read_sizing(request),
        "fit_last": request.whole("fit_last", 2, 2, 10**6) if "fit_last" in request.values else None,
        "seed": request.seed(),
        "precision": request.precision(problems, counts[-1]),
        "backend": request.hardware().backend,
    }
    state = State("sweep", problems[0], settings, request.warnings)
    state.works = sweep_works(state)
    with Session(request, state) as session:
        planning, predictions = request.flag("dry_run"), Predictions()
        if not planning:
            session.claim_folder()
        truths = truths_of(state)
        for work in () if settings["exact"] else state.works:
            work.paths = _count_paths(work, counts[0], state, truths[work.label], predictions)
        if planning:
            return make_plan(session)
        if settings["exact"]:
            session.sample()
        else:
            predictions.find_during(session)
        return session.deliver(assemble_sweep(state, truths, predictions))


def _read_sizing(request: Request) -> dict[str, object]:
    """The options that set the path counts. One given by the caller outranks a rival from a file."""
    exact, given = request.flag("exact"), request.given
    for rival in ("paths", "growth", "exact"):
        if "rel_error" in given and given.get(rival) not in (None, False):
            raise InputError(f"--rel-error and --{rival} both set the path counts. Give one of them.")
    if "rel_error" in request.values and not given.keys() & {"paths", "growth"} and not given.get("exact"):
        share = positive(request.get("rel_error"), "--rel-error")
        if share >= 1:
            raise InputError(f"--rel-error {quoted(request.get('rel_error'))}: give a share below 1, such as 0.05.")
        return {"paths": None, "growth": None, "rel_error": share, "exact": False}
    growth = positive(request.get("growth", 1), "--growth")
    return {"paths": request.paths(), "growth": growth, "rel_error": None, "exact": exact}


def paths_for_share(work: Work, share: float, truth: Truth, predictions: Predictions) -> int:
    """The paths that make the standard error this share of the weak error."""
    prediction = predictions.require(work.job)
    level = exact_level(work, truth, prediction)
    if not (level.error and level.resolved):
        raise InputError(
            f"--rel-error {share:g}: at h = {size_of(level.steps, work.job.problem.time)} the weak error is "
            f"within {CLEAR * level.noise:.1g} of zero, so no path count would resolve it. Give --paths instead."
        )
    return max(LEAST_PATHS, math.ceil(min(prediction.spread / share / abs(level.error), 1e20) ** 2))


def _count_paths(work: Work, coarsest: int, state: State, truth: Truth, predictions: Predictions) -> int:
    settings = state.settings
    if settings["rel_error"]:
        option, count = "rel_error", paths_for_share(work, settings["rel_error"], truth, predictions)
    else:
        halvings = math.log2(work.job.steps / coarsest)
        factor = settings["growth"] ** halvings if halvings * math.log2(settings["growth"]) < 64 else 2.0**64
        option, count = ("growth", max(1, round(settings["paths"] * (int(factor) if factor.is_integer() else factor))))
    if count > MAX_PATHS:
        raise InputError(
            f"{option_name(option)} {settings[option]:g} needs more paths at h = "
            f"{size_of(work.job.steps, work.job.problem.time)} than the limit of 2^63. Ask for fewer."
        )
    return count


def sweep_works(state: State) -> list[Work]:
    """A work of no paths for each κ and h."""
    first, settings = state.problem, state.settings
    assert first is not None
    problems = [first, *(first.replace(kappa=kappa) for kappa in settings["kappa"][1:])]
    return [
        Work(Job(made, round(made.time / h), settings["seed"], settings["precision"]), 0, f"kappa={made.kappa!r}")
        for made in problems
        for h in settings["h"]
    ]


def truths_of(state: State) -> dict[str, Truth]:
    """The reference for each label."""
    problems = {work.label: work.job.problem for work in state.works}
    return {label: truth_of(made, state.warnings) for label, made in problems.items()}


def assemble_sweep(state: State, truths: dict[str, Truth], predictions: Predictions) -> Sweep:
    studies, warnings, exact = [], state.warnings, state.settings["exact"]
    for label, grouped in groupby(state.works, lambda work: work.label):
        works, truth = list(grouped), truths[label]
        problem = works[0].job.problem
        if exact:
            levels = [exact_level(work, truth, predictions.require(work.job)) for work in works]
            if blurred := [size_of(level.steps, problem.time) for level in levels if not level.resolved]:
                warnings.add(
                    f"At kappa = {problem.kappa:g} and h = {', '.join(blurred)}, the error is too small for the "
                    "solvers' grids to resolve, and is left out of the fit."
                )
        else:
            levels = [sampled_level(work, truth, predictions.found.get(work.job), warnings) for work in works]
        targets = [work.paths for work in works]
        studies.append(make_study(problem.kappa, truth, levels, targets, state.settings["fit_last"], warnings))
    common = state.common()
    if exact:  # the folder may hold a sampled run as well
        common |= {"backend": None, "steps_per_second": 0.0}
    return Sweep(problem=state.works[0].job.problem, studies=studies, **common)
