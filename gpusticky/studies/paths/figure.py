"""Paths against time, and in the plane."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME
from gpusticky.model.particles import Particles
from gpusticky.model.process import Component, Process
from gpusticky.model.walls import End
from gpusticky.output.marks import BLACK, GREY, Axes, colour, legend_above, literal, marker
from gpusticky.studies.results.boundaries import Range, draw_boundaries, frame_of
from gpusticky.studies.results.spheres import centred, draw_cluster, legend_of_bonds, reach_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SNAPSHOTS = 5
_MOST_POINTS = 20_000  # of a path, beyond which more would not show
_BOND_COUNT_SHIFT = 0.06  # in bonds, between paths: equal counts would hide each other


def _thinned(values: Array) -> Array:
    stride = math.ceil(len(values) / _MOST_POINTS)
    return values[::stride]


def _draw_stays(axes: Axes, t: Array, x: Array, wall: End, lane: int) -> None:
    """A bar for each stretch of time that a path spends on a wall. Each path has a lane, beyond that wall."""
    changes = np.flatnonzero(np.diff(x == wall.place, prepend=False, append=False))
    if not changes.size:
        return
    arrivals = t[changes[::2]]
    departures = t[np.minimum(changes[1::2], t.size - 1)]
    from_middle = 0.485 - 0.018 * lane  # as a share of the panel's height
    heights = np.full(arrivals.size, 0.5 - wall.inward * from_middle)
    axes.hlines(heights, arrivals, departures, colour(lane), lw=2.5, transform=axes.get_xaxis_transform())


def _frame_values(axes: Axes, values: Array, component: Component, lanes: int) -> None:
    """Fit the vertical axis to these values. A wall that they reach gets a line, and room for the lanes beyond it."""
    extent = Range(0.0, 1.0)
    if values.size:
        extent = Range(float(values.min()), float(values.max()))
    height = (extent.high - extent.low) or 1.0

    limits = []
    for extreme, wall in zip(extent, component.walls, strict=True):
        if extreme == wall.place:
            axes.axhline(extreme, color=GREY, lw=0.6)
            margin = 0.03 + 0.022 * lanes
        else:
            margin = 0.04
        limits.append(extreme - wall.inward * height * margin)
    axes.set_ylim(limits)


def draw_in_time(
    axes: Axes,
    t: Array,
    paths: Array,
    component: Component,
    framed: Array,
    labels: Sequence[str] = (),
    stopped_at: Array | None = None,
) -> None:
    """Each path, and a bar beyond a wall wherever it is on that wall. The axes make room for all of `framed`."""
    t = _thinned(t)
    time_before = np.append(0, t[:-1])
    for lane, path in enumerate(paths):
        x = _thinned(path)
        if stopped_at is not None:  # the state after a stop is the last that is drawn
            x = np.where(time_before > stopped_at[lane], np.nan, x)
        (line,) = axes.plot(t, x, color=colour(lane), lw=0.7)
        if labels:
            line.set_label(labels[lane])
        for wall in component.walls:
            _draw_stays(axes, t, x, wall, lane)

    _frame_values(axes, framed, component, lanes=len(paths))
    axes.set(xlabel="time $t$", ylabel=literal(component.name), xlim=(t[0], t[-1]))


def draw_walls_in_time(axes: Axes, t: Array, paths: Array, is_stuck: Array, process: Process) -> None:
    """The named walls and the stop of one component, and the states that are on a wall."""
    if len(process.components) == 1 and (process.named_walls or process.stop):
        draw_boundaries(axes, process, Range(t[0], t[-1]), Range(*axes.get_ylim()), {})
    label: str | None = "on a wall"
    for lane, (x, stuck) in enumerate(zip(paths, is_stuck, strict=True)):
        if stuck.any():
            axes.plot(t[stuck], x[stuck], ".", color=colour(lane), ms=3.5, label=label)
        label = None
    legend_above(axes, 4)


def _is_on_an_end(path: Array, process: Process) -> Array:
    """For each state of a path, which is times × components."""
    is_on = np.zeros(len(path), bool)
    for index, component in enumerate(process.components):
        for wall in component.walls:
            is_on |= path[:, index] == wall.place
    return is_on


def draw_in_plane(axes: Axes, t: Array, paths: Array, is_stuck: Array, process: Process) -> None:
    """`is_stuck` is paths × times, for the named walls."""
    stuck_label: str | None = "stuck"
    for lane, path in enumerate(paths):
        shade = colour(lane)
        axes.plot(*_thinned(path).T, color=shade, lw=0.5, alpha=0.8)
        stuck = is_stuck[lane] | _is_on_an_end(path, process)
        if stuck.any():
            stuck_states = np.where(stuck[:, None], path, np.nan)
            axes.plot(*stuck_states.T, ".-", color=shade, lw=3, ms=4.5, label=stuck_label)
            stuck_label = None
        axes.plot(*path[-1], marker(lane), color=shade, mec=BLACK, ms=6, zorder=3, label=f"path {lane}, at its end")
    axes.plot(*paths[:, 0].T, "*", color=BLACK, ms=10, zorder=4, label="start")

    horizontal, vertical = frame_of(process, paths.reshape(-1, 2))
    draw_boundaries(axes, process, horizontal, vertical, {TIME: 0.0}, later=float(t[-1]))
    first, second = process.components
    axes.set(xlabel=literal(first.name), ylabel=literal(second.name))
    if any(len(surface.pushed) > 1 for surface in process.surfaces):  # a slanted or curved wall keeps its shape
        axes.set_aspect("equal")
    legend_above(axes, 2)


def draw_bond_counts(axes: Axes, t: Array, bonds: Array) -> None:
    """`bonds` is paths × times × pairs."""
    from matplotlib.ticker import MaxNLocator

    for lane, path in enumerate(bonds):
        counts = _thinned(path.sum(axis=1)) + _BOND_COUNT_SHIFT * lane
        axes.plot(_thinned(t), counts, color=colour(lane), lw=0.8, drawstyle="steps-post", label=f"path {lane}")
    axes.set(xlabel="time $t$", ylabel="bonds", xlim=(t[0], t[-1]))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(axes, 3)


def draw_folding(t: Array, positions: Array, bonds: Array, particles: Particles) -> Figure:
    """The first path's cluster at a few times, above the number of bonds of each path."""
    from gpusticky.output.canvas import Canvas

    shares_of_time = np.linspace(0, 1, _SNAPSHOTS) ** 2  # closer together near the start
    frames = np.round((t.size - 1) * shares_of_time).astype(int)
    shapes = [centred(positions[frame], particles) for frame in frames]
    reach = max(reach_of(shape, particles) for shape in shapes)

    figure = Canvas(figsize=(8.5, 5.2), layout="constrained")
    grid = figure.add_gridspec(2, _SNAPSHOTS, height_ratios=[1, 1.3])
    for column, frame in enumerate(frames):
        axes = figure.add_subplot(grid[0, column])
        draw_cluster(axes, shapes[column], bonds[0, frame], particles, reach)
        axes.set_title(f"$t$ = {t[frame]:.3g}", fontsize=9)
    legend_of_bonds(figure, particles)
    draw_bond_counts(figure.add_subplot(grid[1, :]), t, bonds)
    return figure
