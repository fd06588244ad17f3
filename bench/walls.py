"""The sticky disc and the time to leave a disc, beside Numba.

The Euler peers would take too long to reach the error. So their bias and their rate are measured, and their time is
worked out for the best step, with hindsight.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusticky
from bench import wall_peers
from bench.overheads import in_turns, seconds
from bench.peers import CHUNK
from bench.size import Size
from bench.timing import ONE_CORE, STEPS, on_cores, ours, rates, theirs
from gpusticky.output.layout import Table
from gpusticky.statistics.intervals import Z95

ERROR = 1e-3
_SHORT = 0.25  # T, for the time to an error
_STIFFNESS_TIMES_H = 0.25  # Euler's own bias at this step is not counted against the peer


def disc(start: float = wall_peers.START, kappa: float = wall_peers.KAPPA, **more: Any) -> gpusticky.Problem:
    state = {"x": {"sigma": "sqrt(2)", "x0": start}, "y": {"sigma": "sqrt(2)"}}
    wall = {"rim": {"inside": "x^2 + y^2 < 1", "kappa": kappa}}
    return gpusticky.Problem(state=state, wall=wall, **{"observable": "x^2 + y^2"} | more)


def _step(size: Size) -> list[str]:
    paths = size.pick(tiny=2**16, quick=2**20, full=2**20)
    mean = gpusticky.estimate(disc(), h=1 / STEPS, paths=paths, seed=99).mean or 0.0
    peers = {"loop": theirs(wall_peers.bridge_loop(), mean), "lanes": theirs(wall_peers.bridge_lanes(), mean)}
    rate = rates({"ours": ours(disc(), mean), **peers}, size)
    best = max(rate["loop"], rate["lanes"])
    return ["sticky disc, steps a second", f"{rate['ours']:.3g}", f"{best:.3g}", f"{rate['ours'] / best:.2f}"]


def _our_seconds(problem: gpusticky.Problem, size: Size) -> float:
    """The median of five seeds, after one run that compiles."""
    times = [
        seconds(lambda seed=seed: gpusticky.estimate(problem, tolerance=ERROR, seed=seed, **ONE_CORE))  # type: ignore[misc]
        for seed in range(1 + size.pick(tiny=1, quick=5, full=5))
    ]
    return float(np.median(times[1:]))


def _best_seconds(bias: Any, steps: Any, spread: float, rate: float) -> float:
    return float((steps * (Z95 * spread / (ERROR - bias)) ** 2)[bias < ERROR].min() / rate)


def _well_seconds(size: Size) -> float:
    """The bias is taken to be in proportion to the well's width, with the slope between two widths."""

    def steps_for(width: float) -> int:
        return math.ceil(_SHORT * wall_peers.well_stiffness(width) / _STIFFNESS_TIMES_H)

    paths = CHUNK * size.pick(tiny=1, quick=16, full=64)
    wide = wall_peers.steep_well(0.16, _SHORT, steps_for(0.16), paths)
    start = time.perf_counter()
    narrow = wall_peers.steep_well(0.04, _SHORT, steps_for(0.04), paths)
    rate = paths * steps_for(0.04) / (time.perf_counter() - start)
    slope, widths = abs(wide.mean() - narrow.mean()) / 0.12, np.geomspace(1e-5, 0.04, 200)
    print(f"steep well: bias {slope:.2g} × width, {rate:.2g} steps a second")
    return _best_seconds(slope * widths, np.array([steps_for(each) for each in widths]), narrow.std(), rate)


def _euler_exit_seconds(size: Size) -> float:
    """The bias is in proportion to √h."""
    wall_peers.exit_times(1 / 64, 1)
    start = time.perf_counter()
    times, steps = wall_peers.exit_times(1 / STEPS, size.pick(tiny=2, quick=32, full=256))
    rate = steps / (time.perf_counter() - start)
    slope, sizes = (times.mean() - 0.25) * math.sqrt(STEPS), np.geomspace(1e-9, 1e-3, 400)
    print(f"Euler exit: bias {slope:.2g} × √h, {rate:.2g} steps a second")
    return _best_seconds(slope * np.sqrt(sizes), 0.25 / sizes, times.std(), rate)


def _live_steps(leaving: gpusticky.Problem, size: Size) -> list[str]:
    """Both take 1024 steps a path, on average."""
    paths = size.pick(tiny=2**10, quick=2**18, full=2**18)
    run, staying = {"h": 0.25 / STEPS, "paths": paths, **ONE_CORE}, disc(0, 0, time=0.25)
    taken = in_turns(lambda: gpusticky.estimate(leaving, **run), lambda: gpusticky.estimate(staying, **run), rounds=3)
    live, fixed = (paths * STEPS / each for each in taken)
    return ["time = inf beside a fixed T, live steps a second", f"{live:.3g}", f"{fixed:.3g}", f"{live / fixed:.2f}"]


def measure(size: Size) -> Iterator[Table]:
    rows, leaving = [_step(size)], disc(0, 0, time="inf", stop="rim", observable="t")
    with on_cores(1):
        for label, problem, peer in (
            ("sticky disc, seconds to 1e-3", disc(time=_SHORT), _well_seconds),
            ("time to leave, seconds to 1e-3", leaving, _euler_exit_seconds),
        ):
            here, there = _our_seconds(problem, size), peer(size)
            rows.append([label, f"{here:.3g}", f"{there:.3g}, worked out", f"{there / here:.0f}"])
        rows.append(_live_steps(leaving, size))
    yield Table(["one core", "ours", "the peer", "ours is faster by"], rows)
