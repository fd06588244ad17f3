"""The `numpy` backend: a job's trees on arrays of paths. It needs no compiler."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from gpusticky.backends.base import live_in, power_of_two, shifted_sums
from gpusticky.backends.host import HostSampler
from gpusticky.backends.host_ensemble import Kernel
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.legs import Leg
from gpusticky.backends.philox import closing_words, first_rows, philox, step_words
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Tape, state, word

_LENGTH = 2**15  # of an array: long enough to pay for a call into NumPy, and short enough to stay in the cache
_SHORTEST = 2**12  # the same, however many components there are
_FEWEST_PATHS = 2**9  # in a batch
_BATCH_WORK = 2**27  # path-steps: a few seconds
_LEG_WORK = 2**20  # path-steps between two looks at a request to stop
_LEG_STEPS = 256  # and at most so many steps, since each has a fixed cost
_GRAM_ENTRIES = 2**20  # in a batch. Each path has a matrix of walls × walls.
_FEWEST_WITH_WALLS = 2**4


class _NumpyKernel:
    def __init__(self, batch: Batch, rows: Array) -> None:
        self.batch = batch
        self.rows = rows
        self.program = batch.job.program
        self.states = [state(index) for index in range(len(self.program.starts))]
        words = [word(index) for index in range(self.program.words)]
        self.leaves = [*self.states, *words, *self.program.clocks.trees]
        self.step = _step_tape(batch.job)

    @property
    def longest(self) -> float:
        job = self.batch.job
        live = self.batch.size
        if job.packs:
            live = live_in(job, self.rows).size
        if not live:
            return math.inf
        return min(_LEG_WORK / live, _LEG_STEPS) / job.effort

    def advance(self, leg: Leg, kept: Array | None) -> None:
        job = self.batch.job
        live = None
        stepped: Array | slice = slice(None)
        if job.packs:
            live = stepped = live_in(job, self.rows)
            if not live.size:
                return
        rows = list(self.rows[:, stepped])
        all_words = step_words(self.batch, leg.begin, leg.end, live)
        all_clocks = self.program.clocks.table(leg.begin, leg.end)
        kept_count = 0
        with np.errstate(all="ignore"):
            for taken, (words, clocks) in enumerate(zip(all_words, all_clocks, strict=True), leg.begin + 1):
                values = dict(zip(self.leaves, (*rows, *words, *clocks), strict=True))
                rows = self.step.run(values, job.precision)
                if kept is not None and job.every and taken % job.every == 0:
                    kept[kept_count] = np.broadcast_arrays(*rows)[: self.program.traced]
                    kept_count += 1
        self.rows[:, stepped] = np.array(np.broadcast_arrays(*rows)).reshape(len(rows), -1)

    @cached_property
    def outcomes(self) -> Tape:
        return Tape(self.program.outcomes)

    def _at_end(self, tape: Tape, t: float) -> list[Array]:
        values = dict(zip(self.states, self.rows.astype(np.float64), strict=True)) | {TIME: np.float64(t)}
        for index, v in enumerate(closing_words(self.batch, 4 * self.program.closing_blocks)):
            values[word(index)] = v
        with np.errstate(all="ignore"):
            return [np.broadcast_to(found, self.batch.size) for found in tape.run(values, np.float64)]

    def sum_up(self, t: float, sums: Array) -> None:
        for index, values in enumerate(self._at_end(self.outcomes, t)):
            sums[index] = shifted_sums(values)

    def count(self, t: float, cells: Array) -> None:
        placed = self._at_end(Tape(self.program.placements), t)
        for cell, weight in zip(placed[::2], placed[1::2], strict=True):
            np.add.at(cells, cell.astype(np.int64), np.where(weight >= 1, weight, 0).astype(np.int64))


@lru_cache(maxsize=16)
def _step_tape(job: Job) -> Tape:
    return Tape(job.program.updates, job.program.clocks.trees)


class NumpySampler(HostSampler):
    backend = "numpy"
    label = "NumPy"

    def prepare(self, job: Job) -> None:
        """There is nothing to compile."""

    def start(self, batch: Batch) -> Kernel:
        return _NumpyKernel(batch, first_rows(batch, batch.job.precision))

    def fill_first_rows(self, batch: Batch, rows: Array) -> None:
        rows[:] = first_rows(batch, batch.job.precision, rows)

    def resume(self, batch: Batch, rows: Array) -> Kernel:
        return _NumpyKernel(batch, rows)

    def lanes(self, job: Job) -> int:
        return 1

    def largest_part(self, job: Job) -> int:
        halvings = len(job.program.components).bit_length() // 2  # about the square root of the components
        most = max(_LENGTH >> halvings, _SHORTEST)
        walls = len(job.model.process.named_walls)
        if walls:
            return power_of_two(_GRAM_ENTRIES / walls**2, _FEWEST_WITH_WALLS, most)
        return most

    def batch_size(self, job: Job) -> int:
        most = self.largest_part(job)
        return power_of_two(_BATCH_WORK / (job.length * job.effort), min(_FEWEST_PATHS, most), most)

    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        return [int(words[0]) for words in philox(counter, key)]
