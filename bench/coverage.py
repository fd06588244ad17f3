"""How often the 95% interval of `--tolerance` holds the true value."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

import gpusticky
from bench.size import Size
from bench.system_cases import CASES
from bench.timing import unsolved
from gpusticky.output.layout import Table
from tests.known import KNOWN, SYSTEMS, WIDER

TOLERANCE = 6e-3  # over the spread of one path's outcome
WALL_TOLERANCE = 0.02  # for the systems, whose steps cost more
_AWKWARD: dict[str, dict[str, Any]] = {
    "kappa 0.01": {"kappa": 0.01},
    "kappa 0.01, its atom": {"kappa": 0.01, "observable": "x == 0"},
    "kappa 0.05": {"kappa": 0.05},
    "start at 0.02": {"x0": 0.02},
    "start at 0.1, its atom": {"x0": 0.1, "observable": "x == 0"},
    "start at 0.2, absorbed": {"x0": 0.2, "kappa": "inf", "observable": "x == 0"},
    "x > 0.1": {"observable": "x > 0.1"},
    "x > 0.5": {"observable": "x > 0.5"},
    "time above 0.25": {"observable": 0, "running": "x > 0.25"},
    "the drift jumps": {"drift": "where(x < 0.5, 0.5, -1)"},
    "sqrt(x)": {"observable": "sqrt(x)"},
    "drift -1: the error changes sign": {"drift": -1},
    "drift -1 - x: the error changes sign": {"drift": "-1 - x", "kappa": 0.2},
    "drift -3, its atom": {"drift": -3, "observable": "x == 0"},
    "far absorbing wall": {"upper": 2.5, "upper_kappa": "inf", "kappa": 0.1, "drift": 1, "observable": "x == L"},
    "a wavy drift": {"drift": "0.5*sin(5*x)", "kappa": 0},
    "barrier": {"lower": 80, "kappa": "inf", "sigma": "0.3*x", "x0": 100, "observable": "max(x - 100, 0)"},
}
# None of these was used to choose a factor.
_UNTUNED: dict[str, dict[str, Any]] = {
    "double well": {"lower": None, "drift": "x - x^3", "x0": -1, "time": 3, "observable": "x > 0"},
    "logistic growth": {"drift": "2*x*(1 - x)", "sigma": 0.4, "x0": 0.1, "kappa": 0.3, "time": 2},
    "fast seasons": {"drift": "3*sin(9*t) - x", "kappa": 0.5, "observable": "x == 0"},
    "kappa in time": {"kappa": "0.1 + 2*t", "observable": 0, "running": "x == 0"},
    "thin slab": {"upper": 0.2, "kappa": 0.1, "upper_kappa": 0.3, "drift": 1, "observable": "x == L"},
    "sigma grows": {"sigma": "0.2 + x^2/(1 + x)", "kappa": 0.7, "drift": 0.3, "observable": "tanh(x)"},
    "killed on the wall": {"kappa": 0.4, "discount": "5*(x == 0)", "observable": "1 + x"},
    "stiff spring": {"drift": "-20*(x - 0.1)", "kappa": 0.2, "observable": "x == 0"},
    "overflow": {"upper": 1.8, "upper_kappa": "inf", "kappa": 0.3, "drift": 0.6, "sigma": 0.8, "observable": "x == L"},
    "digital": {"lower": 0.7, "kappa": "inf", "x0": 1, "sigma": "0.4*x", "observable": "x > 1.1", "discount": 0.03},
    "washboard": {"lower": None, "drift": "1 - 2*sin(3*x)", "time": 4},
    "dry friction": {"lower": None, "drift": "-2*sign(x)", "x0": 0.3, "observable": "abs(x)"},
    "long horizon": {"drift": "0.2 - 0.5*x", "kappa": 2, "time": 30, "observable": "x^2"},
    "slow near the wall": {"sigma": "sqrt(0.05 + x)", "drift": 0.1, "kappa": 0.05, "observable": "exp(-3*x)"},
    "leaky wall": {"lower": None, "x0": 0.2, "wall": {"w": {"inside": "x > 0", "reactivity": 4}}, "observable": "w"},
    "skew level": {"lower": None, "drift": "-x", "wall": {"w": {"at": "x == 0.3", "kappa": 0.2, "skew": 0.2}}},
    "shaking wall": {"lower": None, "x0": 1, "wall": {"w": {"inside": "x > 0.3*sin(6*t)", "kappa": "inf"}}},
    "moving sticky wall": {"lower": None, "wall": {"w": {"inside": "x > -t/2", "kappa": 1}}, "observable": "w"},
    "time to fill": {"drift": "1 - x", "kappa": 0.5, "stop": "x >= 1.5", "time": "inf", "observable": "t"},
    "discounted stop": {
        "sigma": "1 + x",
        "kappa": 1,
        "stop": "x >= 1",
        "time": 2,
        "discount": 1,
        "observable": "stopped",
    },
    "random start": {"x0": "exponential(0.3)", "kappa": 0.6, "drift": "cos(x)", "observable": "x == 0"},
    "table of sigma": {"sigma": "s(x)", "kappa": 1, "table": {"s": {"x": [0, 0.5, 2], "y": [0.4, 1.2, 0.8]}}},
    "radial spring": {"drift": "0.75/x - 2*x", "x0": 0.1},
    "late mean": {"drift": "-1", "kappa": 0.3, "time": 4, "average_from": 1},
}
_PLAIN = (
    "sbm-1",
    "sbm-10",
    "diffusion-a",
    "diffusion-b",
    "diffusion-c",
    "time-at-zero",
    "two-sticky-walls",
    "short-rate",
)


def _tuned() -> Iterator[tuple[str, gpusticky.Problem, float]]:
    for name in _PLAIN:
        yield name, gpusticky.Problem(**KNOWN[name].options), KNOWN[name].true
    for name, options in _AWKWARD.items():
        problem = gpusticky.Problem(**{"kappa": 1} | options)
        yield name, problem, gpusticky.reference(problem).value
    for name, (options, true) in (WIDER | SYSTEMS).items():
        observable = list(true)[-1 if name in SYSTEMS else 0]
        yield name, gpusticky.Problem(**options, observable=observable), true[observable]


def _untuned() -> Iterator[tuple[str, gpusticky.Problem, float]]:
    for name, options in _UNTUNED.items():
        problem = gpusticky.Problem(**options)
        yield name, problem, gpusticky.reference(problem).value


def _systems() -> Iterator[tuple[str, gpusticky.Problem, float]]:
    for name, (options, true) in CASES.items():
        yield name, gpusticky.Problem(**options), true()


def _held(problem: gpusticky.Problem, true: float, seeds: int, share: float) -> float:
    with unsolved():
        spread = (gpusticky.estimate(problem, paths=10**4, seed=99).stderr or 0.0) * 100
        runs = [gpusticky.estimate(problem, tolerance=share * spread, seed=seed) for seed in range(seeds)]
    return sum(bool(run.converged and run.low <= true <= run.high) for run in runs) / seeds  # type: ignore[operator]


def measure(size: Size) -> Iterator[Table]:
    seeds = size.pick(tiny=1, quick=4, full=10)
    most_problems = size.pick(tiny=2, quick=None, full=None)
    for kind, cases in (("untuned", _untuned), ("system", _systems), ("other", _tuned)):
        with warnings.catch_warnings(action="ignore"):
            tolerance = WALL_TOLERANCE if cases is _systems else TOLERANCE
            chosen = islice(cases(), most_problems)
            shares = {name: _held(problem, true, seeds, tolerance) for name, problem, true in chosen}
        rows = [[name, f"{share:.0%}"] for name, share in shares.items()]
        rows.append(["all", f"{np.mean(list(shares.values())):.1%}"])
        yield Table([f"{len(shares)} {kind} problems, {seeds} seeds", "holds the true value"], rows)
