"""The mass on a named wall in the plane, as a density along that wall."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME
from gpusticky.model.process import Process
from gpusticky.output.marks import BLACK, GREY, Axes, colour, legend_above, literal, marker
from gpusticky.statistics.intervals import Z95
from gpusticky.studies.density.values import AlongWall, Joint
from gpusticky.studies.results.boundaries import Range, outline

_OVERHANG = 0.02  # of the bins' range: a wall at its very edge is still traced
_SMOOTHING = 1.3  # in bins, the deviation of a Gaussian kernel. A wider one has less noise, and less detail.


class WallLine(NamedTuple):
    name: str
    points: Array  # along it
    lengths: Array  # from its first point
    density: Array | None  # of the chance, for each unit of length
    stderr: Array | None


def _with_overhang(edges: Array) -> Range:
    low = (1 + _OVERHANG) * edges[0] - _OVERHANG * edges[-1]
    high = (1 + _OVERHANG) * edges[-1] - _OVERHANG * edges[0]
    return Range(float(low), float(high))


def _from_a_cut(line: Array) -> Array:
    """The points of a line that bound the region. If other walls cut the line, they begin at a cut."""
    first_hidden = int(np.argmax(np.isnan(line[:, 0])))
    line = np.roll(line, -first_hidden, axis=0)
    return line[np.isfinite(line[:, 0])]


def wall_lines(process: Process, joint: Joint, masses: Sequence[AlongWall], paths: int) -> list[WallLine]:
    horizontal = _with_overhang(joint.edges[0])
    vertical = _with_overhang(joint.edges[1])
    mass_of = {on_wall.name: on_wall for on_wall in masses}
    lines = []
    for wall in process.named_walls:
        for line in outline(process, wall.as_surface(), horizontal, vertical, {TIME: process.time}):
            points = _from_a_cut(line)
            if len(points) > 2:
                lines.append(_measured(wall.name, points, joint.edges, mass_of.get(wall.name), paths))
    return lines


def _measured(name: str, points: Array, edges: Array, on_wall: AlongWall | None, paths: int) -> WallLine:
    """The density at each point is Σ w m / Σ w ℓ, over the bins, where w is a Gaussian kernel about the point.

    A bin holds a mass m and an uneven length ℓ of the wall. So both are taken by bins, and smoothed alike.
    """
    segment_lengths = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1))
    lengths = np.cumsum(segment_lengths)
    if on_wall is None:
        return WallLine(name, points, lengths, None, None)

    low_corner = edges[:, 0]
    clipped = np.clip(points, low_corner, edges[:, -1])
    length_by_bin, _ = np.histogramdd(clipped, list(edges), weights=segment_lengths)
    is_used = (length_by_bin > 0) | (on_wall.mass > 0)
    bin_masses = on_wall.mass[is_used]

    # In these units the centre of bin (i, j) is the point (i, j).
    places = (clipped - low_corner) / (edges[:, 1] - low_corner) - 0.5
    squared_distances = np.sum((places[:, None] - np.argwhere(is_used)) ** 2, axis=2)
    weights = np.exp(-squared_distances / (2 * _SMOOTHING**2))

    length_nearby = weights @ length_by_bin[is_used]
    density = weights @ bin_masses / length_nearby
    stderr = np.sqrt(weights**2 @ bin_masses / max(paths, 1)) / length_nearby
    return WallLine(name, points, lengths, density, stderr)


def draw_walls_on_map(axes: Axes, lines: Sequence[WallLine]) -> None:
    """A wall is drawn thicker where it holds more."""
    from matplotlib.collections import LineCollection

    peaks = [float(line.density.max()) for line in lines if line.density is not None]
    highest = max(peaks, default=0.0) or 1.0
    for index, line in enumerate(lines):
        if line.density is None:
            axes.plot(*line.points.T, color=GREY, lw=1.2, label=literal(line.name))
            continue
        shade = colour(index + 1)
        segments = list(np.stack([line.points[:-1], line.points[1:]], axis=1))
        widths = 0.6 + 6 * line.density[1:] / highest
        axes.add_collection(LineCollection(segments, linewidths=widths, colors=shade, capstyle="round"))
        label = literal(f"{line.name}, from here")
        axes.plot(*line.points[0], marker(index), color=shade, mec=BLACK, label=label, zorder=5)
    axes.use_sticky_edges = False
    axes.margins(0.03)
    axes.set_aspect("equal")
    legend_above(axes, 2)


def draw_along_lines(axes: Axes, lines: Sequence[WallLine]) -> None:
    for index, line in enumerate(lines):
        if line.density is None or line.stderr is None:
            continue
        shade = colour(index + 1)
        band = Z95 * line.stderr
        axes.plot(line.lengths, line.density, color=shade, label=literal(line.name))
        axes.fill_between(line.lengths, line.density - band, line.density + band, color=shade, alpha=0.3, lw=0)
    axes.set(xlabel="length along the wall", ylabel="density along the wall", ylim=(0, None))
    legend_above(axes, 3)
