"""How often the 95% interval of `--tolerance` holds the true value."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusticky
from bench.replay import replayed, unsolved
from gpusticky.output.layout import Table
from tests.known import KNOWN, SYSTEMS, WIDER

SAMPLED, REPLAYED = 8e-3, 6e-4  # tolerances, over the spread of one path's outcome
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
    "a wavy drift": {"drift": "0.5*sin(5*x)", "kappa": 0},
    "barrier": {"lower": 80, "kappa": "inf", "sigma": "0.3*x", "x0": 100, "observable": "max(x - 100, 0)"},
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


def _cases() -> Iterator[tuple[str, gpusticky.Problem, float]]:
    for name in _PLAIN:
        yield name, gpusticky.Problem(**KNOWN[name].options), KNOWN[name].true
    for name, options in _AWKWARD.items():
        problem = gpusticky.Problem(**{"kappa": 1} | options)
        yield name, problem, gpusticky.reference(problem).value
    for name, (options, true) in (WIDER | SYSTEMS).items():
        observable = list(true)[-1 if name in SYSTEMS else 0]
        yield name, gpusticky.Problem(**options, observable=observable), true[observable]


def _held(problem: gpusticky.Problem, true: float, tolerance: float, seeds: int) -> float:
    runs = (gpusticky.estimate(problem, tolerance=tolerance, seed=seed) for seed in range(seeds))
    return sum(bool(run.converged and run.low <= true <= run.high) for run in runs) / seeds  # type: ignore[operator]


def _can_replay(name: str, problem: gpusticky.Problem) -> bool:
    """The noise-free value at many steps is too dear with time in a coefficient, or a σ that vanishes."""
    return not (problem.state or name in ("clock", "seasons", "cir-bond", "lognormal", "fixation"))


def measure(quick: bool) -> Iterator[Table]:
    seeds, rows, shares = 4 if quick else 40, [], []
    for name, problem, true in _cases():
        with warnings.catch_warnings(action="ignore"), unsolved():
            spread = (gpusticky.estimate(problem, paths=10**4, seed=99).stderr or 0.0) * 100
            sampled = _held(problem, true, SAMPLED * spread, seeds)
            with replayed():
                tight = _held(problem, true, REPLAYED * spread, seeds) if _can_replay(name, problem) else math.nan
        shares.append((sampled, tight))
        rows.append([name, f"{sampled:.0%}", "-" if math.isnan(tight) else f"{tight:.0%}"])
    for label, summary in (("all", np.nanmean), ("the worst", np.nanmin)):
        rows.append([label, *(f"{share:.1%}" for share in summary(shares, axis=0))])
    header = [f"{len(shares)} problems, {seeds} seeds", f"sampled to {SAMPLED:.1%}", f"replayed to {REPLAYED:.2%}"]
    yield Table(header, rows)
