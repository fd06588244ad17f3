"""A batch's sums and histogram: made on the GPU, and brought back without a wait."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from gpusticky.backends.cuda_kernels import Loaded
from gpusticky.backends.cuda_sizes import blocks_for
from gpusticky.backends.device import Device, Mark
from gpusticky.backends.job import Batch
from gpusticky.backends.launch import THREADS, launch
from gpusticky.backends.legs import Leg
from gpusticky.expressions.operations import Array

SUMS_AN_OUTCOME = 3  # its value on the first path, and the sum and the sum of squares of its values less that one
_REDUCING_BLOCKS = 512  # at most. Each leaves two totals of each outcome, for one block to add up.
_HISTOGRAM_COPIES = 64  # at most. Blocks share them out.
_HISTOGRAM_CELLS = 2**16  # in all the copies, so that they stay in the cache


class Sent(NamedTuple):
    """A batch whose results are on their way to pinned memory. They may be read once the GPU has passed `mark`."""

    batch: Batch
    sizes: list[int]  # of its parts
    sums: Any
    cells: Any  # or None, with no histogram
    mark: Mark

    def histogram(self) -> Array | None:
        if self.cells is None:
            return None
        copies = np.asarray(self.cells).view(np.int64).reshape(-1, *self.batch.job.histogram_shape)
        if len(copies) > 1:
            return copies.sum(axis=0)
        return copies[0].copy()


class Results:
    """What the GPU holds of a batch's results while its parts run."""

    def __init__(self, device: Device, loaded: Loaded, batch: Batch, sizes: list[int]) -> None:
        self.device = device
        self.loaded = loaded
        self.batch = batch
        self.job = batch.job
        self.sizes = sizes  # of the parts
        self.sums_a_stop = SUMS_AN_OUTCOME * len(self.job.program.outcomes)
        self.sums = device.buffer("sums", len(sizes) * len(self.job.readouts) * self.sums_a_stop, "float64")
        self.cells = None
        if self.job.axes:
            self.cells = self._empty_histogram()

    def sum_up(self, part: Batch, index: int, leg: Leg, state: Any) -> None:
        """The outcomes of the part with this index, at the stop where `leg` ends."""
        assert leg.readout is not None
        earlier_readouts = index * len(self.job.readouts) + leg.readout
        sums = self.sums[earlier_readouts * self.sums_a_stop :]
        outcomes = len(self.job.program.outcomes)
        blocks = min(blocks_for(part), _REDUCING_BLOCKS)
        of_blocks = self.device.buffer("partial", 2 * blocks * outcomes, "float64")
        kernels = self.loaded.kernels
        kernels["finish"]((blocks,), (THREADS,), (*self._closing(part, leg.end, state), of_blocks, sums))
        kernels["gather"]((outcomes,), (THREADS,), (of_blocks, np.uint32(blocks), sums))

    def count(self, part: Batch, state: Any) -> None:
        """Add a finished part to the histogram, if there is one."""
        if self.cells is None:
            return
        size = math.prod(self.job.histogram_shape)
        copies = self.cells.size // size
        closing = self._closing(part, self.job.readouts[-1], state)
        given = (*closing, np.uint32(copies), np.uint32(size), self.cells)
        self.loaded.kernels["histogram"]((blocks_for(part),), (THREADS,), given)

    def send(self) -> Sent:
        # Making pinned memory may wait for the GPU, so all of it is made before either copy is queued.
        sums = self._pinned_like(self.sums)
        cells = None
        if self.cells is not None:
            cells = self._pinned_like(self.cells)
        self.sums.get(stream=self.device.stream, out=sums, blocking=False)
        if self.cells is not None:
            self.cells.get(stream=self.device.stream, out=cells, blocking=False)
        return Sent(self.batch, self.sizes, sums, cells, self.device.mark())

    def _pinned_like(self, array: Any) -> Any:
        return self.device.buffer("pinned", array.size, array.dtype.name, pinned=True)

    def _closing(self, part: Batch, step: int, state: Any) -> tuple[Any, ...]:
        """The first arguments of the kernels that look at finished paths."""
        t = np.float64(self.job.program.clocks.time_at(step))
        return self.loaded.end_constants, launch(part, part.size, 0, step), t, state

    def _empty_histogram(self) -> Any:
        size = math.prod(self.job.histogram_shape)
        copies = max(1, min(blocks_for(self.batch), _HISTOGRAM_COPIES, _HISTOGRAM_CELLS // size))
        cells = self.device.buffer("histogram", copies * size, "uint64")
        cells.fill(0)
        return cells
