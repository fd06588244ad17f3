"""Paths against time, and in the plane."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.process import Component
from gpusticky.output.marks import BLACK, GREY, Axes, colour, legend_above, literal, marker

_POINTS = 20_000  # of a path, beyond which more would not show


def _thinned(values: Array) -> Array:
    return values[:: -(-len(values) // _POINTS)]


def draw_in_time(
    axes: Axes, t: Array, paths: Array, component: Component, framed: Array | None = None, labels: Sequence[str] = ()
) -> None:
    """Each path, and a bar beyond a wall wherever it is on that wall. The axes make room for all of `framed`."""
    t = _thinned(t)
    for lane, x in enumerate(map(_thinned, paths)):
        axes.plot(t, x, color=colour(lane), lw=0.7, label=labels[lane] if labels else None)
        for wall in component.walls:
            starts, ends = np.flatnonzero(np.diff(x == wall.place, prepend=False, append=False)).reshape(-1, 2).T
            heights = np.full(starts.size, 0.5 - wall.inward * (0.485 - 0.018 * lane))
            stops = t[np.minimum(ends, t.size - 1)]
            if starts.size:
                axes.hlines(heights, t[starts], stops, colour(lane), lw=2.5, transform=axes.get_xaxis_transform())

    values = paths if framed is None else framed
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    touched = [end == wall.place for end, wall in zip((low, high), component.walls, strict=True)]
    below, above = (((high - low) or 1.0) * (0.03 + 0.022 * len(paths) if is_on else 0.04) for is_on in touched)
    for end, is_on in zip((low, high), touched, strict=True):
        if is_on:
            axes.axhline(end, color=GREY, lw=0.6)
    axes.set(xlabel="time $t$", ylabel=literal(component.name), xlim=(t[0], t[-1]), ylim=(low - below, high + above))


def draw_in_plane(axes: Axes, paths: Array, components: Sequence[Component]) -> None:
    for lane, path in enumerate(paths):
        axes.plot(*_thinned(path).T, color=colour(lane), lw=0.5, alpha=0.9)
        axes.plot(*path[-1], marker(lane), color=colour(lane), mec=BLACK, ms=6, zorder=3, label=f"end of path {lane}")
    axes.plot(*(each.start for each in components), "*", color=BLACK, ms=10, zorder=4, label="start")
    for index, (component, rule) in enumerate(zip(components, (axes.axvline, axes.axhline), strict=True)):
        for wall in component.walls:
            if np.any(
                np.abs(paths[..., index] - wall.place) <= 0.05 * np.ptp(paths[..., index]) if paths.size else False
            ):
                rule(wall.place, color=GREY, lw=1, zorder=0)
    axes.set(xlabel=literal(components[0].name), ylabel=literal(components[1].name))
    legend_above(axes, 2)
