"""Steps a second for each backend and each peer, in turns, so that all see the same machine."""

from __future__ import annotations

import ctypes
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from gpusticky.backends.arguments import arguments_of, launch

import gpusticky
from bench import peers
from gpusticky.backends.base import Unavailable
from gpusticky.backends.compiler import build, find_compiler
from gpusticky.backends.gpus import count_devices, load_cupy
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.source import join_source
from gpusticky.output.layout import Table

AVX2 = "-march=haswell -mtune=native"
Trial = Callable[[int], tuple[float, float, float]]  # paths to seconds, mean and standard error


class Contender(NamedTuple):
    trial: Trial
    mean: float
    cores: int = 1


@contextmanager
def _on_cores(count: int) -> Iterator[None]:
    """Pins every thread, so that no peer's pool can borrow a core."""
    allowed = sorted(os.sched_getaffinity(0))

    def pin(cores: list[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    pin(allowed[:count])
    try:
        yield
    finally:
        pin(allowed)


def _ours(name: str, backend: str, precision: str = "float32", threads: int = 1, flags: str = "") -> Contender:
    """Through the public function, so that batching and merging are in the time."""
    case = peers.CASES[name]

    def trial(paths: int) -> tuple[float, float, float]:
        # The prediction would share the pinned core with the sampling.
        with (
            mock.patch.dict(os.environ, {"GPUSTICKY_CXXFLAGS": flags} if flags else {}),
            mock.patch("gpusticky.studies.predictions.Predictions.find"),
        ):
            result = gpusticky.estimate(
                name, h=1 / case.steps, paths=paths, backend=backend, precision=precision, threads=threads
            )
        return paths * case.steps / result.steps_per_second, result.mean or 0.0, result.stderr or 0.0

    return Contender(trial, case.mean, threads)


def _peer(run: peers.Peer, case: peers.Case) -> Contender:
    def trial(paths: int) -> tuple[float, float, float]:
        start = time.perf_counter()
        x = run(paths).astype(float)
        return time.perf_counter() - start, x.mean(), x.std() / math.sqrt(paths)

    return Contender(trial, case.mean)


def _philox_alone(steps: int) -> Contender:
    job = Job(gpusticky.Problem(), steps, 0, "float32")
    source = join_source(arguments_of(job).code, "cpu") + Path(__file__).with_name("philox_alone.cpp").read_text()
    function = build(source, find_compiler()).philox_alone
    function.restype = ctypes.c_double

    def trial(paths: int) -> tuple[float, float, float]:
        start = time.perf_counter()
        mean = function(launch(Batch(job, 0, paths), paths, 0, steps).tobytes())
        return time.perf_counter() - start, mean, 1 / math.sqrt(12 * paths * steps)

    return Contender(trial, 0.5)


def _contenders(name: str) -> dict[str, Contender]:
    case = peers.CASES[name]
    found = {
        "Numba loop": _peer(peers.numba_loop(case), case),
        "JAX scan": _peer(peers.jax_scan(case), case),
        "NumPy loop": _peer(peers.array_loop(case), case),
        "Philox alone": _philox_alone(case.steps),
        "numpy": _ours(name, "numpy"),
        "cpu": _ours(name, "cpu"),
        "cpu, float64": _ours(name, "cpu", "float64"),
        "cpu, two threads": _ours(name, "cpu", threads=2),
    }
    if "512" in find_compiler().simd:
        found["cpu, AVX2 build"] = _ours(name, "cpu", flags=AVX2)
    with suppress(Unavailable):
        count_devices()
        found["CuPy loop"] = _peer(peers.array_loop(case, load_cupy(), 2**22), case)
        found["cuda"] = _ours(name, "cuda")
        found["cuda, float64"] = _ours(name, "cuda", "float64")
    return found


def _rates(name: str, seconds: float, rounds: int) -> dict[str, float]:
    """The best of several rounds. A contender whose mean is wrong ends the benchmark."""
    contenders, sizes, best = _contenders(name), {}, dict[str, float]()
    for label, contender in contenders.items():
        paths = 2**12
        with _on_cores(contender.cores):
            contender.trial(paths)  # compiles
            while (taken := contender.trial(paths)[0]) < seconds / 4:
                paths *= 4
                contender.trial(paths)
        sizes[label] = paths << max(0, round(math.log2(seconds / taken)))
    for _ in range(rounds):
        for label, contender in contenders.items():
            with _on_cores(contender.cores):
                taken, mean, stderr = contender.trial(sizes[label])
            if not abs(mean - contender.mean) < 5 * stderr:
                raise SystemExit(f"{label} gives {mean} ± {stderr:.1g} for {name}, not {contender.mean}.")
            best[label] = max(best.get(label, 0.0), sizes[label] * peers.CASES[name].steps / taken)
    return best


def measure(quick: bool) -> Iterator[Table]:
    rates = [_rates(name, *((0.2, 2) if quick else (1.0, 5))) for name in peers.CASES]
    yield Table(["steps a second", *peers.CASES], [[label, *(f"{r[label]:.3g}" for r in rates)] for label in rates[0]])
    pairs = [
        ("cpu", "Numba loop"),
        ("cpu, AVX2 build", "Numba loop"),
        ("cpu, float64", "Numba loop"),
        ("cpu", "JAX scan"),
        ("cpu", "NumPy loop"),
        ("cpu", "Philox alone"),
        ("cpu, two threads", "cpu"),
        ("numpy", "NumPy loop"),
        ("cuda", "CuPy loop"),
        ("cuda", "cpu"),
    ]
    rows = [[f"{a} / {b}", *(f"{r[a] / r[b]:.2f}" for r in rates)] for a, b in pairs if a in rates[0]]
    yield Table(["ratio", *peers.CASES], rows)
