"""The figure of each result."""

from __future__ import annotations

import math
import warnings
from functools import singledispatch
from pathlib import Path
from typing import Any

import numpy as np

from gpusticky.errors import InputError
from gpusticky.model.steps import fraction
from gpusticky.model.tree import Array
from gpusticky.output.canvas import GREY, Canvas, blank, caption, colour
from gpusticky.output.convergence import draw_convergence
from gpusticky.output.pages import describe
from gpusticky.studies.density import Density
from gpusticky.studies.estimate import Estimate
from gpusticky.studies.levels import Z95
from gpusticky.studies.options import Place
from gpusticky.studies.paper import Paper
from gpusticky.studies.plan import Plan
from gpusticky.studies.reference import Reference
from gpusticky.studies.result import Result
from gpusticky.studies.sweep import Sweep
from gpusticky.studies.trajectories import Paths

_DRAWN = 6  # paths in a plot
_POINTS = 20_000  # of a path, beyond which more would not show


def plot(result: Result, path: Place | None = None) -> Canvas:
    figure = _figure(result)
    if path is not None:
        save(figure, Path(path))
    return figure


def save(figure: Canvas, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # from a name in a script that the font lacks
        figure.savefig(path, dpi=200)


@singledispatch
def _figure(result: Result) -> Canvas:
    raise InputError(f"A {type(result).__name__} has nothing to plot; print it instead.")


@_figure.register
def _(result: Sweep) -> Canvas:
    figure, (axes,) = blank()
    draw_convergence(axes, result)
    return figure


def sweeps_figure(sweeps: list[Sweep]) -> Canvas:
    rows = len(sweeps) // 2
    figure, panels = blank(rows, 2, (10, 4.5 * rows))
    for axes, sweep in zip(panels, sweeps, strict=True):
        draw_convergence(axes, sweep, 60)
    return figure


@_figure.register
def _(result: Paper) -> Canvas:
    return sweeps_figure(list(result.sweeps.values()))


def _intervals(rows: list[tuple[str, float, float]], title: str, partial: bool = False) -> Canvas:
    """Values, each with a label and half the width of its bar."""
    figure, (axes,) = blank(size=(6.4, 2.6))
    for index, (_, value, half) in enumerate(rows):
        axes.errorbar(value, -index, xerr=half, fmt="o", capsize=4, color=colour(index))
    axes.set_yticks(-np.arange(len(rows)), [row[0] for row in rows])
    axes.set(ylim=(0.5 - max(len(rows), 1), 0.5), xlabel="expectation")
    axes.locator_params("x", nbins=5)
    caption(axes, title, partial, 60)
    return figure


@_figure.register
def _(result: Reference) -> Canvas:
    return _intervals([("reference", result.value, result.error)], describe(result.problem))


@_figure.register
def _(result: Estimate) -> Canvas:
    rows = []
    if result.mean is not None:
        rows.append(("sampled, 95%", result.mean, Z95 * (result.stderr or 0.0)))
    if result.predicted is not None:
        rows.append((f"noise-free, h = {fraction(result.h)}", result.predicted, 0.0))
    if result.reference:
        rows.append(("reference", result.reference.value, result.reference.error))
    return _intervals(rows, describe(result.problem), result.partial)


@_figure.register
def _(result: Plan) -> Canvas:
    figure, (axes,) = blank(size=(6.4, 1.5 + 0.22 * len(result.levels)))
    labels = [f"{level.name} κ = {level.kappa:g}, h = {fraction(level.h)}" for level in result.levels]
    axes.barh(range(len(labels)), [level.seconds for level in result.levels], color=colour(0))
    axes.set_yticks(range(len(labels)), labels, parse_math=False, fontsize=8)
    axes.set_xlabel("seconds of sampling")
    axes.invert_yaxis()
    return figure


@_figure.register
def _(result: Density) -> Canvas:
    figure, (axes, atoms) = blank(1, 2, (8, 4.4), width_ratios=(4, 1))
    edges = result.edges
    middles = (edges[:-1] + edges[1:]) / 2
    axes.stairs(result.density, edges, fill=True, color=colour(0), alpha=0.35, label="sampled")
    if middles.size <= 200:
        axes.errorbar(middles, result.density, Z95 * result.stderr, fmt="none", color=colour(0), lw=0.8)
    axes.plot(middles, result.reference.density, color=colour(1), label="forward equation")
    if result.stationary:
        axes.plot(middles, result.stationary.density, "--", color=colour(2), label="stationary")
    upper = result.problem.upper or math.inf
    for side, (wall, width) in enumerate(zip((0.0, upper), result.layers, strict=True)):
        if width and wall in edges[[0, -1]]:
            label = None if side and result.layers[0] else "boundary layer"
            axes.axvspan(wall, wall + (-width if side else width), color=GREY, alpha=0.15, lw=0, label=label)
    axes.set(xlabel="$x$", ylabel="density at $T$", xlim=edges[[0, -1]], ylim=(0, None))
    axes.legend(fontsize=8)
    caption(axes, f"{describe(result.problem, outcome=False)}, h {fraction(result.h)}", result.partial)

    walls = 2 if result.problem.upper else 1
    laws: list[Any] = [result, result.reference, result.stationary]
    for index, law in enumerate(filter(None, laws)):
        masses = (law.atom_at_zero, law.atom_at_upper)[:walls]
        atoms.bar(np.arange(walls) + 0.27 * (index - 1), masses, 0.25, color=colour(index), alpha=1 if index else 0.35)
    atoms.set_xticks(range(walls), ["at 0", f"at {upper:g}"][:walls])
    atoms.set(ylabel="atom", ylim=(0, None))
    return figure


def draw_path(
    axes: Any, t: Array, x: Array, upper: float | None, shade: str, lane: int, label: str | None = None
) -> None:
    """A path, and a bar beyond each wall wherever it is on that wall. Each `lane` has its own height."""
    thin = -(-t.size // _POINTS)
    t, x = t[::thin], x[::thin]
    axes.plot(t, x, color=shade, lw=0.7, label=label)
    for wall, side in ((0.0, -1), (upper, 1)):
        starts, ends = np.flatnonzero(np.diff(x == wall, prepend=False, append=False)).reshape(-1, 2).T
        if starts.size:
            height = 0.5 + side * (0.485 - 0.018 * lane)
            stops = t[np.minimum(ends, t.size - 1)]
            axes.hlines(
                np.full(starts.size, height), t[starts], stops, shade, lw=2.5, transform=axes.get_xaxis_transform()
            )


def frame_paths(axes: Any, x: Array, upper: float | None, lanes: int) -> None:
    """Leave room for the bars beyond the walls that the paths touch."""
    low, high = (float(x.min()), float(x.max())) if x.size else (0.0, 1.0)
    span, room = (high - low) or 1.0, 0.03 + 0.022 * lanes
    axes.set_ylim(low - span * (room if low == 0 else 0.04), high + span * (room if high == upper else 0.04))
    for wall in (0.0, upper):
        if wall in (low, high):
            axes.axhline(wall, color=GREY, lw=0.6)
    axes.margins(x=0)


@_figure.register
def _(result: Paths) -> Canvas:
    count, upper = len(result.kappa), result.problem.upper
    figure, panels = blank(count, 1, (7.5, 1.2 + 3 * count), sharex=True)
    every = result.x.reshape(count, result.paths, result.t.size)[:, :_DRAWN]
    for axes, kappa, x in zip(panels, result.kappa, every, strict=True):
        for index, path in enumerate(x):
            draw_path(axes, result.t, path, upper, colour(index), index)
        frame_paths(axes, every, upper, len(x))
        axes.set_ylabel(f"$x$, with $\\kappa$ = {kappa:g}")
    panels[-1].set_xlabel("time $t$; the bars mark the stretches stuck on a wall")
    first = f"; the first {_DRAWN} paths" if result.paths > _DRAWN else ""
    title = f"{describe(result.problem, kappa=False, outcome=False)}, h {fraction(result.h)}{first}"
    caption(panels[0], title, result.partial, 90)
    return figure
