"""The `numpy` backend: a job's trees on arrays of paths. It needs no compiler."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gpusticky.backends.base import Leg, live_in, power_of_two, shifted_sums
from gpusticky.backends.host import HostSampler, Kernel
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.philox import closing_words, first_rows, philox, step_words
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Tape, state, word

# Long enough to pay for a call into NumPy, and short enough to stay in the cache.
_LENGTH = 2**15


class _NumpyKernel:
    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.program = batch.job.program
        program = self.program
        self.rows = first_rows(batch, batch.job.precision)
        self.states = [state(index) for index in range(len(program.starts))]
        self.leaves = [*self.states, *map(word, range(program.words)), *program.clocks.trees]
        self.step = Tape(program.updates, program.clocks.trees)
        self.outcomes = Tape(program.outcomes)

    @property
    def longest(self) -> float:
        job = self.batch.job
        if job.packs:
            live = live_in(job, self.rows).size
        else:
            live = self.batch.size
        if live:
            return min(2**20 / live, 256) / job.effort
        return math.inf

    def advance(self, leg: Leg, kept: Array | None) -> None:
        job = self.batch.job
        if job.packs:
            live = live_in(job, self.rows)
        else:
            live = None
        if live is not None and not live.size:
            return
        rows = list(self.rows if live is None else self.rows[:, live])
        states = iter(kept if kept is not None else ())
        inputs = zip(
            step_words(self.batch, leg.begin, leg.end, live), self.program.clocks.table(leg.begin, leg.end), strict=True
        )
        with np.errstate(all="ignore"):
            for k, (words, clocks) in enumerate(inputs, leg.begin + 1):
                rows = self.step.run(dict(zip(self.leaves, (*rows, *words, *clocks), strict=True)), job.precision)
                if job.every and k % job.every == 0 and kept is not None:
                    next(states)[:] = np.broadcast_arrays(*rows)[: self.program.traced]
        self.rows[:, slice(None) if live is None else live] = np.array(np.broadcast_arrays(*rows)).reshape(
            len(rows), -1
        )

    def _at_end(self, tape: Tape, t: float) -> list[Array]:
        values = dict(zip(self.states, self.rows.astype(np.float64), strict=True)) | {TIME: np.float64(t)}
        if self.program.closing_blocks:
            values |= {word(index): v for index, v in enumerate(closing_words(self.batch))}
        with np.errstate(all="ignore"):
            return [np.broadcast_to(each, self.batch.size) for each in tape.run(values, np.float64)]

    def sum_up(self, t: float, sums: Array) -> None:
        for index, values in enumerate(self._at_end(self.outcomes, t)):
            sums[index] = shifted_sums(values)

    def count(self, t: float, cells: Array) -> None:
        placed = self._at_end(Tape(self.program.placements), t)
        for cell, weight in zip(placed[::2], placed[1::2], strict=True):
            np.add.at(cells, cell.astype(np.int64), np.where(weight >= 1, weight, 0).astype(np.int64))


class NumpySampler(HostSampler):
    backend = "numpy"
    label = "NumPy"

    def prepare(self, job: Job) -> None:
        """There is nothing to compile."""

    def start(self, batch: Batch) -> Kernel:
        return _NumpyKernel(batch)

    def batch_size(self, job: Job) -> int:
        most = max(_LENGTH >> len(job.program.components).bit_length() // 2, 2**12)
        if walls := len(job.model.process.named_walls):  # each path has a Gram matrix
            most = min(most, power_of_two(2**20 / walls**2, 2**4, most))
        return power_of_two(2**27 / (job.length * job.effort), min(2**9, most), most)

    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        return [int(word[0]) for word in philox(counter, key)]
