"""The workers of a Dask cluster, as a pool.

Each task is pinned to one worker and sized for it, since a GPU and a CPU thread differ a hundredfold.
So it is this pool, and not the scheduler, that hands a lost worker's batches to the others.
"""

from __future__ import annotations

import asyncio
import contextlib
import pkgutil
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, KilledWorker

from gpusticky._version import __version__
from gpusticky.backends.base import power_of_two
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.selection import Hardware
from gpusticky.engine import remote
from gpusticky.engine.pool import TICK, Done
from gpusticky.engine.work import Queue, Work
from gpusticky.errors import InputError, RunError, Warnings, note, printable, quoted, reason

TASKS_PER_THREAD = 2  # one runs while the next travels
_TASK_SECONDS = 0.5  # a longer task costs the scheduler less, and loses more with its worker
_LEAST_TASK = 64  # paths, until a worker has told its own batch size
_LARGEST_TASK = 2**40  # paths
_FIRST_RATE = 2.0**24  # a guess at a worker's rate, until its first task gives the true one
_ROLL_CALL_EVERY = 0.5  # seconds
_CONNECT_SECONDS = 5
_ANSWER_SECONDS = 20  # for the scheduler, at a roll call
_LATECOMER_SECONDS = 5  # for the other workers to compile, once one has


class _ConnectionLost(Exception):
    """A connection broke on the way to an answer, which is no fault of the worker's."""


@dataclass(eq=False)
class _Worker:
    address: str
    threads: int
    checked: bool = False  # its version is ours
    backend: str | None = None  # set once it has compiled
    rate: float = _FIRST_RATE  # path-steps times effort a second, for one task
    batch_sizes: dict[Job, int] = field(default_factory=dict)
    jobs: dict[Job, Any] = field(default_factory=dict)  # Dask's future for each job that it holds
    tasks: dict[Future[Any], Batch | None] = field(default_factory=dict)

    def chunk_size(self, job: Job) -> int:
        """The paths for one task."""
        paths = self.rate * _TASK_SECONDS / (job.length * job.effort)
        return power_of_two(paths, self.batch_sizes.get(job, _LEAST_TASK), _LARGEST_TASK)

    @property
    def has_batches(self) -> bool:
        return any(self.tasks.values())


