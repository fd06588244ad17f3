"""What runs on a Dask worker. Its tasks share the worker's samplers."""

from __future__ import annotations

import pickle
import threading
import time
from collections.abc import Sequence
from functools import lru_cache
from queue import SimpleQueue
from typing import NamedTuple

from distributed import get_worker

from gpusticky.backends.base import Sampler, Unavailable, split
from gpusticky.backends.gpus import NoGpu
from gpusticky.backends.job import Job
from gpusticky.backends.selection import Hardware, open_samplers, passing_over
from gpusticky.errors import Warnings
from gpusticky.statistics.tally import Tally

_opening = threading.Lock()
_idle: dict[tuple[str, Hardware], SimpleQueue[Sampler]] = {}


class Opened(NamedTuple):
    backend: str
    warnings: list[str]
    notes: list[str]


class Chunk(NamedTuple):
    tally: Tally
    seconds: float
    batch_size: int


@lru_cache(maxsize=256)
def pack(job: Job) -> bytes:
    """As bytes, by which a worker knows a job whose program it has already made."""
    return pickle.dumps(job)


@lru_cache(maxsize=256)
def unpack(packed: bytes) -> Job:
    return pickle.loads(packed)


class _Cancelled:
    """Set once the client no longer wants the present task."""

    def __init__(self) -> None:
        self.worker = get_worker()
        self.key = self.worker.get_current_task()

    def is_set(self) -> bool:
        task = self.worker.state.tasks.get(self.key)
        return task is None or task.state == "cancelled"


def prepare(hardware: Hardware, jobs: Sequence[Job]) -> Opened:
    """Open this worker's best backend."""
    worker = get_worker()
    warnings = Warnings()
    notes: list[str] = []

    def passed_over(backend: str, why: Unavailable) -> None:
        """The worker's own log is seldom read."""
        is_fallback = backend == "cuda" and not isinstance(why, NoGpu)
        if is_fallback:
            warnings.append(passing_over(backend, why))
        else:
            notes.append(passing_over(backend, why))

    with _opening:
        own = hardware._replace(threads=worker.state.nthreads)
        samplers = open_samplers(own, jobs, warnings, passed_over)
        idle: SimpleQueue[Sampler] = SimpleQueue()
        for sampler in samplers:
            idle.put(sampler)
        _idle[worker.address, hardware] = idle
    return Opened(samplers[0].backend, list(warnings), notes)


def sample(hardware: Hardware, job: Job, first: int, size: int) -> Chunk:
    idle = _idle[get_worker().address, hardware]
    sampler = idle.get()
    try:
        start = time.perf_counter()
        batch_size = sampler.batch_size(job)
        batches = split(job, first, first + size, batch_size)
        total = Tally()
        for _, tally in sampler.stream(batches, _Cancelled()):
            total += tally
        return Chunk(total, time.perf_counter() - start, batch_size)
    finally:
        idle.put(sampler)
