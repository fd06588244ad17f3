"""`doctor`: what is installed, and a self-test of each backend."""

from __future__ import annotations

import platform
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gpusticky.backends.base import Sampler, Unavailable, split
from gpusticky.backends.binning import Axis
from gpusticky.backends.compiler import find_compiler
from gpusticky.backends.gpus import count_devices, load_cupy
from gpusticky.backends.job import Batch, Job, empty_trace
from gpusticky.backends.philox import KNOWN_ANSWERS
from gpusticky.backends.selection import BACKENDS, Hardware, open_backend
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.engine.pool import LocalPool
from gpusticky.engine.run import measure_rate
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings, reason
from gpusticky.expressions.numbers import choice
from gpusticky.expressions.tree import X
from gpusticky.machine import usable_cores
from gpusticky.model.problem import Problem, model_of
from gpusticky.options import Tables
from gpusticky.output.layout import MISSING, Page, Table, number
from gpusticky.statistics.tally import Tally
from gpusticky.studies.inputs.arguments import command
from gpusticky.studies.means.step_mean import SUSPECT
from gpusticky.studies.results.result import Result

# The scheme's mean for sbm-1 at h = 1/64, found apart from this package and good to 2e-8.
_KNOWN_MEAN = 0.313128824
_NEVER = threading.Event()
_CHECKS = {
    "philox": "Philox",
    "agrees_with_numpy": "agrees with numpy",
    "known_mean": "known mean",
    "histogram": "histogram",
    "trace": "trace",
}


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

    def _page(self) -> Page:
        facts = {
            "Python": self.python,
            "cores": str(self.cores),
            "compiler": self.compiler,
            "SIMD": self.simd,
            "CuPy": self.cupy,
            "driver": self.driver,
            **({f"GPU {i}": gpu for i, gpu in enumerate(self.gpus)} or {"GPUs": ""}),
        }
        marks = {True: "pass", False: "FAIL", None: MISSING}
        rows = [
            [
                name,
                found.verdict,
                *(marks[found.checks.get(check)] for check in _CHECKS),
                number(found.steps_per_second),
            ]
            for name, found in self.backends.items()
        ]
        page = Page([Table((), [(name, fact or "none") for name, fact in facts.items()]), ""])
        page.append(Table(["backend", "verdict", *_CHECKS.values(), "steps/s"], rows))
        page += [f"{name}: {found.advice}." for name, found in self.backends.items() if found.advice]
        return page


@command
def doctor(*, backend: str | None = None) -> Checkup:
    """List the compiler and the GPUs, and test every backend, or only `backend`.

    Returns
    -------
    Checkup
        With `ok`, and a verdict for each of `backends`.

    Examples
    --------
    >>> import gpusticky
    >>> gpusticky.doctor(backend="numpy").ok
    True
    """
    names: tuple[str, ...]
    if backend is None:
        names = BACKENDS
    else:
        names = (choice(backend, "--backend", BACKENDS),)
    warnings = Warnings()
    verdicts = {name: _examine(name, warnings) for name in names}
    allowed: tuple[str, ...]
    if backend is None:
        allowed = ("ok", "unavailable")
    else:
        allowed = ("ok",)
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
    if version:
        return f"CUDA {version // 1000}.{version % 1000 // 10}"
    return None


def _gpus() -> str:
    found = (load_cupy().cuda.runtime.getDeviceProperties(device) for device in range(count_devices()))
    return "\n".join(
        f"{gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}, {gpu['totalGlobalMem'] / 2**30:.0f} GiB"
        for gpu in found
    )


def _examine(name: str, warnings: Warnings) -> Verdict:
    job = Job(model_of(Problem(upper=2)), 64, 0, "float32")
    checks = dict[str, bool]()
    try:
        samplers = open_backend(name, Hardware(), [job], warnings)
        pool = LocalPool(Hardware(name), warnings)
        pool.prepare([job])
        rate = measure_rate(pool, Work(replace(job, steps=1024), 2**40))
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
    yield "philox", all(tuple(sampler.philox(counter, key)) == block for counter, key, block in KNOWN_ANSWERS)

    general = model_of(Problem(drift="2+sin(x)", sigma="0.5+x", kappa=4, upper=4, x0=0.05))
    single, double = (Job(general, 130, 2**40 + 1, precision) for precision in ("float32", "float64"))
    yield "agrees_with_numpy", _means_agree(sampler, single, 1e-4) and _means_agree(sampler, double, 1e-11)

    batches = split(job, 0, paths, sampler.batch_size(job))
    tally = sum((part for _, part in sampler.stream(batches, _NEVER)), Tally())
    yield "known_mean", abs((tally.mean or 0.0) - _KNOWN_MEAN) < SUSPECT * (tally.stderr or 0.0)

    # A system that uses every kernel: flags, correlated noise, time, a histogram and a trace.
    state: Tables = {
        "x": {"drift": "t - (y == 0)", "lower": 0, "kappa": 1},
        "y": {"lower": 0, "kappa": 0.5, "x0": 0.1},
    }
    system = model_of(Problem(state=state, correlation=0.5, observable="x*y"))
    short = Job(system, 6, 1, "float64", "gaussian")
    yield "histogram", _histograms_agree(sampler, Batch(replace(short, axes=(Axis(X, 0.0, 2.0, 8),)), 7, 17_000))
    yield "trace", _traces_agree(sampler, Batch(replace(short, every=2), 7, 300))


def _means_agree(sampler: Sampler, job: Job, tolerance: float) -> bool:
    means = [each.tally(Batch(job, 2**32 + 5, 300), _NEVER).means for each in (sampler, NumpySampler())]
    return bool(np.ptp(means) < tolerance)


def _histograms_agree(sampler: Sampler, batch: Batch) -> bool:
    ours, theirs = (np.asarray(each.tally(batch, _NEVER).histogram) for each in (sampler, NumpySampler()))
    return bool(ours[0].sum() == batch.size and np.array_equal(ours[0], theirs[0]) and np.abs(ours - theirs).max() < 50)


def _traces_agree(sampler: Sampler, batch: Batch) -> bool:
    ours, theirs = (empty_trace(batch.job, batch.size) for _ in range(2))
    sampler.trace(batch, ours, _NEVER)
    NumpySampler().trace(batch, theirs, _NEVER)
    pairs = zip(ours.arrays(), theirs.arrays(), strict=True)
    return all(np.allclose(a, b, rtol=0, atol=1e-9, equal_nan=True) for a, b in pairs)
