"""`--tolerance` on problems with a small feature: beside release 0.3, and over three decades of the feature's size."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import gpusticky
from bench.feature_cases import BIASED, FAMILIES, SLOW, Case
from bench.history import ROOT, checked_out
from bench.overheads import python
from bench.size import Size
from bench.timing import on_cores
from gpusticky.output.layout import Table

RELEASE = "c89589d"
_FAR_MISS = 3  # half-widths
_TIMED = """
import gpusticky, json, sys, time, warnings
warnings.simplefilter("ignore")
start = time.perf_counter()
found = gpusticky.estimate(**json.loads(sys.argv[1]), backend="cpu", threads=1).to_dict()
print(json.dumps([time.perf_counter() - start, found["converged"], found["low"], found["high"]]))
"""


class _Run(NamedTuple):
    seconds: float
    converged: bool
    low: float | None
    high: float | None

    def verdict(self, true: float) -> str:
        if self.low is None or self.high is None:
            return "no interval"
        if not self.low <= true <= self.high:
            return "WRONG"
        if self.converged:
            return "met"
        return "wider"


def measure(size: Size) -> Iterator[Table]:
    with checked_out(RELEASE) as release:
        yield _beside(size, release, SLOW, size.pick(tiny=1, quick=20, full=60))
        yield _beside(size, release, BIASED, size.pick(tiny=1, quick=10, full=30))
    yield _coverage(size)


def _run(tree: object, case: Case, max_time: float) -> _Run:
    options = case.options | {"observable": case.observable, "tolerance": case.tolerance, "max_time": max_time}
    with on_cores(1):
        printed = python("-c", _TIMED, json.dumps(options), PYTHONPATH=str(tree), PYTHONSAFEPATH="1")
    return _Run(*json.loads(printed))


def _beside(size: Size, release: str, cases: dict[str, Case], max_time: float) -> Table:
    """A time includes any compiling that the cache does not spare."""
    rows = []
    for name, case in size.cases(list(cases.items())):
        row = [name]
        for tree in (ROOT, release):
            run = _run(tree, case, max_time)
            row += [f"{run.seconds:.1f}", run.verdict(case.true)]
        rows.append(row)
    return Table([f"seconds, with --max-time {max_time:g}", "here", "", RELEASE, ""], rows)


def _coverage(size: Size) -> Table:
    """Each run has a seed and a size of its own. The sizes are evenly spaced in their logarithm."""
    sizes = np.geomspace(1, 1e-3, size.pick(tiny=1, quick=7, full=25)).tolist()
    rows = []
    for family in size.cases(FAMILIES):
        misses = [_miss(family(feature_size), seed) for seed, feature_size in enumerate(sizes)]
        met = np.array([miss for miss in misses if miss is not None])
        counts = (len(misses), met.size, np.sum(met <= 1), np.sum(met > _FAR_MISS))
        rows.append([family.__name__, *map(str, counts)])
    return Table(["family", "runs", "met", "of those, hold", f"miss by {_FAR_MISS} half-widths"], rows)


def _miss(case: Case, seed: int) -> float | None:
    """How far the true value is from the mean, in half-widths. None if the tolerance was not met."""
    with warnings.catch_warnings(action="ignore"):
        found = gpusticky.estimate(
            **case.options, observable=case.observable, tolerance=case.tolerance, seed=seed, max_time=20
        )
    if not found.converged:
        return None
    assert found.mean is not None and found.high is not None
    return abs(found.mean - case.true) / (found.high - found.mean)
