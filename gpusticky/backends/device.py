"""One GPU's stream, buffers and events, through CuPy."""

from __future__ import annotations

import time
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from gpusticky.backends.base import Flag, Stopped
from gpusticky.backends.gpus import load_cupy
from gpusticky.expressions.operations import Array

_NOT_READY = 600
_PAUSES = (1e-4, 2e-2)  # between two looks at an event, in seconds


def _next_pause(pause: float, sleeps: int, waited: float) -> float:
    """About one sleep should see a launch out. If none was needed, the last was too long."""
    if sleeps == 0:
        return pause / 2
    return 0.9 * pause if sleeps == 1 else 0.7 * waited


@cache
def _idle_streams(cupy: Any, number: int) -> list[Any]:
    """CuPy's memory pool keeps each stream's free blocks apart, so a new stream for each run would strand them."""
    return []


class Device:
    """All work goes to one stream, in order, so each batch can reuse the buffers of the one before."""

    def __init__(self, number: int) -> None:
        self.cupy, self.number = load_cupy(), number
        self.cupy.cuda.Device(number).use()
        idle = _idle_streams(self.cupy, number)
        self.stream = idle.pop() if idle else self.cupy.cuda.Stream(non_blocking=True)
        weakref.finalize(self, idle.append, self.stream)
        self._buffers: dict[tuple[str, str], Any] = {}
        self._queued: deque[Any] = deque()
        self._pause = _PAUSES[0]

    @contextmanager
    def current(self) -> Iterator[None]:
        # Leaving `with Device(n)` would go back to GPU 0, and open a context on what may be someone else's.
        self.cupy.cuda.Device(self.number).use()
        with self.stream:
            yield

    def buffer(self, name: str, size: int, dtype: str, *, pinned: bool = False) -> Any:
        """The start of a buffer that only ever grows."""
        import cupyx

        held = self._buffers.get((name, dtype))
        if held is None or held.size < size:
            allocate = cupyx.empty_pinned if pinned else self.cupy.empty
            held = self._buffers[name, dtype] = allocate(max(size, 1), dtype)
        return held[:size]

    def mark(self) -> Any:
        """An event that is done when all that is queued so far is."""
        event = self.cupy.cuda.Event(disable_timing=True)
        event.record(self.stream)
        return event

    def keep_short(self, stop: Flag) -> None:
        """Wait for all but the last launch. A longer queue could not be called off."""
        self._queued.append(self.mark())
        if len(self._queued) > 1:
            self.wait(self._queued.popleft(), stop)

    def wait(self, event: Any, stop: Flag) -> None:
        """Polls, since CUDA's own wait would hold up Ctrl-C. `Event.done` would hide a fault, and never be true."""
        runtime, start = self.cupy.cuda.runtime, time.monotonic()
        sleeps = 0
        while (status := runtime.eventQuery(event.ptr)) == _NOT_READY:
            if stop.is_set():
                raise Stopped
            pause = (time.monotonic() - start) / 3 if sleeps else self._pause
            time.sleep(min(pause, _PAUSES[1]))
            sleeps += 1
        if status:
            raise runtime.CUDARuntimeError(status)
        # Another launch is queued behind this one, so a late look costs the GPU nothing.
        self._pause = max(_next_pause(self._pause, sleeps, time.monotonic() - start), _PAUSES[0])

    def fetch(self, array: Any, stop: Flag) -> Array:
        self.wait(self.mark(), stop)
        return array.get(stream=self.stream)
