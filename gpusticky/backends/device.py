"""One GPU's stream, buffers and events, through CuPy."""

from __future__ import annotations

import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from gpusticky.backends.base import Unavailable
from gpusticky.backends.gpus import load_cupy
from gpusticky.backends.legs import Cancelled, Flag
from gpusticky.expressions.operations import Array

_NOT_READY = 600  # cudaErrorNotReady

# Between two looks at an event, in seconds. Shorter pauses cost CPU time, and longer ones delay a result or Ctrl-C.
_SHORTEST_PAUSE = 1e-4
_LONGEST_PAUSE = 2e-2
_LATER_PAUSES = 1 / 3  # of the time waited so far, once the first pause has not been enough

# The first pause of a wait follows the last wait. It errs on the short side, so that it finds launches that speed up.
_AFTER_NO_SLEEP = 0.5  # of the last first pause
_AFTER_ONE_SLEEP = 0.9  # of the last first pause
_AFTER_MORE_SLEEPS = 0.7  # of the whole last wait


class Mark(NamedTuple):
    """A place in the stream."""

    event: Any
    number: int  # marks are reached in this order


class _Stopwatch(NamedTuple):
    start: Mark
    end: Mark
    report: Callable[[float], None]


def _next_pause(pause: float, sleeps: int, waited: float) -> float:
    """About one sleep should see a launch out. If none was needed, the last was too long."""
    if sleeps == 0:
        return _AFTER_NO_SLEEP * pause
    if sleeps == 1:
        return _AFTER_ONE_SLEEP * pause
    return _AFTER_MORE_SLEEPS * waited


@cache
def _idle_streams(cupy: Any, number: int) -> list[Any]:
    """CuPy's memory pool keeps each stream's free blocks apart, so a new stream for each run would strand them."""
    return []


class Device:
    """All work goes to one stream, in order, so each batch can reuse the buffers of the one before."""

    def __init__(self, number: int) -> None:
        self.cupy = load_cupy()
        self.number = number
        self.cupy.cuda.Device(number).use()
        properties = self.cupy.cuda.runtime.getDeviceProperties(number)
        self.multiprocessors: int = properties["multiProcessorCount"]
        self._resident_threads: int = self.multiprocessors * properties["maxThreadsPerMultiProcessor"]
        idle = _idle_streams(self.cupy, number)
        if idle:
            self.stream = idle.pop()
        else:
            self.stream = self.cupy.cuda.Stream(non_blocking=True)
        weakref.finalize(self, idle.append, self.stream)
        self._buffers: dict[tuple[str, str], Any] = {}
        self._queued: deque[Mark] = deque()
        self._stopwatches: deque[_Stopwatch] = deque()
        self._marks_made = 0
        self._pause = _SHORTEST_PAUSE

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
            if pinned:
                held = cupyx.empty_pinned(max(size, 1), dtype)
            else:
                held = self.cupy.empty(max(size, 1), dtype)
            self._buffers[name, dtype] = held
        return held[:size]

    def require_room(self, stack_bytes: int, other_bytes: int) -> None:
        """At a kernel's first launch, the driver reserves its stack for every thread that the GPU could hold.

        That stays reserved, and a later kernel needs only what it adds.
        """
        runtime = self.cupy.cuda.runtime
        added = stack_bytes - runtime.deviceGetLimit(runtime.cudaLimitStackSize)
        if added <= 0:
            return
        needed = added * self._resident_threads + other_bytes
        free, _ = runtime.memGetInfo()
        if needed > free:
            raise Unavailable(
                f"GPU {self.number} has {free / 1e9:.1f} GB free, and this problem needs {needed / 1e9:.1f} GB for a "
                f"stack of {stack_bytes:,} bytes a thread; use --backend cpu, or a GPU with more free memory"
            )

    def mark(self, *, is_timed: bool = False) -> Mark:
        """It is reached when all that is queued so far is done."""
        event = self.cupy.cuda.Event(disable_timing=not is_timed)
        event.record(self.stream)
        self._marks_made += 1
        return Mark(event, self._marks_made)

    @contextmanager
    def timing(self, report: Callable[[float], None]) -> Iterator[None]:
        """The GPU's seconds for what is queued within this go to `report`, once a wait has seen it done."""
        start = self.mark(is_timed=True)
        yield
        self._stopwatches.append(_Stopwatch(start, self.mark(is_timed=True), report))

    def keep_short(self, cancel: Flag) -> None:
        """Wait for all but the last launch. A longer queue could not be called off."""
        self._queued.append(self.mark())
        if len(self._queued) > 1:
            self.wait(self._queued.popleft(), cancel)

    def wait(self, mark: Mark, cancel: Flag) -> None:
        """Polls, since CUDA's own wait would hold up Ctrl-C. `Event.done` would hide a fault, and never be true."""
        runtime = self.cupy.cuda.runtime
        start = time.monotonic()
        sleeps = 0
        status = runtime.eventQuery(mark.event.ptr)
        while status == _NOT_READY:
            if cancel.is_set():
                raise Cancelled
            if sleeps:
                pause = _LATER_PAUSES * (time.monotonic() - start)
            else:
                pause = self._pause
            time.sleep(min(pause, _LONGEST_PAUSE))
            sleeps += 1
            status = runtime.eventQuery(mark.event.ptr)
        if status:
            raise runtime.CUDARuntimeError(status)
        # Another launch is queued behind this one, so a late look costs the GPU nothing.
        waited = time.monotonic() - start
        self._pause = max(_next_pause(self._pause, sleeps, waited), _SHORTEST_PAUSE)
        self._report_timings(mark)

    def _report_timings(self, mark: Mark) -> None:
        """Those that ended at or before a mark that has been reached."""
        while self._stopwatches and self._stopwatches[0].end.number <= mark.number:
            watch = self._stopwatches.popleft()
            milliseconds = self.cupy.cuda.get_elapsed_time(watch.start.event, watch.end.event)
            watch.report(milliseconds / 1000)

    def fetch(self, array: Any, cancel: Flag) -> Array:
        self.wait(self.mark(), cancel)
        return array.get(stream=self.stream)
