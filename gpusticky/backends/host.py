"""What the backends that keep their paths in the host's memory share."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from gpusticky.backends.base import Sampler, is_overdue, live_in, require_stopped
from gpusticky.backends.checkpoints import Checkpoint, Checkpointer
from gpusticky.backends.host_ensemble import HostEnsemble, Kernel
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.legs import ROUND, Flag, legs
from gpusticky.expressions.operations import Array
from gpusticky.statistics.tally import Tally

_FEW_LIVE = 64  # so few paths that never stop reach the limit soon enough by themselves


class HostSampler(Sampler):
    @abstractmethod
    def start(self, batch: Batch) -> Kernel:
        """A kernel with rows of its own, at the start."""

    @abstractmethod
    def lanes(self, job: Job) -> int: ...

    @abstractmethod
    def largest_part(self, job: Job) -> int: ...

    @abstractmethod
    def fill_first_rows(self, batch: Batch, rows: Array) -> None: ...

    @abstractmethod
    def resume(self, batch: Batch, rows: Array) -> Kernel: ...

    def ensemble(self, batch: Batch, threads: int = 1) -> HostEnsemble:
        return HostEnsemble(batch, self, threads)

    def tally(self, batch: Batch, cancel: Flag) -> Tally:
        job = batch.job
        kernel = self.start(batch)
        checkpointer = Checkpointer(batch)
        times = job.program.clocks.time_at(np.array(job.readouts)).tolist()
        begin = 0
        sums = np.zeros((len(times), len(job.program.outcomes), 3))
        checkpoint = checkpointer.load()
        if checkpoint:
            begin = checkpoint.step
            sums = checkpoint.sums
            kernel.rows[:, : batch.size] = checkpoint.rows
        for leg in legs(job, begin, job.readouts, lambda _: max(kernel.longest, ROUND), cancel):
            kernel.advance(leg, None)
            if is_overdue(job, leg):
                live = live_in(job, kernel.rows[:, : batch.size])
                if live.size > _FEW_LIVE:
                    self.try_one_to_the_end(batch, int(live[0]), cancel)
            if leg.readout is not None:
                kernel.sum_up(times[leg.readout], sums[leg.readout])
            if checkpointer.is_due(cancel):
                checkpointer.save(Checkpoint(leg.end, kernel.rows[:, : batch.size], sums))
        checkpointer.close()
        self.require_finite(batch, sums, cancel)
        if job.must_stop:
            require_stopped(batch, live_in(job, kernel.rows[:, : batch.size]).size)
        histogram = None
        if job.axes:
            histogram = np.zeros(job.histogram_shape, np.int64)
            kernel.count(times[-1], histogram.reshape(-1))
        return Tally.of([batch.size], sums, histogram)
