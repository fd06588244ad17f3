"""From a backend's name to its samplers on this machine."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple, TypeVar

from gpusticky.backends.base import Sampler, Unavailable
from gpusticky.backends.cpu import CpuSampler
from gpusticky.backends.cuda import CudaSampler
from gpusticky.backends.gpus import NoGpu, count_devices
from gpusticky.backends.job import Job
from gpusticky.backends.run_size import is_too_small_for_gpu
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.errors import InputError, Warnings, note, reason
from gpusticky.machine import usable_cores

T = TypeVar("T")
BACKENDS = ("cuda", "cpu", "numpy")  # best first


class Hardware(NamedTuple):
    """What a user asked to run on."""

    backend: str = "auto"
    threads: int | None = None
    devices: tuple[int, ...] | None = None

    @property
    def is_automatic(self) -> bool:
        return self.backend == "auto" and not self.devices

    def prefers_cpu(self, paths: Mapping[Job, int]) -> bool:
        """Whether the choice is ours, and so many paths of these jobs would not gain from a GPU."""
        return self.is_automatic and is_too_small_for_gpu(paths, self.threads or usable_cores())


def open_backend(name: str, asked: Hardware, jobs: Sequence[Job], warnings: Warnings) -> list[Sampler]:
    """One backend's samplers, ready for `jobs`. Raises `Unavailable` if there are none."""
    if name == "cuda":
        return _open_gpus(asked.devices, jobs, warnings)
    if name == "cpu":
        threads = asked.threads or usable_cores()
        return [_prepared(CpuSampler(), jobs)] * threads
    # NumPy's calls are too short for threads to gain much from the gaps in the interpreter's lock.
    threads = asked.threads or 1
    return [NumpySampler()] * threads


def passing_over(backend: str, why: Unavailable) -> str:
    """The note for a backend that cannot run, when the next one takes its place."""
    if backend == "cuda":
        return f"Not using the GPU: {why}."
    return f"Using the slow numpy backend: {why}."


def _note_surprises(backend: str, why: Unavailable) -> None:
    if not isinstance(why, NoGpu):
        note(passing_over(backend, why))


def open_samplers(
    asked: Hardware,
    jobs: Sequence[Job],
    warnings: Warnings,
    passed_over: Callable[[str, Unavailable], None] = _note_surprises,
    *,
    cpu_first: bool = False,
) -> list[Sampler]:
    """With `cpu_first`, a GPU is used only if there is no compiler: it still beats `numpy`."""
    if not asked.is_automatic:
        return _open_as_asked(asked, jobs, warnings)

    *compiled, last_resort = BACKENDS
    if cpu_first:
        compiled.reverse()
    no_cpu = None
    for name in compiled:
        try:
            return open_backend(name, asked, jobs, warnings)
        except Unavailable as error:
            if name == "cpu":
                no_cpu = error  # worth a word only if `numpy` has to take its place
            else:
                passed_over(name, error)
    if no_cpu:
        passed_over("cpu", no_cpu)
    return open_backend(last_resort, asked, jobs, warnings)


def _open_as_asked(asked: Hardware, jobs: Sequence[Job], warnings: Warnings) -> list[Sampler]:
    if asked.devices:
        name = "cuda"
    else:
        name = asked.backend
    try:
        return open_backend(name, asked, jobs, warnings)
    except Unavailable as error:
        raise InputError(f"--backend {name} cannot run: {error}.") from None


def _prepared(sampler: Sampler, jobs: Sequence[Job]) -> Sampler:
    for job in jobs:
        sampler.prepare(job)
    return sampler


def in_background(task: Callable[[], T]) -> T:
    """A compile cannot be interrupted. In a thread of its own, Ctrl-C need not wait for it."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(task())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future.result()


def _open_gpu(device: int, jobs: Sequence[Job]) -> Sampler:
    return _prepared(CudaSampler(device), jobs)


def _open_gpus(devices: Sequence[int] | None, jobs: Sequence[Job], warnings: Warnings) -> list[Sampler]:
    count = count_devices()
    if devices and max(devices) >= count:
        raise InputError(f"--devices {max(devices)}: this machine's GPUs are numbered 0 to {count - 1}.")
    samplers = []
    failures = []
    for device in devices or range(count):
        try:
            # CUDA's current device belongs to the thread, and the caller's is not ours to change.
            samplers.append(in_background(partial(_open_gpu, device, jobs)))
        except Unavailable as error:
            failures.append(str(error))
        except Exception as error:
            failures.append(f"GPU {device} does not start ({reason(error)})")
    if not samplers:
        raise Unavailable(failures[0])
    for failure in failures:
        warnings.add(f"{failure}. The other GPUs do its share.")
    return samplers