class ClusterPool:
    def __init__(self, scheduler: object, hardware: Hardware, warnings: Warnings) -> None:
        self.hardware = hardware
        self.warnings = warnings
        self.workers: dict[str, _Worker] = {}
        self.refused: dict[str, str] = {}
        self.jobs: list[Job] = []
        self.backends: set[str] = set()
        self.last_roll_call = -_ROLL_CALL_EVERY
        self.beacon: Any = None  # a task that waits while there are no workers
        self.notes_told: set[str] = set()
        self.owns_client = not isinstance(scheduler, Client)
        self.client: Any = scheduler
        if self.owns_client:
            self.client = _connect(scheduler)

    def close(self) -> None:
        self.beacon = None
        for worker in self.workers.values():
            self._call_off(worker, None)
        if self.owns_client:
            with contextlib.suppress(Exception):
                self.client.close(timeout=1)

    def expect(self, works: Sequence[Work]) -> None:
        """Each worker keeps its own best backend, whatever the size of the run."""

    def prepare(self, jobs: Sequence[Job]) -> None:
        """Waits for one worker, and briefly for the others."""
        self.jobs = list(jobs)
        nothing = Queue([])
        while not self.backends:
            list(self._exchange(nothing))
        for _ in range(round(_LATECOMER_SECONDS / TICK)):
            if all(worker.backend for worker in self.workers.values()):
                break
            list(self._exchange(nothing))

    def drain(self, queue: Queue, cancel: threading.Event) -> Generator[Done | None, None, None]:
        while not cancel.is_set() and (queue or self._has_batches_out()):
            yield from self._exchange(queue)
            yield None

    def _has_batches_out(self) -> bool:
        return any(worker.has_batches for worker in self.workers.values())

    def _exchange(self, queue: Queue) -> Iterator[Done]:
        """Give every worker its fill of tasks, and wait a moment for answers."""
        if time.monotonic() - self.last_roll_call > _ROLL_CALL_EVERY:
            self._roll_call(queue)
        # Every thread gets one task before any gets a second.
        for tasks_per_thread in range(1, TASKS_PER_THREAD + 1):
            for worker in self.workers.values():
                self._fill(worker, queue, tasks_per_thread * worker.threads)

        owners = {}
        for worker in self.workers.values():
            for task in worker.tasks:
                owners[task] = worker
        if not owners:
            time.sleep(TICK)
        for task in wait(owners, TICK, FIRST_COMPLETED).done:
            worker = owners[task]
            if task not in worker.tasks:  # an earlier answer showed that its worker is lost
                continue
            done = self._collect(worker, task, queue)
            if done:
                yield done

    def _fill(self, worker: _Worker, queue: Queue, tasks: int) -> None:
        """Give a worker that has compiled more batches, until it has so many tasks."""
        while worker.backend and len(worker.tasks) < tasks:
            batch = queue.take(worker.chunk_size)
            if batch is None:
                return
            job = self._held_by(worker, batch.job)
            self._submit(worker, batch, remote.sample, self.hardware, job, batch.first, batch.size)

    def _roll_call(self, queue: Queue) -> None:
        try:
            # A worker that is paused for memory takes no task. This count leaves it out, so it is treated as gone.
            running = self.client.scheduler.ncores_running
            present = dict(self.client.sync(running, callback_timeout=_ANSWER_SECONDS))
        except Exception as error:
            raise RunError(f"The run stopped: the scheduler no longer answers ({reason(error)}).") from None
        self.last_roll_call = time.monotonic()
        for address in self.workers.keys() - present.keys():
            self._lose(self.workers[address], queue)
        for address in present.keys() - self.workers.keys() - self.refused.keys():
            worker = _Worker(address, threads=present[address])
            self.workers[address] = worker
            # From the standard library, so that it runs on a worker with any version of ours, or none.
            self._submit(worker, None, pkgutil.resolve_name, "gpusticky:__version__")
        if present and not self.workers:
            first_address = next(iter(present))
            raise RunError(f"No worker can be used: {self.refused[first_address]}.")
        if present:
            self.beacon = None
        elif self.beacon is None:
            note("The cluster has no workers that are running; waiting for one to join.")
            # An adaptive cluster starts workers only for tasks that are waiting.
            self.beacon = self.client.submit(time.sleep, _ROLL_CALL_EVERY, pure=False)

    def _held_by(self, worker: _Worker, job: Job) -> Any:
        """The future of a worker's copy of a job. Its tables may be large, so it is sent once, and tasks name it."""
        if job not in worker.jobs:
            packed = remote.pack(job)
            with _submitting():
                worker.jobs[job] = self.client.submit(remote.unpack, packed, workers=[worker.address], pure=False)
        return worker.jobs[job]

    def _submit(self, worker: _Worker, batch: Batch | None, function: Callable[..., Any], *args: Any) -> None:
        with _submitting():
            future = self.client.submit(function, *args, workers=[worker.address], pure=False)
            task = asyncio.run_coroutine_threadsafe(_answer(future), self.client.loop.asyncio_loop)
        worker.tasks[task] = batch

    def _collect(self, worker: _Worker, task: Future[Any], queue: Queue) -> Done | None:
        """Take a task's answer. A worker first tells its version, then what it has opened, and then sums."""
        batch = worker.tasks[task]
        try:
            answer = task.result()
        except (CancelledError, asyncio.CancelledError, KilledWorker, _ConnectionLost):
            self._lose(worker, queue)
            return None
        except Exception as error:
            if batch and isinstance(error, InputError):  # every other worker would meet it too
                raise
            if worker.checked:
                self._refuse(worker, queue, f"failed ({reason(error)})")
            else:
                self._refuse(worker, queue, f"lacks gpusticky ({reason(error)})")
            return None
        del worker.tasks[task]
        if batch:
            worker.rate = batch.size * batch.job.length * batch.job.effort / answer.seconds
            worker.batch_sizes[batch.job] = answer.batch_size
            return Done(batch, answer.tally, str(worker.backend))
        if worker.checked:
            self._welcome(worker, answer)
        elif answer == __version__:
            worker.checked = True
            jobs = [self._held_by(worker, job) for job in self.jobs]
            self._submit(worker, None, remote.prepare, self.hardware, jobs)
        else:
            self._refuse(worker, queue, f"has gpusticky version {printable(answer)}, not {__version__}")
        return None

    def _welcome(self, worker: _Worker, opened: remote.Opened) -> None:
        worker.backend = opened.backend
        self.backends.add(opened.backend)
        for message in opened.warnings:
            self.warnings.add(f"Worker {worker.address}: {message}")
        for message in set(opened.notes) - self.notes_told:
            note(f"Worker {worker.address}, and any like it: {message}")
        self.notes_told.update(opened.notes)

    def _lose(self, worker: _Worker, queue: Queue) -> None:
        if worker.has_batches:
            note(f"Worker {worker.address} has gone or is paused; its batches go to the others.")
        self._call_off(self.workers.pop(worker.address), queue)

    def _refuse(self, worker: _Worker, queue: Queue, why: str) -> None:
        self.refused[worker.address] = f"{worker.address} {why}"
        self._call_off(self.workers.pop(worker.address), queue)
        self.warnings.add(f"Worker {worker.address} {why}, so it is left out.")

    def _call_off(self, worker: _Worker, queue: Queue | None) -> None:
        while worker.tasks:
            task, batch = worker.tasks.popitem()
            with contextlib.suppress(RuntimeError):  # the client's loop has closed
                task.cancel()
            if batch and queue is not None:
                queue.give_back(batch)
        worker.jobs.clear()


@contextlib.contextmanager
def _submitting() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise RunError(f"The run stopped: the scheduler takes no more tasks ({reason(error)}).") from None


async def _answer(future: Any) -> Any:
    """Awaited on the client's own loop, since fetching from a worker that has just died would block."""
    try:
        return await future
    except Exception as error:
        if future.status != "error" and (isinstance(error, OSError) or future.client.status != "running"):
            raise _ConnectionLost from error
        raise
    finally:
        future.release()


def _connect(address: object) -> Client:
    if not (isinstance(address, str) and address.strip()):
        raise InputError(f"--scheduler {quoted(address)}: give an address such as tcp://host:8786, or a Client.")
    try:
        return Client(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"--scheduler {quoted(address)} cannot be reached ({reason(error)}). Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://host:8786."
        ) from None
