"""The work to reach an accuracy: `--tolerance` beside the best single step size, chosen with hindsight.

It draws `docs/figures/accuracy.png`.
"""

from __future__ import annotations

import statistics
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import gpusticky
from bench import peers
from bench.kernels import preset
from bench.replay import noise_free, replayed, unsolved
from bench.timing import ours, rates, theirs
from gpusticky.model.problem import model_of
from gpusticky.output.canvas import blank, caption, save
from gpusticky.output.layout import Table
from gpusticky.output.marks import colour, dashes, marker
from gpusticky.statistics.intervals import Z95
from tests.known import KNOWN, SYSTEMS

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "accuracy.png"
_SYSTEMS = {"own-dynamics": ("y*y", 2e-3), "corner": ("(x == 0)*(y == 0)", 4e-4)}
Single = Callable[[float], float]  # from a tolerance to path-steps


def _best_single(first: float, second: float, spread: float) -> Single:
    """For a bias of first / N + second / N^(3/2)."""
    steps = np.geomspace(64, 1e8, 4000)
    bias = np.abs(first / steps + second / steps**1.5)
    return lambda tolerance: float((steps * (Z95 * spread / (tolerance - bias)) ** 2)[bias < tolerance].min())


def _single_for_diffusion_a() -> Single:
    steps = np.array([2048, 8192])
    found = [noise_free(model_of(preset("diffusion-a")), int(each)) for each in steps]
    errors = [each.value - KNOWN["diffusion-a"].true for each in found]
    first, second = np.linalg.solve(np.column_stack([1 / steps, steps**-1.5]), errors)
    return _best_single(first, second, found[-1].spread)


def _single_for_system(problem: gpusticky.Problem, true: float) -> Single:
    found = gpusticky.estimate(problem, h=1 / 64, paths=2**26, seed=99)
    return _best_single(64 * ((found.mean or 0.0) - true), 0.0, (found.stderr or 0.0) * 2**13)


def _work(problem: gpusticky.Problem | str, tolerance: float, seeds: int) -> list[int]:
    with warnings.catch_warnings(action="ignore"), unsolved():
        return [gpusticky.estimate(problem, tolerance=tolerance, seed=seed).path_steps for seed in range(seeds)]


def _row(label: str, tolerance: float, work: list[int], single: Single) -> list[str]:
    best, median = single(tolerance), statistics.median(work)
    spread = f"{best / max(work):.1f} to {best / min(work):.1f}"
    return [label, f"{tolerance:g}", str(len(work)), f"{median:.2g}", f"{best:.2g}", f"{best / median:.1f}", spread]


def _draw(tolerances: list[float], seconds: dict[str, list[float]]) -> None:
    figure, (axes,) = blank(size=(6.4, 4.4))
    for index, (label, times) in enumerate(seconds.items()):
        axes.loglog(tolerances, times, dashes(index) + marker(index), color=colour(index), ms=5, label=label)
    axes.set(xlabel="tolerance, bias included", ylabel="seconds on one core")
    axes.invert_xaxis()
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=9)
    caption(
        figure,
        "diffusion-a. Each time is a count of steps over a measured rate. A single step size is the best one, chosen "
        "with hindsight. The count for --tolerance is the median of replayed runs, pilots included.",
    )
    save(figure, FIGURE)


def measure(quick: bool) -> Iterator[Table]:
    single, tolerances = _single_for_diffusion_a(), [1e-2, 3e-3, 1e-3, 3e-4, 1e-4]
    with replayed():
        work = {each: _work("diffusion-a", each, 5 if quick else 40) for each in tolerances}
    rows = [_row("diffusion-a, replayed", each, work[each], single) for each in (1e-3, 1e-4)]
    rows.append(_row("diffusion-a, sampled", 1e-3, _work("diffusion-a", 1e-3, 1 if quick else 5), single))
    for name, (observable, tolerance) in _SYSTEMS.items():
        problem = gpusticky.Problem(**SYSTEMS[name].options, observable=observable)
        best = _single_for_system(problem, SYSTEMS[name].true[observable])
        rows.append(_row(f"{name}, sampled", tolerance, _work(problem, tolerance, 1 if quick else 5), best))
    yield Table(["path-steps", "tolerance", "seeds", "median", "best single h", "ratio", "its range"], rows)

    case = peers.CASES["diffusion-a"]
    loop, lanes = (theirs(peer(case), case.mean) for peer in (peers.numba_loop, peers.numba_lanes))
    rate = rates({"cpu": ours("diffusion-a", case.mean), "loop": loop, "lanes": lanes}, quick)
    seconds = {
        "Numba loop, one step size": [single(each) / rate["loop"] for each in tolerances],
        "Numba in lanes, one step size": [single(each) / rate["lanes"] for each in tolerances],
        "gpusticky, the paper's scheme at one step size": [single(each) / rate["cpu"] for each in tolerances],
        "gpusticky --tolerance": [statistics.median(work[each]) / rate["cpu"] for each in tolerances],
    }
    rows = [[label, *(f"{each:.3g}" for each in times)] for label, times in seconds.items()]
    yield Table(["seconds on one core", *map(str, tolerances)], rows)
    if not quick:
        _draw(tolerances, seconds)
