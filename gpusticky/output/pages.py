"""What each result says when it is printed."""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from gpusticky.errors import duration
from gpusticky.model.problem import Problem
from gpusticky.model.steps import fraction
from gpusticky.output.layout import MISSING, Page, Table, count, known_to, number
from gpusticky.studies.density import Density
from gpusticky.studies.doctor import Checkup
from gpusticky.studies.estimate import Estimate
from gpusticky.studies.levels import RESOLVED, SUSPECT, Level
from gpusticky.studies.order import Slope, Study
from gpusticky.studies.paper import Paper
from gpusticky.studies.plan import Plan
from gpusticky.studies.reference import Reference, Truth
from gpusticky.studies.result import Result, Sampled
from gpusticky.studies.sweep import Sweep
from gpusticky.studies.trajectories import Paths

_LISTED = 10  # paths in a table


def page(result: Result) -> Page:
    made = _body(result)
    if isinstance(result, Sampled) and result.backend:
        rate = f"{result.steps_per_second:.3g} steps/s"
        made.append(f"Sampled on {result.backend} in {result.precision} with seed {result.seed}, at {rate}.")
    if isinstance(result, Sampled) and result.partial:
        made.append("PARTIAL RESULT: the run stopped before all its paths were done.")
    made += [f"Warning: {message}" for message in result.warnings]
    return made


@singledispatch
def _body(result: Result) -> Page:
    raise NotImplementedError


def describe(problem: Problem, *, kappa: bool = True, outcome: bool = True) -> str:
    """The problem in its options' own words."""
    shown = {"drift": problem.drift, "sigma": problem.sigma, "kappa": f"{problem.kappa:g}" if kappa else None}
    if problem.upper:
        shown |= {
            "upper": f"{problem.upper:g}",
            "upper-kappa": f"{problem.upper_kappa:g}" if problem.upper_kappa else None,
        }
    shown |= {"x0": f"{problem.x0:g}", "time": f"{problem.time:g}"}
    if outcome:
        shown |= {"observable": problem.observable, "running": problem.running, "discount": problem.discount}
    parts = [f"{key} {value}" for key, value in shown.items() if value is not None]
    return (f"{problem.name}: " if problem.name else "") + ", ".join([*parts, *problem.param])


def _digits(truth: Truth | Reference | None, spread: float | None = None) -> int:
    """Ten, or more for a value far above the spread about it."""
    return 10 if not (truth and spread) else int(np.clip(8 + np.log10(abs(truth.value) / spread + 1), 10, 16))


def _truth(truth: Truth | Reference, digits: int = 10) -> str:
    return f"{known_to(truth.value, 100 * truth.error, digits)} (error below {truth.error:.1e})"


def interval(slope: Slope) -> str:
    return f"{slope.value:.3f} [{slope.low:.3f}, {slope.high:.3f}]"


@_body.register
def _(result: Reference) -> Page:
    return Page([describe(result.problem), f"Reference: {_truth(result, 16)}"])


def _mark(level: Level) -> str:
    if abs(level.distance or 0) > SUSPECT:
        return "SUSPECT"
    return "" if level.resolved or level.mean is None else "*"


def _levels(study: Study, exact: bool) -> Table:
    digits = _digits(study.reference, study.levels[0].spread)
    columns = {
        "h": lambda level: fraction(level.h),
        "paths": lambda level: count(level.paths),
        "mean": lambda level: known_to(level.mean, level.stderr, digits),
        "stderr": lambda level: number(level.stderr, ".1e"),
        "error": lambda level: number(level.error, "+.3e"),
        "predicted": lambda level: number(level.predicted, f"#.{digits - 2}g"),
        "distance": lambda level: number(level.distance, "+.1f"),
        "": _mark,
    }
    shown = {name: cell for name, cell in columns.items() if not exact or name in ("h", "mean", "error", "")}
    return Table(list(shown), [[cell(level) for cell in shown.values()] for level in study.levels])


