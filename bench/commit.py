"""This checkout beside another commit, which BENCH_COMMIT names. By default it is the last one."""

from __future__ import annotations

import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bench.overheads import cold_build, megabytes, python, seconds
from gpusticky.output.layout import Table

ROOT = Path(__file__).parents[1]
_ON_NUMPY = "g.estimate('diffusion-a', h=1/1024, paths=2**15, backend='numpy')"
_TIMED = """
import gpusticky as g, timeit
call = lambda: {}
call()
print(min(timeit.repeat(call, number=1, repeat={})))
"""


@contextmanager
def checked_out(commit: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        yield folder


def _timed(call: str, repeats: int, **variables: str) -> float:
    return float(python("-c", _TIMED.format(call, repeats), **variables))


def measure(quick: bool) -> Iterator[Table]:
    commit = os.environ.get("BENCH_COMMIT", "HEAD")
    sample = "g.estimate({!r}, h=1/1024, paths=2**20, backend='cpu', threads=1)"
    measures: dict[str, Callable[..., float]] = {
        "1e9 steps of sbm-1, s": partial(_timed, sample.format("sbm-1"), 2),
        "1e9 steps of diffusion-a, s": partial(_timed, sample.format("diffusion-a"), 2),
        "3e7 steps of diffusion-a on numpy, s": partial(_timed, _ON_NUMPY, 3),
        "reference of diffusion-a, s": partial(_timed, "g.reference('diffusion-a')", 20),
        "--help, s": lambda **where: seconds(lambda: python("-m", "gpusticky", "--help", **where)),
        "a tiny estimate, s": lambda **where: seconds(
            lambda: python("-m", "gpusticky", "estimate", "--paths=9", **where)
        ),
        "cold build, s": partial(cold_build, {"drift": "2+sin(x)", "sigma": "0.5+x", "kappa": 4, "upper": 4}),
        "peak memory, MB": partial(megabytes, "estimate", "--paths", "1e8"),
    }
    rows = []
    with checked_out(commit) as other:
        for label, take in measures.items():
            turns = [
                [take(PYTHONPATH=str(tree), PYTHONSAFEPATH="1") for tree in (ROOT, other)] for _ in range(4 - 2 * quick)
            ]
            here, there = map(min, zip(*turns, strict=True))
            rows.append([label, f"{here:.3g}", f"{there:.3g}", f"{here / there:.2f}"])
    yield Table(["less is better", "here", commit, "ratio"], rows)
