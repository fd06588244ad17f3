"""What every backend offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gpusticky.backends.faults import explain
from gpusticky.backends.job import Batch, Job, Trace
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import state
from gpusticky.statistics.tally import Tally

_CLOCK_VALUES = 2**20


class Unavailable(Exception):
    """A backend cannot run here. The message is one line: why, and what to install."""


class Stopped(Exception):
    """The work was called off part of the way through a batch."""


class Flag(Protocol):
    def is_set(self) -> bool: ...


class Sampler(ABC):
    """One worker: a CPU thread or a GPU. One that keeps state, as a GPU does, serves one thread at a time."""

    backend: str
    label: str

    @abstractmethod
    def prepare(self, job: Job) -> None:
        """Compile what the job needs, so that no timing includes it."""

    @abstractmethod
    def batch_size(self, job: Job) -> int:
        """A power of two. It rests on the job alone, so a result repeats to the last bit."""

    @abstractmethod
    def tally(self, batch: Batch, stop: Flag) -> Tally:
        """The sums over a batch. Raises `Stopped` soon after `stop` is set."""

    @abstractmethod
    def walk(
        self, batch: Batch, rows: Array | None, begin: int, end: int, stop: Flag, kept: Array | None = None
    ) -> Array:
        """rows × paths after the steps [begin, end), from `rows` or from the start. `kept` is a `Trace.x` to fill."""

    @abstractmethod
    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        """One block of this backend's generator."""

    def stream(self, batches: Iterable[Batch], stop: Flag) -> Iterator[tuple[Batch, Tally]]:
        """Each batch with its sums, in order. A backend may take up a batch before it yields the last."""
        for batch in batches:
            yield batch, self.tally(batch, stop)

    def trace(self, batch: Batch, into: Trace, stop: Flag) -> None:
        """Fill `into` with a batch's trajectories."""
        program = batch.job.program
        rows = self.walk(batch, None, 0, batch.job.steps, stop, into.x).astype(np.float64)
        self.require_finite(batch, rows, stop)
        values = {state(index): row for index, row in enumerate(rows)}
        into.last[:] = rows[: len(program.components)].T
        for index, (stuck, alive) in enumerate(zip(program.stuck, program.alive, strict=True)):
            into.stuck[:, index], into.alive[:, index] = stuck.at(values), alive.at(values)

    def require_finite(self, batch: Batch, values: Array, stop: Flag) -> None:
        if np.isfinite(values).all():
            return
        if not batch.job.trial:
            raise explain(batch, lambda part, rows, begin, end: self.walk(part, rows, begin, end, stop))
        values[...] = 0


class Leg(NamedTuple):
    """The steps [begin, end) of one launch."""

    begin: int
    end: int
    stop: int | None  # which of the job's stops it ends on

    def kept(self, every: int) -> slice:
        """Which of a trace's states it gives."""
        return slice(self.begin // every, self.end // every) if every else slice(0, 0)


def legs(job: Job, begin: int, stops: Sequence[int], longest: float, stop: Flag) -> Iterator[Leg]:
    """The steps from `begin` on, cut at the `stops`, with a look at `stop` before each leg."""
    clocks = len(job.program.clocks)
    length = max(4, int(min(longest, _CLOCK_VALUES / clocks if clocks else math.inf)) // 4 * 4)
    for index, goal in enumerate(stops):
        while begin < goal:
            if stop.is_set():
                raise Stopped
            end = min((begin // length + 1) * length, goal)
            yield Leg(begin, end, index if end == goal else None)
            begin = end


def power_of_two(wanted: float, least: int, most: int) -> int:
    return max(least, min(most, 1 << max(int(wanted), 1).bit_length() - 1))


def split(job: Job, first: int, end: int, size: int) -> Iterator[Batch]:
    """The paths [first, end), cut at the multiples of `size`. A power of two also cuts at those of 2³²."""
    while first < end:
        cut = min(end, (first // size + 1) * size)
        yield Batch(job, first, cut - first)
        first = cut
