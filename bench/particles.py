"""The chain of six beside Brownian dynamics with a Morse well, and the cost of a step by the number of particles.

Set BENCH_HOOMD to a Python that has HOOMD-blue to time that too.
"""

from __future__ import annotations

import json
import math
import os
import subprocess
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gpusticky
from bench import morse
from bench.overheads import in_turns
from bench.size import Size
from bench.timing import ONE_CORE, on_cores
from gpusticky.output.layout import Table

KAPPA, BONDS, VARIANCE = 2.2885, 10.057, 2.0  # the mean of `bonds` is Holmes-Cerfon's
H, BIAS = 0.005, 0.03


def chain(count: int, kappa: float = KAPPA, **more: Any) -> gpusticky.Problem:
    particles = {"count": count, "links": "chain", "kappa": kappa}
    return gpusticky.Problem(particles=particles, **{"observable": "bonds", "time": 12} | more)


def _speed(size: Size) -> Table:
    problem = chain(6, time=20, average_from=4)
    paths = size.pick(tiny=16, quick=512, full=512)
    steps = size.pick(tiny=2**8, quick=2**17, full=2**17)
    found = gpusticky.estimate(problem, h=H, paths=size.pick(tiny=16, quick=1000, full=6000))
    folded = gpusticky.paths(problem, h=H, paths=1, every=10**6).x[0, -1]
    h, run = morse.longest_step(BIAS, VARIANCE), morse.stepper(6)
    with on_cores(1):
        here, there = in_turns(
            lambda: gpusticky.estimate(problem, h=H, paths=paths, **ONE_CORE), lambda: run(folded, h, steps), rounds=3
        )
        speeds = {"ours": 20 * paths / here, "Numba, Morse": h * steps * morse.CLUSTERS / there}
        if python := os.environ.get("BENCH_HOOMD"):
            command = [python, "-I", str(Path(__file__).with_name("hoomd_chains.py")), str(h)]
            speeds["HOOMD-blue"] = h * float(subprocess.check_output([*command, json.dumps(folded.tolist())]))
        else:
            print("HOOMD-blue is skipped: pip cannot install it. Set BENCH_HOOMD to a Python that has it.")
    print(f"our bias in bonds: {(found.mean or 0) - BONDS:+.3f} ± {found.stderr:.3f}; refused: {found.refused:.2g}")
    rows = [
        [label, f"{H if label == 'ours' else h:.2g}", f"{speed:.3g}", f"{speeds['ours'] / speed:.0f}"]
        for label, speed in speeds.items()
    ]
    return Table(["chain of six, one core", "h", "simulated time a second", "ours is faster by"], rows)


def _microseconds(count: int, size: Size, together_up_to: int | None = None) -> float:
    """A step of a chain at κ = 2. A smaller run's time is taken off, which leaves the kernel's."""
    paths = max(64, size.pick(tiny=2**12, quick=2**15, full=2**15) // count**2)
    # Code is kept by the problem, so each layout has a time of its own.
    problem = chain(count, 2, time=4 if together_up_to is None else 4.004)
    default = gpusticky.stepping.routines.particles.TOGETHER_UP_TO  # type: ignore[attr-defined]
    with mock.patch(
        "gpusticky.stepping.routines.particles.TOGETHER_UP_TO", default if together_up_to is None else together_up_to
    ):
        small, large = in_turns(
            lambda: gpusticky.estimate(problem, h=0.004, paths=16, **ONE_CORE),
            lambda: gpusticky.estimate(problem, h=0.004, paths=16 + paths, **ONE_CORE),
            rounds=2,
        )
    return 1e6 * (large - small) / (1000 * paths)


def _growth(size: Size) -> Table:
    rows = []
    with on_cores(1):
        for count in size.cases([3, 6, 12, 20]):
            together = f"{_microseconds(count, size):.2g}"
            alone = f"{_microseconds(count, size, 0):.2g}" if count <= 12 else "the same"
            rows.append([str(count), together, alone])
    return Table(["particles in a chain", "µs a step", "with one cluster at a time"], rows)


def _relaxation(size: Size) -> Table:
    """A trimer that starts open, at 120°."""
    start = np.array([[1, 0, 0], [0, 0, 0], [-0.5, math.sqrt(0.75), 0]])
    problem = gpusticky.Problem(particles={"count": 3, "links": "chain", "kappa": KAPPA, "start": start.tolist()},
                                observable="distance(0, 2)")  # fmt: skip
    run, rows, h = morse.stepper(3), [], 2e-6
    paths = size.pick(tiny=1000, quick=50_000, full=50_000)
    seeds = size.pick(tiny=1, quick=2, full=8)
    for time in size.cases([0.04, 0.16, 0.64]):
        found = gpusticky.estimate(problem, time=time, h=0.001, paths=paths)
        ends = np.concatenate([run(start, h, round(time / h), seed) for seed in range(seeds)])
        gaps = np.linalg.norm(ends[:, 0] - ends[:, 2], axis=1)
        theirs = f"{gaps.mean():.3f} ± {gaps.std() / math.sqrt(gaps.size):.3f}"
        rows.append([f"{time:g}", f"{found.mean:.3f} ± {found.stderr:.3f}", theirs])
    return Table(["a trimer's end-to-end distance at t", "ours", "Morse"], rows)


def measure(size: Size) -> Iterator[Table]:
    with warnings.catch_warnings(action="ignore"):
        yield _speed(size)
        yield _relaxation(size)
        yield _growth(size)
