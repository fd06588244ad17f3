"""The `cpu` backend: the kernels built by the machine's compiler, one sampler to a thread."""

from __future__ import annotations

import ctypes
import math
import threading
from collections.abc import Sequence
from functools import cache

import numpy as np

from gpusticky.backends.base import Leg, power_of_two
from gpusticky.backends.compiler import Compiler, build, find_compiler
from gpusticky.backends.host import HostSampler, Kernel
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.launch import launch
from gpusticky.backends.source import Text, announce_if_long, code_of, join_source
from gpusticky.expressions.operations import Array
from gpusticky.model.problem import Problem, model_of

# Path-steps in a batch, and at most in one call: some tens of milliseconds.
_WORK = 2**26
FEWEST_PACKED = 2**9  # paths in a batch, if they stop
_building = threading.Lock()


def cpu_source(text: Text) -> str:
    calls = " ".join(
        f"if (walls == {index}) return loop<{walls}>(__VA_ARGS__);" for index, walls in enumerate(text.variants)
    )
    return join_source(text, "cpu", f"#define FOR_WALLS(walls, loop, ...) {calls}\n")


@cache
def _library(text: Text, compiler: Compiler) -> ctypes.CDLL:
    return build(cpu_source(text), compiler, lambda: announce_if_long(text))


def _at(array: Array | None) -> ctypes.c_void_p:
    return ctypes.c_void_p(None if array is None else array.ctypes.data)


class _CpuKernel:
    """Its calls are short, and run without the interpreter's lock."""

    def __init__(self, batch: Batch, library: ctypes.CDLL) -> None:
        job = batch.job
        self.library = library
        self.program = job.program
        self.code = code_of(job)
        stride = batch.size + -batch.size % library.group_size()
        self.rows = np.zeros((len(job.program.starts), stride), job.precision)
        self.effort = job.effort
        self.lanes = library.group_size()
        self.live = np.arange(batch.size if job.packs else 0, dtype=np.uint32)
        self.live_count = batch.size
        self.launch = launch(batch, stride, 0, 0)
        self.stepping = (self.code.walls, _at(self.code.step_constants), _at(self.launch))
        self.closing = (_at(self.code.end_constants), _at(self.launch))
        self.state = _at(self.rows)

    @property
    def longest(self) -> float:
        if self.live_count:
            return 2 * _WORK / (max(self.live_count, self.lanes) * self.effort)
        return math.inf

    def advance(self, leg: Leg, kept: Array | None) -> None:
        if not self.live_count:
            return
        size = int(self.launch["count"][0])
        self.launch["begin"] = leg.begin
        self.launch["end"] = leg.end
        self.launch["count"] = self.live_count
        if self.program.clocks:
            clocks = self.program.clocks.table(leg.begin, leg.end)
        else:
            clocks = None
        self.live_count = self.library.advance(*self.stepping, _at(clocks), self.state, _at(kept), _at(self.live))
        self.launch["count"] = size

    def sum_up(self, t: float, sums: Array) -> None:
        self.library.finish(*self.closing, ctypes.c_double(t), self.state, _at(sums))

    def count(self, t: float, cells: Array) -> None:
        self.library.histogram(*self.closing, ctypes.c_double(t), self.state, _at(cells))


class CpuSampler(HostSampler):
    backend = "cpu"
    label = "a CPU thread"

    def __init__(self) -> None:
        self.compiler = find_compiler()

    def library(self, job: Job) -> ctypes.CDLL:
        with _building:
            return _library(code_of(job).text, self.compiler)

    def prepare(self, job: Job) -> None:
        self.library(job)

    def start(self, batch: Batch) -> Kernel:
        return _CpuKernel(batch, self.library(batch.job))

    def batch_size(self, job: Job) -> int:
        # Each stop costs two calls from Python, which must not outweigh the steps between them.
        work = max(_WORK, 2**18 * len(job.stops))
        # Paths that stop are packed, which needs many of them. Few enough stay in the cache.
        if job.packs:
            least = FEWEST_PACKED
            most = 2**14
        else:
            least = self.library(job).group_size()
            most = 2**18
        return power_of_two(work / (job.length * job.effort), least, most)

    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        given = np.array([*counter, *key], np.uint32)
        block = np.empty(4, np.uint32)
        self.library(Job(model_of(Problem()), 1, 0, "float32")).philox_block(_at(given), _at(block))
        return block.tolist()
