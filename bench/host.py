"""The host's time for each GPU, against a model of one that takes 2e11 steps a second and computes nothing.

The cost of CuPy's own calls is left out, so their number is given too.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from itertools import pairwise
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

import gpusticky
from bench.size import Size
from gpusticky.output.layout import Table
from tests.standin import cupy_calls

RATE = 2e11
STEPS = 64
_SOLVER_SECONDS = 1.5  # the reference and the prediction run beside the start of the sampling


class _Array:
    def __init__(self, size: int, dtype: Any) -> None:
        self.size, self.dtype = size, np.dtype(dtype)

    def __getitem__(self, part: slice) -> _Array:
        return _Array(len(range(self.size)[part]), self.dtype)

    def fill(self, value: int) -> None:
        pass

    def get(self, **_: Any) -> None:
        pass


class _Model:
    """Each GPU is busy until some time."""

    def __init__(self, gpus: int) -> None:
        self.busy_until, self.calls = [0.0] * gpus, 0

    def kernel(self, name: str) -> Callable[..., None]:
        def call(grid: Any, block: Any, arguments: Any) -> None:
            self.calls += 1
            if name == "advance":
                count, begin, end = arguments[1][["count", "begin", "end"]].item()
                gpu = cupy_calls._current.device
                paths = min(count - int(arguments[5]), grid[0] * block[0])
                self.busy_until[gpu] = max(self.busy_until[gpu], time.monotonic()) + paths * (end - begin) / RATE

        vars(call)["local_size_bytes"] = 0
        return call

    def event(self, **_: Any) -> Any:
        self.calls += 1
        reached_at = max(self.busy_until[cupy_calls._current.device], time.monotonic())
        return SimpleNamespace(ptr=reached_at, record=lambda stream: None)

    def query(self, done_at: float) -> int:
        self.calls += 1
        return 0 if time.monotonic() >= done_at else 600


def _row(label: str, gpus: int, seconds: float, command: Callable[..., object], **options: Any) -> list[str]:
    model, marks = _Model(gpus), []
    with (
        cupy_calls.standing_in(*(cupy_calls.Gpu() for _ in range(gpus))) as cupy,
        mock.patch("cupyx.empty_pinned", np.ones),
        warnings.catch_warnings(action="ignore"),
    ):
        cupy.empty, cupy.RawModule = _Array, lambda **_: SimpleNamespace(get_function=model.kernel)
        cupy.cuda.Event, cupy.cuda.runtime.eventQuery = model.event, model.query
        cupy.cuda.get_elapsed_time = lambda start, end: 1000 * (end.ptr - start.ptr)
        command(
            "sbm-1",
            h=1 / STEPS,
            paths=int(gpus * seconds * RATE / STEPS),
            backend="cuda",
            progress=lambda at: marks.append((at.seconds, time.process_time(), model.calls, at.done)),
            **options,
        )
    # From the end of a batch, once the solvers are done.
    settled = min(_SOLVER_SECONDS, seconds / 2)
    batch_ends = [new for old, new in pairwise(marks[:-1]) if new[0] > settled and new[3] > old[3]]
    first = batch_ends[0] if batch_ends else marks[0]
    wall, busy, calls, done = np.subtract(marks[-1], first)
    return [label, f"{busy / wall / gpus:.1%}", f"{calls / wall / gpus:.0f}", f"{done / wall / gpus / RATE:.2f}"]


def measure(size: Size) -> Iterator[Table]:
    seconds = size.pick(tiny=1, quick=4, full=10)
    rows = [
        _row("estimate, 1 GPU", 1, seconds, gpusticky.estimate),
        _row("estimate, 8 GPUs", 8, seconds, gpusticky.estimate),
        _row("density with 1e5 bins, 1 GPU", 1, seconds, gpusticky.density, bins=100_000),
        _row("density with 1e5 bins, 8 GPUs", 8, seconds, gpusticky.density, bins=100_000),
    ]
    yield Table(["host, for each GPU", "share of a core", "calls a second", "share of the modelled rate"], rows)
