"""`doctor`: what is installed, and a self-test of each backend."""

from __future__ import annotations

import platform
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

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
from gpusticky.model.model import Model
from gpusticky.model.problem import Problem, model_of
from gpusticky.options import Tables
from gpusticky.output.layout import MISSING, Page, Table, number
from gpusticky.statistics.tally import Tally
from gpusticky.studies.inputs.arguments import command
from gpusticky.studies.means.step_mean import SUSPECT
from gpusticky.studies.results.result import Result

Fact = TypeVar("Fact")

# The scheme's mean for sbm-1 at h = 1/64, found apart from this package and good to 2e-8.
_KNOWN_MEAN = 0.313128824
_NEVER = threading.Event()
# The known mean is sampled for about so long, with a number of paths within these limits.
_MEAN_SECONDS = 0.2
_FEWEST_PATHS = 2**12
_MOST_PATHS = 2**26
# How far a backend may be from NumPy on the same paths. These allow for rounding alone.
_MEAN_TOLERANCE = {"float32": 1e-4, "float64": 1e-11}
_STATE_TOLERANCE = 1e-9
_WEIGHT_TOLERANCE = 50  # in a histogram's units of weight
_MARKS = {True: "pass", False: "FAIL", None: MISSING}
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
        page = Page([self._facts(), "", self._verdicts()])
        for name, found in self.backends.items():
            if found.advice:
                page.append(f"{name}: {found.advice}.")
        return page

    def _facts(self) -> Table:
        facts = {
            "Python": self.python,
            "cores": str(self.cores),
            "compiler": self.compiler,
            "SIMD": self.simd,
            "CuPy": self.cupy,
            "driver": self.driver,
        }
        for device, gpu in enumerate(self.gpus):
            facts[f"GPU {device}"] = gpu
        if not self.gpus:
            facts["GPUs"] = None
        return Table((), [(name, fact or "none") for name, fact in facts.items()])

    def _verdicts(self) -> Table:
        rows = []
        for name, found in self.backends.items():
            marks = [_MARKS[found.checks.get(check)] for check in _CHECKS]
            rows.append([name, found.verdict, *marks, number(found.steps_per_second)])
        return Table(["backend", "verdict", *_CHECKS.values(), "steps/s"], rows)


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
    if backend is None:
        names = list(BACKENDS)
        allowed = {"ok", "unavailable"}
    else:
        names = [choice(backend, "--backend", BACKENDS)]
        allowed = {"ok"}
    warnings = Warnings()
    verdicts = {name: _examine(name, warnings) for name in names}
    is_ok = all(found.verdict in allowed for found in verdicts.values())
    compiler = _if_any(lambda: find_compiler().version)
    simd = _if_any(lambda: find_compiler().simd)
    cupy = _if_any(lambda: load_cupy().__version__)
    return Checkup(
        ok=is_ok,
        python=platform.python_version(),
        cores=usable_cores(),
        compiler=compiler,
        simd=simd,
        cupy=cupy,
        driver=_if_any(_driver),
        gpus=_if_any(_gpus) or [],
        backends=verdicts,
        warnings=warnings,
    )


def _if_any(fact: Callable[[], Fact]) -> Fact | None:
    try:
        return fact()
    except Exception:  # the backend's verdict gives the reason
        return None


def _driver() -> str | None:
    version = load_cupy().cuda.runtime.driverGetVersion()  # 12040 stands for 12.4
    if not version:
        return None
    major, rest = divmod(version, 1000)
    return f"CUDA {major}.{rest // 10}"


def _gpus() -> list[str]:
    descriptions = []
    for device in range(count_devices()):
        gpu = load_cupy().cuda.runtime.getDeviceProperties(device)
        gibibytes = gpu["totalGlobalMem"] / 2**30
        descriptions.append(f"{gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}, {gibibytes:.0f} GiB")
    return descriptions


def _examine(name: str, warnings: Warnings) -> Verdict:
    job = Job(model_of(Problem(upper=2)), 64, 0, "float32")
    checks: dict[str, bool] = {}
    try:
        samplers = open_backend(name, Hardware(), [job], warnings)
        pool = LocalPool(Hardware(name), warnings)
        pool.prepare([job])
        rate = measure_rate(pool, Work(replace(job, steps=1024), 2**40))
        paths = int(np.clip(_MEAN_SECONDS * rate / job.steps, _FEWEST_PATHS, _MOST_PATHS))
        for sampler in dict.fromkeys(samplers):  # threads may share one
            for check, passed in _checks(sampler, job, paths):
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
    yield "agrees_with_numpy", all(_means_agree(sampler, general, precision) for precision in _MEAN_TOLERANCE)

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
    binned = replace(short, axes=(Axis(X, 0.0, 2.0, 8),))
    yield "histogram", _histograms_agree(sampler, Batch(binned, first=7, size=17_000))
    traced = replace(short, every=2)
    yield "trace", _traces_agree(sampler, Batch(traced, first=7, size=300))


def _means_agree(sampler: Sampler, model: Model, precision: str) -> bool:
    """The seed and the paths' indices need more than 32 bits."""
    job = Job(model, 130, 2**40 + 1, precision)
    batch = Batch(job, first=2**32 + 5, size=300)
    means = sampler.tally(batch, _NEVER).means
    expected = NumpySampler().tally(batch, _NEVER).means
    return bool(np.abs(means - expected).max() < _MEAN_TOLERANCE[precision])


def _histograms_agree(sampler: Sampler, batch: Batch) -> bool:
    """The first row has the plain counts, which must be equal. The others have weights."""
    histogram = np.asarray(sampler.tally(batch, _NEVER).histogram)
    expected = np.asarray(NumpySampler().tally(batch, _NEVER).histogram)
    counts_agree = histogram[0].sum() == batch.size and np.array_equal(histogram[0], expected[0])
    return bool(counts_agree and np.abs(histogram - expected).max() < _WEIGHT_TOLERANCE)


def _traces_agree(sampler: Sampler, batch: Batch) -> bool:
    trace = empty_trace(batch.job, batch.size)
    expected = empty_trace(batch.job, batch.size)
    sampler.trace(batch, trace, _NEVER)
    NumpySampler().trace(batch, expected, _NEVER)
    for part, expected_part in zip(trace.arrays(), expected.arrays(), strict=True):
        if not np.allclose(part, expected_part, rtol=0, atol=_STATE_TOLERANCE, equal_nan=True):
            return False
    return True
