"""The `cuda` backend: the kernels compiled and launched through CuPy, one sampler to a GPU."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gpusticky.backends.arguments import WALLS, arguments_of, kept, launch, read_totals
from gpusticky.backends.base import Flag, Sampler, Stopped, Unavailable, power_of_two, stretches
from gpusticky.backends.gpus import INSTALL, load_cupy
from gpusticky.backends.job import Batch, Job, Tally, Trace
from gpusticky.backends.source import Code, join_source
from gpusticky.errors import reason
from gpusticky.model.problem import Problem

THREADS = 256
# Only `mul_add` fuses, so a path rounds the same way in every kernel that computes it.
OPTIONS = ("--std=c++17", "--fmad=false")

# Path-steps in a launch: a small share of a display GPU's 2 s limit, even where float64 is slow.
LAUNCH_WORK = {"float32": 2**31, "float64": 2**27}
BATCH_SIZES = (2**17, 2**22)  # the least fills a large GPU
_REDUCING_BLOCKS = 512
_TRACE_VALUES = 2**24


def cuda_source(code: Code, walls: int) -> str:
    return f"#define THREADS {THREADS}\n#define CUDA_WALLS {WALLS[walls]}\n{join_source(code, 'cuda')}"


class CudaSampler(Sampler):
    """All work goes to one stream, in order, so each batch reuses the buffers of the one before."""

    backend = "cuda"

    def __init__(self, device: int) -> None:
        self.cupy = load_cupy()
        self.device, self.label = device, f"GPU {device}"
        self.kernels: dict[tuple[Code, int], dict[str, Any]] = {}
        self.buffers: dict[tuple[str, str], Any] = {}
        with self.cupy.cuda.Device(device):
            self.queue = self.cupy.cuda.Stream(non_blocking=True)

    def prepare(self, job: Job) -> None:
        try:
            with self.cupy.cuda.Device(self.device):
                self._kernels(job)
        except Exception as error:
            raise Unavailable(f"{self.label} cannot build the kernels ({reason(error)}); {INSTALL}") from None

    def batch_size(self, job: Job) -> int:
        return power_of_two(4 * LAUNCH_WORK[job.precision] / (job.steps * job.effort), *BATCH_SIZES)

    def tally(self, batch: Batch, stop: Flag) -> Tally:
        ((_, tally),) = self.stream([batch], stop)
        return tally

    def stream(self, batches: Iterable[Batch], stop: Flag) -> Iterator[tuple[Batch, Tally]]:
        """A batch's sums are read only once the next batch is under way, so the GPU never waits."""
        with self.cupy.cuda.Device(self.device), self.queue:
            sent = None
            for batch in batches:
                for _ in self._advance(batch, stop):
                    if sent:
                        yield self._receive(*sent, stop)
                        sent = None
                sent = self._send(batch)
            if sent:
                yield self._receive(*sent, stop)

    def trace(self, batch: Batch, into: Trace, stop: Flag) -> None:
        with self.cupy.cuda.Device(self.device), self.queue:
            self._state(batch).fill(0)  # it is read back whole, unused rows too
            for columns, rows in self._advance(batch, stop):
                if rows.size:
                    into.x[:, columns] = self._fetch(rows, stop).reshape(-1, batch.size).T
            read_totals(batch, self._fetch(self._state(batch), stop).reshape(-1, batch.size), into)

    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        with self.cupy.cuda.Device(self.device), self.queue:
            given, block = (self.cupy.asarray(np.array([*counter, *key], np.uint32)), self.cupy.empty(4, np.uint32))
            self._kernels(Job(Problem(), 1, 0, "float32"))["philox_block"]((1,), (1,), (given, block))
            return block.get(stream=self.queue).tolist()

    def _kernels(self, job: Job) -> dict[str, Any]:
        arguments = arguments_of(job)
        key = arguments.code, arguments.walls
        if key not in self.kernels:
            module = self.cupy.RawModule(code=cuda_source(*key), options=OPTIONS)
            names = ("advance", "finish", "gather", "histogram", "philox_block")
            self.kernels[key] = {name: module.get_function(name) for name in names}
        return self.kernels[key]

    def _buffer(self, name: str, size: int, dtype: str, *, pinned: bool = False) -> Any:
        """The start of a buffer that only ever grows."""
        import cupyx

        held = self.buffers.get((name, dtype))
        if held is None or held.size < size:
            allocate = cupyx.empty_pinned if pinned else self.cupy.empty
            held = self.buffers[name, dtype] = allocate(max(size, 1), dtype)
        return held[:size]

    def _state(self, batch: Batch) -> Any:
        return self._buffer("state", arguments_of(batch.job).rows * batch.size, batch.job.precision)

    def _advance(self, batch: Batch, stop: Flag) -> Iterator[tuple[slice, Any]]:
        """Queues one short launch at a time, and yields which states of a trace it keeps, and where."""
        job = batch.job
        kernel, setup, state = self._kernels(job)["advance"], arguments_of(job).setup, self._state(batch)
        # A thread is no faster for having few beside it.
        longest = LAUNCH_WORK[job.precision] / (max(batch.size, 2**11) * job.effort)
        if job.every:
            longest = min(longest, _TRACE_VALUES / batch.size * job.every)
        queued: deque[Any] = deque()
        for begin, end in stretches(job.steps, longest, stop):
            columns = kept(job, begin, end) if job.every else slice(0, 0)
            rows = self._buffer("trace", (columns.stop - columns.start) * batch.size, job.precision)
            given = (setup, launch(batch, batch.size, begin, end), state, rows if rows.size else state)
            kernel((math.ceil(batch.size / THREADS),), (THREADS,), given)
            queued.append(self._mark())
            yield columns, rows
            if len(queued) > 1:  # a longer queue could not be called off
                _wait(queued.popleft(), stop)

    def _send(self, batch: Batch) -> tuple[Batch, list[Any], Any]:
        """Queues the reduction and the copy to pinned memory. The event marks their end."""
        job = batch.job
        kernels, arguments = self._kernels(job), arguments_of(job)
        paths = (arguments.setup64, launch(batch, batch.size, 0, job.steps), self._state(batch))
        blocks = math.ceil(batch.size / THREADS)
        reducing = min(blocks, _REDUCING_BLOCKS)
        partial, sums = self._buffer("partial", 2 * reducing, "float64"), self._buffer("sums", 3, "float64")
        kernels["finish"]((reducing,), (THREADS,), (*paths, partial, sums))
        kernels["gather"]((1,), (THREADS,), (partial, np.uint32(reducing), sums))
        results = [sums]
        if job.bins:
            size = math.prod(job.bins.shape)
            copies = max(1, min(blocks, 64, 2**16 // size))
            rows = self._buffer("histogram", copies * size, "uint64")
            rows.fill(0)
            kernels["histogram"]((blocks,), (THREADS,), (*paths, arguments.bins, np.uint32(copies), rows))
            results.append(rows)
        pinned = [self._buffer("pinned", part.size, part.dtype.name, pinned=True) for part in results]
        for part, out in zip(results, pinned, strict=True):
            part.get(stream=self.queue, out=out, blocking=False)
        return batch, pinned, self._mark()

    def _receive(self, batch: Batch, pinned: list[Any], event: Any, stop: Flag) -> tuple[Batch, Tally]:
        _wait(event, stop)
        bins = batch.job.bins
        histogram = np.array(pinned[1]).reshape(-1, *bins.shape).sum(axis=0) if bins else None
        return batch, Tally.of(batch, np.array(pinned[0]), histogram)

    def _fetch(self, array: Any, stop: Flag) -> Any:
        _wait(self._mark(), stop)
        return array.get(stream=self.queue)

    def _mark(self) -> Any:
        event = self.cupy.cuda.Event(disable_timing=True)
        event.record(self.queue)
        return event


def _wait(event: Any, stop: Flag) -> None:
    """Polls, since CUDA's own wait would hold up Ctrl-C."""
    while not event.done:
        if stop.is_set():
            raise Stopped
        time.sleep(1e-4)
