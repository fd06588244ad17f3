"""What runs on a Dask worker. Its tasks take plain text and numbers, and share the worker's samplers."""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Sequence
from functools import lru_cache
from queue import SimpleQueue
from typing import NamedTuple

from distributed import get_worker

from gpusticky.backends.base import Sampler, split
from gpusticky.backends.job import Bins, Job, Tally
from gpusticky.backends.selection import Hardware, open_samplers
from gpusticky.errors import Warnings
from gpusticky.model.problem import Problem

_opening = threading.Lock()
_idle: dict[tuple[str, Hardware], SimpleQueue[Sampler]] = {}


class Chunk(NamedTuple):
    tally: Tally
    seconds: float
    batch_size: int


@lru_cache(maxsize=256)
def pack(job: Job) -> str:
    return json.dumps([job.problem.to_dict(), job.steps, job.seed, job.precision, job.bins])


@lru_cache(maxsize=256)
def _unpack(text: str) -> Job:
    problem, steps, seed, precision, bins = json.loads(text)
    return Job(Problem(**problem), steps, seed, precision, bins and Bins(*bins))


class _Cancelled:
    """Set once the client no longer wants the present task."""

    def __init__(self) -> None:
        self.worker = get_worker()
        self.key = self.worker.get_current_task()

    def is_set(self) -> bool:
        task = self.worker.state.tasks.get(self.key)
        return task is None or task.state == "cancelled"


def prepare(hardware: Hardware, jobs: Sequence[str]) -> tuple[str, list[str]]:
    """Open this worker's best backend. Returns its name and any warnings."""
    worker, warnings = get_worker(), Warnings()
    with _opening:
        samplers = open_samplers(hardware._replace(threads=worker.state.nthreads), list(map(_unpack, jobs)), warnings)
        idle: SimpleQueue[Sampler] = SimpleQueue()
        for sampler in samplers:
            idle.put(sampler)
        _idle[worker.address, hardware] = idle
    return samplers[0].backend, list(warnings)


def sample(hardware: Hardware, packed: str, first: int, size: int) -> Chunk:
    job, idle = _unpack(packed), _idle[get_worker().address, hardware]
    sampler = idle.get()
    try:
        start, batch_size = time.perf_counter(), sampler.batch_size(job)
        done = sampler.stream(split(job, first, first + size, batch_size), _Cancelled())
        return Chunk(sum((tally for _, tally in done), Tally()), time.perf_counter() - start, batch_size)
    finally:
        idle.put(sampler)
