"""The `cpu` backend: the kernels built by the machine's compiler, one sampler to a thread."""

from __future__ import annotations

import ctypes
import math
import threading
from collections.abc import Sequence
from functools import cache

import numpy as np

from gpusticky.backends.base import power_of_two
from gpusticky.backends.compiler import Compiler, build, find_compiler
from gpusticky.backends.host import HostSampler
from gpusticky.backends.host_ensemble import Kernel
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.launch import launch
from gpusticky.backends.legs import Leg
from gpusticky.backends.source import Text, announce_if_long, code_of, join_source
from gpusticky.expressions.operations import Array
from gpusticky.model.problem import Problem, model_of

_WORK = 2**26  # path-steps in a batch, and at most twice that in one call: some tens of milliseconds
_WORK_A_READOUT = 2**18  # each readout costs two calls from Python, which must not outweigh the steps between them
_MOST_PATHS = 2**18  # in a batch
# Paths that stop are packed, which needs many of them. Few enough stay in the cache.
FEWEST_PACKED = 2**9
_MOST_PACKED = 2**14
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
    if array is None:
        return ctypes.c_void_p()
    return ctypes.c_void_p(array.ctypes.data)


class _CpuKernel:
    """Its calls are short, and run without the interpreter's lock."""

    def __init__(self, batch: Batch, library: ctypes.CDLL, rows: Array, *, resumes: bool) -> None:
        """Unless it `resumes`, a leg from the step 0 fills in the rows first."""
        job = batch.job
        self.rows = rows
        self._library = library
        self._clocks = job.program.clocks
        self._effort = job.effort
        self._lanes = library.group_size()
        self._size = batch.size
        self._resumes = resumes
        self._live_count = batch.size
        self._live = np.zeros(0, np.uint32)
        if job.packs:
            self._live = np.arange(batch.size, dtype=np.uint32)

        # The pointers are made once, since that takes longer than a call.
        self._code = code_of(job)
        self._launch = launch(batch, rows.strides[0] // rows.itemsize, 0, 0)
        self._stepping = (self._code.walls, _at(self._code.step_constants), _at(self._launch))
        self._closing = (_at(self._code.end_constants), _at(self._launch))
        self._state = _at(rows)
        self._live_list = _at(self._live)

    @property
    def longest(self) -> float:
        if not self._live_count:
            return math.inf
        return 2 * _WORK / (max(self._live_count, self._lanes) * self._effort)

    def advance(self, leg: Leg, kept: Array | None) -> None:
        if not self._live_count:
            return
        self._launch["begin"] = leg.begin
        self._launch["end"] = leg.end
        self._launch["starts"] = leg.begin == 0 and not self._resumes
        self._launch["count"] = self._live_count
        clocks = None
        if self._clocks:
            clocks = self._clocks.table(leg.begin, leg.end)
        self._live_count = self._library.advance(*self._stepping, _at(clocks), self._state, _at(kept), self._live_list)
        self._launch["count"] = self._size

    def sum_up(self, t: float, sums: Array) -> None:
        self._library.finish(*self._closing, ctypes.c_double(t), self._state, _at(sums))

    def count(self, t: float, cells: Array) -> None:
        self._library.histogram(*self._closing, ctypes.c_double(t), self._state, _at(cells))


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
        job = batch.job
        width = batch.size + -batch.size % self.lanes(job)
        rows = np.zeros((len(job.program.starts), width), job.precision)
        return _CpuKernel(batch, self.library(job), rows, resumes=False)

    def fill_first_rows(self, batch: Batch, rows: Array) -> None:
        _CpuKernel(batch, self.library(batch.job), rows, resumes=False).advance(Leg(0, 0, None), None)

    def resume(self, batch: Batch, rows: Array) -> Kernel:
        return _CpuKernel(batch, self.library(batch.job), rows, resumes=True)

    def lanes(self, job: Job) -> int:
        return self.library(job).group_size()

    def largest_part(self, job: Job) -> int:
        if job.packs:
            return _MOST_PACKED
        return _MOST_PATHS

    def batch_size(self, job: Job) -> int:
        work = max(_WORK, _WORK_A_READOUT * len(job.readouts))
        least = FEWEST_PACKED
        if not job.packs:
            least = self.lanes(job)
        return power_of_two(work / (job.length * job.effort), least, self.largest_part(job))

    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        given = np.array([*counter, *key], np.uint32)
        block = np.empty(4, np.uint32)
        self.library(Job(model_of(Problem()), 1, 0, "float32")).philox_block(_at(given), _at(block))
        return block.tolist()
