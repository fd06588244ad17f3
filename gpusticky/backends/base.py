"""What every backend offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpusticky.backends.ensemble import Ensemble
from gpusticky.backends.faults import explain
from gpusticky.backends.job import Batch, Job, Trace
from gpusticky.backends.legs import Cancelled, Flag, Leg
from gpusticky.backends.philox import first_rows
from gpusticky.errors import InputError
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, state
from gpusticky.statistics.census import Census, merge_into, packed, take_census
from gpusticky.statistics.tally import Tally

_OVERDUE = 256  # times the expected life of a path
_CENSUS_GRAPHS = 2**13  # sorted into classes at once: a few MB, and a tenth of a second between looks at `cancel`


class Unavailable(Exception):
    """A backend cannot run here. The message is one line: why, and what to install."""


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
    def tally(self, batch: Batch, cancel: Flag) -> Tally:
        """The sums over a batch. Raises `Cancelled` soon after `cancel` is set."""

    @abstractmethod
    def ensemble(self, batch: Batch, threads: int = 1) -> Ensemble:
        """The batch's paths, for a caller that steps them itself."""

    @abstractmethod
    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        """One block of this backend's generator."""

    def stream(self, batches: Iterable[Batch], cancel: Flag) -> Iterator[tuple[Batch, Tally]]:
        """Each batch with its sums, in order. A backend may take up a batch before it yields the last."""
        for batch in batches:
            if batch.job.frames and not batch.job.trial:
                yield batch, self.census(batch, cancel)
            else:
                yield batch, self.tally(batch, cancel)

    def walk(
        self, batch: Batch, rows: Array | None, begin: int, end: int, cancel: Flag, kept: Array | None = None
    ) -> Array:
        """rows × paths after the steps [begin, end), from `rows` or from the start. `kept` is a `Trace.x` to fill."""
        ensemble = self.ensemble(batch)
        if rows is None:
            ensemble.start()
        else:
            ensemble.load(rows, begin)
        ensemble.advance(end, cancel, kept)
        return ensemble.rows()

    def trace(self, batch: Batch, into: Trace, cancel: Flag) -> None:
        """Fill `into` with a batch's trajectories."""
        program = batch.job.program
        rows = self.walk(batch, None, 0, batch.job.readouts[-1], cancel, into.x).astype(np.float64)
        self.require_finite(batch, rows, cancel)
        values = {state(index): row for index, row in enumerate(rows)}
        into.first[:] = first_rows(batch, "float64")[: program.traced].T
        into.last[:] = rows[: program.traced].T
        program.totals.fill(into.totals, values)

    def census(self, batch: Batch, cancel: Flag) -> Tally:
        """The sums over a batch, with a count of the graphs of bonds in its frames."""
        job = batch.job
        program = job.program
        ensemble = self.ensemble(batch)
        ensemble.start()
        frames = np.empty((batch.size, len(job.frames), job.graph_bytes), np.uint8)
        for frame, end in enumerate(job.frames):
            ensemble.advance(end, cancel)
            rows = ensemble.rows()
            gaps = rows[len(program.components) : program.traced]
            frames[:, frame] = packed(gaps.T == 0)
        assert program.process.particles
        self.require_finite(batch, rows, cancel)
        require_stopped(batch, live_in(job, rows).size)
        leaves = {state(index): row for index, row in enumerate(rows)} | {TIME: np.array(job.model.time)}
        sums = np.array([shifted_sums(outcome.at(leaves)) for outcome in program.outcomes])
        census = _census_in_pieces(frames, program.process.particles.kinds, cancel)
        return replace(Tally.of([batch.size], sums), census=census)

    def try_one_to_the_end(self, batch: Batch, offset: int, cancel: Flag) -> None:
        """A whole batch of paths that never stop would take hours to reach the limit. One path takes seconds."""
        path = Batch(batch.job, batch.first + offset, 1)
        require_stopped(path, live_in(batch.job, self.walk(path, None, 0, batch.job.max_steps, cancel)).size)

    def require_finite(self, batch: Batch, values: Array, cancel: Flag) -> None:
        if np.isfinite(values).all():
            return
        if not batch.job.trial:
            raise explain(batch, lambda part, rows, begin, end: self.walk(part, rows, begin, end, cancel))
        values[...] = 0


def _census_in_pieces(frames: Array, kinds: tuple[int, ...], cancel: Flag) -> Census:
    """`frames` is paths × frames × the bytes of a graph."""
    census: Census = {}
    paths_at_once = max(_CENSUS_GRAPHS // frames.shape[1], 1)
    for first in range(0, len(frames), paths_at_once):
        if cancel.is_set():
            raise Cancelled
        merge_into(census, take_census(frames[first : first + paths_at_once], kinds))
    return census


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
    """The largest one up to `wanted`, kept between `least` and `most`."""
    exponent = max(int(wanted), 1).bit_length() - 1
    return max(least, min(most, 2**exponent))


def split(job: Job, first: int, end: int, size: int) -> Iterator[Batch]:
    """The paths [first, end), cut at the multiples of `size`. A power of two also cuts at those of 2³²."""
    while first < end:
        cut = min(end, (first // size + 1) * size)
        yield Batch(job, first, cut - first)
        first = cut
