"""The life of a sampled study: its workers, its `--out` folder, and what is kept if it is cut short."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from gpusticky.errors import InputError, RunError, Warnings, duration, note
from gpusticky.model.problem import Problem
from gpusticky.running.pool import LocalPool, Pool, Serve
from gpusticky.running.record import Json, Record, restore
from gpusticky.running.run import Effort, Halt, measure_rate, run
from gpusticky.running.work import Work, path_steps_left
from gpusticky.studies.matching import require_same_run
from gpusticky.studies.request import Request
from gpusticky.studies.result import Result, plain, write_files

R = TypeVar("R", bound=Result)
# Below this many path-steps even the numpy backend needs well under an hour.
_SURELY_SHORT = 3e10


@dataclass
class State:
    """All that a result is made from, whether it comes from a run or from a record."""

    command: str
    problem: Problem | None
    settings: dict[str, Any]
    warnings: Warnings
    works: list[Work] = field(default_factory=list)
    effort: Effort = field(default_factory=Effort)

    def header(self) -> Json:
        return plain(
            {"command": self.command, "problem": self.problem, "settings": self.settings, "warnings": self.warnings}
        )

    def common(self) -> dict[str, Any]:
        """The members of `Sampled`."""
        return {
            "warnings": self.warnings,
            "backend": "+".join(self.effort.backends) or None,
            "precision": self.settings["precision"],
            "seed": self.settings["seed"],
            "steps_per_second": self.effort.rate,
            "partial": any(work.missing for work in self.works),
            "settings": self.settings,
        }


class Session:
    def __init__(self, request: Request, state: State, serve: Serve | None = None) -> None:
        """With `serve`, the study keeps its own output, and `--out` is no folder."""
        self.request, self.state, self.serve = request, state, serve
        self.hardware = request.hardware()
        self.folder = None if serve else request.place("out")
        self.record: Record | None = None
        self.halt: Halt | None = None
        self._pool: Pool | None = None
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def claim_folder(self) -> Json | None:
        """Take the `--out` folder, if there is one, and return what it holds."""
        if self.folder and not self.record:
            self.record = Record(self.folder, self.require_match, self.state.warnings)
            self._exits.callback(self.record.close)
        return self.record.stored if self.record else None

    def require_match(self, stored: Json) -> None:
        require_same_run(self.folder, stored, self.state.header())

    @property
    def pool(self) -> Pool:
        """The workers, started on first use."""
        if self._pool is None:
            self._pool = self._open_pool()
            self._exits.callback(self._pool.close)
            self._pool.prepare([work.job for work in self.state.works])
        return self._pool

    def _open_pool(self) -> Pool:
        scheduler = self.request.get("scheduler")
        if scheduler is None:
            return LocalPool(self.hardware, self.state.warnings, self.serve)
        try:
            from gpusticky.running.cluster import ClusterPool
        except ImportError:
            raise InputError('--scheduler needs Dask: install the extra, as in pip install ".[cluster]".') from None
        return ClusterPool(scheduler, self.hardware, self.state.warnings)

    def seconds_needed(self, works: Sequence[Work]) -> float:
        """For what is missing of works that share their kernel, at the rate measured on the largest."""
        left = path_steps_left(works)
        return left and left / measure_rate(self.pool, max(works, key=lambda work: work.missing * work.job.steps))

    def sample(self, alongside: Callable[[], None] = lambda: None) -> None:
        """Run what the record lacks. `alongside` is called once all is ready."""
        state, stored, aside = self.state, self.claim_folder(), []
        if stored:
            aside = restore(stored, state.works)
            state.effort = Effort(**stored["effort"])
        left = path_steps_left(state.works)
        if done := sum(work.paths - work.missing for work in state.works):
            share = left / sum(work.paths * work.job.steps for work in state.works)
            note(f"Resuming: {done:,} paths are already done, and {share:.0%} of the work is left.")
        pool = self.pool if left else LocalPool(self.hardware, state.warnings)
        long = not self.serve and left * max((work.job.effort for work in state.works), default=0) > _SURELY_SHORT
        if long and (seconds := self.seconds_needed(state.works)) > 3600:
            advice = "It can be stopped and resumed." if self.record else "With --out DIR it could be resumed."
            note(f"This run will take about {duration(seconds)}. {advice}")

        def save() -> None:
            if self.record:
                self.record.save(header, state.works, aside, state.effort)

        header = state.header()
        save()
        alongside()
        self.halt = run(pool, state.works, state.effort, save, self.request.get("progress"))
        if isinstance(self.halt, InputError):  # a mean over the paths that survived would mislead
            raise self.halt

    def deliver(self, result: R, write: Callable[[R], None] | None = None) -> R:
        """Write the result's files, and return it or raise it with whatever cut the run short."""
        halt = self.halt
        try:
            if write:
                write(result)
            elif self.folder:
                # The paper's figures take seconds, too long for a run that was told to stop.
                write_files(result, self.folder, pictures=not (halt and self.state.command == "paper"))
        except RunError as error:
            halt = halt or error
        if halt:
            assert not isinstance(halt, InputError)
            halt.result = result
            raise halt
        return result
