"""The `cuda` backend: the kernels compiled and launched through CuPy, one sampler to a GPU."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpusticky.backends.base import Sampler, Unavailable, is_overdue, power_of_two, require_stopped, split
from gpusticky.backends.checkpoints import Checkpoint, Checkpointer
from gpusticky.backends.cuda_ensemble import CudaEnsemble
from gpusticky.backends.device import Device, Mark
from gpusticky.backends.gpus import remedy
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.launch import THREADS, launch
from gpusticky.backends.legs import ROUND, Flag, Leg, Stopped, legs
from gpusticky.backends.pacing import Extent, Pace
from gpusticky.backends.source import Code, announce_if_long, code_of, join_source
from gpusticky.errors import reason
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import cost_of
from gpusticky.model.problem import Problem, model_of
from gpusticky.statistics.tally import Tally

# Only `mul_add` fuses, so a path rounds the same way in every kernel that computes it.
OPTIONS = ("--std=c++17", "--fmad=false")

# Path-steps that make a launch long enough to hide the host's work. Where they would take too long, `Pace` cuts it.
LAUNCH_WORK = {"float32": 2**32, "float64": 2**28}
_FINISH_WORK = LAUNCH_WORK["float64"]
BATCH_SIZES = (2**17, 2**30)  # the least fills a large GPU
_LAUNCHES = 8  # in a batch, so that the host's work on its sums hardly counts
_FEW_PATHS = 2**11  # a launch of fewer is no faster
_STATE_BYTES = 2**28
_BY_VALUE = 448  # constants; a kernel's arguments must fit in 4 KB
_REDUCING_BLOCKS = 512
_TRACE_VALUES = 2**24
_FRAME_BYTES = 2**26  # of the graphs of a batch, which wait on the host for their census
_KERNELS = ("advance", "finish", "gather", "histogram", "philox_block")
_LEGS_A_LIFE = 4  # stopped paths are dropped only between legs, so a path's life has at least so many
_SHORTEST_PACKED_LEG = 32  # steps
_FEW_LIVE = 64  # so few paths that never stop reach the limit soon enough by themselves
_SUMS_A_BATCH = 4096  # parts × stops × outcomes, which come back in one copy
_HISTOGRAM_COPIES = 64  # at most. Blocks share them out.
_HISTOGRAM_CELLS = 2**16  # in all the copies, so that they stay in the cache
_OUTCOMES_A_PASS = 8  # of the kernel `finish`
_BROWNIAN_COST = 38  # the instructions of one step of sticky Brownian motion
_DEAR_FINISH = 2**11  # such steps. Beyond it, a part may be too small to fill the GPU.
_FEWEST_IN_A_PART = 2**10


def _has_many_constants(code: Code) -> bool:
    return code.indexes_constants or max(code.step_constants.size, code.end_constants.size) > _BY_VALUE


def cuda_source(code: Code) -> str:
    macros = {
        "THREADS": THREADS,
        "WALLS_IN_USE": code.text.variants[code.walls],
        "MANY_CONSTANTS": int(_has_many_constants(code)),
    }
    return join_source(code.text, "cuda", "".join(f"#define {name} {value}\n" for name, value in macros.items()))


class _Loaded(NamedTuple):
    """What the GPU holds of a job."""

    kernels: dict[str, Any]
    step_constants: Any
    end_constants: Any
    clocks: Any  # the whole table, if there is a short one
    pace: Pace


class _Sent(NamedTuple):
    """A batch whose results are on their way to pinned memory."""

    batch: Batch
    sizes: list[int]  # of its parts
    pinned: list[Any]
    mark: Mark


class _Live:
    """The paths of a batch that have not stopped."""

    def __init__(self, batch: Batch, pace: Pace, *, resumes: bool = False) -> None:
        self.resumes = resumes  # whether the state is given, even at the step 0
        self.batch = batch
        self.pace = pace
        self.count = batch.size
        self.is_listed = False
        self.lists: list[Any] = []

    def most_steps(self, begin: int) -> float:
        """In the leg from the step `begin`."""
        job = self.batch.job
        if not self.count:
            return math.inf
        enough = LAUNCH_WORK[job.precision] / (max(self.count, _FEW_PATHS) * job.effort)
        if job.packs and self.count > _FEW_PATHS:
            enough = min(enough, max(job.length / _LEGS_A_LIFE, _SHORTEST_PACKED_LEG))
        return min(max(enough, ROUND), self.pace.most_steps(begin, self.count))


class CudaSampler(Sampler):
    """A batch is taken in parts whose state fits in memory. Its sums and histogram come back in one copy."""

    backend = "cuda"

    def __init__(self, number: int) -> None:
        self.device = Device(number)
        self.label = f"GPU {number}"
        self.cupy = self.device.cupy
        self._modules: dict[str, Any] = {}
        self._kernels: dict[tuple[str, str], Any] = {}
        self._jobs: WeakKeyDictionary[Job, _Loaded] = WeakKeyDictionary()

    def prepare(self, job: Job) -> None:
        try:
            with self.device.current():
                self._loaded(job)
        except Unavailable:
            raise
        except Exception as error:
            advice = remedy(self.device.number)
            raise Unavailable(f"{self.label} cannot build the kernels ({reason(error)}); {advice}") from None

    def batch_size(self, job: Job) -> int:
        size = power_of_two(_LAUNCHES * LAUNCH_WORK[job.precision] / (job.length * job.effort), *BATCH_SIZES)
        if job.frames:
            return power_of_two(_FRAME_BYTES / (len(job.frames) * job.graph_bytes), THREADS, BATCH_SIZES[0])
        return min(size, _part_size(job) * power_of_two(_SUMS_A_BATCH / _sums_size(job), 1, _SUMS_A_BATCH))

    def tally(self, batch: Batch, stop: Flag) -> Tally:
        ((_, tally),) = self.stream([batch], stop)
        return tally

    def stream(self, batches: Iterable[Batch], stop: Flag) -> Iterator[tuple[Batch, Tally]]:
        """A batch's sums are read only once the next batch is under way, so the GPU never waits."""
        with self.device.current():
            sent = None
            for batch in batches:
                if batch.job.frames and not batch.job.trial:
                    yield batch, self.census(batch, stop)
                    continue
                for step in self._queue(batch, stop):
                    if sent:
                        yield self._receive(sent, stop)
                    sent = step
            if sent:
                yield self._receive(sent, stop)

    def ensemble(self, batch: Batch, threads: int = 1) -> CudaEnsemble:
        return CudaEnsemble(batch, self)

    def fill_first_rows(self, batch: Batch, state: Any) -> None:
        loaded = self._loaded(batch.job)
        given = (loaded.step_constants, launch(batch, batch.size, 0, 0), state, state, state, np.uint32(0))
        lists: tuple[Any, ...] = ()
        if batch.job.packs:  # it lists the live paths, which is of no use here
            listed = self.device.buffer("unused list", batch.size, "uint32")
            count = self.device.buffer("live count", 1, "uint32")
            count.fill(0)
            lists = (np.uint32(False), listed, listed, count)
        loaded.kernels["advance"]((_blocks(batch),), (THREADS,), (*given, *lists))

    def take_steps(self, batch: Batch, state: Any, steps: range, stop: Flag, kept: Array | None) -> None:
        job = batch.job
        width = job.program.traced * batch.size
        most = math.inf
        if job.every:
            most = max(_TRACE_VALUES / width * job.every, ROUND)
        live = _Live(batch, self._loaded(job).pace, resumes=True)
        for leg in legs(job, steps.start, [steps.stop], lambda step: min(live.most_steps(step), most), stop):
            states = leg.kept(job.every, steps.start)
            trace = state  # any pointer will do for none
            has_trace = states.stop > states.start
            if has_trace:
                trace = self.device.buffer("trace", (states.stop - states.start) * width, job.precision)
            self._advance(batch, leg, state, trace, live, stop)
            self.device.keep_short(stop)
            if kept is not None and has_trace:
                fetched = self.device.fetch(trace, stop).reshape(-1, job.program.traced, batch.size)
                kept[:, states] = fetched.transpose(2, 0, 1)

    def kernel(self, source: str, name: str) -> Any:
        if source not in self._modules:
            self._modules[source] = self.cupy.RawModule(code=source, options=OPTIONS)
        if (source, name) not in self._kernels:
            self._kernels[source, name] = self._modules[source].get_function(name)
        return self._kernels[source, name]

    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        with self.device.current():
            given = self.cupy.asarray(np.array([*counter, *key], np.uint32))
            block = self.cupy.empty(4, np.uint32)
            self._loaded(Job(model_of(Problem()), 1, 0, "float32")).kernels["philox_block"]((1,), (1,), (given, block))
            return block.get(stream=self.device.stream).tolist()

    def _loaded(self, job: Job) -> _Loaded:
        if job not in self._jobs:
            self._jobs[job] = self._load(job)
        return self._jobs[job]

    def _load(self, job: Job) -> _Loaded:
        code = code_of(job)
        source = cuda_source(code)
        if source not in self._modules:
            announce_if_long(code.text)
        kernels = {name: self.kernel(source, name) for name in _KERNELS}
        self.device.require_room(max(kernel.local_size_bytes for kernel in kernels.values()), _STATE_BYTES)
        passed = _as_struct
        if _has_many_constants(code):
            passed = self.cupy.asarray
        clocks = job.program.clocks
        table = None
        if clocks and clocks.is_short:
            table = self.cupy.asarray(clocks.table(0, clocks.steps).ravel())
        pace = Pace(fewest_paths=self.device.multiprocessors * THREADS)
        return _Loaded(kernels, passed(code.step_constants), passed(code.end_constants), table, pace)

    def _advance(self, batch: Batch, leg: Leg, state: Any, trace: Any, live: _Live, stop: Flag) -> None:
        if not live.count:
            return
        loaded = self._loaded(batch.job)
        program = batch.job.program
        clocks = state  # any pointer will do for none
        if loaded.clocks is not None:
            clocks = loaded.clocks[leg.begin * len(program.clocks) :]
        elif program.clocks:
            clocks = self.cupy.asarray(program.clocks.table(leg.begin, leg.end).ravel())
        running = batch._replace(size=live.count)
        steps = launch(running, batch.size, leg.begin, leg.end, resumes=live.resumes)
        given = (loaded.step_constants, steps, clocks, state, trace)
        if not batch.job.packs:
            self._launch_leg(live, leg, given, (), stop)
            return
        # The leg reads one list and fills the other. The next cannot be sized until its count is back.
        live.lists = live.lists[::-1] or [self.cupy.empty(batch.size, np.uint32) for _ in range(2)]
        count = self.device.buffer("live count", 1, "uint32")
        count.fill(0)
        self._launch_leg(live, leg, given, (np.uint32(live.is_listed), *live.lists, count), stop)
        live.count = int(self.device.fetch(count, stop)[0])
        live.is_listed = True
        if not live.count:
            live.pace.hold()

    def _launch_leg(self, live: _Live, leg: Leg, given: tuple[Any, ...], lists: tuple[Any, ...], stop: Flag) -> None:
        """In one launch, or in several that each take some of the paths."""
        advance = self._loaded(live.batch.job).kernels["advance"]
        steps = leg.end - leg.begin
        first = 0
        while first < live.count:
            if first:
                if stop.is_set():
                    raise Stopped
                self.device.keep_short(stop)
            left = live.count - first
            # Equal shares, since a small remainder would be a poor guide to the launch after it.
            launches = math.ceil(left / live.pace.most_paths(leg.begin, steps))
            blocks = math.ceil(left / launches / THREADS)
            extent = Extent(leg.begin, steps, paths=min(blocks * THREADS, left))
            with self.device.timing(partial(live.pace.record, extent)):
                advance((blocks,), (THREADS,), (*given, np.uint32(first), *lists))
            first += extent.paths

    def _queue(self, batch: Batch, stop: Flag) -> Iterator[_Sent | None]:
        """Queues a batch, with a pause after each launch of its steps. Last comes what to wait for."""
        job = batch.job
        device = self.device
        parts = list(split(job, batch.first, batch.first + batch.size, _part_size(job)))
        checkpointer = Checkpointer(batch)
        values = 3 * len(job.program.outcomes)
        sums = device.buffer("sums", len(parts) * len(job.stops) * values, "float64")
        if checkpointer.checkpoints:
            sums.fill(0)  # a checkpoint copies those of the stops ahead too
        results = [sums, *self._empty_histogram(batch)]
        checkpoint = None
        if len(parts) == 1:
            checkpoint = checkpointer.load()
        for index, part in enumerate(parts):
            state = device.buffer("state", len(job.program.starts) * part.size, job.precision)
            begin = 0
            if checkpoint:
                begin = checkpoint.step
                state = self.cupy.asarray(checkpoint.rows.ravel())
                sums = self.cupy.asarray(checkpoint.sums.ravel())
                results[0] = sums
            live = _Live(part, self._loaded(job).pace)
            for leg in legs(job, begin, job.stops, live.most_steps, stop):
                self._advance(part, leg, state, state, live, stop)
                yield None
                if is_overdue(job, leg) and live.count > _FEW_LIVE:
                    self.try_one_to_the_end(part, int(device.fetch(live.lists[1][:1], stop)[0]), stop)
                if leg.stop is not None:
                    self._sum_up(part, leg, state, sums[(index * len(job.stops) + leg.stop) * values :])
                device.keep_short(stop)
                if len(parts) == 1 and leg.end < job.stops[-1] and checkpointer.is_due(stop):
                    rows = state.get(stream=device.stream).reshape(-1, part.size)
                    checkpointer.save(
                        Checkpoint(leg.end, rows, sums.get(stream=device.stream).reshape(len(job.stops), -1, 3))
                    )
            require_stopped(part, live.count)
            if job.axes:
                self._count(part, state, results[1])
        checkpointer.close()
        pinned = [device.buffer("pinned", result.size, result.dtype.name, pinned=True) for result in results]
        for result, out in zip(results, pinned, strict=True):
            result.get(stream=device.stream, out=out, blocking=False)
        yield _Sent(batch, [part.size for part in parts], pinned, device.mark())

    def _closing(self, batch: Batch, step: int, state: Any) -> tuple[Any, ...]:
        """The first arguments of the kernels that look at finished paths."""
        t = np.float64(batch.job.program.clocks.time_at(step))
        return self._loaded(batch.job).end_constants, launch(batch, batch.size, 0, step), t, state

    def _sum_up(self, batch: Batch, leg: Leg, state: Any, sums: Any) -> None:
        kernels = self._loaded(batch.job).kernels
        outcomes = len(batch.job.program.outcomes)
        blocks = min(_blocks(batch), _REDUCING_BLOCKS)
        of_blocks = self.device.buffer("partial", 2 * blocks * outcomes, "float64")
        kernels["finish"]((blocks,), (THREADS,), (*self._closing(batch, leg.end, state), of_blocks, sums))
        kernels["gather"]((outcomes,), (THREADS,), (of_blocks, np.uint32(blocks), sums))

    def _empty_histogram(self, batch: Batch) -> list[Any]:
        if not batch.job.axes:
            return []
        size = math.prod(batch.job.histogram_shape)
        copies = max(1, min(_blocks(batch), _HISTOGRAM_COPIES, _HISTOGRAM_CELLS // size))
        cells = self.device.buffer("histogram", copies * size, "uint64")
        cells.fill(0)
        return [cells]

    def _count(self, batch: Batch, state: Any, cells: Any) -> None:
        size = math.prod(batch.job.histogram_shape)
        given = (
            *self._closing(batch, batch.job.stops[-1], state),
            np.uint32(cells.size // size),
            np.uint32(size),
            cells,
        )
        self._loaded(batch.job).kernels["histogram"]((_blocks(batch),), (THREADS,), given)

    def _receive(self, sent: _Sent, stop: Flag) -> tuple[Batch, Tally]:
        self.device.wait(sent.mark, stop)
        job = sent.batch.job
        sums = np.array(sent.pinned[0])
        histogram = None
        if job.axes:
            copies = np.asarray(sent.pinned[1]).view(np.int64).reshape(-1, *job.histogram_shape)
            if len(copies) > 1:
                histogram = copies.sum(axis=0)
            else:
                histogram = copies[0].copy()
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
    # What finishes a part is one launch too. It works in float64, and must also keep within the time for one.
    passes = math.ceil(len(job.program.outcomes) / _OUTCOMES_A_PASS)
    finishing = cost_of(job.program.outcomes + job.program.placements) * passes / _BROWNIAN_COST
    least, most = BATCH_SIZES
    if finishing > _DEAR_FINISH:
        least = min(least, _FEWEST_IN_A_PART)
    return power_of_two(min(_STATE_BYTES / row_bytes, _FINISH_WORK / max(finishing, 1)), least, most)
