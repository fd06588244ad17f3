"""Workers that empty a queue, and those of this machine: a thread for each core or GPU."""

from __future__ import annotations

import contextlib
import math
import queue as queues
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

from gpusticky.backends.base import Sampler
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.legs import Cancelled, Flag
from gpusticky.backends.selection import Hardware, open_samplers
from gpusticky.engine.work import Queue, Work
from gpusticky.errors import InputError, RunError, Warnings, reason
from gpusticky.statistics.tally import Tally

TICK = 0.05  # seconds: the longest that a pool waits before its caller can save, show progress or stop
_SECONDS_TO_STOP = 1.5  # for a worker that is told to. One that is compiling cannot, and is left behind.
Serve = Callable[[Sampler, Iterable[Batch], Flag], Iterator[tuple[Batch, Tally]]]


class Done(NamedTuple):
    batch: Batch
    tally: Tally
    backend: str


class Pool(Protocol):
    @property
    def backends(self) -> set[str]: ...

    def expect(self, works: Sequence[Work]) -> None:
        """Say how large the run is, as far as is known. Workers may be changed for ones that suit it better."""

    def prepare(self, jobs: Sequence[Job]) -> None:
        """Start the workers, and compile."""

    def drain(self, queue: Queue, cancel: threading.Event) -> Generator[Done | None, None, None]:
        """Each batch as it is done, and None after each `TICK` of waiting, until the queue or `cancel` ends it."""

    def close(self) -> None: ...


def started(task: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=task, daemon=True)
    try:
        thread.start()
    except RuntimeError:
        raise RunError("Out of memory or of threads: no new thread can start. Lower --threads.") from None
    return thread


def _stream(sampler: Sampler, batches: Iterable[Batch], cancel: Flag) -> Iterator[tuple[Batch, Tally]]:
    return sampler.stream(batches, cancel)


class _Exit(NamedTuple):
    worker: int
    error: Exception | None


class LocalPool:
    def __init__(self, hardware: Hardware, warnings: Warnings, serve: Serve | None = None) -> None:
        """`serve` stands in for a sampler's own `stream`."""
        self.hardware = hardware
        self.warnings = warnings
        self.serve = serve or _stream
        self.samplers: dict[int, Sampler] = {}
        self.backends: set[str] = set()
        self.cpu_first = False

    def expect(self, works: Sequence[Work]) -> None:
        """A run that outgrows the CPU moves to the GPU, and stays there.

        Paths that are done count too, so that a run which is resumed keeps its backend.
        """
        has_tried_gpu = not (self.cpu_first and self.backends == {"cpu"})
        if self.samplers and has_tried_gpu:
            return
        self.cpu_first = self.hardware.prefers_cpu({work.job: work.paths for work in works})
        if self.samplers and not self.cpu_first:
            self.prepare([work.job for work in works if work.missing])

    def prepare(self, jobs: Sequence[Job]) -> None:
        samplers = open_samplers(self.hardware, jobs, self.warnings, cpu_first=self.cpu_first)
        self.samplers = dict(enumerate(samplers))
        self.backends = {self.samplers[0].backend}

    def close(self) -> None:
        self.samplers.clear()

    def drain(self, queue: Queue, cancel: threading.Event) -> Generator[Done | None, None, None]:
        events: queues.SimpleQueue[Done | _Exit] = queues.SimpleQueue()
        busy: dict[int, threading.Thread] = {}
        deadline = math.inf
        try:
            while busy or (queue and not cancel.is_set()):
                if cancel.is_set():
                    deadline = min(deadline, time.monotonic() + _SECONDS_TO_STOP)
                if time.monotonic() > deadline and events.empty():
                    break
                # A worker that found the queue empty starts again when another's batches come back.
                if queue and not cancel.is_set():
                    for worker in self.samplers.keys() - busy.keys():
                        busy[worker] = started(partial(self._work, worker, queue, cancel, events.put))
                event = None
                with contextlib.suppress(queues.Empty):
                    event = events.get(timeout=TICK)
                if not isinstance(event, _Exit):
                    yield event
                    continue
                del busy[event.worker]
                if event.error:
                    self._retire(event.worker, event.error)
        finally:
            if busy:
                cancel.set()
            deadline = min(deadline, time.monotonic() + _SECONDS_TO_STOP)
            for thread in busy.values():
                thread.join(timeout=max(deadline - time.monotonic(), 0))

    def _work(self, worker: int, queue: Queue, cancel: Flag, tell: Callable[[Done | _Exit], None]) -> None:
        sampler = self.samplers[worker]
        failure = None
        held: deque[Batch] = deque()

        def batches() -> Iterator[Batch]:
            while not cancel.is_set():
                batch = queue.take(sampler.batch_size)
                if batch is None:
                    return
                held.append(batch)
                yield batch

        try:
            for batch, tally in self.serve(sampler, batches(), cancel):
                held.popleft()
                tell(Done(batch, tally, sampler.backend))
        except Cancelled:
            pass
        except Exception as error:
            failure = error
        for batch in reversed(held):
            queue.give_back(batch)
        tell(_Exit(worker, failure))

    def _retire(self, worker: int, error: Exception) -> None:
        if isinstance(error, InputError):  # every other worker would meet it too
            raise error
        failed = f"{self.samplers.pop(worker).label} failed ({reason(error)})"
        if not self.samplers:
            raise RunError(f"The run stopped: {failed}, and no other worker is left.") from error
        self.warnings.add(f"{failed}. The others finish its work.")