def _slope(study: Study, exact: bool) -> str:
    slope = study.slope
    if slope and exact:
        return f"Slope {slope.value:.4f} over {len(slope.steps)} levels, with no sampling."
    free = "" if exact or study.predicted_slope is None else f" With no noise it is {study.predicted_slope:.4f}."
    if slope:
        return f"Slope {interval(slope)} (95%) over {len(slope.steps)} levels.{free}"
    if len(study.levels) == 1:
        return "A single step size has no slope."
    if study.paths_needed:
        return f"No slope: too few levels are resolved. About --paths {study.paths_needed:.2g} would settle it.{free}"
    if any(level.stderr is None for level in study.levels):
        return f"No slope: too few paths so far.{free}"
    return "No slope: the error is too close to zero for any number of paths to resolve."


@_body.register
def _(result: Sweep) -> Page:
    made, exact = Page([describe(result.problem, kappa=False)]), result.settings["exact"]
    for study in result.studies:
        digits = _digits(study.reference, study.levels[0].spread)
        made += ["", f"kappa {study.kappa:g}, reference {_truth(study.reference, digits)}", _levels(study, exact)]
        if any(_mark(level) == "*" for level in study.levels):
            noise = "the solvers' own error" if exact else f"{RESOLVED} standard errors"
            made.append(f"* within {noise} of zero, so left out of the fit")
        made.append(_slope(study, exact))
    return made


@_body.register
def _(result: Estimate) -> Page:
    digits = _digits(result.reference, result.stderr and result.stderr * result.paths**0.5)
    mean, low, high = (known_to(value, result.stderr, digits) for value in (result.mean, result.low, result.high))
    rows = [
        ("mean", f"{mean} with standard error {number(result.stderr, '.1e')}"),
        ("95% interval", MISSING if result.low is None else f"{low} to {high}"),
        ("reference", _truth(result.reference, digits) if result.reference else MISSING),
        ("mean - reference", number(result.error, "+.2e")),
    ]
    if result.predicted is not None:
        away = "" if result.distance is None else f", {abs(result.distance):.1f} standard errors from the mean"
        rows.append(("predicted at this h", f"{result.predicted:#.{digits - 2}g}{away}"))
    made = Page([describe(result.problem), _size(result), Table((), rows)])
    if result.limited_by == "h":
        made.append("The step size limits the accuracy: lower --h.")
    elif result.limited_by:
        made.append("The path count limits the accuracy: raise --paths.")
    return made


def _size(result: Estimate | Density | Paths) -> str:
    return f"{count(result.paths)} paths of {result.steps:,} steps, h = {fraction(result.h)}"


@_body.register
def _(result: Density) -> Page:
    laws = [result.reference, *([result.stationary] if result.stationary else [])]
    widths = np.diff(result.edges)

    def row(label: str, sampled: float, stderr: float | None, values: list[float]) -> list[str]:
        return [label, f"{sampled:.6f}", number(stderr, ".1e"), *(f"{value:.6f}" for value in values)]

    rows = [row("at 0", result.atom_at_zero, result.atom_stderr[0], [law.atom_at_zero for law in laws])]
    for part in np.array_split(np.arange(widths.size), min(widths.size, 10)):
        sampled, *exact = (float(law.density[part] @ widths[part]) for law in (result, *laws))  # type: ignore[attr-defined]
        stderr = abs(sampled * (1 - sampled) / max(result.paths, 1)) ** 0.5
        rows.append(row(f"{result.edges[part[0]]:.10g} to {result.edges[part[-1] + 1]:.10g}", sampled, stderr, exact))
    if result.problem.upper:
        at = f"at {result.problem.upper:g}"
        rows.append(row(at, result.atom_at_upper, result.atom_stderr[1], [law.atom_at_upper for law in laws]))
    if max(result.outside, *(law.outside for law in laws)) > 5e-7:
        rows.append(row("elsewhere", result.outside, None, [law.outside for law in laws]))
    table = Table(["chance of X(T)", "sampled", "stderr", "reference", "stationary"][: 3 + len(laws)], rows)
    made = Page([describe(result.problem, outcome=False), f"{_size(result)}, in {widths.size:,} bins", table])
    if not result.stationary:
        made.append("No stationary density was found: a wall absorbs, or the tail does not clearly die away.")
    return made


