"""Whole paths, with each one's time at zero and time of absorption."""

from __future__ import annotations

import math
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Unpack

import numpy as np

from gpusticky.backends.base import Flag, Sampler
from gpusticky.backends.job import Batch, Job, Tally, Trace
from gpusticky.errors import InputError, quoted
from gpusticky.folders import require_writable
from gpusticky.machine import free_memory
from gpusticky.model.numbers import Number, Numbers
from gpusticky.model.problem import Problem
from gpusticky.model.steps import MAX_STEPS
from gpusticky.model.tree import Array
from gpusticky.running.work import Work
from gpusticky.studies.options import PathsOptions, Place, Source
from gpusticky.studies.request import Request
from gpusticky.studies.result import NOT_IN_JSON, Sampled
from gpusticky.studies.session import Session, State

_BYTES_ON_DISK = {".npz": 8, ".csv": 110}  # for each state, at most
_PICTURES = (".png", ".pdf", ".svg")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Paths(Sampled):
    """`x` is paths × times. With a list of κ, all arrays but `t` have a leading axis for it.

    `time_at_zero` is weighted by θ, like `running="x == 0"`. `absorbed_at` is NaN for a path still alive.
    """

    _command = "paths"
    problem: Problem
    kappa: list[float]
    h: float
    steps: int
    paths: int
    files: list[Path]
    t: Array = field(metadata=NOT_IN_JSON)
    x: Array = field(metadata=NOT_IN_JSON)
    time_at_zero: Array = field(metadata=NOT_IN_JSON)
    absorbed_at: Array = field(metadata=NOT_IN_JSON)


def paths(
    problem: Source = None,
    *,
    kappa: Numbers | None = None,
    h: Number | None = None,
    paths: Number | None = None,
    every: Number | None = None,
    plot: Place | None = None,
    **options: Unpack[PathsOptions],
) -> Paths:
    """The first `paths` (by default 10) of the paths that `estimate` averages for this seed and `h`.

    The start, each `every`-th state and the end are kept. `out` is a .npz or .csv file, and `plot` a
    picture. The other arguments are as for `estimate`, but `kappa` may be a list.
    """
    own = {"kappa": kappa, "h": h, "paths": paths, "every": every, "plot": plot}
    request = Request(problem, options, PathsOptions.__annotations__, **own)
    problems = request.problems()
    (steps,) = request.steps(problems, several=False)
    count, spacing = request.paths(10), min(request.whole("every", 1, 1, MAX_STEPS), steps)
    seed, precision, size = request.seed(), request.precision(problems, steps), problems[0].time / steps
    times = -(-steps // spacing) + 1
    files = _files(request, len(problems) * count, times)

    x = np.empty((len(problems), count, times))
    running, alive = np.empty((2, len(problems), count))
    timers = [made.replace(observable="0", running="x == 0", discount=None) for made in problems]
    jobs = [Job(timer, steps, seed, precision, every=spacing) for timer in timers]

    def serve(sampler: Sampler, batches: Iterable[Batch], stop: Flag) -> Iterator[tuple[Batch, Tally]]:
        for batch in batches:
            rows = jobs.index(batch.job), slice(batch.first, batch.first + batch.size)
            sampler.trace(
                batch, Trace(x[rows][:, 1 : steps // spacing + 1], x[rows][:, -1], running[rows], alive[rows]), stop
            )
            _finish(batch.job, x[rows], alive[rows])
            yield batch, Tally(batch.size)

    listed = len(problems) > 1 or (
        isinstance(request.get("kappa"), list | tuple) or np.ndim(request.get("kappa", 1)) > 0
    )
    kappas = [made.kappa for made in problems]
    settings: dict[str, object] = {
        "kappa": kappas if listed else kappas[0],
        "h": size,
        "paths": count,
        "every": spacing,
    }
    settings |= {"seed": seed, "precision": precision, "backend": request.hardware().backend}
    state = State("paths", problems[0], settings, request.warnings, [Work(job, count) for job in jobs])
    with Session(request, state, serve) as session:
        session.sample()
        done = min(next(work.gaps(), (count,))[0] for work in state.works)
        kept = (slice(None) if listed else 0, slice(done))
        t = np.minimum(np.arange(times) * float(spacing), steps) / steps * problems[0].time
        running *= size
        arrays = {"t": t, "x": x[kept], "time_at_zero": running[kept], "absorbed_at": alive[kept]}
        result = Paths(
            problem=problems[0],
            kappa=kappas,
            h=size,
            steps=steps,
            paths=done,
            files=files if done else [],
            **arrays,
            **state.common(),
        )
        return session.deliver(result, _write)


def _finish(job: Job, x: Array, alive: Array) -> None:
    """Fill in the start, give the upper wall its float64 place, and turn steps alive into times of absorption."""
    model = job.scheme.model
    if math.isfinite(model.upper):
        x[x == float(np.dtype(job.precision).type(model.upper))] = model.upper
    x[:, 0] = model.x0
    absorbed = np.isin(x[:, -1], [wall.at for wall in model.walls if wall.kappa == math.inf])
    alive[:] = np.where(absorbed, alive / job.steps * model.time, np.nan)


def _files(request: Request, paths: int, times: int) -> list[Path]:
    """The files to write, once it is sure that they and the arrays will fit."""
    out, picture = request.place("out"), request.place("plot")

    def require_room(needed: int, free: int, of: str) -> None:
        if needed > free:
            raise InputError(
                f"{paths:,} paths of {times:,} states need {needed / 1e9:,.1f} GB of {of}, and {free / 1e9:,.1f} GB "
                "is free. Lower --paths, or thin them with --every."
            )

    require_room(9 * paths * (times + 2) + 24 * times, free_memory(), "memory")
    for option, path, kinds in (("--out", out, _BYTES_ON_DISK), ("--plot", picture, _PICTURES)):
        if path and (path.suffix.lower() not in kinds or path.is_dir()):
            raise InputError(f"{option} {quoted(path)}: give a file that ends in {' or '.join(kinds)}.")
        if path:
            require_writable(path.parent, option)
    if out:
        require_room(
            _BYTES_ON_DISK[out.suffix.lower()] * (paths + 1) * (times + 2), shutil.disk_usage(out.parent).free, "disk"
        )
    return [path for path in (out, picture) if path]


def _write(result: Paths) -> None:
    if result.files:
        from gpusticky.output.files import write_paths

        write_paths(result)
