"""A job's kernels, compiled for one GPU, and the constants that they are given."""

from __future__ import annotations

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from gpusticky.backends.cuda_sizes import STATE_BYTES
from gpusticky.backends.device import Device
from gpusticky.backends.job import Job
from gpusticky.backends.launch import THREADS
from gpusticky.backends.pacing import Pace
from gpusticky.backends.source import Code, announce_if_long, code_of, join_source
from gpusticky.expressions.operations import Array

# Only `mul_add` fuses, so a path rounds the same way in every kernel that computes it.
OPTIONS = ("--std=c++17", "--fmad=false")

_BY_VALUE = 448  # constants; a kernel's arguments must fit in 4 KB
_KERNELS = ("advance", "finish", "gather", "histogram", "philox_block")


def _has_many_constants(code: Code) -> bool:
    return code.indexes_constants or max(code.step_constants.size, code.end_constants.size) > _BY_VALUE


def cuda_source(code: Code) -> str:
    macros = {
        "THREADS": THREADS,
        "WALLS_IN_USE": code.text.variants[code.walls],
        "MANY_CONSTANTS": int(_has_many_constants(code)),
    }
    definitions = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    return join_source(code.text, "cuda", definitions)


class Loaded(NamedTuple):
    """What the GPU holds of a job."""

    kernels: dict[str, Any]
    step_constants: Any
    end_constants: Any
    clocks: Any  # the whole table, if there is a short one
    pace: Pace


class Loader:
    """Compiles each source once, and loads each job once."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.cupy = device.cupy
        self._modules: dict[str, Any] = {}
        self._kernels: dict[tuple[str, str], Any] = {}
        self._jobs: WeakKeyDictionary[Job, Loaded] = WeakKeyDictionary()

    def kernel(self, source: str, name: str) -> Any:
        if source not in self._modules:
            self._modules[source] = self.cupy.RawModule(code=source, options=OPTIONS)
        if (source, name) not in self._kernels:
            self._kernels[source, name] = self._modules[source].get_function(name)
        return self._kernels[source, name]

    def loaded(self, job: Job) -> Loaded:
        if job not in self._jobs:
            self._jobs[job] = self._load(job)
        return self._jobs[job]

    def _load(self, job: Job) -> Loaded:
        code = code_of(job)
        source = cuda_source(code)
        if source not in self._modules:
            announce_if_long(code.text)
        kernels = {name: self.kernel(source, name) for name in _KERNELS}
        local_bytes = max(kernel.local_size_bytes for kernel in kernels.values())
        self.device.require_room(local_bytes, STATE_BYTES)

        passed = _as_struct
        if _has_many_constants(code):
            passed = self.cupy.asarray
        clocks = job.program.clocks
        table = None
        if clocks and clocks.is_short:
            table = self.cupy.asarray(clocks.table(0, clocks.steps).ravel())
        pace = Pace(fewest_paths=self.device.multiprocessors * THREADS)
        return Loaded(kernels, passed(code.step_constants), passed(code.end_constants), table, pace)


def _as_struct(values: Array) -> Array:
    return values.view([("c", values.dtype, (values.size,))])
