"""The arrays that hold the paths, and the run that fills them."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusticky.backends.base import Sampler, live_in, require_stopped, split
from gpusticky.backends.job import Batch, Job, Trace
from gpusticky.backends.legs import Flag
from gpusticky.backends.selection import Hardware, open_samplers
from gpusticky.errors import Warnings
from gpusticky.expressions.operations import Array
from gpusticky.statistics.tally import Tally
from gpusticky.stepping.layout import STOP_TIME

_MOST_IN_A_TRIAL = 2**16  # paths in a batch whose final rows all come back to the host
_PAST_ROUNDING = 1 + 1e-6  # so that a time of stopping that was rounded down in float32 loses no step


class Shape(NamedTuple):
    """Of the array of all that is kept."""

    kappas: int
    paths: int
    times: int
    rows: int  # the components, and then each named wall's gap


def until_all_stop(jobs: list[Job], paths: int, hardware: Hardware, warnings: Warnings) -> tuple[list[Job], Hardware]:
    """Paths that run until they stop are run once with nothing kept, to find how many steps to keep.

    They must then be kept on the same backend. Another rounds differently, and a path might stop later there.
    """
    cpu_first = hardware.prefers_cpu(dict.fromkeys(jobs, paths))
    sampler = open_samplers(hardware, jobs, warnings, cpu_first=cpu_first)[0]
    longest = max(_most_steps(sampler, job, paths) for job in jobs)
    jobs = [replace(job, marks=(longest,)) for job in jobs]
    return jobs, hardware._replace(backend=sampler.backend)


def _most_steps(sampler: Sampler, job: Job, paths: int) -> int:
    """How many steps the last of the paths takes to stop. It is at least 1."""
    never = threading.Event()
    stop_time = job.program.rows[STOP_TIME]
    batch_size = min(sampler.batch_size(job), _MOST_IN_A_TRIAL)
    most = 1
    for batch in split(job, 0, paths, batch_size):
        rows = sampler.walk(batch, None, 0, job.max_steps, never)
        sampler.require_finite(batch, rows, never)
        require_stopped(batch, live_in(job, rows).size)
        latest = float(rows[stop_time.index].max())
        most = max(most, math.ceil(latest / job.h * _PAST_ROUNDING))
    return most


class Keeper:
    """The arrays that the workers fill: κ × paths × times × traced rows, and each path's totals."""

    def __init__(self, jobs: list[Job], shape: Shape) -> None:
        self.jobs = jobs
        self.rows = np.zeros(shape)
        self.totals = jobs[0].program.totals.zeros(shape.kappas, shape.paths)

    def serve(self, sampler: Sampler, batches: Iterable[Batch], cancel: Flag) -> Iterator[tuple[Batch, Tally]]:
        for batch in batches:
            job = batch.job
            own = (self.jobs.index(batch.job), slice(batch.first, batch.first + batch.size))
            rows = self.rows[own]
            totals = self.totals[own]
            after_the_start = rows[:, 1 : job.readouts[-1] // job.every + 1]
            trace = Trace(x=after_the_start, first=rows[:, 0], last=rows[:, -1], totals=totals)
            sampler.trace(batch, trace, cancel)
            _as_the_user_measures(job, rows, totals.alive)
            yield batch, Tally(batch.size)


def _as_the_user_measures(job: Job, states: Array, alive: Array) -> None:
    """Give the start and each wall their exact places, and turn steps alive into times of absorption."""
    rounded = np.dtype(job.precision).type
    for index, component in enumerate(job.model.process.components):
        x = states[..., index]
        walls = [wall for wall in component.walls if wall.exists]
        on_walls = [x == float(rounded(wall.at)) for wall in walls]
        if component.coordinate:
            x[:] = component.measured.at({component.x: x})
        else:
            x += component.span.origin
        for wall, on_wall in zip(walls, on_walls, strict=True):
            x[on_wall] = wall.place
        if not component.start_law:
            x[:, 0] = component.start

        absorbing_places = [wall.place for wall in walls if wall.absorbs]
        is_absorbed = np.isin(x[:, -1], absorbing_places)
        time_alive = alive[:, index] / job.steps * job.model.time
        alive[:, index] = np.where(is_absorbed, time_alive, np.nan)
