"""Steps a second for several contenders, in turns, so that all see the same machine."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple
from unittest import mock

import gpusticky
from bench.size import Size
from gpusticky.studies.runs.solutions import Solutions

STEPS = 1024
_FEWEST_PATHS = 2**12  # one of the peers' chunks
ONE_CORE: dict[str, Any] = {"backend": "cpu", "threads": 1}
Peer = Callable[[int], Any]  # from a number of paths to each one's outcome


class Contender(NamedTuple):
    run: Callable[[int], tuple[float, float]]  # from a number of paths to their mean and its standard error
    mean: float  # what that should be
    cores: int = 1


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Pins every thread, so that neither a peer's pool nor our solvers can borrow a core."""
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


@contextmanager
def unsolved() -> Iterator[None]:
    """With no reference or prediction beside the answer, which never rests on them."""
    with mock.patch.object(Solutions, "find"):
        yield


def ours(
    problem: gpusticky.Problem | str,
    mean: float,
    backend: str = "cpu",
    precision: str = "float32",
    threads: int = 1,
    flags: str = "",
) -> Contender:
    """The whole public call, with the reference and the prediction that a user's run pays for."""

    def run(paths: int) -> tuple[float, float]:
        with mock.patch.dict(os.environ, {"GPUSTICKY_CXXFLAGS": flags} if flags else {}):
            found = gpusticky.estimate(
                problem, h=1 / STEPS, paths=paths, backend=backend, precision=precision, threads=threads
            )
        return found.mean or 0.0, found.stderr or 0.0

    return Contender(run, mean, threads)


def theirs(peer: Peer, mean: float) -> Contender:
    def run(paths: int) -> tuple[float, float]:
        outcomes = peer(paths).astype(float)
        return outcomes.mean(), outcomes.std() / math.sqrt(paths)

    return Contender(run, mean)


def _seconds(label: str, contender: Contender, paths: int) -> float:
    """A contender whose mean is wrong ends the benchmark."""
    with on_cores(contender.cores):
        start = time.perf_counter()
        mean, stderr = contender.run(paths)
        taken = time.perf_counter() - start
    if not abs(mean - contender.mean) < 5 * stderr:
        raise SystemExit(f"{label} gives {mean} ± {stderr:.1g}, not {contender.mean}.")
    return taken


def _paths_for(label: str, contender: Contender, seconds: float) -> int:
    """A power of two of paths whose steps take about so long. A call's fixed cost cancels between two sizes."""
    paths = _FEWEST_PATHS
    _seconds(label, contender, paths)  # compiles
    smallest = min(_seconds(label, contender, paths) for _ in range(2))
    while True:
        paths *= 4
        extra = _seconds(label, contender, paths) - smallest
        # Less than the fixed cost could be that cost's own noise.
        if extra > max(seconds / 4, smallest):
            taken = extra * paths / (paths - _FEWEST_PATHS)
            return paths << max(0, round(math.log2(seconds / taken)))


def rates(contenders: Mapping[str, Contender], size: Size) -> dict[str, float]:
    """The best of several rounds, each of about two seconds."""
    seconds = size.pick(tiny=0.0, quick=0.5, full=2.0)
    rounds = size.pick(tiny=1, quick=2, full=3)
    if size is Size.TINY:
        sizes = dict.fromkeys(contenders, _FEWEST_PATHS)
    else:
        sizes = {label: _paths_for(label, contender, seconds) for label, contender in contenders.items()}
    best = dict.fromkeys(contenders, 0.0)
    for _ in range(rounds):
        for label, contender in contenders.items():
            best[label] = max(best[label], sizes[label] * STEPS / _seconds(label, contender, sizes[label]))
    return best
