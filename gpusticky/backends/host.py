"""What the backends that keep their paths in the host's memory share."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Protocol

import numpy as np

from gpusticky.backends.base import ROUND, Flag, Leg, Sampler, is_overdue, legs, live_in, require_stopped
from gpusticky.backends.checkpoints import Checkpoint, Checkpointer
from gpusticky.backends.job import Batch
from gpusticky.expressions.operations import Array
from gpusticky.statistics.tally import Tally

_TRACE_VALUES = 2**20


class Kernel(Protocol):
    """One batch on its way. The engine runs anything that meets this, be it generated or written by hand."""

    rows: Array  # the state, as rows × paths; it may be wider than the batch

    @property
    def longest(self) -> float:
        """The most steps that the next leg may have. Infinite once all paths have stopped."""

    def advance(self, leg: Leg, kept: Array | None) -> None:
        """Take the leg's steps. `kept` takes its part of a trace, as states × traced rows × the width of `rows`."""

    def sum_up(self, t: float, sums: Array) -> None:
        """For each outcome: its first value, and the sum and the sum of squares of its values less that one."""

    def count(self, t: float, cells: Array) -> None:
        """Add the paths to a flat histogram."""


class HostSampler(Sampler):
    @abstractmethod
    def start(self, batch: Batch) -> Kernel: ...

    def tally(self, batch: Batch, stop: Flag) -> Tally:
        job = batch.job
        kernel = self.start(batch)
        checkpointer = Checkpointer(batch)
        times = job.program.clocks.time_at(np.array(job.stops)).tolist()
        begin = 0
        sums = np.zeros((len(times), len(job.program.outcomes), 3))
        if pause := checkpointer.load():
            begin, kernel.rows[:, : batch.size], sums = pause
        for leg in legs(job, begin, job.stops, lambda _: max(kernel.longest, ROUND), stop):
            kernel.advance(leg, None)
            if is_overdue(job, leg) and (live := live_in(job, kernel.rows[:, : batch.size])).size > 64:
                self.try_one_to_the_end(batch, int(live[0]), stop)
            if leg.stop is not None:
                kernel.sum_up(times[leg.stop], sums[leg.stop])
            if checkpointer.is_due(stop):
                checkpointer.save(Checkpoint(leg.end, kernel.rows[:, : batch.size], sums))
        checkpointer.close()
        self.require_finite(batch, sums, stop)
        if job.must_stop:
            require_stopped(batch, live_in(job, kernel.rows[:, : batch.size]).size)
        histogram = None
        if job.axes:
            histogram = np.zeros(job.histogram_shape, np.int64)
            kernel.count(times[-1], histogram.reshape(-1))
        return Tally.of([batch.size], sums, histogram)

    def walk(
        self, batch: Batch, rows: Array | None, begin: int, end: int, stop: Flag, kept: Array | None = None
    ) -> Array:
        job = batch.job
        kernel = self.start(batch)
        if rows is not None:
            kernel.rows[:, : batch.size] = rows
        shape = job.program.traced, kernel.rows.shape[1]
        if job.every:
            most = _TRACE_VALUES / (shape[0] * shape[1]) * job.every
        else:
            most = math.inf
        for leg in legs(job, begin, [end], lambda _: max(min(kernel.longest, most), ROUND), stop):
            states = leg.kept(job.every)
            part = np.empty((states.stop - states.start, *shape), job.precision)
            kernel.advance(leg, part)
            if kept is not None:
                kept[:, states] = part[..., : batch.size].transpose(2, 0, 1)
        return kernel.rows[:, : batch.size]
