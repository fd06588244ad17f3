"""Each kernel and `Problem` beside release 0.3, and `Simulation` beside `estimate`."""

from __future__ import annotations

import json
import timeit
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusticky
from bench.history import ROOT, checked_out
from bench.overheads import in_turns, python
from bench.size import Size
from bench.timing import ONE_CORE, on_cores
from gpusticky.expressions.operations import Array
from gpusticky.output.layout import Table

RELEASE = "c89589d"
_PLANE: dict[str, Any] = {"x": {}, "y": {}}
_RIM = {"rim": {"inside": "x^2 + y^2 < 1", "kappa": 0.5}}
_CHAIN = {"count": 6, "links": "chain", "kappa": 2}
_DIFFUSION_A = {"drift": "2 + sin(x)", "sigma": "0.5 + x", "kappa": 4, "upper": 4}
# The options of each problem, and how many paths take about half a second.
_KERNELS: dict[str, tuple[dict[str, Any], int]] = {
    "sticky Brownian motion, uniform": ({}, 2**20),
    "diffusion-a, uniform": (_DIFFUSION_A, 2**19),
    "diffusion-a, gaussian": (_DIFFUSION_A | {"scheme": "gaussian"}, 2**17),
    "diffusion-a, bridge": (_DIFFUSION_A | {"scheme": "bridge"}, 2**17),
    "sticky disc": ({"state": _PLANE, "wall": _RIM}, 2**16),
    "sticky ellipse": ({"state": _PLANE, "wall": {"rim": {"inside": "x^2 + 2*y^2 < 1", "kappa": 0.5}}}, 2**14),
    "flat stop": ({"stop": "x >= 2"}, 2**17),
    "circular stop": ({"state": _PLANE, "stop": "x^2 + y^2 >= 4"}, 2**16),
    "window on a sticky rim": ({"state": _PLANE, "wall": _RIM, "stop": "rim and x > 0.99"}, 2**15),
    "highest, no wall": ({"lower": None, "observable": "highest(x)"}, 2**17),
    "highest, sticky wall": ({"observable": "highest(x)"}, 2**17),
    "chain of six": ({"particles": _CHAIN, "observable": "bonds"}, 2**10),
    "chain of six, until it folds": ({"particles": _CHAIN, "stop": "bonds == 12", "observable": "t"}, 2**10),
}
_RATES = """
import json, sys, warnings, gpusticky as g
warnings.simplefilter("ignore")
options = {"observable": "x"} | json.loads(sys.argv[1])
print(max(g.estimate(**options, h=1/512, backend="cpu", threads=1).steps_per_second for _ in range(2)))
"""

_PARAMETRIC = {"drift": "a*(m - x)", "sigma": "s", "kappa": "k", "x0": 0.3}
_VALUES = {"a": 1.2, "m": 0.5, "s": 0.7, "k": 1.5}
_NEW_PROBLEM = """
import itertools, json, sys, timeit, gpusticky as g
options, values, name = json.loads(sys.argv[1])
problem = g.Problem(**options, param=values)
fresh = (values | {name: values[name] + 1e-3*k} for k in itertools.count(1))
print(min(timeit.repeat(lambda: problem.replace(param=next(fresh)), number=10, repeat=10)) / 10)
"""


def measure(size: Size) -> Iterator[Table]:
    yield _advancing(size)
    yield _calls(size)
    with checked_out(RELEASE) as release:
        yield _kernels(size, release)
        yield _new_problems(size, release)


def _beside(release: str, script: str, given: object, rounds: int) -> Array:
    """rounds × 2: what the script prints here, and in the release."""
    found = np.empty((rounds, 2))
    for turn in range(rounds):
        for column, tree in enumerate((ROOT, release)):
            printed = python("-c", script, json.dumps(given), PYTHONPATH=str(tree), PYTHONSAFEPATH="1")
            found[turn, column] = float(printed)
    return found


def _kernels(size: Size, release: str) -> Table:
    rows = []
    for label, (options, paths) in size.cases(list(_KERNELS.items())):
        paths //= size.pick(tiny=2**8, quick=1, full=1)
        rounds = size.pick(tiny=1, quick=1, full=3)
        here, there = _beside(release, _RATES, options | {"paths": paths}, rounds).max(axis=0)
        rows.append([label, f"{here:.3g}", f"{there:.3g}", f"{here / there:.2f}"])
    return Table(["steps a second", "here", RELEASE, "ratio"], rows)


