"""One run: drain the queue, merge and record what comes back, and stop cleanly when told to."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gpusticky.backends.job import Job
from gpusticky.errors import InputError, Interrupted, RunError
from gpusticky.running.pool import Pool
from gpusticky.running.work import Queue, Work, path_steps_left

SAVE_EVERY = 1.0  # seconds


class Progress(NamedTuple):
    """How far a run has got, in path-steps. What an earlier run recorded is not counted."""

    done: int
    total: int
    seconds: float


@dataclass
class Effort:
    """The sampling done so far, in all the runs that share a folder."""

    path_steps: int = 0
    seconds: float = 0.0
    backends: list[str] = field(default_factory=list)

    @property
    def rate(self) -> float:
        return self.path_steps / self.seconds if self.seconds else 0.0


Halt = Interrupted | RunError | InputError


@contextmanager
def _catching_signals(stop: threading.Event) -> Iterator[list[int]]:
    """Ctrl-C and SIGTERM set `stop` instead of raising, so none can fall in the middle of a merge."""
    caught: list[int] = []

    def catch(number: int, _: object) -> None:
        caught.append(number)
        if len(caught) == 1:
            stop.set()
        elif len(caught) > 3:  # something is stuck
            raise Interrupted(number)

    mine = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if mine and signal.getsignal(n) is not None]
    before = {number: signal.signal(number, catch) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run(
    pool: Pool,
    works: Sequence[Work],
    effort: Effort,
    save: Callable[[], None] = lambda: None,
    progress: Callable[[Progress], None] | None = None,
) -> Halt | None:
    """Fill in `works` and add to `effort`. What cut the run short, if anything, is returned to be raised."""
    queue, stop = Queue(works), threading.Event()
    total, before = path_steps_left(works), replace(effort)
    start = saved = time.perf_counter()
    halt: Halt | None = None
    with _catching_signals(stop) as caught:
        try:
            with closing(pool.drain(queue, stop)) as events:
                for done in events:
                    now = time.perf_counter()
                    if done:
                        queue.finish(done.batch, done.tally)
                        effort.path_steps += done.batch.size * done.batch.job.steps
                        effort.seconds = before.seconds + now - start
                        effort.backends = sorted({*effort.backends, done.backend})
                    if now - saved > SAVE_EVERY:
                        save()
                        saved = time.perf_counter()
                    if progress:
                        progress(Progress(effort.path_steps - before.path_steps, total, now - start))
        except (RunError, InputError) as error:
            halt = error
        finally:
            try:
                # Twice, so that the spare snapshot is up to date as well.
                save()
                save()
            except RunError as error:
                halt = halt or error
    return halt or (Interrupted(caught[0]) if caught else None)


def _shortened(job: Job, steps: int) -> Job:
    """The job with at least `steps` of its steps. Too short a time can make a sound problem fail its checks."""
    while steps < job.steps:
        try:
            return replace(job, problem=job.problem.replace(time=job.scheme.h * steps), steps=steps)
        except InputError:
            steps *= 2
    return job


def measure_rate(pool: Pool, work: Work, seconds: float = 0.25) -> float:
    """Path-steps a second, from ever larger trials. Long paths are cut short at the same step size."""
    job, size = work.job, 2**17
    while True:
        paths = min(work.paths, max(size // min(job.steps, 1024), 1))
        trial = _shortened(job, size // paths)
        effort = Effort()
        if halt := run(pool, [Work(trial, paths)], effort):
            raise halt
        if effort.seconds > seconds or (paths, trial.steps) == (work.paths, job.steps):
            return effort.rate
        size = int(size * min(max(1.3 * seconds / effort.seconds, 2), 16))