@_body.register
def _(result: Paths) -> Page:
    shape = len(result.kappa), result.paths
    ends, stuck, absorbed = (a.reshape(shape) for a in (result.x[..., -1], result.time_at_zero, result.absorbed_at))
    rows = [
        [f"{kappa:g}", str(i), f"{ends[k, i]:.7g}", f"{stuck[k, i]:.6g}", MISSING if np.isnan(when) else f"{when:.6g}"]
        for k, kappa in enumerate(result.kappa)
        for i, when in enumerate(absorbed[k, :_LISTED])
    ]
    made = Page(
        [describe(result.problem, kappa=False, outcome=False), f"{_size(result)}, kept at {result.t.size:,} times"]
    )
    made.append(Table(["kappa", "path", "x at T", "time at zero", "absorbed at"], rows))
    if result.paths > _LISTED:
        made.append(f"These are the first {_LISTED}.")
    made += [f"Wrote {path}" for path in result.files]
    return made


@_body.register
def _(result: Plan) -> Page:
    header = ["problem", "kappa", "h", "steps", "paths", "done", "time"]
    rows = [
        [
            each.name or MISSING,
            f"{each.kappa:g}",
            fraction(each.h),
            *map(count, (each.steps, each.paths, each.paths_done)),
            duration(each.seconds),
        ]
        for each in result.levels
    ]
    total = "There is nothing to sample."
    if result.path_steps:
        rate = f"{result.steps_per_second:.3g} steps/s measured on {result.backend}"
        total = f"{result.path_steps:.3g} steps to do: about {duration(result.seconds)} at {rate}."
    return Page([Table(header, rows), total])


@_body.register
def _(result: Paper) -> Page:
    rows = [
        [
            name,
            f"{slopes.paper:.4f}",
            f"{slopes.paper_noise:g}",
            number(slopes.noise_free, ".4f"),
            interval(slopes.sampled) if slopes.sampled else MISSING,
            f"{len(slopes.sampled.steps) if slopes.sampled else MISSING}/{result.sweeps[name].studies[0].candidates}",
        ]
        for name, slopes in result.slopes.items()
    ]
    table = Table(["slope of", "paper", "its noise", "noise-free", "sampled [95%]", "levels"], rows)
    distances = [abs(level.distance or 0) for sweep in result.sweeps.values() for level in sweep.studies[0].levels]
    return Page([table, f"Every sampled mean is within {max(distances):.1f} standard errors of its prediction."])


@_body.register
def _(result: Checkup) -> Page:
    facts = {
        "Python": result.python,
        "cores": str(result.cores),
        "compiler": result.compiler,
        "SIMD": result.simd,
        "CuPy": result.cupy,
        "driver": result.driver,
        **({f"GPU {i}": gpu for i, gpu in enumerate(result.gpus)} or {"GPUs": ""}),
    }
    checks = {"philox": "Philox", "agrees_with_numpy": "agrees with numpy", "known_mean": "known mean"}
    marks = {True: "pass", False: "FAIL", None: MISSING}
    rows = [
        [name, found.verdict, *(marks[found.checks.get(check)] for check in checks), number(found.steps_per_second)]
        for name, found in result.backends.items()
    ]
    made = Page([Table((), [(name, fact or "none") for name, fact in facts.items()]), ""])
    made.append(Table(["backend", "verdict", *checks.values(), "steps/s"], rows))
    made += [f"{name}: {found.advice}." for name, found in result.backends.items() if found.advice]
    return made
