"""This checkout beside another commit, which BENCH_COMMIT names. By default it is the last one."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from functools import partial

from bench.history import ROOT, checked_out
from bench.overheads import cold_build, megabytes, python, seconds
from bench.size import Size
from gpusticky.output.layout import Table

_SAMPLE = "g.estimate({!r}, h=1/1024, paths={}, backend={!r}, threads=1)"
_TIMED = """
import gpusticky as g, timeit
call = lambda: {}
call()
print(min(timeit.repeat(call, number=1, repeat={})))
"""


def _timed(call: str, repeats: int, **variables: str) -> float:
    return float(python("-c", _TIMED.format(call, repeats), **variables))


def measure(size: Size) -> Iterator[Table]:
    commit = os.environ.get("BENCH_COMMIT", "HEAD")
    fewer = size.pick(tiny=2**8, quick=1, full=1)
    on_cpu, on_numpy = 2**20 // fewer, 2**15 // fewer
    measures: dict[str, Callable[..., float]] = {}
    for name, paths, backend, repeats in (
        ("sbm-1", on_cpu, "cpu", 2),
        ("diffusion-a", on_cpu, "cpu", 2),
        ("diffusion-a", on_numpy, "numpy", 3),
    ):
        label = f"{1024 * paths:.0e} steps of {name} on {backend}, s"
        measures[label] = partial(_timed, _SAMPLE.format(name, paths, backend), repeats)
    measures |= {
        "reference of diffusion-a, s": partial(_timed, "g.reference('diffusion-a')", 20),
        "--help, s": lambda **where: seconds(lambda: python("-m", "gpusticky", "--help", **where)),
        "a tiny estimate, s": lambda **where: seconds(
            lambda: python("-m", "gpusticky", "estimate", "--paths=9", **where)
        ),
        "cold build, s": partial(cold_build, {"drift": "2+sin(x)", "sigma": "0.5+x", "kappa": 4, "upper": 4}),
        "peak memory, MB": partial(megabytes, "estimate", "--paths", size.pick(tiny="1e4", quick="1e8", full="1e8")),
    }
    rounds = size.pick(tiny=1, quick=2, full=4)
    rows = []
    with checked_out(commit) as other:
        for label, take in measures.items():
            turns = [[take(PYTHONPATH=str(tree), PYTHONSAFEPATH="1") for tree in (ROOT, other)] for _ in range(rounds)]
            here, there = map(min, zip(*turns, strict=True))
            rows.append([label, f"{here:.3g}", f"{there:.3g}", f"{here / there:.2f}"])
    yield Table(["less is better", "here", commit, "ratio"], rows)
