"""Walls and stops in a figure: in the plane of two components, or against time for one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.process import Process
from gpusticky.model.stops import crossings_of
from gpusticky.model.walls import Surface, Wall
from gpusticky.output.marks import BLACK, GREY, Axes, literal

_GRID_POINTS = 400  # along each side of the frame. More give a smoother outline, at the cost of their square.
_OUTLINE_SLACK = 2e-3  # for `Region.contains`: a contour from the grid lies only near its wall
_MARGIN = 0.06  # of the frame's size, on each side
_LARGEST_FRAMED_WALL = 5  # times the extent of the points. Framing a larger wall would leave them too small to see.


class Range(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True)
class _Boundary:
    """A line to draw."""

    surface: Surface
    label: str
    colour: str
    width: float
    dashes: str = "-"
    condition: Node | None = None  # the line is left out where this is 0


def frame_of(process: Process, points: Array) -> tuple[Range, Range]:
    """The horizontal and vertical ranges that hold these points, and the walls that are near them."""
    low = points.min(axis=0)
    high = points.max(axis=0)
    least_extent = 1e-9 * np.abs(high) + 1e-300  # of points that coincide
    extent = np.maximum(high - low, least_extent)

    for surface in process.surfaces:
        on_wall = _points_on(process, surface)
        if on_wall.size and np.all(np.ptp(on_wall, axis=0) < _LARGEST_FRAMED_WALL * extent.max()):
            low = np.minimum(low, on_wall.min(axis=0))
            high = np.maximum(high, on_wall.max(axis=0))

    margin = _MARGIN * np.maximum(high - low, extent)
    left, bottom = low - margin
    right, top = high + margin
    return Range(left, right), Range(bottom, top)


def _points_on(process: Process, surface: Surface) -> Array:
    """points × components, at t = 0, as the user measures them."""
    found = process.region.on(surface, t=0.0)
    columns = [found[component.x] + component.span.origin for component in process.components]
    return np.array(columns).T


def _leaves_at(process: Process, horizontal: Array, vertical: Array, fixed: Mapping[Node, float]) -> dict[Node, Array]:
    """The value of every leaf at some points of a figure. A leaf that is neither on an axis nor `fixed` is 0.

    The last component runs up the figure. The first runs across it, or time does if there is only one.
    """
    values = {leaf: np.zeros(horizontal.shape) for leaf in process.domain.box}
    for leaf, value in fixed.items():
        values[leaf] = np.full(horizontal.shape, value)

    if len(process.components) == 1:
        values[TIME] = horizontal
    else:
        first = process.components[0]
        values[first.x] = horizontal - first.span.origin

    last = process.components[-1]
    values[last.x] = vertical - last.span.origin
    return values


def outline(
    process: Process,
    surface: Surface,
    horizontal: Range,
    vertical: Range,
    fixed: Mapping[Node, float],
    condition: Node | None = None,
) -> list[Array]:
    """The lines on which a surface bounds the region, each as points × 2.

    They are the contours `surface.inside` = 0. A point is NaN if it is beyond another wall, or `condition` is 0 there.
    """
    from contourpy import contour_generator

    x, y = np.meshgrid(
        np.linspace(horizontal.low, horizontal.high, _GRID_POINTS),
        np.linspace(vertical.low, vertical.high, _GRID_POINTS),
    )
    inside = surface.inside.at(_leaves_at(process, x, y, fixed))
    contours = contour_generator(x, y, np.nan_to_num(inside)).lines(0.0)

    lines = []
    for contour in contours:
        line = np.array(contour)
        leaves = _leaves_at(process, line[:, 0], line[:, 1], fixed)
        is_hidden = ~process.region.contains(leaves, _OUTLINE_SLACK)
        if condition is not None:
            is_hidden = is_hidden | (condition.at(leaves) == 0)
        line[is_hidden] = np.nan
        if np.isfinite(line).any():
            lines.append(line)
    return lines


def _can_be_drawn(process: Process, wall: Wall) -> bool:
    """The end of a component that is stepped in another coordinate is given in that one, and not in the figure's."""
    if wall.is_between_particles:
        return False
    if wall.is_named or wall.fixed_place is None:
        return True
    return process.components[wall.fixed_place.component].coordinate is None


def _walls(process: Process) -> list[_Boundary]:
    boundaries = []
    for wall in process.walls:
        if _can_be_drawn(process, wall):
            boundaries.append(_Boundary(wall.as_surface(), "wall", GREY, width=1.2))
    return boundaries


def _stops(process: Process) -> list[_Boundary]:
    """The edge of each test in the stop, where the rest of the stop holds too."""
    if process.stop is None or any(component.coordinate for component in process.components):
        return []
    boundaries = []
    for test, surface, _ in crossings_of(process):
        (rest_of_stop,) = replaced([process.stop], {test: 1.0})
        boundaries.append(_Boundary(surface, "stop", BLACK, width=2.2, dashes="--", condition=rest_of_stop))
    return boundaries


def draw_boundaries(
    axes: Axes,
    process: Process,
    horizontal: Range,
    vertical: Range,
    fixed: Mapping[Node, float],
    later: float | None = None,
) -> None:
    """Draw the walls and the stop. One that moves is drawn again, dotted, at the time `later`."""
    in_legend: set[str] = set()

    def draw(boundary: _Boundary, values: Mapping[Node, float]) -> None:
        for line in outline(process, boundary.surface, horizontal, vertical, values, boundary.condition):
            label = None
            if boundary.label not in in_legend:
                label = boundary.label
                in_legend.add(label)
            axes.plot(*line.T, zorder=1.5, color=boundary.colour, lw=boundary.width, ls=boundary.dashes, label=label)

    for boundary in _walls(process) + _stops(process):
        draw(boundary, fixed)
        if later and TIME in boundary.surface.inside.leaves:
            later_label = literal(f"{boundary.label} at t = {later:.3g}")
            draw(replace(boundary, label=later_label, width=1.0, dashes=":"), {TIME: later})
    axes.set(xlim=horizontal, ylim=vertical)
