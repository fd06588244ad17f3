"""The command: its options, its run, and the result that it makes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np

from gpusticky.accuracy.diagnostics import warn_about_steps
from gpusticky.engine.work import Work
from gpusticky.model.problem import model_of
from gpusticky.model.steps import MAX_STEPS
from gpusticky.options import PathsOptions
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Stepping
from gpusticky.studies.paths.files import write_paths
from gpusticky.studies.paths.keeping import Keeper, Shape, until_all_stop
from gpusticky.studies.paths.result import Paths
from gpusticky.studies.paths.room import files_that_fit
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.state import State

_DEFAULT_PATHS = 10


@dataclass(frozen=True, kw_only=True)
class PathsSettings(Stepping):
    kappa: list[float] | float | None
    h: float
    paths: int
    every: int


@command
def paths(problem: Source = None, **options: Unpack[PathsOptions]) -> Paths:
    """The first `paths` of the paths that `estimate` averages for this seed and `h`.

    The start, each `every`-th state and the end are kept. With `time="inf"`, the end is where the last path stops.

    Returns
    -------
    Paths
        With the times `t`, and the states `x` as paths × times. A system adds an axis, and particles add two.

    Examples
    --------
    >>> import gpusticky
    >>> gpusticky.paths(kappa=2, paths=3, h=1 / 100).x.shape
    (3, 101)
    """
    request = Request(problem, options)
    problems = request.problems(asks=False)
    models = [model_of(variant) for variant in problems]
    kappas = [variant.kappa for variant in problems]
    (h,) = request.sizes(models)
    stepping = request.stepping(models, h)
    count = request.paths(_DEFAULT_PATHS)
    workplace = request.workplace()
    jobs = [stepping.job(model, h) for model in models]
    if jobs[0].must_stop:
        jobs, hardware = until_all_stop(jobs, count, workplace.hardware, request.warnings)
        workplace = replace(workplace, hardware=hardware)
    steps = jobs[0].readouts[-1]
    every = min(request.whole("every", 1, 1, MAX_STEPS), steps)
    kappa: list[float] | float = kappas[0]
    is_given_as_list = np.ndim(np.array(request.get("kappa"), object)) > 0
    if len(problems) > 1 or is_given_as_list:
        kappa = kappas
    settings = PathsSettings(**vars(stepping), kappa=kappa, h=h, paths=count, every=every)

    jobs = [replace(job, every=every) for job in jobs]
    times = len(range(0, steps, every)) + 1  # the end is kept too
    shape = Shape(kappas=len(jobs), paths=count, times=times, rows=jobs[0].program.traced)
    files = files_that_fit(request.place("out"), request.place("plot"), problems[0], shape)
    keeper = Keeper(jobs, shape)
    tracing = State("paths", problems[0], settings, request.warnings, [Work(job, count) for job in jobs])
    with Session(tracing, workplace, serve=keeper.serve) as session:
        session.sample()
        return session.deliver(_assemble(tracing, keeper, kappas, files), write_paths)


def _paths_done(works: Iterable[Work], paths: int) -> int:
    """How many of the first paths are there for every κ. A run that was cut short lacks some."""
    done = paths
    for work in works:
        for first_missing, _ in work.gaps():
            done = min(done, first_missing)
    return done


def _assemble(state: State[PathsSettings], keeper: Keeper, kappas: list[float], files: list[Path]) -> Paths:
    problem = state.asked
    settings = state.settings
    job = keeper.jobs[0]
    process = job.model.process
    steps = job.readouts[-1]
    done = _paths_done(state.works, settings.paths)
    if not done:
        files = []
    rows = keeper.rows[:, :done]
    totals = keeper.totals[:, :done]
    if not isinstance(settings.kappa, list):
        rows = rows[0]
        totals = totals[0]

    count = len(process.components)
    components: slice | int = 0  # a problem in x alone has no axis for them
    if problem.state or problem.particles:
        components = slice(count)
    x = rows[..., components]
    if process.particles:
        x = x.reshape(*x.shape[:-1], process.particles.count, process.particles.dimension)

    members = state.members()
    if process.particles or process.surfaces:
        steps_of_paths = np.nan_to_num(totals.stopped_at / job.h, nan=steps)
        taken = max(float(steps_of_paths.sum()), 1.0)
        refused = float(totals.refused.sum()) / taken
        singular = float(totals.singular.sum()) / taken
        members["refused"] = refused
        warn_about_steps(process, job.h, refused, singular, state.warnings)

    kept_steps = np.minimum(np.arange(keeper.rows.shape[2]) * float(job.every), steps)
    return Paths(
        problem=problem,
        kappa=kappas,
        names=[component.name for component in process.components],
        walls=[wall.name for wall in process.named_walls],
        h=job.h,
        steps=steps,
        paths=done,
        files=files,
        t=kept_steps / job.steps * job.model.time,
        x=x,
        time_at_zero=totals.stuck[..., components] * job.h,
        absorbed_at=totals.alive[..., components],
        on_walls=rows[..., count:] == 0,
        time_on_walls=totals.on_walls * job.h,
        stopped_at=totals.stopped_at,
        **members,
    )
