"""What a run would do, and how long it would take here."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby

from gpusticky.running.record import read_snapshot, restore
from gpusticky.running.work import path_steps_left
from gpusticky.studies.result import Result
from gpusticky.studies.session import Session


@dataclass(frozen=True)
class PlannedLevel:
    name: str
    kappa: float
    h: float
    steps: int
    paths: int
    paths_done: int  # in the `--out` folder already
    seconds: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Plan(Result):
    """`path_steps` and `seconds` are for the work still to do."""

    _command = "plan"
    backend: str | None
    steps_per_second: float
    path_steps: int
    seconds: float
    levels: list[PlannedLevel]


def make_plan(session: Session) -> Plan:
    """It writes nothing, and draws only the paths that measure the rate."""
    works = session.state.works
    if session.folder and (stored := read_snapshot(session.folder)):
        session.require_match(stored)
        restore(stored, works)
    levels = []
    for _, grouped in groupby(works, lambda work: work.label):
        group = list(grouped)
        pace = session.seconds_needed(group) / max(path_steps_left(group), 1)
        for work in group:
            job, done = work.job, work.paths - work.missing
            seconds = pace * work.missing * job.steps
            levels.append(
                PlannedLevel(job.problem.name, job.problem.kappa, job.scheme.h, job.steps, work.paths, done, seconds)
            )
    left, seconds = path_steps_left(works), sum(level.seconds for level in levels)
    return Plan(
        backend="+".join(sorted(session.pool.backends)) if left else None,
        steps_per_second=left / seconds if left else 0.0,
        path_steps=left,
        seconds=seconds,
        levels=levels,
        warnings=session.state.warnings,
    )
