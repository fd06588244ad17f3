"""Seconds to a tolerance, beside an earlier commit and beside Numba at its best single step size.

BENCH_COMMIT names the commit. By default it is release 0.2. Each time is of one whole call on one core, after a loose
run that fills the caches.
"""

from __future__ import annotations

import json
import os
import statistics
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusticky
from bench import peers
from bench.history import ROOT, checked_out
from bench.overheads import python
from bench.size import Size
from bench.timing import on_cores, rates, theirs, unsolved
from gpusticky.output.layout import Table
from gpusticky.statistics.intervals import Z95
from tests.known import KNOWN, WIDER

Options = dict[str, Any]
ONE_COMPONENT: dict[str, Options] = {
    **{name: {"problem": name} for name in ("diffusion-a", "sbm-1", "short-rate")},
    **{name: {"problem": str(ROOT / "examples" / f"{name}.toml")} for name in ("queue", "particle")},
    "barrier": {"lower": 80, "kappa": "inf", "sigma": "0.3*x", "x0": 100, "observable": "max(x - 100, 0)"},
    "cir-bond": WIDER["cir-bond"].options | {"observable": 1},
}
SYSTEMS: dict[str, Options] = {
    name: {"problem": str(ROOT / "examples" / f"{name}.toml")} for name in ("tandem", "channel", "two_factor_bond")
}
_TIMED = """
import gpusticky, json, sys, time
options, tolerance = json.loads(sys.argv[1]), float(sys.argv[2])
gpusticky.estimate(**options, tolerance=30 * tolerance, threads=1)
start = time.perf_counter()
found = gpusticky.estimate(**options, tolerance=tolerance, threads=1, seed=1)
print(time.perf_counter() - start if found.converged else "nan")
"""


def _seconds(tree: object, options: Options, tolerance: float) -> float:
    with on_cores(1):
        return float(
            python("-c", _TIMED, json.dumps(options), str(tolerance), PYTHONPATH=str(tree), PYTHONSAFEPATH="1")
        )


def _spread(options: Options) -> float:
    with warnings.catch_warnings(action="ignore"), unsolved():
        return (gpusticky.estimate(**options, paths=10**4, seed=99).stderr or 0.0) * 100


def _numba_seconds(tolerance: float, size: Size) -> float:
    """The paper's scheme on `diffusion-a`: the steps that its noise-free bias calls for, over the measured rate."""
    known, steps = np.array([2048, 8192]), np.geomspace(64, 1e8, 4000)
    (study,) = gpusticky.sweep("diffusion-a", h=1 / known, exact=True).studies
    errors = np.array(study.mean) - KNOWN["diffusion-a"].true
    first, second = np.linalg.solve(np.column_stack([1 / known, known**-1.5]), errors)
    bias = np.abs(first / steps + second / steps**1.5)
    work = (steps * (Z95 * _spread({"problem": "diffusion-a"}) / (tolerance - bias)) ** 2)[bias < tolerance].min()
    case = peers.CASES["diffusion-a"]
    return float(work / rates({"lanes": theirs(peers.numba_lanes(case), case.mean)}, size)["lanes"])


def measure(size: Size) -> Iterator[Table]:
    commit = os.environ.get("BENCH_COMMIT", "02ed60d")
    share = size.pick(tiny=0.03, quick=4e-3, full=1e-3)
    error = size.pick(tiny=0.02, quick=1e-3, full=1e-3)
    here, there = _seconds(ROOT, {"problem": "diffusion-a"}, error), _numba_seconds(error, size)
    row = [f"diffusion-a to {error:g}", f"{here:.3g}", f"{there:.3g}", f"{there / here:.0f}"]
    yield Table(["seconds", "here", "Numba, worked out", "ratio"], [row])
    with checked_out(commit) as other:
        for problems in (ONE_COMPONENT, SYSTEMS):
            rows, ratios = [], []
            for name, options in size.cases(list(problems.items())):
                tolerance = share * _spread(options)
                here, there = (_seconds(tree, options, tolerance) for tree in (ROOT, other))
                ratios.append(there / here)
                rows.append([name, f"{here:.3g}", f"{there:.3g}", f"{ratios[-1]:.1f}"])
            rows.append(["geometric mean", "", "", f"{statistics.geometric_mean(ratios):.1f}"])
            yield Table([f"seconds to {share:g} of the spread", "here", commit, "ratio"], rows)
