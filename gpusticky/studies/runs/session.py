"""The life of a sampled study: its workers, its `--out` folder, and what is kept if it is cut short."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, TypeVar

from gpusticky.backends.job import Job
from gpusticky.engine.pool import LocalPool, Pool, Serve
from gpusticky.engine.record import CHECKPOINTS, Json, Record, read_snapshot, restore
from gpusticky.engine.run import Effort, Halt, measure_rate, run
from gpusticky.engine.work import Work, path_steps_left
from gpusticky.errors import InputError, Interrupted, RunError, duration, note, printable
from gpusticky.output.progress import Meter
from gpusticky.studies.inputs.arguments import Listener
from gpusticky.studies.inputs.settings import Workplace
from gpusticky.studies.results.result import Result, write_folder
from gpusticky.studies.runs.corrections import warn_of_corrected_paths
from gpusticky.studies.runs.matching import require_same_run
from gpusticky.studies.runs.state import State

R = TypeVar("R", bound=Result)
# Below this many path-steps even the numpy backend needs well under an hour.
_SURELY_SHORT = 3e10
_LONG_SECONDS = 3600  # a longer run says so as it starts
_GRACE_SECONDS = 0.5  # for a solver, once the run is cut short
# Their figures take a second or more. A run that was told to stop leaves them to `report`.
_SLOW_TO_DRAW = ("paper", "clusters")


class Session:
    def __init__(
        self, state: State[Any], workplace: Workplace, *, is_dry: bool = False, serve: Serve | None = None
    ) -> None:
        """A dry run reads the folder and writes nothing. With `serve`, the study keeps its own output."""
        self.state = state
        self.workplace = workplace
        self.is_dry = is_dry
        self.serve = serve
        self.folder = workplace.out
        if serve:
            self.folder = None
        self.record: Record | None = None
        self.stored: Json | None = None
        self.halt: Halt | None = None
        self._aside: list[Json] = []  # the stored spans that no work has taken
        self._pool: Pool | None = None
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        """Takes the `--out` folder, if there is one."""
        if isinstance(self.workplace.progress, Meter):
            self._exits.enter_context(self.workplace.progress)
        if self.folder and self.is_dry:
            self.stored = read_snapshot(self.folder)
            if self.stored:
                self._require_match(self.stored)
        elif self.folder:
            self.record = Record(self.folder, self._require_match, self.state.warnings)
            self._exits.callback(self.record.close)
            self.stored = self.record.stored
        if self.stored:
            self._aside = self.stored["spans"]
            self.state.effort = Effort(**self.stored["effort"])
            warn_of_corrected_paths(self.stored, self.state)
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def _require_match(self, stored: Json) -> None:
        require_same_run(self.folder, stored, self.state.header())

    @property
    def checkpoints(self) -> Path | None:
        if self.record:
            return self.record.folder.absolute() / CHECKPOINTS
        return None

    @property
    def pool(self) -> Pool:
        """The workers, started on first use."""
        if self._pool is None:
            return self._start_workers()
        return self._pool

    def _start_workers(self) -> Pool:
        pool = self._open_pool()
        self._pool = pool
        self._exits.callback(pool.close)
        pool.expect(self.state.works)
        pool.prepare([work.job for work in self.state.works])
        return pool

    def prepare(self, jobs: Sequence[Job]) -> None:
        """Compile these now, on the workers that suit the run as it stands."""
        if self._pool is None:
            self._start_workers()
            return
        self._pool.expect(self.state.works)
        if jobs:
            self._pool.prepare(jobs)

    def _open_pool(self) -> Pool:
        if self.workplace.scheduler is None:
            return LocalPool(self.workplace.hardware, self.state.warnings, self.serve)
        try:
            from gpusticky.engine.cluster import ClusterPool
        except ImportError:
            raise InputError('--scheduler needs Dask: install the extra, as in pip install ".[cluster]".') from None
        return ClusterPool(self.workplace.scheduler, self.workplace.hardware, self.state.warnings)

    def seconds_needed(self, works: Sequence[Work]) -> float:
        """For what is missing of works that share their kernel, at the rate measured on the largest."""
        left = path_steps_left(works)
        if not left:
            return 0.0
        self.pool.expect(self.state.works)
        largest = max(works, key=lambda work: work.missing * work.job.steps)
        return left / measure_rate(self.pool, largest)

    def resume(self, works: Sequence[Work]) -> None:
        """Give these works what the folder has of them."""
        self._aside = restore(self._aside, works)

    def save(self, is_last: bool = True) -> None:
        if self.record:
            self.record.save(self.state.header(), self.state.works, self._aside, self.state.effort, is_last)

    def advance(self, works: Sequence[Work], progress: Listener | None, seconds: float = math.inf) -> None:
        """Draw the paths that these works lack. What cuts that short is left in `halt`."""
        pool: Pool
        if path_steps_left(works):
            pool = self.pool
            pool.expect(self.state.works)
        else:
            pool = LocalPool(self.workplace.hardware, self.state.warnings)
        self.halt = run(pool, works, self.state.effort, self.save, progress, seconds)

    def sample(self, alongside: Callable[[], None] = lambda: None) -> None:
        """Run all that the record lacks. `alongside` is called once all is ready."""
        works = self.state.works
        self.resume(works)
        left = path_steps_left(works)
        done = sum(work.paths - work.missing for work in works)
        if done:
            total = sum(work.paths * work.job.length for work in works)
            note(f"Resuming: {done:,} paths are already done, and {left / total:.0%} of the work is left.")
        if left:
            if self._pool is None:
                self._start_workers()
            self._tell_if_long(works)
        self.save(is_last=False)
        alongside()
        self.advance(works, self.workplace.progress)
        if isinstance(self.halt, InputError):  # a mean over the paths that survived would mislead
            raise self.halt

    def wait_for(self, thread: threading.Thread, seconds: float) -> None:
        """For a solver. A run that was cut short, before or now, gives it only a moment."""
        timeout = None
        if self.halt:
            timeout = _GRACE_SECONDS
        elif seconds < math.inf:
            timeout = seconds
        try:
            thread.join(timeout)
        except Interrupted as error:
            self.halt = error
        except KeyboardInterrupt:
            self.halt = Interrupted(signal.SIGINT)

    def _tell_if_long(self, works: Sequence[Work]) -> None:
        """The rate takes a trial to measure, so a run that is surely short is spared that."""
        most_effort = max(work.job.effort for work in works)
        if self.serve or path_steps_left(works) * most_effort <= _SURELY_SHORT:
            return
        seconds = self.seconds_needed(works)
        if seconds > _LONG_SECONDS:
            note(f"This run will take about {duration(seconds)}. {self.advice_for_long_runs}")

    @property
    def advice_for_long_runs(self) -> str:
        if self.record:
            return "It can be stopped and resumed."
        return "With --out DIR it could be resumed."

    def deliver(self, result: R, write: Callable[[R], None] = lambda result: None) -> R:
        """Write the result's files, and return it or raise it with whatever cut the run short."""
        halt = self.halt
        try:
            if self.record:
                self._write_folder(self.record, result)
            write(result)
        except RunError as error:
            halt = halt or error
        if halt:
            assert not isinstance(halt, InputError)
            halt.result = result
            raise halt
        return result

    def _write_folder(self, record: Record, result: Result) -> None:
        if not (self.halt or any(work.missing for work in self.state.works)):
            record.clear_checkpoints()
        leaves_pictures = self.halt is not None and self.state.command in _SLOW_TO_DRAW
        names = write_folder(result, record.folder, pictures=not leaves_pictures)
        note(f"Wrote {', '.join(names)} in {printable(record.folder)}.")
