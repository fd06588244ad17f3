"""The result, its table and its files."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.problem import Problem, model_of
from gpusticky.model.steps import fraction
from gpusticky.output.files import NOT_IN_JSON
from gpusticky.output.layout import Page, Table, count, number
from gpusticky.output.marks import Axes
from gpusticky.studies.paths.figure import (
    draw_bond_counts,
    draw_folding,
    draw_in_plane,
    draw_in_time,
    draw_walls_in_time,
)
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import describe, shown
from gpusticky.studies.results.result import Sampled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 10  # paths in a table
_COLUMNS = 3  # components in a table
_PANELS = 6


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Paths(Sampled):
    """`x` is paths × times. With a list of κ, all arrays but `t` have a leading axis for it. For a system they have a
    last axis for the components, in the order of `names`.

    `time_at_zero` is the time on the lower wall, weighted by θ like `running="x == 0"`. `absorbed_at` is the end of
    the step that put a path on an absorbing wall, and NaN for a path still alive. It is a multiple of h, and biased
    late by an amount of order h. Where σ vanishes at that wall it is early instead, by order h log(1/h).

    `on_walls` is paths × times × `walls`, which are the named walls, or the pairs of particles. `stopped_at` is NaN
    for a path that did not stop. For particles, `x` is paths × times × particles × dimension.
    """

    _command = "paths"
    problem: Problem
    kappa: list[float]
    names: list[str]
    walls: list[str]
    h: float
    steps: int
    paths: int
    files: list[Path]
    t: Array = field(metadata=NOT_IN_JSON)
    x: Array = field(metadata=NOT_IN_JSON)
    time_at_zero: Array = field(metadata=NOT_IN_JSON)
    absorbed_at: Array = field(metadata=NOT_IN_JSON)
    on_walls: Array = field(metadata=NOT_IN_JSON)
    time_on_walls: Array = field(metadata=NOT_IN_JSON)
    stopped_at: Array = field(metadata=NOT_IN_JSON)

    @property
    def _on_walls(self) -> Array:
        return self.on_walls.reshape(len(self.kappa), self.paths, self.t.size, len(self.walls))

    def _wall_columns(self, places: list[tuple[int, int]]) -> dict[str, list[str]]:
        stopped = self.stopped_at.reshape(len(self.kappa), self.paths)
        if self.problem.stop:
            columns = {"stopped at": [number(stopped[place], ".6g") for place in places]}
        else:
            columns = {}
        if self.problem.particles:
            return columns | {"bonds at T": [str(self._on_walls[place][-1].sum()) for place in places]}
        times = self.time_on_walls.reshape(len(self.kappa), self.paths, len(self.walls))
        return columns | {
            f"time on {name}": [f"{times[place][j]:.6g}" for place in places]
            for j, name in enumerate(self.walls[:_COLUMNS])
        }

    def _whole(self) -> tuple[Array, Array, Array]:
        """The three arrays, with the axes for κ and for the components."""
        totals = len(self.kappa), self.paths, len(self.names)
        x = self.x.reshape(*totals[:2], self.t.size, totals[2])
        return x, self.time_at_zero.reshape(totals), self.absorbed_at.reshape(totals)

    def _page(self) -> Page:
        x, stuck, absorbed = self._whole()
        places = [(k, i) for k in range(len(self.kappa)) for i in range(min(self.paths, _LISTED))]
        if self.kappa[0] is not None:
            columns = {"kappa": [shown(self.kappa[k]) for k, _ in places]}
        else:
            columns = {}
        columns["path"] = [str(i) for _, i in places]
        for index, component in enumerate(model_of(self.problem).process.components[:_COLUMNS]):
            whose = f"{component.name}: " * bool(self.problem.state)
            columns[f"{component.name} at T"] = [f"{x[k, i, -1, index]:.7g}" for k, i in places]
            if (lower := component.walls[0]).exists:
                columns[f"{whose}time at {lower.place or 'zero'}"] = [f"{stuck[k, i, index]:.6g}" for k, i in places]
            if not np.isnan(absorbed[..., index]).all():
                columns[f"{whose}absorbed at"] = [number(absorbed[k, i, index], ".6g") for k, i in places]
        columns |= self._wall_columns(places)
        size = (
            f"{count(self.paths)} paths of {self.steps:,} steps, h = {fraction(self.h)}, kept at {self.t.size:,} times"
        )
        table = Table(list(columns), list(zip(*columns.values(), strict=True)))
        page = Page([describe(self.problem, kappa=False, observable=False), size, table])
        if self.paths > _LISTED:
            page.append(f"These are the first {_LISTED}.")
        if len(self.names) > _COLUMNS:
            page.append(f"Only the first {_COLUMNS} components are shown.")
        if not np.isnan(absorbed).all():
            page.append(
                "A time of absorption is the end of a step. It is biased by an amount of order h: late as a rule, "
                "and early where sigma vanishes at the wall."
            )
        return Page([*page, *(f"Wrote {path}" for path in self.files)])

    @property
    def _drawn(self) -> int:
        return min(self.paths, 3 if self.problem.state or self.problem.particles or self.walls else 6)

    def _draw(self, axes: Axes) -> None:
        process = model_of(self.problem).process
        x = self._whole()[0][0, : self._drawn]
        on_walls = self._on_walls[0, : self._drawn]
        if process.particles:
            draw_bond_counts(axes, self.t, on_walls)
        elif len(process.components) == 2:
            draw_in_plane(axes, self.t, x, on_walls.sum(axis=2) > 0, process)
        else:
            self._draw_component(axes, 0, 0)

    def _draw_component(self, axes: Axes, k: int, index: int) -> None:
        process = model_of(self.problem).process
        x = self._whole()[0][:, : self._drawn, :, index]
        stopped = self.stopped_at.reshape(len(self.kappa), self.paths)[k, : self._drawn]
        draw_in_time(axes, self.t, x[k], process.components[index], x, stopped_at=stopped)
        draw_walls_in_time(axes, self.t, x[k], self._on_walls[k, : self._drawn].sum(axis=2) > 0, process)

    def _figure(self) -> Figure:
        from gpusticky.output.canvas import blank

        process = model_of(self.problem).process
        components = process.components
        if process.particles:
            return draw_folding(self.t, self.x[0], self.on_walls[: self._drawn], process.particles)
        if len(components) == 2:
            figure, (plane, *panels) = blank(1, 3, (11, 4.1))
            self._draw(plane)
            rows = [(0, 0), (0, 1)]
        else:
            rows = list(np.ndindex(len(self.kappa), len(components)))[:_PANELS]
            figure, panels = blank(len(rows), 1, (7.5, 1.6 + 2.3 * len(rows)), sharex=True, sharey=len(self.kappa) > 1)
        for axes, (k, index) in zip(panels, rows, strict=True):
            self._draw_component(axes, k, index)
            if len(self.kappa) > 1:
                axes.set_ylabel(f"$x$, with $\\kappa$ = {shown(self.kappa[k])}")
            if len(components) != 2 and axes is not panels[-1]:
                axes.set_xlabel("")
        return figure

    def _caption(self) -> str:
        problem = in_sentences(self.problem, kappa=len(self.kappa) == 1, observable=False)
        first = f"These are the first {self._drawn} paths" * (self.paths > self._drawn)
        has_walls = any(
            wall.exists and np.any(self._whole()[0][:, : self._drawn, :, index] == wall.place)
            for index, each in enumerate(model_of(self.problem).process.components)
            for wall in each.walls
        )
        return self._captioned(
            problem,
            f"The step size is {fraction(self.h)}",
            first,
            "Bars beyond a wall mark the stretches spent on it" * has_walls,
            "The clusters are those of the first path" * bool(self.problem.particles),
        )
