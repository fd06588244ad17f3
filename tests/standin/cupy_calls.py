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
from unittest import mock

import numpy as np

from tests.standin import DeviceFault, ptx
from tests.standin.interpreter import Launch, Memory
from tests.standin.nvrtc import compile_for


@dataclass(eq=False)
class Gpu:
    delay: float = 0.0  # seconds added to each launch
    fails_after: int | None = None  # launches
    launches: list = field(default_factory=list)  # each kernel's name and arguments
    most_queued: int = 0
    overlaps: int = 0  # launches queued while a copy to the host was still under way
    has_context: bool = False
    status: int = 0  # a fault stays, as in CUDA
    capability: tuple = (8, 0)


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

    def _run_until(self, mark):
        while mark in self.waiting:
            task = self.waiting.popleft()
            if not _gpus[self.device].status:
                task()


class Event:
    def __init__(self, block=False, disable_timing=False):
        self.device, self.polled, self.ptr = _current.device, False, self

    def record(self, stream=None):
        self.stream = _on_this_device(stream or _current.stream)
        self.covers, self.mark = list(self.stream.copies), lambda: None
        self.stream.waiting.append(self.mark)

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
    def __init__(self, memory, dtype):
        self.memory, self.dtype, self.device = memory, np.dtype(dtype), _current.device
        self.size = memory.data.size // self.dtype.itemsize

    def __getitem__(self, part):
        start, stop, _ = (end * self.dtype.itemsize for end in part.indices(self.size))
        return ndarray(
            Memory(_on_this_device(self).memory.data[start:stop], self.memory.written[start:stop]), self.dtype
        )

    def _set(self, values):
        self.memory.data.view(self.dtype)[:], self.memory.written[:] = values, True

    def _values(self):
        return self.memory.load(np.arange(self.size) * self.dtype.itemsize, self.dtype)

    def fill(self, value):
        _on_this_device(_current.stream).waiting.append(lambda: self._set(value))

    def get(self, stream=None, order="C", out=None, blocking=True):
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
    array = empty(a.size, a.dtype)
    array._set(a)
    return array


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

    def __call__(self, grid, block, args):
        stream, gpu = _on_this_device(_current.stream), _gpus[_on_this_device(self).device]
        (blocks,), (threads,) = grid, block
        launch = Launch(self.entry, blocks, threads, [_passed(argument) for argument in args])
        gpu.launches.append((self.entry.name, args))
        number = len(gpu.launches)

        def run():
            if gpu.fails_after is not None and number > gpu.fails_after:
                gpu.status = 719
                return
            time.sleep(gpu.delay)
            launch.run()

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
    major, minor = _gpus[device].capability
    return {"name": b"Stand-in", "major": major, "minor": minor, "totalGlobalMem": 2**30}


def runtimeGetVersion():
    return 12090


CALLS = {
    "cupy": (ndarray, empty, asarray, RawModule, RawKernel),
    "cupy.cuda": (Device, Stream, Event),
    "cupy.cuda.runtime": (
        CUDARuntimeError,
        getDeviceCount,
        driverGetVersion,
        getDeviceProperties,
        eventQuery,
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
