"""What a run would do, and how long it would take here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, ParamSpec, Protocol, TypeVar, cast, overload

from gpusticky.engine.work import Work, path_steps_left
from gpusticky.errors import InputError, duration
from gpusticky.model.problem import Problem
from gpusticky.model.steps import fraction
from gpusticky.output.layout import MISSING, Page, Table, count
from gpusticky.output.marks import Axes, colour, literal
from gpusticky.studies.means.to_tolerance import ToleranceRun
from gpusticky.studies.results.describe import shown
from gpusticky.studies.results.result import Result
from gpusticky.studies.runs.session import Session

P = ParamSpec("P")
R = TypeVar("R", covariant=True)


@dataclass(frozen=True)
class PlannedWork:
    """The paths of one problem at one step size."""

    name: str
    kappa: float | None
    h: float
    steps: int
    paths: int
    paths_done: int  # in the `--out` folder already, or by the pilot
    seconds: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Plan(Result):
    """`path_steps` and `seconds` are for the work still to do. A plan for a tolerance is a pilot's forecast."""

    _command = "plan"
    backend: str | None
    steps_per_second: float
    path_steps: int
    seconds: float
    levels: list[PlannedWork]
    pilot_path_steps: int = 0

    def _page(self) -> Page:
        rows = []
        for work in self.levels:
            kappa = MISSING
            if work.kappa is not None:
                kappa = shown(work.kappa)
            counts = [count(work.steps), count(work.paths), count(work.paths_done)]
            rows.append([work.name or MISSING, kappa, fraction(work.h), *counts, duration(work.seconds)])
        page = Page([Table(["problem", "kappa", "h", "steps", "paths", "done", "time"], rows)])
        if self.path_steps:
            rate = f"{self.steps_per_second:.3g} steps/s measured on {self.backend}"
            page.append(f"{self.path_steps:.3g} steps to do: about {duration(self.seconds)} at {rate}.")
        else:
            page.append("There is nothing to sample.")
        if self.pilot_path_steps:
            page.append(f"This rests on a pilot of {self.pilot_path_steps:.2g} steps; the run adjusts it as it learns.")
        return page

    def _draw(self, axes: Axes) -> None:
        labels = [literal(f"{work.name} h = {fraction(work.h)}") for work in self.levels]
        axes.barh(range(len(labels)), [work.seconds for work in self.levels], color=colour(0))
        axes.set_yticks(range(len(labels)), labels, fontsize=8)
        axes.set_xlabel("seconds of sampling")
        axes.invert_yaxis()


class Plannable(Protocol[P, R]):
    @overload
    def __call__(self, *args: Any, dry_run: Literal[True], **options: Any) -> Plan: ...
    @overload
    def __call__(self, *args: P.args, **options: P.kwargs) -> R: ...


def plannable(function: Callable[P, R | Plan]) -> Plannable[P, R]:
    """Tells a type checker that only `dry_run=True` gives a `Plan`."""
    return cast("Plannable[P, R]", function)


def make_plan(session: Session, problems: Mapping[str, Problem]) -> Plan:
    """It draws only the paths that measure the rate. `problems` has one for each label."""
    session.resume(session.state.works)
    by_label: dict[str, list[Work]] = {}
    for work in session.state.works:
        by_label.setdefault(work.label, []).append(work)

    planned = []
    for label, works in by_label.items():
        planned += _timed(session, problems[label], works)
    return _plan(session, planned, path_steps_left(session.state.works))


def plan_to_tolerance(run: ToleranceRun, problem: Problem) -> Plan:
    """It draws the first, cheap stages, and gives their forecast."""
    run.run()
    if run.session.halt:
        raise run.session.halt
    refinement = run.refinement
    ladder = refinement.ladder
    if not refinement.stages.forecast and ladder and ladder.reason:
        raise InputError(f"There is no plan: {ladder.reason}.")

    pilot_path_steps = refinement.works.path_steps
    works = refinement.works.for_plan(refinement.stages.forecast)
    return _plan(run.session, _timed(run.session, problem, works), path_steps_left(works), pilot_path_steps)


def _timed(session: Session, problem: Problem, works: list[Work]) -> list[PlannedWork]:
    """For works that share their kernel, and so their rate."""
    seconds_per_step = session.seconds_needed(works) / max(path_steps_left(works), 1)
    planned = []
    for work in works:
        job = work.job
        done = work.paths - work.missing
        seconds = seconds_per_step * work.missing * job.length
        planned.append(PlannedWork(problem.name, problem.kappa, job.h, job.steps, work.paths, done, seconds))
    return planned


def _plan(session: Session, planned: list[PlannedWork], path_steps: int, pilot_path_steps: int = 0) -> Plan:
    seconds = sum(work.seconds for work in planned)
    backend = None
    steps_per_second = 0.0
    if path_steps:
        backend = "+".join(sorted(session.pool.backends))
        steps_per_second = path_steps / seconds
    return Plan(
        backend=backend,
        steps_per_second=steps_per_second,
        path_steps=path_steps,
        seconds=seconds,
        levels=planned,
        pilot_path_steps=pilot_path_steps,
        warnings=session.state.warnings,
    )
