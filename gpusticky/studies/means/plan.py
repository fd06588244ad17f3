"""What a run would do, and how long it would take here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal, ParamSpec, Protocol, TypeVar, cast, overload

from gpusticky.engine.work import Work, path_steps_left
from gpusticky.errors import InputError, duration
from gpusticky.model.problem import Problem
from gpusticky.model.steps import fraction
from gpusticky.output.layout import MISSING, Page, Table, count
from gpusticky.output.marks import Axes, colour, literal
from gpusticky.studies.accuracy.refinement import Refinement
from gpusticky.studies.results.describe import shown
from gpusticky.studies.results.result import Result
from gpusticky.studies.runs.session import Session

P = ParamSpec("P")
R = TypeVar("R", covariant=True)


@dataclass(frozen=True)
class PlannedLevel:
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
    levels: list[PlannedLevel]
    pilot_path_steps: int = 0

    def _page(self) -> Page:
        rows = [
            [
                each.name or MISSING,
                MISSING if each.kappa is None else shown(each.kappa),
                fraction(each.h),
                *map(count, (each.steps, each.paths, each.paths_done)),
                duration(each.seconds),
            ]
            for each in self.levels
        ]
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
        labels = [literal(f"{level.name} h = {fraction(level.h)}") for level in self.levels]
        axes.barh(range(len(labels)), [level.seconds for level in self.levels], color=colour(0))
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


def _plan(session: Session, groups: list[tuple[Problem, list[Work]]], pilot: int = 0) -> Plan:
    levels = []
    for problem, works in groups:
        pace = session.seconds_needed(works) / max(path_steps_left(works), 1)
        for work in works:
            job = work.job
            done = work.paths - work.missing
            seconds = pace * work.missing * job.length
            levels.append(PlannedLevel(problem.name, problem.kappa, job.h, job.steps, work.paths, done, seconds))
    left = sum(path_steps_left(works) for _, works in groups)
    seconds = sum(level.seconds for level in levels)
    return Plan(
        backend="+".join(sorted(session.pool.backends)) if left else None,
        steps_per_second=left / seconds if left else 0.0,
        path_steps=left,
        seconds=seconds,
        levels=levels,
        pilot_path_steps=pilot,
        warnings=session.state.warnings,
    )


def make_plan(session: Session, problems: Mapping[str, Problem]) -> Plan:
    """It draws only the paths that measure the rate. `problems` has one for each label."""
    works = session.state.works
    session.resume(works)
    return _plan(session, [(problems[label], list(group)) for label, group in groupby(works, lambda work: work.label)])


def plan_to_tolerance(refinement: Refinement, problem: Problem) -> Plan:
    refinement.run()
    if refinement.session.halt:
        raise refinement.session.halt
    if not refinement.final_plan and refinement.state.ladder and refinement.state.ladder.reason:
        raise InputError(f"There is no plan: {refinement.state.ladder.reason}.")
    pilot = refinement.path_steps
    works = [refinement.work_at(steps) for steps in refinement.final_plan]
    for work in works:
        work.paths = max(work.paths, refinement.final_plan[work.job.steps])
    return _plan(refinement.session, [(problem, works)], pilot)
