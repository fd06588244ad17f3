"""What is installed, and a self-test of each backend."""

from __future__ import annotations

import platform
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from gpusticky.backends.base import Sampler, Unavailable, split
from gpusticky.backends.compiler import find_compiler
from gpusticky.backends.gpus import count_devices, load_cupy
from gpusticky.backends.job import Batch, Job, Tally
from gpusticky.backends.philox import KNOWN_ANSWERS
from gpusticky.backends.selection import BACKENDS, Hardware, open_backend
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.errors import Warnings, reason
from gpusticky.machine import usable_cores
from gpusticky.model.numbers import choice
from gpusticky.model.problem import Problem
from gpusticky.running.pool import LocalPool
from gpusticky.running.run import measure_rate
from gpusticky.running.work import Work
from gpusticky.studies.levels import SUSPECT
from gpusticky.studies.result import Result

# The scheme's mean for sbm-1 at h = 1/64, found apart from this package and good to 2e-8.
_KNOWN_MEAN = 0.313128824


@dataclass(frozen=True)
class Verdict:
    """`verdict` is "ok", "failed" or "unavailable". `advice` says why, and what to install."""

    verdict: str
    checks: dict[str, bool] = field(default_factory=dict)
    steps_per_second: float | None = None
    advice: str | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Checkup(Result):
    """`ok` is false if a backend failed its checks, or if the one asked for cannot run."""

    _command = "doctor"
    ok: bool
    python: str
    cores: int
    compiler: str | None
    simd: str | None
    cupy: str | None
    driver: str | None
    gpus: list[str]
    backends: dict[str, Verdict]


def doctor(*, backend: str | None = None) -> Checkup:
    """List the compiler and the GPUs, and test every backend, or only `backend`."""
    names = BACKENDS if backend is None else (choice(backend, "--backend", BACKENDS),)
    warnings = Warnings()
    verdicts = {name: _examine(name, warnings) for name in names}
    allowed = ("ok", "unavailable") if backend is None else ("ok",)
    return Checkup(
        ok=all(found.verdict in allowed for found in verdicts.values()),
        python=platform.python_version(),
        cores=usable_cores(),
        compiler=_if_any(lambda: find_compiler().version),
        simd=_if_any(lambda: find_compiler().simd),
        cupy=_if_any(lambda: load_cupy().__version__),
        driver=_if_any(_driver),
        gpus=(_if_any(_gpus) or "").splitlines(),
        backends=verdicts,
        warnings=warnings,
    )


def _if_any(fact: Callable[[], str | None]) -> str | None:
    try:
        return fact()
    except Exception:  # the backend's verdict gives the reason
        return None


def _driver() -> str | None:
    version = load_cupy().cuda.runtime.driverGetVersion()
    return f"CUDA {version // 1000}.{version % 1000 // 10}" if version else None


def _gpus() -> str:
    found = (load_cupy().cuda.runtime.getDeviceProperties(device) for device in range(count_devices()))
    return "\n".join(
        f"{gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}, {gpu['totalGlobalMem'] / 2**30:.0f} GiB"
        for gpu in found
    )


def _examine(name: str, warnings: Warnings) -> Verdict:
    job, checks = Job(Problem(upper=2), 64, 0, "float32"), dict[str, bool]()
    try:
        samplers = open_backend(name, Hardware(), [job], warnings)
        pool = LocalPool(Hardware(name), warnings)
        pool.prepare([job])
        rate = measure_rate(pool, Work(Job(job.problem, 1024, 0, "float32"), 2**40))
        for sampler in dict.fromkeys(samplers):
            for check, passed in _checks(sampler, job, int(min(max(0.2 * rate / job.steps, 2**12), 2**26))):
                checks[check] = checks.get(check, True) and passed
    except Unavailable as error:
        return Verdict("unavailable", advice=str(error))
    except Exception as error:
        return Verdict("failed", checks, advice=f"it stopped with an error ({reason(error)}); use another --backend")
    if all(checks.values()):
        return Verdict("ok", checks, rate)
    return Verdict("failed", checks, rate, "its numbers are wrong on this machine; use another --backend")


def _checks(sampler: Sampler, job: Job, paths: int) -> Iterator[tuple[str, bool]]:
    never = threading.Event()
    yield "philox", all(tuple(sampler.philox(counter, key)) == block for counter, key, block in KNOWN_ANSWERS)

    general = Problem(drift="2+sin(x)", sigma="0.5+x", kappa=4, upper=4, x0=0.05)
    agrees = True
    for precision, tolerance in (("float32", 1e-4), ("float64", 1e-11)):
        batch = Batch(Job(general, 130, 2**40 + 1, precision), 2**32 + 5, 300)
        means = np.array([each.tally(batch, never).mean for each in (sampler, NumpySampler())])
        agrees &= bool(np.ptp(means) < tolerance)
    yield "agrees_with_numpy", agrees

    batches = split(job, 0, paths, sampler.batch_size(job))
    tally = sum((part for _, part in sampler.stream(batches, never)), Tally())
    yield "known_mean", abs((tally.mean or 0.0) - _KNOWN_MEAN) < SUSPECT * (tally.stderr or 0.0)
