"""An ensemble in the host's memory. Its paths are stepped in parts, which threads share out."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpusticky.backends.arrays import on_host
from gpusticky.backends.ensemble import NO_INPUTS, Ensemble, Inputs
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.legs import ROUND, Flag, Leg, legs
from gpusticky.backends.philox import closing_words
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, Tape

_TRACE_VALUES = 2**20  # that one leg keeps
_WORK_FOR_THREADS = 2**20  # path-steps, or about a millisecond. Less is done sooner than it is handed over.
_PARTS_A_THREAD = 4  # so that one slow part holds up little


class Kernel(Protocol):
    """One batch on its way. The engine runs anything that meets this, be it generated or written by hand."""

    rows: Array  # the state, as rows × paths; it may be wider than the batch

    @property
    def longest(self) -> float:
        """The most steps that the next leg may have. Infinite once all paths have stopped."""

    def advance(self, leg: Leg, kept: Array | None) -> None:
        """Take the leg's steps. `kept` takes its part of a trace, as states × traced rows × the width of `rows`."""

    def sum_up(self, t: float, sums: Array) -> None:
        """For each outcome: its first value, and the sum and the sum of squares of its values less that one."""

    def count(self, t: float, cells: Array) -> None:
        """Add the paths to a flat histogram."""


class Kernels(Protocol):
    """What an ensemble needs of a backend. Each `rows` is some columns of a larger array."""

    def lanes(self, job: Job) -> int:
        """The width of `rows` is a multiple of this."""

    def largest_part(self, job: Job) -> int:
        """How many paths are best stepped together."""

    def fill_first_rows(self, batch: Batch, rows: Array) -> None: ...

    def resume(self, batch: Batch, rows: Array) -> Kernel:
        """A kernel that steps these rows where they are."""


class _Part(NamedTuple):
    batch: Batch
    rows: Array


class HostEnsemble(Ensemble):
    def __init__(self, batch: Batch, backend: Kernels, threads: int) -> None:
        super().__init__(batch)
        self._backend = backend
        self._threads = threads
        job = batch.job
        lanes = backend.lanes(job)
        self._padded = np.zeros((len(job.program.starts), _round_up(batch.size, lanes)), job.precision)
        self._rows = self._padded[:, : batch.size]
        self._saved = np.empty_like(self._padded)
        self._saved_step = 0

        width = backend.largest_part(job)
        if job.every:  # a trace is laid out for one part
            width = batch.size
        elif threads > 1:
            width = min(width, math.ceil(batch.size / threads / _PARTS_A_THREAD))
        width = _round_up(width, lanes)
        self._parts = []
        for first in range(0, batch.size, width):
            part = Batch(job, batch.first + first, min(width, batch.size - first))
            self._parts.append(_Part(part, self._padded[:, first : first + width]))
        self._kernels: list[Kernel] = []

    def start(self) -> None:
        for part in self._parts:
            self._backend.fill_first_rows(part.batch, part.rows)
        self._changed(step=0)

    def advance(self, end: int, cancel: Flag, kept: Array | None = None) -> None:
        if not self._kernels:
            self._kernels = [self._backend.resume(part.batch, part.rows) for part in self._parts]
        work = (end - self.step) * self.batch.size * self.batch.job.effort
        take_steps = partial(self._take_steps, end=end, cancel=cancel, kept=kept)
        if self._threads > 1 and len(self._kernels) > 1 and work > _WORK_FOR_THREADS:
            _in_threads(take_steps, self._kernels, self._threads)
        else:
            for kernel in self._kernels:
                take_steps(kernel)
        self.step = end

    def _take_steps(self, kernel: Kernel, end: int, cancel: Flag, kept: Array | None) -> None:
        job = self.batch.job
        shape = (job.program.traced, kernel.rows.shape[1])
        most = math.inf
        if job.every:
            most = _TRACE_VALUES / math.prod(shape) * job.every

        def longest(_: int) -> float:
            return max(min(kernel.longest, most), ROUND)

        for leg in legs(job, self.step, [end], longest, cancel):
            if not job.every:
                kernel.advance(leg, None)
                continue
            states = leg.kept(job.every, self.step)
            trace = np.empty((states.stop - states.start, *shape), job.precision)
            kernel.advance(leg, trace)
            if kept is not None:
                kept[:, states] = trace[..., : self.batch.size].transpose(2, 0, 1)

    def rows(self) -> Array:
        return self._rows

    def load(self, rows: Array, step: int) -> None:
        self._rows[:] = rows
        self._changed(step)

    def evaluate(self, trees: Sequence[Node], inputs: Inputs = NO_INPUTS) -> Array:
        found = np.empty((self.batch.size, len(trees)))
        for column, values in enumerate(self._values(trees, inputs)):
            found[:, column] = values
        return found

    def assign(self, updates: Mapping[Node, Node], inputs: Inputs = NO_INPUTS) -> None:
        found = self._values(list(updates.values()), inputs)
        with np.errstate(over="ignore"):
            for row, values in zip(updates, found, strict=True):
                self._rows[row.index] = values
        self._changed(self.step)

    def _values(self, trees: Sequence[Node], inputs: Inputs) -> list[Array]:
        given: dict[Node, Any] = {leaf: np.asarray(values) for leaf, values in inputs.params.items()}
        leaves = frozenset[Node]().union(*(tree.leaves for tree in trees))
        words = [leaf.index for leaf in leaves if leaf.op == "word"]
        drawn = closing_words(self.batch, max(words, default=-1) + 1)
        for leaf in leaves:
            if leaf is TIME:
                given[leaf] = np.float64(self.time)
            elif leaf.op == "word":
                given[leaf] = drawn[leaf.index]
            elif leaf.op == "x":
                given[leaf] = self._rows[leaf.index].astype(np.float64)
            else:
                assert inputs.columns is not None
                given[leaf] = inputs.columns[:, leaf.index]
        with np.errstate(all="ignore"):
            return _tape(tuple(trees)).run(given, np.float64)

    def selected(self, indices: Array) -> HostEnsemble:
        chosen = HostEnsemble(self.batch._replace(size=indices.size), self._backend, self._threads)
        chosen.load(self._rows.take(indices, axis=1), self.step)
        return chosen

    def is_finite(self, count: int) -> bool:
        return bool(np.isfinite(self._rows[:count]).all())

    def save(self) -> None:
        np.copyto(self._saved, self._padded)
        self._saved_step = self.step

    def restore(self) -> None:
        np.copyto(self._padded, self._saved)
        self._changed(self._saved_step)

    def own_array(self, values: object) -> Array:
        return np.array(on_host(values), np.float64, order="C")

    def as_truths(self, values: Array) -> Array:
        return values.astype(bool)

    def _changed(self, step: int) -> None:
        """A kernel remembers which paths have stopped, so new rows need new kernels."""
        self.step = step
        self._kernels = []
        # Lanes beyond the last path are stepped too. With a state that makes no sense they could hold up the others.
        self._padded[:, self.batch.size :] = self._rows[:, -1:]


def _round_up(count: int, unit: int) -> int:
    return math.ceil(count / unit) * unit


@lru_cache(maxsize=64)
def _tape(trees: tuple[Node, ...]) -> Tape:
    return Tape(trees)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="gpusticky")


def _in_threads(task: partial[None], kernels: Sequence[Kernel], threads: int) -> None:
    """After Ctrl-C too, it returns only once no thread writes to the rows."""
    futures = []
    try:
        for kernel in kernels:
            futures.append(_pool(threads).submit(task, kernel))
        for future in futures:
            future.result()
    finally:
        for future in futures:
            future.cancel()
        wait(futures)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads
