"""The command: its options, its memory, and its run."""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpusticky.backends.base import Flag, Sampler
from gpusticky.backends.job import Batch, Job, Trace
from gpusticky.engine.work import Work
from gpusticky.errors import InputError
from gpusticky.expressions.numbers import Number, Numbers
from gpusticky.expressions.operations import Array
from gpusticky.machine import free_memory
from gpusticky.model.params import Params
from gpusticky.model.problem import AT_ZERO, Components, Correlation, model_of
from gpusticky.model.steps import MAX_STEPS
from gpusticky.output.files import PICTURES, require_file
from gpusticky.statistics.tally import Tally
from gpusticky.studies.common.arguments import Listener, Place, Seed, Source, command
from gpusticky.studies.common.request import Request
from gpusticky.studies.common.session import Session
from gpusticky.studies.common.settings import Stepping
from gpusticky.studies.common.state import State
from gpusticky.studies.paths.result import Paths, write_paths

_BYTES_ON_DISK = {".npz": 8, ".csv": 110}  # for each number, at most


@dataclass(frozen=True, kw_only=True)
class PathsSettings(Stepping):
    kappa: list[float] | float | None
    h: float
    paths: int
    every: int


@command
def paths(
    problem: Source = None,
    *,
    drift: Number | None = None,
    sigma: Number | None = None,
    lower: Number | None = AT_ZERO,
    kappa: Numbers | None = None,
    upper: Number | None = None,
    upper_kappa: Number | None = None,
    x0: Number | None = None,
    state: Components | None = None,
    correlation: Correlation | None = None,
    time: Number | None = None,
    observable: Number | None = None,
    running: Number | None = None,
    discount: Number | None = None,
    param: Params | None = None,
    name: str | None = None,
    h: Number | None = None,
    paths: Number | None = None,
    every: Number | None = None,
    scheme: str | None = None,
    plot: Place | None = None,
    seed: Seed | None = None,
    backend: str | None = None,
    precision: str | None = None,
    threads: Number | None = None,
    devices: Numbers | None = None,
    out: Place | None = None,
    progress: Listener | None = None,
) -> Paths:
    """The first `paths` of the paths that `estimate` averages for this seed and `h`.

    The start, each `every`-th state and the end are kept.
    """
    request = Request(locals())
    problems = request.problems(asks=False)
    models, kappas = [model_of(each) for each in problems], [each.kappa for each in problems]
    (steps,) = request.steps(models)
    is_listed = len(problems) > 1 or np.ndim(np.array(request.get("kappa"), object)) > 0
    settings = PathsSettings(
        **vars(request.stepping(models, steps)),
        kappa=kappas if is_listed else kappas[0],
        h=problems[0].time / steps,
        paths=request.paths(10),
        every=min(request.whole("every", 1, 1, MAX_STEPS), steps),
    )
    jobs = [
        Job(model, steps, settings.seed, settings.precision, settings.scheme, every=settings.every) for model in models
    ]
    shape = len(jobs), settings.paths, -(-steps // settings.every) + 1, len(models[0].process.components)
    files = _files(request.place("out"), request.place("plot"), shape[0] * shape[1], shape[2], shape[3])
    keeper = _Keeper(jobs, shape)
    tracing = State("paths", problems[0], settings, request.warnings, [Work(job, settings.paths) for job in jobs])
    with Session(tracing, request.workplace(), serve=keeper.serve) as session:
        session.sample()
        return session.deliver(_assemble(tracing, keeper, kappas, files), write_paths)


class _Keeper:
    """The arrays that the workers fill: κ × paths (× times) × components."""

    def __init__(self, jobs: list[Job], shape: tuple[int, int, int, int]) -> None:
        self.jobs, self.x = jobs, np.zeros(shape)
        self.time_at_zero, self.absorbed_at = np.zeros((2, *shape[:2], shape[3]))

    def serve(self, sampler: Sampler, batches: Iterable[Batch], stop: Flag) -> Iterator[tuple[Batch, Tally]]:
        for batch in batches:
            job = batch.job
            rows = self.jobs.index(job), slice(batch.first, batch.first + batch.size)
            x, stuck, alive = self.x[rows], self.time_at_zero[rows], self.absorbed_at[rows]
            sampler.trace(batch, Trace(x[:, 1 : job.steps // job.every + 1], x[:, -1], stuck, alive), stop)
            stuck *= job.h
            _as_the_user_measures(job, x, alive)
            yield batch, Tally(batch.size)


def _as_the_user_measures(job: Job, states: Array, alive: Array) -> None:
    """Fill in the start, give each wall its exact place, and turn steps alive into times of absorption."""
    for index, component in enumerate(job.model.process.components):
        x, walls = states[..., index], [wall for wall in component.walls if wall.exists]
        on_walls = [x == float(np.dtype(job.precision).type(wall.at)) for wall in walls]
        x += component.span.origin
        for wall, on_wall in zip(walls, on_walls, strict=True):
            x[on_wall] = wall.place
        x[:, 0] = component.start
        absorbed = np.isin(x[:, -1], [wall.place for wall in walls if wall.absorbs])
        alive[:, index] = np.where(absorbed, alive[:, index] / job.steps * job.model.time, np.nan)


def _assemble(state: State[PathsSettings], keeper: _Keeper, kappas: list[float], files: list[Path]) -> Paths:
    problem, settings, job = state.asked, state.settings, keeper.jobs[0]
    done = min(next(work.gaps(), (settings.paths,))[0] for work in state.works)
    kept = (
        slice(None) if isinstance(settings.kappa, list) else 0,
        slice(done),
        ...,
        slice(None) if problem.state else 0,
    )
    return Paths(
        problem=problem,
        kappa=kappas,
        names=[component.name for component in job.model.process.components],
        h=job.h,
        steps=job.steps,
        paths=done,
        files=files if done else [],
        t=np.minimum(np.arange(keeper.x.shape[2]) * float(job.every), job.steps) / job.steps * problem.time,
        x=keeper.x[kept],
        time_at_zero=keeper.time_at_zero[kept],
        absorbed_at=keeper.absorbed_at[kept],
        **state.members(),
    )


def _files(out: Path | None, picture: Path | None, paths: int, times: int, components: int) -> list[Path]:
    """The files to write, once it is sure that they and the arrays will fit."""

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
        require_file(out, "--out", _BYTES_ON_DISK)
        require_room(
            _BYTES_ON_DISK[out.suffix.lower()] * (paths + 1) * numbers, shutil.disk_usage(out.parent).free, "disk"
        )
    return [path for path in (out, picture) if path]
