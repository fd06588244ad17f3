"""The calls of CuPy that the backend may make. Work is done as late as CUDA would allow.

`test_standin.py` checks each signature against the installed CuPy.
"""

import sys
import threading
import time
from collections import deque
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType
from typing import NamedTuple
from unittest import mock

import numpy as np

from tests.standin import DeviceFault, ptx
from tests.standin.interpreter import Launch, Memory
from tests.standin.nvrtc import compile_for

_LAUNCH_SECONDS = 5e-6  # on the modelled clock, for a launch that does nothing
_OUT_OF_MEMORY, _INVALID_HANDLE, _TIMED_OUT = 2, 400, 702
cudaLimitStackSize = 0


class Ran(NamedTuple):
    """A launch that has run, and its time on the modelled clock."""

    name: str
    blocks: int
    seconds: float


@dataclass(eq=False)
class Gpu:
    """By default, of the size of an A100."""

    delay: float = 0.0  # seconds added to each launch
    fails_after: int | None = None  # launches
    launches: list = field(default_factory=list)  # each kernel's name and arguments
    most_queued: int = 0
    overlaps: int = 0  # launches queued while a copy to the host was still under way
    has_context: bool = False
    status: int = 0  # a fault stays, as in CUDA
    capability: tuple = (8, 0)
    multiprocessors: int = 108
    threads_per_multiprocessor: int = 2048
    memory: int = 40 * 10**9  # bytes; only stacks are counted against it
    stack_limit: int = 1024  # bytes a thread, which a launch raises for good
    seconds_per_instruction: float = 5e-9  # of one warp
    watchdog: float | None = None  # the seconds after which a launch is killed
    clock: float = 0.0
    ran: list = field(default_factory=list)

    @property
    def resident_threads(self):
        return self.multiprocessors * self.threads_per_multiprocessor

    def reserve_stack(self, size):
        if size > self.stack_limit and size * self.resident_threads > self.memory:
            raise CUDARuntimeError(_OUT_OF_MEMORY)
        self.stack_limit = max(self.stack_limit, size)

    def run(self, launch, blocks):
        """As many warps as are resident run side by side, and the next ones wait for the slowest."""
        launch.run()
        waves = np.maximum.reduceat(launch.issued, np.arange(0, launch.issued.size, self.resident_threads // 32))
        seconds = _LAUNCH_SECONDS + int(waves.sum()) * self.seconds_per_instruction
        self.clock += seconds
        self.ran.append(Ran(launch.entry.name, blocks, seconds))
        if self.watchdog is not None and seconds > self.watchdog:
            self.status = _TIMED_OUT


class _Current(threading.local):
    """As in CUDA, these belong to the thread."""

    device = 0
    stream = None


_current = _Current()
_gpus = []


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class Device:
    def __init__(self, device=None):
        if device >= len(_gpus):
            raise CUDARuntimeError(101)
        self.id = device

    def use(self):
        """Since CUDA 12, setting a device opens a context on it."""
        _current.device, _gpus[self.id].has_context = self.id, True

    def __enter__(self):
        self.before = _current.device
        self.use()

    def __exit__(self, *_):
        Device(self.before).use()


def _on_this_device(thing):
    if thing is None:
        raise DeviceFault("The null stream is not ordered with a non-blocking one.")
    if thing.device != _current.device:
        raise DeviceFault(f"A {type(thing).__name__} of GPU {thing.device} is used on GPU {_current.device}.")
    return thing


class Stream:
    def __init__(self, null=False, non_blocking=False):
        _gpus[_current.device].has_context = True
        self.device, self.waiting, self.copies = _current.device, deque(), []

    def __enter__(self):
        self.before, _current.stream = _current.stream, _on_this_device(self)

    def __exit__(self, *_):
        _current.stream = self.before

    def synchronize(self):
        self.waiting.append(mark := lambda: None)
        self._run_until(mark)
        if status := _gpus[self.device].status:
            raise CUDARuntimeError(status)

    def _run_until(self, mark):
        while mark in self.waiting:
            task = self.waiting.popleft()
            if not _gpus[self.device].status:
                task()


class Event:
    def __init__(self, block=False, disable_timing=False):
        self.device, self.polled, self.ptr = _current.device, False, self
        self.is_timed = not disable_timing
        self.reached_at = None

    def record(self, stream=None):
        self.stream = _on_this_device(stream or _current.stream)
        self.covers, self.mark = list(self.stream.copies), lambda: self._reach()
        self.reached_at = None
        self.stream.waiting.append(self.mark)

    def _reach(self):
        self.reached_at = _gpus[self.device].clock

    @property
    def done(self):
        """As in CuPy, this never raises: after a fault it is false for ever."""
        return eventQuery(self.ptr) == 0


def eventQuery(event):
    """0 if it is done, which is never at the first asking; 600 if it is not; or else a fault's status."""
    gpu = _gpus[event.device]
    if not (event.polled or gpu.status):
        event.polled = True
        return 600
    event.stream._run_until(event.mark)
    while event.covers:
        pinned = event.covers.pop()
        if pinned in event.stream.copies:
            event.stream.copies.remove(pinned)
            pinned.owner.busy = False
    return gpu.status


def get_elapsed_time(start_event, end_event):
    """In milliseconds. As in CUDA it does not wait, so both events must have been reached."""
    if not (start_event.is_timed and end_event.is_timed) or start_event.device != end_event.device:
        raise CUDARuntimeError(_INVALID_HANDLE)
    if start_event.reached_at is None or end_event.reached_at is None:
        raise CUDARuntimeError(600)
    return 1000 * (end_event.reached_at - start_event.reached_at)


class Pinned:
    """Host memory that refuses to be touched while a copy into it may be under way."""

    def __init__(self, values, owner=None):
        self.values, self.owner, self.busy = values, owner or self, False
        self.size, self.dtype = values.size, values.dtype

    def __getitem__(self, part):
        return Pinned(self.values[part], self.owner)

    def __array__(self, dtype=None, copy=None):
        if self.owner.busy:
            raise DeviceFault("A host buffer is read before its event has completed.")
        return self.values.copy()


class ndarray:
    """In C's order. Its slices are of a flat array."""

    def __init__(self, memory, dtype, shape=None):
        self.memory, self.dtype, self.device = memory, np.dtype(dtype), _current.device
        self.size = memory.data.size // self.dtype.itemsize
        self.shape = (self.size,) if shape is None else shape
        self.ndim = len(self.shape)

    def __getitem__(self, part):
        start, stop, _ = (end * self.dtype.itemsize for end in part.indices(self.size))
        return ndarray(
            Memory(_on_this_device(self).memory.data[start:stop], self.memory.written[start:stop]), self.dtype
        )

    def __dlpack_device__(self):
        return 2, self.device

    def _set(self, values):
        self.memory.data.view(self.dtype)[:], self.memory.written[:] = np.ravel(values), True

    def _values(self):
        return self.memory.load(np.arange(self.size) * self.dtype.itemsize, self.dtype).reshape(self.shape)

    def reshape(self, *shape):
        return ndarray(self.memory, self.dtype, np.empty(self.size, bool).reshape(*shape).shape)

    def astype(self, dtype, order="K"):
        new = empty(self.size, dtype).reshape(self.shape)
        _on_this_device(_current.stream).waiting.append(lambda: new._set(self._values().astype(dtype)))
        return new

    def copy(self):
        return self.astype(self.dtype)

    def fill(self, value):
        _on_this_device(_current.stream).waiting.append(lambda: self._set(value))

    def get(self, stream=None, order="C", out=None, blocking=True):
        if blocking and not (stream or _current.stream):  # a user's own call, which waits for none of our work
            return self._values()
        stream = _on_this_device(stream or _current.stream)
        if blocking:
            stream.waiting.append(mark := lambda: None)
            stream._run_until(mark)
            if status := _gpus[stream.device].status:
                raise CUDARuntimeError(status)
            return _on_this_device(self)._values()
        if not (isinstance(out, Pinned) and (out.size, out.dtype) == (self.size, self.dtype)):
            raise DeviceFault("A copy that does not block needs pinned memory of the same shape and type.")
        if out.owner.busy:
            raise DeviceFault("A host buffer is reused before its event has completed.")
        out.owner.busy = True
        stream.copies.append(out)
        stream.waiting.append(lambda: np.copyto(out.values, self._values()))
        return out


def empty(shape, dtype=float):
    return ndarray(Memory.fresh(shape * np.dtype(dtype).itemsize), dtype)


def asarray(a):
    if isinstance(a, ndarray):
        return a
    array = empty(a.size, a.dtype).reshape(a.shape)
    array._set(a)
    return array


def from_dlpack(array):
    return array


class _NullStream:
    """The caller's. Nothing is ever queued on it."""

    def synchronize(self):
        pass


def get_current_stream():
    return _current.stream or _NullStream()


def empty_pinned(shape, dtype=float):
    return Pinned(np.frombuffer(bytearray(b"\xff" * shape * np.dtype(dtype).itemsize), dtype))


def _passed(argument):
    """An argument as CuPy hands it over: a Python number takes 64 bits, whatever the kernel expects."""
    if isinstance(argument, ndarray):
        return _on_this_device(argument).memory
    if np.size(argument) != 1:
        raise TypeError("A NumPy array can be passed only if it has one element.")
    return np.array(argument)


class RawKernel:
    def __init__(self, entry):
        self.entry, self.device = entry, _current.device

    @property
    def local_size_bytes(self):
        """From the PTX, with each call's frame kept apart. So it is larger than the final compiler's."""
        return self.entry.local_size

    def __call__(self, grid, block, args):
        stream, gpu = _on_this_device(_current.stream), _gpus[_on_this_device(self).device]
        (blocks,), (threads,) = grid, block
        launch = Launch(self.entry, blocks, threads, [_passed(argument) for argument in args])
        gpu.reserve_stack(self.local_size_bytes)
        gpu.launches.append((self.entry.name, args))
        number = len(gpu.launches)

        def run():
            if gpu.fails_after is not None and number > gpu.fails_after:
                gpu.status = 719
                return
            time.sleep(gpu.delay)
            gpu.run(launch, blocks)

        stream.waiting.append(run)
        gpu.most_queued = max(gpu.most_queued, len(stream.waiting))
        gpu.overlaps += bool(stream.copies)


@cache
def _entries(code, options):
    return ptx.parse(compile_for(code, options, "compute_80").decode())


class RawModule:
    def __init__(self, code=None, *, options=()):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self.entries = _entries(code, options)

    def get_function(self, name):
        return RawKernel(self.entries[name])


def getDeviceCount():
    if not _gpus:
        raise CUDARuntimeError(100)
    return len(_gpus)


def driverGetVersion():
    return 12090


def getDeviceProperties(device):
    gpu = _gpus[device]
    major, minor = gpu.capability
    return {
        "name": b"Stand-in",
        "major": major,
        "minor": minor,
        "totalGlobalMem": gpu.memory,
        "multiProcessorCount": gpu.multiprocessors,
        "maxThreadsPerMultiProcessor": gpu.threads_per_multiprocessor,
    }


def memGetInfo():
    gpu = _gpus[_current.device]
    return gpu.memory - gpu.stack_limit * gpu.resident_threads, gpu.memory


def deviceGetLimit(limit):
    if limit != cudaLimitStackSize:
        raise DeviceFault("Only the limit on the stack is modelled.")
    return _gpus[_current.device].stack_limit


def runtimeGetVersion():
    return 12090


CALLS = {
    "cupy": (ndarray, empty, asarray, from_dlpack, RawModule, RawKernel),
    "cupy.cuda": (Device, Stream, Event, get_elapsed_time, get_current_stream),
    "cupy.cuda.runtime": (
        CUDARuntimeError,
        getDeviceCount,
        driverGetVersion,
        getDeviceProperties,
        deviceGetLimit,
        eventQuery,
        memGetInfo,
        runtimeGetVersion,
    ),
    "cupyx": (empty_pinned,),
}


@contextmanager
def standing_in(*gpus):
    """Within this, `import cupy` finds these GPUs."""
    modules = {name: ModuleType(name) for name in CALLS}
    for name, calls in CALLS.items():
        vars(modules[name]).update({call.__name__: call for call in calls})
    modules["cupy"].cuda, modules["cupy"].__version__ = modules["cupy.cuda"], "stand-in"
    modules["cupy.cuda"].runtime = modules["cupy.cuda.runtime"]
    modules["cupy.cuda.runtime"].cudaLimitStackSize = cudaLimitStackSize
    _current.device = 0
    before = {name: sys.modules.get(name) for name in ("cupy", "cupyx")}
    sys.modules.update({name: modules[name] for name in before})
    try:
        with mock.patch(f"{__name__}._gpus", list(gpus)):
            yield modules["cupy"]
    finally:
        for name, module in before.items():
            del sys.modules[name]
            if module:
                sys.modules[name] = module
