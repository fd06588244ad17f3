"""The command: its options, its memory, and its run."""

from __future__ import annotations

import importlib.util
import math
import shutil
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np

from gpusticky.accuracy.diagnostics import warn_about_steps
from gpusticky.backends.base import Sampler, live_in, require_stopped, split
from gpusticky.backends.job import Batch, Job, Trace
from gpusticky.backends.legs import Flag
from gpusticky.backends.selection import Hardware, open_samplers
from gpusticky.engine.work import Work
from gpusticky.errors import InputError, Warnings
from gpusticky.expressions.operations import Array
from gpusticky.machine import free_memory
from gpusticky.model.problem import Problem, model_of
from gpusticky.model.reading.gsd_file import NEEDS_GSD
from gpusticky.model.steps import MAX_STEPS
from gpusticky.options import PathsOptions
from gpusticky.output.files import PICTURES, require_file
from gpusticky.statistics.tally import Tally
from gpusticky.stepping.layout import STOP_TIME
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Stepping
from gpusticky.studies.paths.files import write_paths
from gpusticky.studies.paths.result import Paths
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.state import State

_BYTES_ON_DISK = {".npz": 8, ".csv": 110, ".gsd": 16, ".xyz": 30, ".gif": 0}  # for each number, at most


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
    models = [model_of(each) for each in problems]
    kappas = [each.kappa for each in problems]
    (h,) = request.sizes(models)
    stepping = request.stepping(models, h)
    count = request.paths(10)
    workplace = request.workplace()
    jobs = [stepping.job(model, h) for model in models]
    if jobs[0].must_stop:
        jobs, hardware = _until_all_stop(jobs, count, workplace.hardware, request.warnings)
        workplace = replace(workplace, hardware=hardware)
    steps = jobs[0].stops[-1]
    is_listed = len(problems) > 1 or np.ndim(np.array(request.get("kappa"), object)) > 0
    every = min(request.whole("every", 1, 1, MAX_STEPS), steps)
    settings = PathsSettings(**vars(stepping), kappa=kappas if is_listed else kappas[0], h=h, paths=count, every=every)

    jobs = [replace(job, every=every) for job in jobs]
    shape = len(jobs), count, -(-steps // every) + 1, jobs[0].program.traced
    files = _files(request.place("out"), request.place("plot"), problems[0], shape)
    keeper = _Keeper(jobs, shape)
    tracing = State("paths", problems[0], settings, request.warnings, [Work(job, count) for job in jobs])
    with Session(tracing, workplace, serve=keeper.serve) as session:
        session.sample()
        return session.deliver(_assemble(tracing, keeper, kappas, files), write_paths)


def _until_all_stop(jobs: list[Job], paths: int, hardware: Hardware, warnings: Warnings) -> tuple[list[Job], Hardware]:
    """Paths that run until they stop are run once with nothing kept, to find how many steps to keep.

    They must then be kept on the same backend. Another rounds differently, and a path might stop later there.
    """
    cpu_first = hardware.prefers_cpu(dict.fromkeys(jobs, paths))
    sampler = open_samplers(hardware, jobs, warnings, cpu_first=cpu_first)[0]
    longest = 1
    for job in jobs:
        stop_time = job.program.rows[STOP_TIME]
        for batch in split(job, 0, paths, min(sampler.batch_size(job), 2**16)):
            rows = sampler.walk(batch, None, 0, job.max_steps, threading.Event())
            sampler.require_finite(batch, rows, threading.Event())
            require_stopped(batch, live_in(job, rows).size)
            longest = max(longest, math.ceil(float(rows[stop_time.index].max()) / job.h * (1 + 1e-6)))
    return [replace(job, marks=(longest,)) for job in jobs], hardware._replace(backend=sampler.backend)


class _Keeper:
    """The arrays that the workers fill: κ × paths × times × traced rows, and each path's totals."""

    def __init__(self, jobs: list[Job], shape: tuple[int, int, int, int]) -> None:
        self.jobs = jobs
        self.rows = np.zeros(shape)
        self.totals = jobs[0].program.totals.zeros(*shape[:2])

    def serve(self, sampler: Sampler, batches: Iterable[Batch], stop: Flag) -> Iterator[tuple[Batch, Tally]]:
        for batch in batches:
            job = batch.job
            own = (self.jobs.index(batch.job), slice(batch.first, batch.first + batch.size))
            rows = self.rows[own]
            totals = self.totals[own]
            sampler.trace(
                batch, Trace(rows[:, 1 : job.stops[-1] // job.every + 1], rows[:, 0], rows[:, -1], totals), stop
            )
            _as_the_user_measures(job, rows, totals.alive)
            yield batch, Tally(batch.size)


def _as_the_user_measures(job: Job, states: Array, alive: Array) -> None:
    """Give the start and each wall their exact places, and turn steps alive into times of absorption."""
    for index, component in enumerate(job.model.process.components):
        x = states[..., index]
        walls = [wall for wall in component.walls if wall.exists]
        on_walls = [x == float(np.dtype(job.precision).type(wall.at)) for wall in walls]
        if component.coordinate:
            x[:] = component.measured.at({component.x: x})
        else:
            x += component.span.origin
        for wall, on_wall in zip(walls, on_walls, strict=True):
            x[on_wall] = wall.place
        if not component.start_law:
            x[:, 0] = component.start
        absorbed = np.isin(x[:, -1], [wall.place for wall in walls if wall.absorbs])
        alive[:, index] = np.where(absorbed, alive[:, index] / job.steps * job.model.time, np.nan)


def _assemble(state: State[PathsSettings], keeper: _Keeper, kappas: list[float], files: list[Path]) -> Paths:
    problem = state.asked
    settings = state.settings
    job = keeper.jobs[0]
    process = job.model.process
    steps = job.stops[-1]
    done = min(next(work.gaps(), (settings.paths,))[0] for work in state.works)
    kept = slice(None) if isinstance(settings.kappa, list) else 0, slice(done)
    count = len(process.components)
    rows = keeper.rows[kept]
    totals = keeper.totals[kept]
    own: slice | int
    if problem.state or problem.particles:
        own = slice(count)
    else:
        own = 0
    x = rows[..., own]
    members = state.members()
    if process.particles:
        x = x.reshape(*x.shape[:-1], process.particles.count, process.particles.dimension)
    if process.particles or process.surfaces:
        taken = max(float(np.nan_to_num(totals.stopped_at / job.h, nan=steps).sum()), 1.0)
        members["refused"] = float(totals.refused.sum()) / taken
        warn_about_steps(process, job.h, members["refused"], float(totals.singular.sum()) / taken, state.warnings)
    return Paths(
        problem=problem,
        kappa=kappas,
        names=[component.name for component in process.components],
        walls=[wall.name for wall in process.named_walls],
        h=job.h,
        steps=steps,
        paths=done,
        files=files if done else [],
        t=np.minimum(np.arange(keeper.rows.shape[2]) * float(job.every), steps) / job.steps * job.model.time,
        x=x,
        time_at_zero=totals.stuck[..., own] * job.h,
        absorbed_at=totals.alive[..., own],
        on_walls=rows[..., count:] == 0,
        time_on_walls=totals.on_walls * job.h,
        stopped_at=totals.stopped_at,
        **members,
    )


def _files(out: Path | None, picture: Path | None, problem: Problem, shape: tuple[int, int, int, int]) -> list[Path]:
    """The files to write, once it is sure that they and the arrays will fit."""

    paths = shape[0] * shape[1]
    times = shape[2]
    components = shape[3]

    def require_room(needed: int, free: int, of: str) -> None:
        if needed > free:
            raise InputError(
                f"{paths:,} paths of {times:,} states need {needed / 1e9:,.1f} GB of {of}, and {free / 1e9:,.1f} GB "
                "is free. Lower --paths, or thin them with --every."
            )

    numbers = components * (times + 2)
    require_room(9 * paths * numbers + 24 * times, free_memory(), "memory")
    if picture:
        require_file(picture, "--plot", PICTURES)
    if out:
        require_file(out, "--out", list(_BYTES_ON_DISK)[: None if problem.particles else 2])
        if out.suffix.lower() == ".gsd" and not importlib.util.find_spec("gsd"):
            raise InputError(NEEDS_GSD)
        require_room(
            _BYTES_ON_DISK[out.suffix.lower()] * (paths + 1) * numbers, shutil.disk_usage(out.parent).free, "disk"
        )
    return [path for path in (out, picture) if path]
