"""What every backend offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from gpusticky.backends.faults import explain
from gpusticky.backends.job import Batch, Job, Trace
from gpusticky.backends.philox import first_rows
from gpusticky.errors import InputError
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, state
from gpusticky.statistics.census import Census, merge_into, packed, take_census
from gpusticky.statistics.tally import Tally

ROUND = 4  # steps, after which every scheme has used up its blocks of random words
_CLOCK_VALUES = 2**20
_OVERDUE = 256  # times the expected life of a path
_CENSUS_GRAPHS = 2**13  # sorted into classes at once: a few MB, and a tenth of a second between looks at `stop`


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
            yield (
                batch,
                self.census(batch, stop) if batch.job.frames and not batch.job.trial else self.tally(batch, stop),
            )

    def trace(self, batch: Batch, into: Trace, stop: Flag) -> None:
        """Fill `into` with a batch's trajectories."""
        program = batch.job.program
        rows = self.walk(batch, None, 0, batch.job.stops[-1], stop, into.x).astype(np.float64)
        self.require_finite(batch, rows, stop)
        values = {state(index): row for index, row in enumerate(rows)}
        into.first[:] = first_rows(batch, "float64")[: program.traced].T
        into.last[:] = rows[: program.traced].T
        program.totals.fill(into.totals, values)

    def census(self, batch: Batch, stop: Flag) -> Tally:
        """The sums over a batch, with a count of the graphs of bonds in its frames."""
        job = batch.job
        program = job.program
        rows = None
        frames = np.empty((batch.size, len(job.frames), job.graph_bytes), np.uint8)
        for frame, (begin, end) in enumerate(pairwise([0, *job.frames])):
            rows = self.walk(batch, rows, begin, end, stop)
            gaps = rows[len(program.components) : program.traced]
            frames[:, frame] = packed(gaps.T == 0)
        assert rows is not None and program.process.particles
        self.require_finite(batch, rows, stop)
        require_stopped(batch, live_in(job, rows).size)
        leaves = {state(index): row for index, row in enumerate(rows)} | {TIME: np.array(job.model.time)}
        sums = np.array([shifted_sums(outcome.at(leaves)) for outcome in program.outcomes])
        census = _census_in_pieces(frames, program.process.particles.kinds, stop)
        return replace(Tally.of([batch.size], sums), census=census)

    def try_one_to_the_end(self, batch: Batch, offset: int, stop: Flag) -> None:
        """A whole batch of paths that never stop would take hours to reach the limit. One path takes seconds."""
        path = Batch(batch.job, batch.first + offset, 1)
        require_stopped(path, live_in(batch.job, self.walk(path, None, 0, batch.job.max_steps, stop)).size)

    def require_finite(self, batch: Batch, values: Array, stop: Flag) -> None:
        if np.isfinite(values).all():
            return
        if not batch.job.trial:
            raise explain(batch, lambda part, rows, begin, end: self.walk(part, rows, begin, end, stop))
        values[...] = 0


def _census_in_pieces(frames: Array, kinds: tuple[int, ...], stop: Flag) -> Census:
    """`frames` is paths × frames × the bytes of a graph."""
    census: Census = {}
    paths_at_once = max(_CENSUS_GRAPHS // frames.shape[1], 1)
    for first in range(0, len(frames), paths_at_once):
        if stop.is_set():
            raise Stopped
        merge_into(census, take_census(frames[first : first + paths_at_once], kinds))
    return census


class Leg(NamedTuple):
    """The steps [begin, end) of one launch."""

    begin: int
    end: int
    stop: int | None  # which of the job's stops it ends on

    def kept(self, every: int) -> slice:
        """Which of a trace's states it gives."""
        if every:
            return slice(self.begin // every, self.end // every)
        return slice(0, 0)


def legs(job: Job, begin: int, stops: Sequence[int], longest: Callable[[int], float], stop: Flag) -> Iterator[Leg]:
    """The steps from `begin` on, cut at the `stops`, with a look at `stop` before each leg.

    `longest` gives the most steps that a leg from a given step may have. It is infinite once all paths have stopped.
    """
    for index, goal in enumerate(stops):
        while begin < goal:
            if stop.is_set():
                raise Stopped
            end = goal
            if (most := longest(begin)) < math.inf:
                end = min(_end_of_leg(job, begin, most), goal)
            yield Leg(begin, end, index if end == goal else None)
            begin = end


def _end_of_leg(job: Job, begin: int, most: float) -> int:
    """At the end of a round, if `most` steps reach one."""
    if job.must_stop:
        most = min(most, max(begin, job.length, ROUND))
    if job.program.clocks:
        most = min(most, max(_CLOCK_VALUES / len(job.program.clocks), ROUND))
    end = begin + max(int(most), 1)
    end_of_round = end // ROUND * ROUND
    if end_of_round > begin:
        return end_of_round
    return end


def shifted_sums(values: Array) -> tuple[float, float, float]:
    """The first value, and the sum and the sum of squares of the values less that one."""
    with np.errstate(all="ignore"):
        shifted = values - values[0]
        return values[0], shifted.sum(), np.square(shifted).sum()


def live_in(job: Job, rows: Array) -> Array:
    """Which paths have not stopped."""
    if job.program.running_row:
        return np.flatnonzero(rows[job.program.running_row.index] > 0)
    return np.arange(rows.shape[1])


def is_overdue(job: Job, leg: Leg) -> bool:
    """Whether this is the leg in which paths that should stop have become far older than expected."""
    return job.must_stop and leg.begin < _OVERDUE * job.length <= leg.end < job.max_steps


def require_stopped(batch: Batch, live: int) -> None:
    job = batch.job
    if live and job.must_stop:
        raise InputError(
            f"A path had not stopped after --max-steps {job.max_steps:,}, at t = {job.max_steps * job.h:.4g}. The stop "
            "may never be reached, or the mean time to it may be infinite. Give a finite --time, or raise --max-steps."
        )


def power_of_two(wanted: float, least: int, most: int) -> int:
    return max(least, min(most, 1 << max(int(wanted), 1).bit_length() - 1))


def split(job: Job, first: int, end: int, size: int) -> Iterator[Batch]:
    """The paths [first, end), cut at the multiples of `size`. A power of two also cuts at those of 2³²."""
    while first < end:
        cut = min(end, (first // size + 1) * size)
        yield Batch(job, first, cut - first)
        first = cut
