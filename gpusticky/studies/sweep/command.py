"""The command: its options, its path counts, and its run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Unpack

from gpusticky.backends.job import Job
from gpusticky.engine.record import Json
from gpusticky.engine.work import Work, size_label
from gpusticky.errors import InputError, RunError, option_name, quoted
from gpusticky.expressions.numbers import MAX_PATHS, positive, real
from gpusticky.expressions.tree import constant
from gpusticky.model.problem import Problem, model_of
from gpusticky.options import SweepOptions
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Stepping
from gpusticky.studies.means.plan import Plan, make_plan, plannable
from gpusticky.studies.means.step_mean import CLEAR, exact_mean, sampled_mean
from gpusticky.studies.results.describe import shown
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.solutions import ReferenceValue, Solutions
from gpusticky.studies.runs.state import State
from gpusticky.studies.sweep.result import Sweep
from gpusticky.studies.sweep.study import Fitting, Study, make_study

LEAST_PATHS = 1000  # for a standard error that is itself good to a few percent


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """The options that set the path counts."""

    paths: int | None = None
    growth: float | None = None
    rel_error: float | None = None
    exact: bool = False


@dataclass(frozen=True, kw_only=True)
class SweepSettings(Stepping, Sizing):
    kappa: list[float] | None
    h: list[float]
    fit_last: int | None
    true_value: float | None = None
    extrapolate: bool = False


@plannable
@command
def sweep(problem: Source = None, **options: Unpack[SweepOptions]) -> Sweep | Plan:
    """The weak error at each step size in `h` and each stickiness in `kappa`, and the fitted order.

    Errors are measured from `true_value`, or else from the reference. With neither, the order comes from the
    differences between levels. With `out`, the run is recorded and can be resumed.

    Returns
    -------
    Sweep or Plan
        With one of `studies` for each κ: its `h`, `mean`, `error` and `slope`. With `dry_run`, a `Plan`.

    Examples
    --------
    >>> import gpusticky
    >>> round(gpusticky.sweep("sbm-1", exact=True).studies[0].slope.value, 2)
    0.94
    """
    request = Request(problem, options)
    problems = request.problems()
    sweeping = State("sweep", problems[0], _read_settings(request, problems), request.warnings)
    solutions = Solutions(request.warnings)
    by_label = _labelled(problems)
    with Session(sweeping, request.workplace(), is_dry=request.flag("dry_run")) as session:
        sweeping.works = _works(sweeping.settings, by_label, session.checkpoints)
        _count_paths(sweeping, solutions)
        if session.is_dry:
            return make_plan(session, {work.label: by_label[_kappa_label(work)] for work in sweeping.works})
        solutions.find_during(session, session.sample, predicting=not sweeping.settings.exact)
        return session.deliver(assemble(sweeping, by_label, solutions))


def reopen(snapshot: Json) -> Sweep:
    state = State.stored(snapshot, SweepSettings)
    first = state.asked
    solutions = Solutions(state.warnings)
    problems = _labelled([first, *(first.replace(kappa=kappa) for kappa in (state.settings.kappa or [])[1:])])
    state.fill(snapshot, _works(state.settings, problems, None))
    solutions.find(state.works, predicting=not state.settings.exact)
    return assemble(state, problems, solutions)


def _labelled(problems: list[Problem]) -> dict[str, Problem]:
    return {f"kappa={each.kappa!r}": each for each in problems}


def _read_settings(request: Request, problems: list[Problem]) -> SweepSettings:
    models = [model_of(each) for each in problems]
    sizing = _read_sizing(request)
    if models[0].scalar is None and (sizing.exact or sizing.rel_error):
        if sizing.exact:
            option = "--exact"
        else:
            option = "--rel-error"
        raise InputError(
            f"{option} needs the scheme's noise-free value, which only one component between fixed walls has. "
            "Give --paths."
        )
    true_value = None
    if "true_value" in request:
        names = {name: constant(value) for name, value in request.params.items()}
        true_value = real(request.get("true_value"), "--true-value", names=names)
        if len(problems) > 1:
            raise InputError("--true-value is one number, and each --kappa has its own. Give one --kappa.")
    sizes = request.sizes(models, several=True)
    return SweepSettings(
        **vars(request.stepping(models, sizes[-1])),
        **vars(sizing),
        kappa=None if problems[0].kappa is None else [each.kappa for each in problems],
        h=sizes,
        fit_last=request.whole("fit_last", 2, 2, 10**6) if "fit_last" in request else None,
        true_value=true_value,
        extrapolate=request.flag("extrapolate"),
    )


def _read_sizing(request: Request) -> Sizing:
    """An option given by the caller outranks a rival from a file."""
    given = request.given
    for rival in ("paths", "growth", "exact"):
        if "rel_error" in given and given.get(rival) not in (None, False):
            raise InputError(f"--rel-error and --{rival} both set the path counts. Give one of them.")
    if "rel_error" in request and not given.keys() & {"paths", "growth"} and not given.get("exact"):
        share = positive(request.get("rel_error"), "--rel-error")
        if share >= 1:
            raise InputError(f"--rel-error {quoted(request.get('rel_error'))}: give a share below 1, such as 0.05.")
        return Sizing(rel_error=share)
    return Sizing(
        paths=request.paths(), growth=positive(request.get("growth", 1), "--growth"), exact=request.flag("exact")
    )


def _works(settings: SweepSettings, problems: dict[str, Problem], checkpoints: Path | None) -> list[Work]:
    """A work of no paths for each κ and h."""
    jobs = [
        (label, settings.job(model_of(each), h, checkpoints)) for label, each in problems.items() for h in settings.h
    ]
    return [Work(job, 0, label + size_label(job)) for label, job in jobs]


def _kappa_label(work: Work) -> str:
    return work.label.removesuffix(size_label(work.job))


def paths_for_share(job: Job, share: float, solutions: Solutions) -> int:
    """The paths that make the standard error this share of the weak error."""
    solutions.solve(job)
    baseline = solutions.reference(job)
    if baseline is None:
        raise RunError("--rel-error needs the reference, and there is none. Give --paths instead.")
    level = exact_mean(job, baseline, solutions.require_prediction(job))
    if not (level.error and level.resolved):
        raise InputError(
            f"--rel-error {share:g}: at h = {job.size} the weak error is "
            f"within {CLEAR * level.noise:.1g} of zero, so no path count would resolve it. Give --paths instead."
        )
    return max(LEAST_PATHS, math.ceil(min(level.spread / share / abs(level.error), 1e20) ** 2))


def _grown(paths: int, growth: float, halvings: float) -> int:
    if halvings * math.log2(growth) < 64:
        factor = growth**halvings
    else:
        factor = 2.0**64
    return max(1, round(paths * (int(factor) if factor.is_integer() else factor)))


def _count_paths(state: State[SweepSettings], solutions: Solutions) -> None:
    settings = state.settings
    coarsest = state.works[0].job.h
    for work in () if settings.exact else state.works:
        if settings.rel_error:
            option = "rel_error"
            value = settings.rel_error
            work.paths = paths_for_share(work.job, value, solutions)
        else:
            option = "growth"
            value = settings.growth or 1.0
            work.paths = _grown(settings.paths or 1, value, math.log2(coarsest / work.job.h))
        if work.paths > MAX_PATHS:
            raise InputError(
                f"{option_name(option)} {value:g} needs more paths at h = {work.job.size} than the limit of 2^63. "
                "Ask for fewer."
            )


def _study(state: State[SweepSettings], problem: Problem, works: list[Work], solutions: Solutions) -> Study:
    settings = state.settings
    warnings = state.warnings
    if problem.kappa is None:
        whose = ""
    else:
        whose = f" and kappa = {shown(problem.kappa)}"
    reference = baseline = solutions.reference(works[0].job)
    if settings.true_value is not None:
        baseline = ReferenceValue(settings.true_value, 0.0)
        if reference and abs(baseline.value - reference.value) > reference.error + 1e-5 * abs(reference.value):
            warnings.add(f"--true-value {baseline.value:.10g} differs from the reference, {reference.value:.10g}.")
    if settings.exact:
        levels = [exact_mean(work.job, baseline, solutions.require_prediction(work.job)) for work in works]
        if baseline and (
            blurred := [work.job.size for work, level in zip(works, levels, strict=True) if not level.resolved]
        ):
            warnings.add(
                f"At h = {', '.join(blurred)}{whose}, the error is too small for the solvers' grids to resolve, "
                "and is left out of the fit."
            )
    else:
        levels = [sampled_mean(work, baseline, solutions.predictions.get(work.job), warnings, whose) for work in works]
    fitting = Fitting([work.paths for work in works], settings.fit_last, settings.extrapolate)
    return make_study(problem.kappa, reference, baseline, levels, fitting, warnings)


def assemble(state: State[SweepSettings], problems: dict[str, Problem], solutions: Solutions) -> Sweep:
    by_label = groupby(state.works, _kappa_label)
    studies = [_study(state, problems[label], list(works), solutions) for label, works in by_label]
    members = state.members()
    if state.settings.exact:  # the folder may hold a sampled run as well
        members["backend"] = None
        members["steps_per_second"] = 0.0
    return Sweep(problem=state.asked, studies=studies, **members)
