"""What the backends that keep their paths in the host's memory share."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from gpusticky.backends.base import Flag, Leg, Sampler, legs
from gpusticky.backends.bookmark import Bookmark, Pause
from gpusticky.backends.job import Batch
from gpusticky.expressions.operations import Array
from gpusticky.statistics.tally import Tally

_TRACE_VALUES = 2**20


class Walker(ABC):
    """One batch on its way. `rows` may be wider than the batch."""

    rows: Array
    longest: float  # the most steps that a leg may have

    @abstractmethod
    def advance(self, leg: Leg, kept: Array | None) -> None:
        """`kept` takes the leg's part of a trace, as states × components × the width of `rows`."""

    @abstractmethod
    def sum_up(self, t: float, sums: Array) -> None:
        """For each outcome: its first value, and the sum and the sum of squares of its values less that one."""

    @abstractmethod
    def count(self, t: float, cells: Array) -> None:
        """Add the paths to a flat histogram."""


class HostSampler(Sampler):
    @abstractmethod
    def start(self, batch: Batch) -> Walker: ...

    def tally(self, batch: Batch, stop: Flag) -> Tally:
        job, walker, bookmark = batch.job, self.start(batch), Bookmark(batch)
        times = job.program.time_at(np.array(job.stops)).tolist()
        begin, sums = 0, np.zeros((len(times), len(job.program.outcomes), 3))
        if pause := bookmark.load():
            begin, walker.rows[:, : batch.size], sums = pause
        for leg in legs(job, begin, job.stops, walker.longest, stop):
            walker.advance(leg, None)
            if leg.stop is not None:
                walker.sum_up(times[leg.stop], sums[leg.stop])
            if bookmark.is_due(stop):
                bookmark.save(Pause(leg.end, walker.rows[:, : batch.size], sums))
        bookmark.close()
        self.require_finite(batch, sums, stop)
        histogram = None
        if job.axes:
            histogram = np.zeros(job.histogram_shape, np.int64)
            walker.count(times[-1], histogram.reshape(-1))
        return Tally.of([batch.size], sums, histogram)

    def walk(
        self, batch: Batch, rows: Array | None, begin: int, end: int, stop: Flag, kept: Array | None = None
    ) -> Array:
        job, walker = batch.job, self.start(batch)
        if rows is not None:
            walker.rows[:, : batch.size] = rows
        shape = len(job.program.components), walker.rows.shape[1]
        longest = (
            min(walker.longest, _TRACE_VALUES / (shape[0] * shape[1]) * job.every) if job.every else walker.longest
        )
        for leg in legs(job, begin, [end], longest, stop):
            states = leg.kept(job.every)
            part = np.empty((states.stop - states.start, *shape), job.precision)
            walker.advance(leg, part)
            if kept is not None:
                kept[:, states] = part[..., : batch.size].transpose(2, 0, 1)
        return walker.rows[:, : batch.size]
