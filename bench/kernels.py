"""One component: each backend beside each peer."""

from __future__ import annotations

import ctypes
import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import gpusticky
from bench import peers
from bench.size import Size
from bench.timing import STEPS, Contender, ours, rates, theirs
from gpusticky.backends.base import Unavailable, split
from gpusticky.backends.compiler import build, find_compiler
from gpusticky.backends.cpu import CpuSampler, cpu_source
from gpusticky.backends.gpus import count_devices, load_cupy
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.launch import launch
from gpusticky.backends.source import code_of
from gpusticky.model.problem import model_of
from gpusticky.model.reading.presets import PRESETS
from gpusticky.output.layout import Table
from gpusticky.statistics.tally import Tally

AVX2 = "-march=haswell -mtune=native"
PEERS = {
    "Numba loop": peers.numba_loop,
    "Numba, in lanes": peers.numba_lanes,
    "JAX scan": peers.jax_scan,
    "NumPy loop": peers.array_loop,
}
_RATIOS = [
    ("cpu", "fastest peer"),
    ("cpu, AVX2 build", "fastest peer"),
    ("cpu", "Numba loop"),
    ("cpu, float64", "Numba loop"),
    ("cpu", "JAX scan"),
    ("cpu, kernel alone", "Philox alone"),
    ("cpu, two threads", "cpu"),
    ("numpy", "NumPy loop"),
    ("cuda", "CuPy loop"),
    ("cuda", "cpu"),
]


def preset(name: str) -> gpusticky.Problem:
    return gpusticky.Problem(**{key: PRESETS[name][key] for key in ("drift", "sigma", "kappa", "upper")})


def _philox_alone() -> Contender:
    job = Job(model_of(gpusticky.Problem()), STEPS, 0, "float32")
    source = cpu_source(code_of(job).text) + Path(__file__).with_name("philox_alone.cpp").read_text()
    function = build(source, find_compiler()).philox_alone
    function.restype = ctypes.c_double

    def run(paths: int) -> tuple[float, float]:
        return function(launch(Batch(job, 0, paths), paths, 0, STEPS).tobytes()), 1 / math.sqrt(12 * paths * STEPS)

    return Contender(run, 0.5)


def _kernel_alone(name: str) -> Contender:
    job, sampler = Job(model_of(preset(name)), STEPS, 0, "float32"), CpuSampler()

    def run(paths: int) -> tuple[float, float]:
        batches = split(job, 0, paths, sampler.batch_size(job))
        tally = sum((sampler.tally(batch, threading.Event()) for batch in batches), Tally())
        return tally.means[0], tally.stderrs[0]

    return Contender(run, peers.CASES[name].mean)


def _contenders(name: str) -> dict[str, Contender]:
    case = peers.CASES[name]
    found = {label: theirs(peer(case), case.mean) for label, peer in PEERS.items()}
    found |= {
        "Philox alone": _philox_alone(),
        "cpu, kernel alone": _kernel_alone(name),
        "cpu": ours(name, case.mean),
        "cpu, float64": ours(name, case.mean, precision="float64"),
        "cpu, two threads": ours(name, case.mean, threads=2),
        "numpy": ours(name, case.mean, "numpy"),
    }
    if "512" in find_compiler().simd:
        found["cpu, AVX2 build"] = ours(name, case.mean, flags=AVX2)
    with suppress(Unavailable):
        count_devices()
        found["CuPy loop"] = theirs(peers.array_loop(case, load_cupy(), 2**22), case.mean)
        found["cuda"] = ours(name, case.mean, "cuda")
        found["cuda, float64"] = ours(name, case.mean, "cuda", "float64")
    return found


def measure(size: Size) -> Iterator[Table]:
    found = [rates(_contenders(name), size) for name in peers.CASES]
    yield Table(["steps a second", *peers.CASES], [[label, *(f"{r[label]:.3g}" for r in found)] for label in found[0]])
    for each in found:
        each["fastest peer"] = max(each[label] for label in PEERS)
    rows = [[f"{a} / {b}", *(f"{r[a] / r[b]:.2f}" for r in found)] for a, b in _RATIOS if a in found[0]]
    yield Table(["ratio", *peers.CASES], rows)
