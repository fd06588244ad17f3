"""Walls and stops in a figure: in the plane of two components, or against time for one."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.process import Process
from gpusticky.model.stops import crossings_of
from gpusticky.model.walls import End, Pair, Surface
from gpusticky.output.marks import BLACK, GREY, Axes, literal

Range = tuple[float, float]
_GRID = 400


def frame_of(process: Process, points: Array) -> tuple[Range, Range]:
    """Room for these points in the plane, and for the walls that are near them."""
    origins = np.array([each.span.origin for each in process.components])
    low = points.min(axis=0)
    high = points.max(axis=0)
    size = np.maximum(high - low, 1e-9 * np.abs(high) + 1e-300)
    for surface in process.surfaces:
        found = process.region.on(surface, t=0.0)
        on_wall = np.array([found[each.x] for each in process.components]).T + origins
        is_bounded = on_wall.size and np.all(np.ptp(on_wall, axis=0) < 5 * size.max())
        if is_bounded:
            low = np.minimum(low, on_wall.min(axis=0))
            high = np.maximum(high, on_wall.max(axis=0))
        else:
            low = low
            high = high
    margin = 0.06 * np.maximum(high - low, size)
    return (low[0] - margin[0], high[0] + margin[0]), (low[1] - margin[1], high[1] + margin[1])


def outline(
    process: Process, surface: Surface, across: Range, up: Range, fixed: Mapping[Node, float], holds: Node | None = None
) -> list[Array]:
    """The lines on which a surface bounds the region, as the user measures them. `holds` leaves out where it is 0."""
    from contourpy import contour_generator

    def leaves(x: Array, y: Array) -> dict[Node, Array]:
        *others, last = process.components
        values = {leaf: np.zeros(x.shape) for leaf in process.domain.box} | {
            leaf: np.full(x.shape, value) for leaf, value in fixed.items()
        }
        values |= {others[0].x: x - others[0].span.origin} if others else {TIME: x}
        return values | {last.x: y - last.span.origin}

    x, y = np.meshgrid(np.linspace(*across, _GRID), np.linspace(*up, _GRID))
    lines = [
        np.array(line) for line in contour_generator(x, y, np.nan_to_num(surface.inside.at(leaves(x, y)))).lines(0.0)
    ]
    for line in lines:
        points = leaves(*line.T)
        line[~process.region.contains(points, 2e-3) | (holds.at(points) == 0 if holds else False)] = np.nan
    return [line for line in lines if np.isfinite(line).any()]


def draw_boundaries(
    axes: Axes, process: Process, across: Range, up: Range, fixed: Mapping[Node, float], later: float | None = None
) -> None:
    """What moves is drawn again, dotted, at the time `later`."""

    marks: list[tuple[Surface, Node | None, dict[str, object]]] = []
    for wall in process.walls:
        if not isinstance(wall, Pair) and not (isinstance(wall, End) and process.components[wall.component].coordinate):
            marks.append(
                (
                    wall if isinstance(wall, Surface) else wall.as_surface(),
                    None,
                    {"color": GREY, "lw": 1.2, "label": "wall"},
                )
            )
    for part, surface, _ in (
        crossings_of(process) if process.stop and not any(each.coordinate for each in process.components) else ()
    ):
        assert process.stop is not None
        marks.append(
            (
                surface,
                replaced([process.stop], {part: 1.0})[0],
                {"color": BLACK, "lw": 2.2, "ls": "--", "label": "stop"},
            )
        )
    labelled = set[object]()
    for surface, holds, style in marks:
        versions = [(fixed, style)]
        if later and TIME in surface.inside.leaves:
            versions.append(
                (
                    {TIME: later},
                    style | {"ls": ":", "lw": 1.0, "label": literal(f"{style['label']} at t = {later:.3g}")},
                )
            )
        for values, own in versions:
            for line in outline(process, surface, across, up, values, holds):
                axes.plot(*line.T, zorder=1.5, **own | ({"label": None} if own["label"] in labelled else {}))
                labelled.add(own["label"])
    axes.set(xlim=across, ylim=up)
