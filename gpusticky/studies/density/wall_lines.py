"""The mass on a named wall in the plane, as a density along that wall."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME
from gpusticky.model.process import Process
from gpusticky.model.walls import Level, Surface
from gpusticky.output.marks import BLACK, GREY, Axes, colour, legend_above, literal, marker
from gpusticky.statistics.intervals import Z95
from gpusticky.studies.density.values import AlongWall, Joint
from gpusticky.studies.results.boundaries import outline


class WallLine(NamedTuple):
    name: str
    points: Array  # along it
    lengths: Array  # from its first point
    density: Array | None  # of the chance, for each unit of length
    stderr: Array | None


def wall_lines(process: Process, joint: Joint, masses: Sequence[AlongWall], paths: int) -> list[WallLine]:
    across, up = (
        (float(1.02 * edges[0] - 0.02 * edges[-1]), float(1.02 * edges[-1] - 0.02 * edges[0])) for edges in joint.edges
    )
    by_name = {each.name: each for each in masses}
    lines = []
    for wall in process.named_walls:
        assert isinstance(wall, Surface | Level)
        if isinstance(wall, Surface):
            surface = wall
        else:
            surface = wall.as_surface()
        for line in outline(process, surface, across, up, {TIME: process.time}):
            # A line that is cut by other walls begins at a cut.
            line = np.roll(line, -int(np.argmax(np.isnan(line[:, 0]))), axis=0)
            line = line[np.isfinite(line[:, 0])]
            if len(line) > 2:
                lines.append(_measured(wall.name, line, joint.edges, by_name.get(wall.name), paths))
    return lines


def _measured(name: str, points: Array, edges: Array, on_wall: AlongWall | None, paths: int) -> WallLine:
    """A bin holds an uneven length of the wall. So the mass and the length near each point are both taken by bins."""
    steps = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1))
    if on_wall is None:
        return WallLine(name, points, np.cumsum(steps), None, None)
    held = np.clip(points, edges[:, 0], edges[:, -1])
    lengths = np.histogramdd(held, list(edges), weights=steps)[0]
    cells = np.argwhere((lengths > 0) | (on_wall.mass > 0))
    places = (held - edges[:, 0]) / (edges[:, 1] - edges[:, 0]) - 0.5
    weights = np.exp(-np.sum((places[:, None] - cells) ** 2, axis=2) / (2 * 1.3**2))
    mass, length = (each[tuple(cells.T)] for each in (on_wall.mass, lengths))
    return WallLine(
        name,
        points,
        np.cumsum(steps),
        weights @ mass / (weights @ length),
        np.sqrt(weights**2 @ mass / max(paths, 1)) / (weights @ length),
    )


def draw_walls_on_map(axes: Axes, lines: Sequence[WallLine]) -> None:
    """A wall is drawn thicker where it holds more."""
    from matplotlib.collections import LineCollection

    most = max((float(line.density.max()) for line in lines if line.density is not None), default=0.0) or 1.0
    for index, line in enumerate(lines):
        if line.density is None:
            axes.plot(*line.points.T, color=GREY, lw=1.2, label=literal(line.name))
            continue
        segments = list(np.stack([line.points[:-1], line.points[1:]], axis=1))
        axes.add_collection(
            LineCollection(
                segments, linewidths=0.6 + 6 * line.density[1:] / most, colors=colour(index + 1), capstyle="round"
            )
        )
        axes.plot(
            *line.points[0],
            marker(index),
            color=colour(index + 1),
            mec=BLACK,
            label=literal(f"{line.name}, from here"),
            zorder=5,
        )
    axes.use_sticky_edges = False
    axes.margins(0.03)
    axes.set_aspect("equal")
    legend_above(axes, 2)


def draw_along_lines(axes: Axes, lines: Sequence[WallLine]) -> None:
    for index, line in enumerate(lines):
        if line.density is not None and line.stderr is not None:
            axes.plot(line.lengths, line.density, color=colour(index + 1), label=literal(line.name))
            axes.fill_between(
                line.lengths,
                line.density - Z95 * line.stderr,
                line.density + Z95 * line.stderr,
                color=colour(index + 1),
                alpha=0.3,
                lw=0,
            )
    axes.set(xlabel="length along the wall", ylabel="density along the wall", ylim=(0, None))
    legend_above(axes, 3)
