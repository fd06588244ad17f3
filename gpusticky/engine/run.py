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
_MOST_SIGNALS = 3  # one more shows that something is stuck, and is raised at once

# The trials that measure a rate. Each is sized to last a little longer than is needed, as the last one suggests.
_FIRST_TRIAL = 2**17  # path-steps
_TRIAL_STEPS = 1024  # a trial of longer paths takes more of them, and cuts them short
_TRIAL_MARGIN = 1.3
_LEAST_GROWTH = 2
_MOST_GROWTH = 16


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
def _catching_signals(cancel: threading.Event) -> Iterator[list[int]]:
    """Ctrl-C and SIGTERM set `cancel` instead of raising, so none can fall in the middle of a merge."""
    caught: list[int] = []

    def catch(number: int, _: object) -> None:
        caught.append(number)
        if len(caught) == 1:
            cancel.set()
        elif len(caught) > _MOST_SIGNALS:
            raise Interrupted(number)

    earlier_handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other may set a handler
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not None:  # one from outside Python could not be put back
                earlier_handlers[number] = signal.signal(number, catch)
    try:
        yield caught
    finally:
        for number, handler in earlier_handlers.items():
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
    cancel = threading.Event()
    total = path_steps_left(works)
    earlier_seconds = effort.seconds
    start = time.perf_counter()
    next_save = start + SAVE_EVERY
    halt: Halt | None = None
    planned = 0  # the steps of the finished paths, as `total` counts them
    with _catching_signals(cancel) as caught:
        try:
            with closing(pool.drain(queue, cancel)) as events:
                for done in events:
                    now = time.perf_counter()
                    if done:
                        queue.finish(done.batch, done.tally)
                        effort.path_steps += done.batch.job.path_steps(done.tally)
                        planned += done.batch.size * done.batch.job.length
                        effort.seconds = earlier_seconds + now - start
                        effort.backends = sorted({*effort.backends, done.backend})
                    if now > next_save:
                        save(False)
                        seconds_to_save = time.perf_counter() - now
                        next_save = now + max(SAVE_EVERY, seconds_to_save / _SAVING_SHARE)
                    if now - start > seconds:
                        cancel.set()
                    if progress:
                        progress(Progress(planned, total, now - start))
        except (RunError, InputError) as error:
            halt = error
        finally:
            try:
                save(True)
            except RunError as error:
                halt = halt or error
    if caught and halt is None:
        return Interrupted(caught[0])
    return halt


def measure_rate(pool: Pool, work: Work, seconds: float = 0.25) -> float:
    """Path-steps a second, from ever larger trials, until one takes so many `seconds` or is the whole work."""
    job = work.job
    path_steps = _FIRST_TRIAL
    while True:
        paths = max(path_steps // min(job.steps, _TRIAL_STEPS), 1)
        paths = min(paths, work.paths)
        trial = replace(job, trial=min(path_steps // paths, job.length))
        effort = Effort()
        halt = run(pool, [Work(trial, paths)], effort)
        if halt:
            raise halt

        is_whole_work = paths == work.paths and trial.length == job.length
        if effort.seconds > seconds or is_whole_work:
            return effort.rate
        growth = _TRIAL_MARGIN * seconds / effort.seconds
        growth = min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
        path_steps = int(path_steps * growth)
