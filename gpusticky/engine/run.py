"""One run: drain the queue, merge and record what comes back, and stop cleanly when told to."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gpusticky.engine.pool import Pool
from gpusticky.engine.work import Queue, Work, path_steps_left
from gpusticky.errors import InputError, Interrupted, RunError

SAVE_EVERY = 1.0  # seconds
_SAVING_SHARE = 0.025  # of the time; a large record is saved less often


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
        if self.seconds:
            return self.path_steps / self.seconds
        return 0.0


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
    save: Callable[[bool], None] = lambda is_last: None,
    progress: Callable[[Progress], None] | None = None,
    seconds: float = math.inf,
) -> Halt | None:
    """Fill in `works` for at most so many `seconds`, and add to `effort`.

    An error or a signal that cuts the run short is returned, to be raised.
    """
    queue = Queue(works)
    stop = threading.Event()
    total = path_steps_left(works)
    before = replace(effort)
    start = time.perf_counter()
    due = start + SAVE_EVERY
    halt: Halt | None = None
    planned = 0  # the steps of the finished paths, as `total` counts them
    with _catching_signals(stop) as caught:
        try:
            with closing(pool.drain(queue, stop)) as events:
                for done in events:
                    now = time.perf_counter()
                    if done:
                        queue.finish(done.batch, done.tally)
                        effort.path_steps += done.batch.job.path_steps(done.tally)
                        planned += done.batch.size * done.batch.job.length
                        effort.seconds = before.seconds + now - start
                        effort.backends = sorted({*effort.backends, done.backend})
                    if now > due:
                        save(False)
                        due = now + max(SAVE_EVERY, (time.perf_counter() - now) / _SAVING_SHARE)
                    if now - start > seconds:
                        stop.set()
                    if progress:
                        progress(Progress(planned, total, now - start))
        except (RunError, InputError) as error:
            halt = error
        finally:
            try:
                save(True)
            except RunError as error:
                halt = halt or error
    return halt or (Interrupted(caught[0]) if caught else None)


def measure_rate(pool: Pool, work: Work, seconds: float = 0.25) -> float:
    """Path-steps a second, from ever larger trials. Long paths are cut short."""
    job = work.job
    size = 2**17
    while True:
        paths = min(work.paths, max(size // min(job.steps, 1024), 1))
        trial = replace(job, trial=min(size // paths, job.length))
        effort = Effort()
        if halt := run(pool, [Work(trial, paths)], effort):
            raise halt
        if effort.seconds > seconds or (paths, trial.length) == (work.paths, job.length):
            return effort.rate
        size = int(size * min(max(1.3 * seconds / effort.seconds, 2), 16))
