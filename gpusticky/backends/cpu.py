"""The `cpu` backend: the kernels built by the machine's compiler, one sampler to a thread."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Sequence
from functools import cache

import numpy as np

from gpusticky.backends.arguments import arguments_of, kept, launch, read_totals
from gpusticky.backends.base import Flag, Sampler, power_of_two, stretches
from gpusticky.backends.compiler import Compiler, build, find_compiler
from gpusticky.backends.job import Batch, Job, Tally, Trace
from gpusticky.backends.source import Code, join_source
from gpusticky.model.problem import Problem
from gpusticky.model.tree import Array

# Path-steps in a batch, and at most in one call: some tens of milliseconds.
_WORK = 2**26
_TRACE_VALUES = 2**20
_building = threading.Lock()


@cache
def _library(code: Code, compiler: Compiler) -> ctypes.CDLL:
    return build(join_source(code, "cpu"), compiler)


def _at(array: Array | None) -> ctypes.c_void_p:
    return ctypes.c_void_p(None if array is None else array.ctypes.data)


class CpuSampler(Sampler):
    backend = "cpu"
    label = "a CPU thread"

    def __init__(self) -> None:
        self.compiler = find_compiler()

    def library(self, job: Job) -> ctypes.CDLL:
        with _building:
            return _library(arguments_of(job).code, self.compiler)

    def prepare(self, job: Job) -> None:
        self.library(job)

    def batch_size(self, job: Job) -> int:
        return power_of_two(_WORK / (job.steps * job.effort), self.library(job).group_size(), 2**18)

    def tally(self, batch: Batch, stop: Flag) -> Tally:
        job = batch.job
        library, arguments = self.library(job), arguments_of(job)
        state = self._advance(batch, None, stop)
        whole = launch(batch, state.shape[1], 0, job.steps)
        sums, histogram = np.empty(3), None
        library.finish(_at(arguments.setup64), _at(whole), _at(state), _at(sums))
        if job.bins:
            histogram = np.zeros(job.bins.shape, np.uint64)
            library.histogram(_at(arguments.setup64), _at(whole), _at(state), _at(arguments.bins), _at(histogram))
        return Tally.of(batch, sums, histogram)

    def trace(self, batch: Batch, into: Trace, stop: Flag) -> None:
        read_totals(batch, self._advance(batch, into, stop), into)

    def _advance(self, batch: Batch, into: Trace | None, stop: Flag) -> Array:
        """The state after the last step. The calls are short, and run without the interpreter's lock."""
        job = batch.job
        library, arguments = self.library(job), arguments_of(job)
        stride = batch.size + -batch.size % library.group_size()
        state, rows = np.zeros((arguments.rows, stride), job.precision), None
        longest = 2 * _WORK / (stride * job.effort)
        if into:
            longest = min(longest, _TRACE_VALUES / stride * job.every)
        for begin, end in stretches(job.steps, longest, stop):
            if into:
                columns = into.x[:, kept(job, begin, end)]
                rows = np.empty((columns.shape[1], stride), job.precision)
            part = launch(batch, stride, begin, end)
            library.advance(arguments.walls, _at(arguments.setup), _at(part), _at(state), _at(rows))
            if rows is not None:
                columns[:] = rows[:, : batch.size].T
        return state

    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        given, block = np.array([*counter, *key], np.uint32), np.empty(4, np.uint32)
        self.library(Job(Problem(), 1, 0, "float32")).philox_block(_at(given), _at(block))
        return block.tolist()
