"""The `cuda` backend: the kernels compiled and launched through CuPy, one sampler to a GPU."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpusticky.backends.base import Sampler, Unavailable, is_overdue, require_stopped, split
from gpusticky.backends.checkpoints import Checkpoint, Checkpointer
from gpusticky.backends.cuda_ensemble import CudaEnsemble
from gpusticky.backends.cuda_kernels import Loader
from gpusticky.backends.cuda_results import SUMS_AN_OUTCOME, Results, Sent
from gpusticky.backends.cuda_sizes import Live, batch_size, blocks_for, part_size
from gpusticky.backends.device import Device
from gpusticky.backends.gpus import remedy
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.launch import THREADS, launch
from gpusticky.backends.legs import ROUND, Cancelled, Flag, Leg, legs
from gpusticky.backends.pacing import Extent
from gpusticky.errors import reason
from gpusticky.expressions.operations import Array
from gpusticky.model.problem import Problem, model_of
from gpusticky.statistics.tally import Tally

_TRACE_VALUES = 2**24  # that a leg may keep, which bounds the buffer for them
_FEW_LIVE = 64  # so few paths that never stop reach the limit soon enough by themselves


class CudaSampler(Sampler):
    """A batch is taken in parts whose state fits in memory. Its sums and histogram come back in one copy."""

    backend = "cuda"

    def __init__(self, number: int) -> None:
        self.device = Device(number)
        self.label = f"GPU {number}"
        self.cupy = self.device.cupy
        self._loader = Loader(self.device)

    def prepare(self, job: Job) -> None:
        try:
            with self.device.current():
                self._loader.loaded(job)
        except Unavailable:
            raise
        except Exception as error:
            advice = remedy(self.device.number)
            raise Unavailable(f"{self.label} cannot build the kernels ({reason(error)}); {advice}") from None

    def batch_size(self, job: Job) -> int:
        return batch_size(job)

    def tally(self, batch: Batch, cancel: Flag) -> Tally:
        ((_, tally),) = self.stream([batch], cancel)
        return tally

    def stream(self, batches: Iterable[Batch], cancel: Flag) -> Iterator[tuple[Batch, Tally]]:
        """A batch's sums are read only once the next batch is under way, so the GPU never waits."""
        with self.device.current():
            sent = None
            for batch in batches:
                if batch.job.frames and not batch.job.trial:
                    yield batch, self.census(batch, cancel)
                    continue
                for queued in self._queue(batch, cancel):
                    if sent:
                        yield self._receive(sent, cancel)
                    sent = queued
            if sent:
                yield self._receive(sent, cancel)

    def ensemble(self, batch: Batch, threads: int = 1) -> CudaEnsemble:
        return CudaEnsemble(batch, self)

    def fill_first_rows(self, batch: Batch, state: Any) -> None:
        loaded = self._loader.loaded(batch.job)
        no_steps = launch(batch, batch.size, 0, 0)
        unused = state  # any pointer will do for the clocks and the trace
        given = (loaded.step_constants, no_steps, unused, state, unused, np.uint32(0))
        lists: tuple[Any, ...] = ()
        if batch.job.packs:  # it lists the live paths, which is of no use here
            listed = self.device.buffer("unused list", batch.size, "uint32")
            count = self.device.buffer("live count", 1, "uint32")
            count.fill(0)
            lists = (np.uint32(False), listed, listed, count)
        loaded.kernels["advance"]((blocks_for(batch),), (THREADS,), (*given, *lists))

    def take_steps(self, batch: Batch, state: Any, steps: range, cancel: Flag, kept: Array | None) -> None:
        job = batch.job
        width = job.program.traced * batch.size
        most = math.inf
        if job.every:
            most = max(_TRACE_VALUES / width * job.every, ROUND)
        live = Live(batch, self._loader.loaded(job).pace, resumes=True)

        def most_steps(begin: int) -> float:
            return min(live.most_steps(begin), most)

        for leg in legs(job, steps.start, [steps.stop], most_steps, cancel):
            states = leg.kept(job.every, steps.start)
            trace = state  # any pointer will do for none
            has_trace = states.stop > states.start
            if has_trace:
                trace = self.device.buffer("trace", (states.stop - states.start) * width, job.precision)
            self._advance(batch, leg, state, trace, live, cancel)
            self.device.keep_short(cancel)
            if kept is not None and has_trace:
                fetched = self.device.fetch(trace, cancel).reshape(-1, job.program.traced, batch.size)
                kept[:, states] = fetched.transpose(2, 0, 1)

    def kernel(self, source: str, name: str) -> Any:
        return self._loader.kernel(source, name)

    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        with self.device.current():
            given = self.cupy.asarray(np.array([*counter, *key], np.uint32))
            block = self.cupy.empty(4, np.uint32)
            any_job = Job(model_of(Problem()), 1, 0, "float32")
            self._loader.loaded(any_job).kernels["philox_block"]((1,), (1,), (given, block))
            return block.get(stream=self.device.stream).tolist()

    def _advance(self, batch: Batch, leg: Leg, state: Any, trace: Any, live: Live, cancel: Flag) -> None:
        if not live.count:
            return
        loaded = self._loader.loaded(batch.job)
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
            self._launch_leg(live, leg, given, (), cancel)
            return
        # The leg reads one list and fills the other. The next cannot be sized until its count is back.
        if live.lists:
            live.lists.reverse()
        else:
            live.lists = [self.cupy.empty(batch.size, np.uint32) for _ in range(2)]
        count = self.device.buffer("live count", 1, "uint32")
        count.fill(0)
        self._launch_leg(live, leg, given, (np.uint32(live.is_listed), *live.lists, count), cancel)
        live.count = int(self.device.fetch(count, cancel)[0])
        live.is_listed = True
        if not live.count:
            live.pace.hold()

    def _launch_leg(self, live: Live, leg: Leg, given: tuple[Any, ...], lists: tuple[Any, ...], cancel: Flag) -> None:
        """In one launch, or in several that each take some of the paths."""
        advance = self._loader.loaded(live.batch.job).kernels["advance"]
        steps = leg.end - leg.begin
        first = 0
        while first < live.count:
            if first:
                if cancel.is_set():
                    raise Cancelled
                self.device.keep_short(cancel)
            left = live.count - first
            # Equal shares, since a small remainder would be a poor guide to the launch after it.
            launches = math.ceil(left / live.pace.most_paths(leg.begin, steps))
            blocks = math.ceil(left / launches / THREADS)
            extent = Extent(leg.begin, steps, paths=min(blocks * THREADS, left))
            with self.device.timing(partial(live.pace.record, extent)):
                advance((blocks,), (THREADS,), (*given, np.uint32(first), *lists))
            first += extent.paths

    def _queue(self, batch: Batch, cancel: Flag) -> Iterator[Sent | None]:
        """Queues a batch, with a pause after each launch of its steps. Last comes what to wait for."""
        job = batch.job
        device = self.device
        loaded = self._loader.loaded(job)
        parts = list(split(job, batch.first, batch.first + batch.size, part_size(job)))
        results = Results(device, loaded, batch, [part.size for part in parts])
        checkpointer = Checkpointer(batch)
        if checkpointer.checkpoints:
            results.sums.fill(0)  # a checkpoint copies those of the readouts ahead too
        is_one_part = len(parts) == 1  # only then can a checkpoint hold the whole batch
        checkpoint = None
        if is_one_part:
            checkpoint = checkpointer.load()

        for index, part in enumerate(parts):
            state = device.buffer("state", len(job.program.starts) * part.size, job.precision)
            begin = 0
            if checkpoint:
                begin = checkpoint.step
                state = self.cupy.asarray(checkpoint.rows.ravel())
                results.sums = self.cupy.asarray(checkpoint.sums.ravel())
            live = Live(part, loaded.pace)
            for leg in legs(job, begin, job.readouts, live.most_steps, cancel):
                self._advance(part, leg, state, state, live, cancel)
                yield None
                if is_overdue(job, leg) and live.count > _FEW_LIVE:
                    self.try_one_to_the_end(part, self._one_live_path(live, cancel), cancel)
                if leg.readout is not None:
                    results.sum_up(part, index, leg, state)
                device.keep_short(cancel)
                if is_one_part and leg.end < job.readouts[-1] and checkpointer.is_due(cancel):
                    checkpointer.save(self._checkpoint(part, leg.end, state, results))
            require_stopped(part, live.count)
            results.count(part, state)
        checkpointer.close()
        yield results.send()

    def _one_live_path(self, live: Live, cancel: Flag) -> int:
        _, filled = live.lists
        return int(self.device.fetch(filled[:1], cancel)[0])

    def _checkpoint(self, batch: Batch, step: int, state: Any, results: Results) -> Checkpoint:
        rows = state.get(stream=self.device.stream).reshape(-1, batch.size)
        sums = results.sums.get(stream=self.device.stream).reshape(len(batch.job.readouts), -1, SUMS_AN_OUTCOME)
        return Checkpoint(step, rows, sums)

    def _receive(self, sent: Sent, cancel: Flag) -> tuple[Batch, Tally]:
        self.device.wait(sent.mark, cancel)
        sums = np.array(sent.sums)
        histogram = sent.histogram()
        self.require_finite(sent.batch, sums, cancel)
        return sent.batch, Tally.of(sent.sizes, sums, histogram)
