"""An ensemble in a GPU's memory. Trees are evaluated there too, each list of them by a small kernel of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from gpusticky.backends.arrays import is_on_a_gpu, on_host
from gpusticky.backends.device import Device
from gpusticky.backends.ensemble import NO_INPUTS, Ensemble, Inputs, OwnArray
from gpusticky.backends.job import Batch
from gpusticky.backends.launch import THREADS, launch
from gpusticky.backends.legs import Flag
from gpusticky.backends.source import evaluation_code
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO, Node


class Launcher(Protocol):
    """What an ensemble needs of the backend. A state is a flat array of rows × paths."""

    device: Device

    def kernel(self, source: str, name: str) -> Any: ...

    def fill_first_rows(self, batch: Batch, state: OwnArray) -> None: ...

    def take_steps(self, batch: Batch, state: OwnArray, steps: range, cancel: Flag, kept: Array | None) -> None: ...


class CudaEnsemble(Ensemble):
    def __init__(self, batch: Batch, backend: Launcher) -> None:
        super().__init__(batch)
        self._backend = backend
        self._device = backend.device
        self._cupy = backend.device.cupy
        self._row_count = len(batch.job.program.starts)
        # Not a shared buffer: a fault is looked into while the next batch is under way.
        with self._in_order():
            self._state = self._cupy.empty(self._row_count * batch.size, batch.job.precision)
            self._state.fill(0)
        self._saved = self._state
        self._saved_step = 0

    @contextmanager
    def _in_order(self) -> Iterator[None]:
        """Our stream does not wait for the caller's, nor that for ours. So each side is finished before the other."""
        self._cupy.cuda.Device(self._device.number).use()
        self._cupy.cuda.get_current_stream().synchronize()
        with self._device.current():
            yield
            self._device.stream.synchronize()

    def start(self) -> None:
        with self._in_order():
            self._backend.fill_first_rows(self.batch, self._state)
        self.step = 0

    def advance(self, end: int, cancel: Flag, kept: Array | None = None) -> None:
        with self._in_order():
            self._backend.take_steps(self.batch, self._state, range(self.step, end), cancel, kept)
        self.step = end

    def rows(self) -> Array:
        with self._in_order():
            return self._state.get().reshape(self._row_count, self.batch.size)

    def load(self, rows: Array, step: int) -> None:
        with self._in_order():
            self._state = self._cupy.asarray(np.array(rows, self.batch.job.precision).ravel())
        self.step = step

    def evaluate(self, trees: Sequence[Node], inputs: Inputs = NO_INPUTS) -> OwnArray:
        with self._in_order():
            found = self._cupy.empty(self.batch.size * len(trees), "float64")
            if trees:
                self._evaluate(trees, inputs, found, [])
            return found.reshape(self.batch.size, len(trees))

    def assign(self, updates: Mapping[Node, Node], inputs: Inputs = NO_INPUTS) -> None:
        if updates:
            with self._in_order():
                self._evaluate(list(updates.values()), inputs, self._state, list(updates))

    def _evaluate(self, trees: Sequence[Node], inputs: Inputs, found: OwnArray, targets: Sequence[Node]) -> None:
        """Into the rows `targets`, or else into `found`."""
        used = frozenset[Node]().union(*(tree.params for tree in trees))
        leaves = tuple(sorted(used, key=lambda leaf: (leaf.name, leaf.value)))
        code = evaluation_code(self.batch.job, tuple(trees), leaves, tuple(targets))
        unused = self._state  # any pointer will do for an array that the kernel does not read

        params = unused
        if leaves:
            values = [np.broadcast_to(inputs.params.get(leaf, leaf.value), self.batch.size) for leaf in leaves]
            params = self._cupy.asarray(np.concatenate(values, dtype=np.float64))
        columns = unused
        width = 0
        if inputs.columns is not None:
            columns = inputs.columns
            width = columns.shape[1]

        constants = self._cupy.asarray(code.constants)
        paths = launch(self.batch, self.batch.size, self.step, self.step)
        arguments = (constants, paths, np.float64(self.time), self._state, params, columns, np.uint32(width), found)
        self._launch(code.source, "evaluate", self.batch.size, arguments)

    def selected(self, indices: Array) -> CudaEnsemble:
        chosen = CudaEnsemble(self.batch._replace(size=indices.size), self._backend)
        chosen.step = self.step
        with self._in_order():
            given = self._cupy.asarray(indices.astype(np.uint32))
            sizes = (np.uint32(self._row_count), np.uint32(self.batch.size), np.uint32(indices.size))
            self._launch(self._plain_source, "select_paths", indices.size, (self._state, given, *sizes, chosen._state))
        return chosen

    def is_finite(self, count: int) -> bool:
        with self._in_order():
            faults = self._device.buffer("faults", 1, "uint32")
            faults.fill(0)
            arguments = (self._state, np.uint32(count), np.uint32(self.batch.size), faults)
            self._launch(self._plain_source, "count_not_finite", self.batch.size, arguments)
            return not faults.get()[0]

    @property
    def _plain_source(self) -> str:
        """One with the kernels that rest on no tree."""
        return evaluation_code(self.batch.job, (ZERO,), (), ()).source

    def _launch(self, source: str, name: str, paths: int, arguments: tuple[Any, ...]) -> None:
        blocks = math.ceil(paths / THREADS)
        self._backend.kernel(source, name)((blocks,), (THREADS,), arguments)

    def save(self) -> None:
        with self._in_order():
            self._saved = self._state.copy()
        self._saved_step = self.step

    def restore(self) -> None:
        with self._in_order():
            self._state = self._saved.copy()
        self.step = self._saved_step

    def own_array(self, values: object) -> OwnArray:
        if not is_on_a_gpu(values):
            given = np.array(on_host(values), np.float64, order="C")
        else:
            given = self._cupy.from_dlpack(values)
        with self._in_order():
            return self._cupy.asarray(given).astype("float64", order="C")

    def as_truths(self, values: OwnArray) -> OwnArray:
        with self._in_order():
            return values.astype("bool")