def _new_problems(size: Size, release: str) -> Table:
    rows = []
    for name, label in size.cases([("k", "kappa"), ("a", "the drift"), ("s", "sigma")]):
        rounds = size.pick(tiny=1, quick=1, full=3)
        here, there = 1e3 * _beside(release, _NEW_PROBLEM, [_PARAMETRIC, _VALUES, name], rounds).min(axis=0)
        rows.append([label, f"{here:.2f}", f"{there:.2f}", f"{here / there:.2f}"])
    return Table(["ms for a Problem with a new value in", "here", RELEASE, "ratio"], rows)


def _advancing(size: Size) -> Table:
    """Each path has its own value of every parameter, where `estimate` has one for all."""
    disc = {"state": _PLANE, "wall": {"rim": {"inside": "x^2 + y^2 < r^2", "kappa": "k"}}}
    cases: list[tuple[str, dict[str, Any], dict[str, float], int]] = [
        ("kappa alone, uniform", {"kappa": "k"}, {"k": 1.5}, 100_000),
        ("four parameters, uniform", _PARAMETRIC, _VALUES, 100_000),
        ("four parameters, bridge", _PARAMETRIC | {"scheme": "bridge"}, _VALUES, 100_000),
        ("disc: radius and kappa", disc, {"r": 0.9, "k": 0.5}, 100_000),
        ("chain of six: kappa", {"particles": _CHAIN | {"kappa": "k"}, "time": 1 / 8}, {"k": 2.0}, 512),
    ]
    rows = []
    for label, options, values, paths in size.cases(cases):
        paths //= size.pick(tiny=100, quick=1, full=1)
        ours, theirs = _advance_and_estimate(options, values, paths, size.pick(tiny=1, quick=2, full=3))
        rows.append([label, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}"])
    return Table(["steps a second, 64 at a time", "advance", "estimate", "ratio"], rows)


def _advance_and_estimate(
    options: dict[str, Any], values: dict[str, float], paths: int, rounds: int
) -> tuple[float, float]:
    steps = 64
    h = options.get("time", 1) / steps
    # With 16 times the steps, what `estimate` spends on starting and ending a path does not count against it.
    long_run = options | {"time": 16 * steps * h}
    observable = "bonds" if "particles" in options else "x"
    generator = np.random.default_rng(0)
    spread = {name: value * generator.uniform(0.9, 1.1, paths) for name, value in values.items()}
    run = gpusticky.Simulation(**options, h=h, param=spread, **ONE_CORE)
    ours = theirs = 0.0
    with on_cores(1):
        for _ in range(rounds):
            (seconds,) = in_turns(lambda: run.advance(steps=steps), rounds=3)
            ours = max(ours, paths * steps / seconds)
            found = gpusticky.estimate(
                **long_run, observable=observable, param=values, h=h, paths=4 * paths, **ONE_CORE
            )
            theirs = max(theirs, found.steps_per_second or 0.0)
    return ours, theirs


def _calls(size: Size) -> Table:
    """With so few paths, all is fixed cost."""
    kappas = np.linspace(1, 2, 8)
    run = gpusticky.Simulation(**_PARAMETRIC, h=1 / 64, param=_VALUES | {"k": kappas}, **ONE_CORE)
    calls = {
        "advance(steps=1)": lambda: run.advance(steps=1),
        "x": lambda: run.x,
        "evaluate": lambda: run.evaluate("x == 0"),
        "set(param=)": lambda: run.set(param={"k": np.roll(run.param["k"], 1)}),
        "set(x=)": lambda: run.set(x=kappas),
        "select": lambda: run.select([1, 0, 2, 3, 4, 5, 6, 7]),
    }
    number = size.pick(tiny=1, quick=50, full=200)
    rows = []
    for label, call in calls.items():
        seconds = min(timeit.repeat(call, number=number, repeat=5)) / number
        rows.append([label, f"{1e3 * seconds:.3f}"])
    return Table(["one call on 8 paths", "ms"], rows)
