"""The result, its table and the layout of its figure."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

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
_DRAWN = 6  # paths in a figure
_DRAWN_IF_CROWDED = 3  # of a system, of particles, or with named walls


class FullArrays(NamedTuple):
    """A result's arrays with all their axes, even those of length 1. Each begins with κ × paths."""

    x: Array  # × times × components
    time_at_zero: Array  # × components
    absorbed_at: Array  # × components
    on_walls: Array  # × times × walls
    stopped_at: Array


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
    def _full(self) -> FullArrays:
        kappas = len(self.kappa)
        components = len(self.names)
        walls = len(self.walls)
        return FullArrays(
            x=self.x.reshape(kappas, self.paths, self.t.size, components),
            time_at_zero=self.time_at_zero.reshape(kappas, self.paths, components),
            absorbed_at=self.absorbed_at.reshape(kappas, self.paths, components),
            on_walls=self.on_walls.reshape(kappas, self.paths, self.t.size, walls),
            stopped_at=self.stopped_at.reshape(kappas, self.paths),
        )

    def _table(self) -> Table:
        """A row for each of the first few paths of each κ."""
        arrays = self._full
        rows = list(np.ndindex(len(self.kappa), min(self.paths, _LISTED)))

        def cells(values: Array, spec: str = ".6g") -> list[str]:
            return [number(float(values[row]), spec) for row in rows]

        columns = {}
        if self.kappa[0] is not None:
            columns["kappa"] = [shown(self.kappa[which]) for which, _ in rows]
        columns["path"] = [str(path) for _, path in rows]

        for index, component in enumerate(model_of(self.problem).process.components[:_COLUMNS]):
            whose = ""
            if self.problem.state:
                whose = f"{component.name}: "
            columns[f"{component.name} at T"] = cells(arrays.x[:, :, -1, index], ".7g")
            lower, _ = component.walls
            if lower.exists:
                columns[f"{whose}time at {lower.place or 'zero'}"] = cells(arrays.time_at_zero[:, :, index])
            absorbed_at = arrays.absorbed_at[:, :, index]
            if not np.isnan(absorbed_at).all():
                columns[f"{whose}absorbed at"] = cells(absorbed_at)

        if self.problem.stop:
            columns["stopped at"] = cells(arrays.stopped_at)
        if self.problem.particles:
            columns["bonds at T"] = [str(arrays.on_walls[row][-1].sum()) for row in rows]
        else:
            time_on_walls = self.time_on_walls.reshape(len(self.kappa), self.paths, len(self.walls))
            for index, name in enumerate(self.walls[:_COLUMNS]):
                columns[f"time on {name}"] = cells(time_on_walls[:, :, index])
        return Table.of_columns(columns)

    def _page(self) -> Page:
        page = Page([describe(self.problem, kappa=False, observable=False)])
        run = f"{count(self.paths)} paths of {self.steps:,} steps, h = {fraction(self.h)}"
        page.append(f"{run}, kept at {self.t.size:,} times")
        page.append(self._table())
        if self.paths > _LISTED:
            page.append(f"These are the first {_LISTED}.")
        if len(self.names) > _COLUMNS:
            page.append(f"Only the first {_COLUMNS} components are shown.")
        if not np.isnan(self.absorbed_at).all():
            page.append(
                "A time of absorption is the end of a step. It is biased by an amount of order h: late as a rule, "
                "and early where sigma vanishes at the wall."
            )
        for path in self.files:
            page.append(f"Wrote {path}")
        return page

    @property
    def _drawn(self) -> int:
        if self.problem.state or self.problem.particles or self.walls:
            return min(self.paths, _DRAWN_IF_CROWDED)
        return min(self.paths, _DRAWN)

    def _draw(self, axes: Axes) -> None:
        process = model_of(self.problem).process
        on_walls = self._full.on_walls[0, : self._drawn]
        if process.particles:
            draw_bond_counts(axes, self.t, on_walls)
        elif len(process.components) == 2:
            draw_in_plane(axes, self.t, self._full.x[0, : self._drawn], on_walls.sum(axis=2) > 0, process)
        else:
            self._draw_component(axes, which=0, index=0)

    def _draw_component(self, axes: Axes, which: int, index: int) -> None:
        """One component against time, for one κ. The frame holds the paths of every κ."""
        process = model_of(self.problem).process
        arrays = self._full
        x = arrays.x[:, : self._drawn, :, index]
        stopped_at = arrays.stopped_at[which, : self._drawn]
        is_stuck = arrays.on_walls[which, : self._drawn].sum(axis=2) > 0
        draw_in_time(axes, self.t, x[which], process.components[index], framed=x, stopped_at=stopped_at)
        draw_walls_in_time(axes, self.t, x[which], is_stuck, process)

    def _figure(self) -> Figure:
        process = model_of(self.problem).process
        if process.particles:
            return draw_folding(self.t, self.x[0], self.on_walls[: self._drawn], process.particles)
        if len(process.components) == 2:
            return self._plane_and_components()
        return self._stacked_components()

    def _plane_and_components(self) -> Figure:
        from gpusticky.output.canvas import blank

        figure, panels = blank(1, 3, (11, 4.1))
        self._draw(panels[0])
        self._draw_component(panels[1], which=0, index=0)
        self._draw_component(panels[2], which=0, index=1)
        return figure

    def _stacked_components(self) -> Figure:
        """A panel for each κ or each component, one above another."""
        from gpusticky.output.canvas import blank

        has_several_kappas = len(self.kappa) > 1
        rows = list(np.ndindex(len(self.kappa), len(self.names)))[:_PANELS]
        figure, panels = blank(len(rows), 1, (7.5, 1.6 + 2.3 * len(rows)), sharex=True, sharey=has_several_kappas)
        for axes, (which, index) in zip(panels, rows, strict=True):
            self._draw_component(axes, which, index)
            if has_several_kappas:
                axes.set_ylabel(f"$x$, with $\\kappa$ = {shown(self.kappa[which])}")
        for axes in panels[:-1]:
            axes.set_xlabel("")
        return figure

    def _touches_an_end(self) -> bool:
        """Whether a path that is drawn is ever on a `lower` or an `upper`."""
        x = self._full.x[:, : self._drawn]
        return any(np.any(x[..., end.component] == end.place) for end in model_of(self.problem).process.ends)

    def _caption(self) -> str:
        sentences = [
            in_sentences(self.problem, kappa=len(self.kappa) == 1, observable=False),
            f"The step size is {fraction(self.h)}",
        ]
        if self.paths > self._drawn:
            sentences.append(f"These are the first {self._drawn} paths")
        if self._touches_an_end():
            sentences.append("Bars beyond a wall mark the stretches spent on it")
        if self.problem.particles:
            sentences.append("The clusters are those of the first path")
        return self._captioned(*sentences)
