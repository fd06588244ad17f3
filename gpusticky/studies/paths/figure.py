"""Paths against time, and in the plane."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME
from gpusticky.model.particles import Particles
from gpusticky.model.process import Component, Process
from gpusticky.output.marks import BLACK, GREY, Axes, colour, legend_above, literal, marker
from gpusticky.studies.results.boundaries import draw_boundaries, frame_of
from gpusticky.studies.results.spheres import centred, draw_cluster, legend_of_bonds, reach_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SNAPSHOTS = 5
_POINTS = 20_000  # of a path, beyond which more would not show


def _thinned(values: Array) -> Array:
    return values[:: -(-len(values) // _POINTS)]


def draw_in_time(
    axes: Axes,
    t: Array,
    paths: Array,
    component: Component,
    framed: Array | None = None,
    labels: Sequence[str] = (),
    stopped_at: Array | None = None,
) -> None:
    """Each path, and a bar beyond a wall wherever it is on that wall. The axes make room for all of `framed`."""
    t = _thinned(t)
    for lane, x in enumerate(map(_thinned, paths)):
        if stopped_at is not None:  # the state after a stop is the last that is drawn
            x = np.where(np.append(0, t[:-1]) > stopped_at[lane], np.nan, x)
        axes.plot(t, x, color=colour(lane), lw=0.7, label=labels[lane] if labels else None)
        for wall in component.walls:
            starts, ends = np.flatnonzero(np.diff(x == wall.place, prepend=False, append=False)).reshape(-1, 2).T
            heights = np.full(starts.size, 0.5 - wall.inward * (0.485 - 0.018 * lane))
            stops = t[np.minimum(ends, t.size - 1)]
            if starts.size:
                axes.hlines(heights, t[starts], stops, colour(lane), lw=2.5, transform=axes.get_xaxis_transform())

    if framed is None:
        values = paths
    else:
        values = framed
    if values.size:
        low = float(values.min())
        high = float(values.max())
    else:
        low = 0.0
        high = 1.0
    touched = [end == wall.place for end, wall in zip((low, high), component.walls, strict=True)]
    below, above = (((high - low) or 1.0) * (0.03 + 0.022 * len(paths) if is_on else 0.04) for is_on in touched)
    for end, is_on in zip((low, high), touched, strict=True):
        if is_on:
            axes.axhline(end, color=GREY, lw=0.6)
    axes.set(xlabel="time $t$", ylabel=literal(component.name), xlim=(t[0], t[-1]), ylim=(low - below, high + above))


def draw_walls_in_time(axes: Axes, t: Array, paths: Array, is_stuck: Array, process: Process) -> None:
    """The named walls and the stop of one component, and the states that are on a wall."""
    if len(process.components) == 1 and (process.named_walls or process.stop):
        low, high = axes.get_ylim()
        draw_boundaries(axes, process, (t[0], t[-1]), (low, high), {})
    for lane, (x, stuck) in enumerate(zip(paths, is_stuck, strict=True)):
        if stuck.any():
            axes.plot(t[stuck], x[stuck], ".", color=colour(lane), ms=3.5, label=None if lane else "on a wall")
    legend_above(axes, 4)


def draw_in_plane(axes: Axes, t: Array, paths: Array, is_stuck: Array, process: Process) -> None:
    """`is_stuck` is paths × times, for the named walls."""
    components = process.components
    label = "stuck"
    for lane, path in enumerate(paths):
        stuck = is_stuck[lane] | np.any(
            [path[:, i] == wall.place for i, each in enumerate(components) for wall in each.walls], axis=0
        )
        axes.plot(*_thinned(path).T, color=colour(lane), lw=0.5, alpha=0.8)
        if stuck.any():
            axes.plot(*np.where(stuck[:, None], path, np.nan).T, ".-", color=colour(lane), lw=3, ms=4.5, label=label)
            label = "_stuck"
        axes.plot(
            *path[-1], marker(lane), color=colour(lane), mec=BLACK, ms=6, zorder=3, label=f"path {lane}, at its end"
        )
    axes.plot(*paths[:, 0].T, "*", color=BLACK, ms=10, zorder=4, label="start")
    draw_boundaries(axes, process, *frame_of(process, paths.reshape(-1, 2)), {TIME: 0.0}, later=float(t[-1]))
    axes.set(xlabel=literal(components[0].name), ylabel=literal(components[1].name))
    if any(len(surface.pushed) > 1 for surface in process.surfaces):
        axes.set_aspect("equal")
    legend_above(axes, 2)


def draw_bond_counts(axes: Axes, t: Array, bonds: Array) -> None:
    from matplotlib.ticker import MaxNLocator

    for lane, path in enumerate(bonds):
        axes.plot(
            _thinned(t),
            _thinned(path.sum(axis=1)) + 0.06 * lane,
            color=colour(lane),
            lw=0.8,
            drawstyle="steps-post",
            label=f"path {lane}",
        )
    axes.set(xlabel="time $t$", ylabel="bonds", xlim=(t[0], t[-1]))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(axes, 3)


def draw_folding(t: Array, positions: Array, bonds: Array, particles: Particles) -> Figure:
    """The first path's cluster at a few times, above the number of bonds of each path."""
    from gpusticky.output.canvas import Canvas

    figure = Canvas(figsize=(8.5, 5.2), layout="constrained")
    grid = figure.add_gridspec(2, _SNAPSHOTS, height_ratios=[1, 1.3])
    frames = np.round((t.size - 1) * np.linspace(0, 1, _SNAPSHOTS) ** 2).astype(int)
    reach = max(reach_of(centred(positions[frame], particles), particles) for frame in frames)
    for place, frame in enumerate(frames):
        axes = figure.add_subplot(grid[0, place])
        draw_cluster(axes, centred(positions[frame], particles), bonds[0, frame], particles, reach)
        axes.set_title(f"$t$ = {t[frame]:.3g}", fontsize=9)
    legend_of_bonds(figure, particles)
    draw_bond_counts(figure.add_subplot(grid[1, :]), t, bonds)
    return figure
