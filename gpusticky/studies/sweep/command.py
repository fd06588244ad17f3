"""The command: its options and its run."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Unpack

from gpusticky.engine.record import Json
from gpusticky.engine.work import Work, size_label
from gpusticky.errors import InputError, Warnings
from gpusticky.expressions.numbers import real
from gpusticky.expressions.tree import constant
from gpusticky.model.problem import Problem, model_of
from gpusticky.options import SweepOptions
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Stepping
from gpusticky.studies.means.plan import Plan, make_plan, plannable
from gpusticky.studies.means.step_mean import StepMean, exact_mean, sampled_mean
from gpusticky.studies.results.describe import shown
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.solutions import ReferenceValue, Solutions
from gpusticky.studies.runs.state import State
from gpusticky.studies.sweep.result import Sweep
from gpusticky.studies.sweep.sizing import Sizing, count_paths, read_sizing
from gpusticky.studies.sweep.study import Fitting, Study, make_study

_TYPED_PRECISION = 1e-5  # relative: a --true-value may be given to only five or six digits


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
    settings = _read_settings(request, problems)
    state = State("sweep", problems[0], settings, request.warnings)
    solutions = Solutions(request.warnings)
    by_label = _labelled(problems)
    with Session(state, request.workplace(), is_dry=request.flag("dry_run")) as session:
        state.works = _works(settings, by_label, session.checkpoints)
        count_paths(state.works, settings, solutions)
        if session.is_dry:
            return make_plan(session, {work.label: by_label[_kappa_label(work)] for work in state.works})
        solutions.find_during(session, session.sample, predicting=not settings.exact)
        return session.deliver(assemble(state, by_label, solutions))


def reopen(snapshot: Json) -> Sweep:
    state = State.stored(snapshot, SweepSettings)
    problems = [state.asked]  # it has the first κ
    kappas = state.settings.kappa or []
    for kappa in kappas[1:]:
        problems.append(state.asked.replace(kappa=kappa))
    by_label = _labelled(problems)

    state.fill(snapshot, _works(state.settings, by_label, None))
    solutions = Solutions(state.warnings)
    solutions.find(state.works, predicting=not state.settings.exact)
    return assemble(state, by_label, solutions)


def _labelled(problems: list[Problem]) -> dict[str, Problem]:
    return {f"kappa={problem.kappa!r}": problem for problem in problems}


def _read_settings(request: Request, problems: list[Problem]) -> SweepSettings:
    models = [model_of(problem) for problem in problems]
    sizing = read_sizing(request)
    if models[0].scalar is None:
        _require_paths(sizing)
    true_value = _read_true_value(request, problems)
    sizes = request.sizes(models, several=True)
    stepping = request.stepping(models, sizes[-1])

    kappas = None
    if problems[0].kappa is not None:
        kappas = [problem.kappa for problem in problems]
    fit_last = None
    if "fit_last" in request:
        fit_last = request.whole("fit_last", 2, 2, 10**6)
    return SweepSettings(
        **vars(stepping),
        **vars(sizing),
        kappa=kappas,
        h=sizes,
        fit_last=fit_last,
        true_value=true_value,
        extrapolate=request.flag("extrapolate"),
    )


def _require_paths(sizing: Sizing) -> None:
    """For a problem that has no noise-free value."""
    why = "needs the scheme's noise-free value, which only one component between fixed walls has. Give --paths."
    if sizing.exact:
        raise InputError(f"--exact {why}")
    if sizing.rel_error:
        raise InputError(f"--rel-error {why}")


def _read_true_value(request: Request, problems: list[Problem]) -> float | None:
    if "true_value" not in request:
        return None
    names = {name: constant(value) for name, value in request.params.items()}
    true_value = real(request.get("true_value"), "--true-value", names=names)
    if len(problems) > 1:
        raise InputError("--true-value is one number, and each --kappa has its own. Give one --kappa.")
    return true_value


def _works(settings: SweepSettings, problems: dict[str, Problem], checkpoints: Path | None) -> list[Work]:
    """A work of no paths for each κ and h."""
    works = []
    for label, problem in problems.items():
        for h in settings.h:
            job = settings.job(model_of(problem), h, checkpoints)
            works.append(Work(job, 0, label + size_label(job)))
    return works


def _kappa_label(work: Work) -> str:
    return work.label.removesuffix(size_label(work.job))


def _baseline(true_value: float | None, reference: ReferenceValue | None, warnings: Warnings) -> ReferenceValue | None:
    """What the errors are measured from."""
    if true_value is None:
        return reference
    if reference:
        allowed = reference.error + _TYPED_PRECISION * abs(reference.value)
        if abs(true_value - reference.value) > allowed:
            warnings.add(f"--true-value {true_value:.10g} differs from the reference, {reference.value:.10g}.")
    return ReferenceValue(true_value, 0.0)


def _exact_levels(
    works: list[Work], baseline: ReferenceValue | None, solutions: Solutions, warnings: Warnings, whose: str
) -> list[StepMean]:
    levels = []
    unresolved_sizes = []
    for work in works:
        level = exact_mean(work.job, baseline, solutions.require_prediction(work.job))
        levels.append(level)
        if not level.resolved:
            unresolved_sizes.append(work.job.size)
    if baseline and unresolved_sizes:
        warnings.add(
            f"At h = {', '.join(unresolved_sizes)}{whose}, the error is too small for the solvers' grids to resolve, "
            "and is left out of the fit."
        )
    return levels


def _study(state: State[SweepSettings], problem: Problem, works: list[Work], solutions: Solutions) -> Study:
    settings = state.settings
    warnings = state.warnings
    whose = ""  # follows "At h = …" in a warning
    if problem.kappa is not None:
        whose = f" and kappa = {shown(problem.kappa)}"

    reference = solutions.reference(works[0].job)
    baseline = _baseline(settings.true_value, reference, warnings)
    if settings.exact:
        levels = _exact_levels(works, baseline, solutions, warnings, whose)
    else:
        levels = [sampled_mean(work, baseline, solutions.predictions.get(work.job), warnings, whose) for work in works]
    fitting = Fitting([work.paths for work in works], settings.fit_last, settings.extrapolate)
    return make_study(problem.kappa, reference, baseline, levels, fitting, warnings)


def assemble(state: State[SweepSettings], problems: dict[str, Problem], solutions: Solutions) -> Sweep:
    studies = []
    for label, works in groupby(state.works, _kappa_label):
        studies.append(_study(state, problems[label], list(works), solutions))
    members = state.members()
    if state.settings.exact:  # the folder may hold a sampled run as well
        members["backend"] = None
        members["steps_per_second"] = 0.0
    return Sweep(problem=state.asked, studies=studies, **members)
