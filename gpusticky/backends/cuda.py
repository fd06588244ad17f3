"""The `cuda` backend: the kernels compiled and launched through CuPy, one sampler to a GPU."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpusticky.backends.base import Flag, Leg, Sampler, Unavailable, legs, power_of_two, split
from gpusticky.backends.bookmark import Bookmark, Pause
from gpusticky.backends.device import Device
from gpusticky.backends.gpus import remedy
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.launch import launch
from gpusticky.backends.source import SHARED_WALLS, Code, code_of, join_source
from gpusticky.errors import reason
from gpusticky.expressions.operations import Array
from gpusticky.model.problem import Problem, model_of
from gpusticky.statistics.tally import Tally

THREADS = 256
# Only `mul_add` fuses, so a path rounds the same way in every kernel that computes it.
OPTIONS = ("--std=c++17", "--fmad=false")

# Path-steps in a launch: a small share of a display GPU's 2 s limit, even where float64 is slow.
LAUNCH_WORK = {"float32": 2**32, "float64": 2**28}
BATCH_SIZES = (2**17, 2**30)  # the least fills a large GPU
_LAUNCHES = 8  # in a batch, so that the host's work on its sums hardly counts
_STATE_BYTES = 2**28
_BY_VALUE = 448  # constants; a kernel's arguments must fit in 4 KB
_REDUCING_BLOCKS = 512
_TRACE_VALUES = 2**24


def _has_many_constants(code: Code) -> bool:
    return max(code.step_constants.size, code.end_constants.size) > _BY_VALUE


def cuda_source(code: Code) -> str:
    macros = {
        "THREADS": THREADS,
        "WALLS_IN_USE": SHARED_WALLS[code.walls],
        "MANY_CONSTANTS": int(_has_many_constants(code)),
    }
    return join_source(code.text, "cuda", "".join(f"#define {name} {value}\n" for name, value in macros.items()))


class _Loaded(NamedTuple):
    """What the GPU holds of a job."""

    kernels: dict[str, Any]
    step_constants: Any
    end_constants: Any
    clocks: Any  # the whole table, if there is a short one


class _Sent(NamedTuple):
    """A batch whose results are on their way to pinned memory."""

    batch: Batch
    sizes: list[int]  # of its parts
    pinned: list[Any]
    event: Any


class CudaSampler(Sampler):
    """A batch is taken in parts whose state fits in memory. Its sums and histogram come back in one copy."""

    backend = "cuda"

    def __init__(self, number: int) -> None:
        self.device, self.label = Device(number), f"GPU {number}"
        self.cupy = self.device.cupy
        self._modules: dict[str, dict[str, Any]] = {}
        self._jobs: WeakKeyDictionary[Job, _Loaded] = WeakKeyDictionary()

    def prepare(self, job: Job) -> None:
        try:
            with self.device.current():
                self._loaded(job)
        except Exception as error:
            advice = remedy(self.device.number)
            raise Unavailable(f"{self.label} cannot build the kernels ({reason(error)}); {advice}") from None

    def batch_size(self, job: Job) -> int:
        size = power_of_two(_LAUNCHES * LAUNCH_WORK[job.precision] / (job.length * job.effort), *BATCH_SIZES)
        return min(size, _part_size(job) * power_of_two(4096 / _sums_size(job), 1, 4096))

    def tally(self, batch: Batch, stop: Flag) -> Tally:
        ((_, tally),) = self.stream([batch], stop)
        return tally

    def stream(self, batches: Iterable[Batch], stop: Flag) -> Iterator[tuple[Batch, Tally]]:
        """A batch's sums are read only once the next batch is under way, so the GPU never waits."""
        with self.device.current():
            sent = None
            for batch in batches:
                for step in self._queue(batch, stop):
                    if sent:
                        yield self._receive(sent, stop)
                    sent = step
            if sent:
                yield self._receive(sent, stop)

    def walk(
        self, batch: Batch, rows: Array | None, begin: int, end: int, stop: Flag, kept: Array | None = None
    ) -> Array:
        job = batch.job
        width = len(job.program.components) * batch.size
        longest = min(_longest(batch), _TRACE_VALUES / width * job.every) if job.every else _longest(batch)
        with self.device.current():
            # Not the shared buffer: a fault is looked into while the next batch is under way.
            size = len(job.program.starts) * batch.size
            state = self.cupy.empty(size, job.precision) if rows is None else self.cupy.asarray(rows.ravel())
            for leg in legs(job, begin, [end], longest, stop):
                states = leg.kept(job.every)
                trace = self.device.buffer("trace", (states.stop - states.start) * width, job.precision)
                self._advance(batch, leg, state, trace if trace.size else state)
                self.device.keep_short(stop)
                if kept is not None and trace.size:
                    kept[:, states] = self.device.fetch(trace, stop).reshape(-1, *kept.shape[::-2]).transpose(2, 0, 1)
            return self.device.fetch(state, stop).reshape(-1, batch.size)

    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        with self.device.current():
            given, block = (self.cupy.asarray(np.array([*counter, *key], np.uint32)), self.cupy.empty(4, np.uint32))
            self._loaded(Job(model_of(Problem()), 1, 0, "float32")).kernels["philox_block"]((1,), (1,), (given, block))
            return block.get(stream=self.device.stream).tolist()

    def _loaded(self, job: Job) -> _Loaded:
        if job not in self._jobs:
            code, program = code_of(job), job.program
            source = cuda_source(code)
            if source not in self._modules:
                module = self.cupy.RawModule(code=source, options=OPTIONS)
                names = ("advance", "finish", "gather", "histogram", "philox_block")
                self._modules[source] = {name: module.get_function(name) for name in names}
            passed = self.cupy.asarray if _has_many_constants(code) else _as_struct
            is_whole = program.clocks and program.has_short_clock
            clocks = self.cupy.asarray(program.clock_table(0, job.steps).ravel()) if is_whole else None
            self._jobs[job] = _Loaded(
                self._modules[source], passed(code.step_constants), passed(code.end_constants), clocks
            )
        return self._jobs[job]

    def _advance(self, batch: Batch, leg: Leg, state: Any, trace: Any) -> None:
        loaded, program = self._loaded(batch.job), batch.job.program
        clocks = state  # any pointer will do for none
        if loaded.clocks is not None:
            clocks = loaded.clocks[leg.begin * len(program.clocks) :]
        elif program.clocks:
            clocks = self.cupy.asarray(program.clock_table(leg.begin, leg.end).ravel())
        given = (loaded.step_constants, launch(batch, batch.size, leg.begin, leg.end), clocks, state, trace)
        loaded.kernels["advance"]((_blocks(batch),), (THREADS,), given)

    def _queue(self, batch: Batch, stop: Flag) -> Iterator[_Sent | None]:
        """Queues a batch, with a pause after each launch of its steps. Last comes what to wait for."""
        job, device = batch.job, self.device
        parts, bookmark = list(split(job, batch.first, batch.first + batch.size, _part_size(job))), Bookmark(batch)
        values = 3 * len(job.program.outcomes)
        sums = device.buffer("sums", len(parts) * len(job.stops) * values, "float64")
        if bookmark.shelf:
            sums.fill(0)  # a bookmark copies those of the stops ahead too
        results = [sums, *self._empty_histogram(batch)]
        pause = bookmark.load() if len(parts) == 1 else None
        for index, part in enumerate(parts):
            state = device.buffer("state", len(job.program.starts) * part.size, job.precision)
            if pause:
                state, sums = (self.cupy.asarray(each.ravel()) for each in (pause.rows, pause.sums))
                results[0] = sums
            for leg in legs(job, pause.step if pause else 0, job.stops, _longest(part), stop):
                self._advance(part, leg, state, state)
                yield None
                if leg.stop is not None:
                    self._sum_up(part, leg, state, sums[(index * len(job.stops) + leg.stop) * values :])
                device.keep_short(stop)
                if len(parts) == 1 and leg.end < job.length and bookmark.is_due(stop):
                    rows = state.get(stream=device.stream).reshape(-1, part.size)
                    bookmark.save(Pause(leg.end, rows, sums.get(stream=device.stream).reshape(len(job.stops), -1, 3)))
            if job.axes:
                self._count(part, state, results[1])
        bookmark.close()
        pinned = [device.buffer("pinned", each.size, each.dtype.name, pinned=True) for each in results]
        for each, out in zip(results, pinned, strict=True):
            each.get(stream=device.stream, out=out, blocking=False)
        yield _Sent(batch, [part.size for part in parts], pinned, device.mark())

    def _closing(self, batch: Batch, step: int, state: Any) -> tuple[Any, ...]:
        """The first arguments of the kernels that look at finished paths."""
        t = np.float64(batch.job.program.time_at(step))
        return self._loaded(batch.job).end_constants, launch(batch, batch.size, 0, step), t, state

    def _sum_up(self, batch: Batch, leg: Leg, state: Any, sums: Any) -> None:
        kernels, outcomes = self._loaded(batch.job).kernels, len(batch.job.program.outcomes)
        blocks = min(_blocks(batch), _REDUCING_BLOCKS)
        partial = self.device.buffer("partial", 2 * blocks * outcomes, "float64")
        kernels["finish"]((blocks,), (THREADS,), (*self._closing(batch, leg.end, state), partial, sums))
        kernels["gather"]((outcomes,), (THREADS,), (partial, np.uint32(blocks), sums))

    def _empty_histogram(self, batch: Batch) -> list[Any]:
        if not batch.job.axes:
            return []
        size = math.prod(batch.job.histogram_shape)
        cells = self.device.buffer("histogram", max(1, min(_blocks(batch), 64, 2**16 // size)) * size, "uint64")
        cells.fill(0)
        return [cells]

    def _count(self, batch: Batch, state: Any, cells: Any) -> None:
        size = math.prod(batch.job.histogram_shape)
        given = (*self._closing(batch, batch.job.length, state), np.uint32(cells.size // size), np.uint32(size), cells)
        self._loaded(batch.job).kernels["histogram"]((_blocks(batch),), (THREADS,), given)

    def _receive(self, sent: _Sent, stop: Flag) -> tuple[Batch, Tally]:
        self.device.wait(sent.event, stop)
        job, sums, histogram = sent.batch.job, np.array(sent.pinned[0]), None
        if job.axes:
            copies = np.asarray(sent.pinned[1]).view(np.int64).reshape(-1, *job.histogram_shape)
            histogram = copies.sum(axis=0) if len(copies) > 1 else copies[0].copy()
        self.require_finite(sent.batch, sums, stop)
        return sent.batch, Tally.of(sent.sizes, sums, histogram)


def _as_struct(values: Array) -> Array:
    return values.view([("c", values.dtype, (values.size,))])


def _blocks(batch: Batch) -> int:
    return math.ceil(batch.size / THREADS)


def _sums_size(job: Job) -> int:
    return len(job.stops) * len(job.program.outcomes)


def _part_size(job: Job) -> int:
    row_bytes = np.dtype(job.precision).itemsize * len(job.program.starts)
    return power_of_two(_STATE_BYTES / row_bytes, *BATCH_SIZES)


def _longest(batch: Batch) -> float:
    """A thread is no faster for having few beside it."""
    return LAUNCH_WORK[batch.job.precision] / (max(batch.size, 2**11) * batch.job.effort)
