"""The result, its table and its files."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.problem import Problem, model_of
from gpusticky.model.steps import fraction
from gpusticky.output.files import NOT_IN_JSON, Row, to_json, write_csv, writing
from gpusticky.output.layout import Page, Table, count, number
from gpusticky.output.marks import Axes
from gpusticky.studies.common.describe import describe, shown
from gpusticky.studies.common.result import Sampled, write_picture
from gpusticky.studies.paths.figure import draw_in_plane, draw_in_time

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
    """

    _command = "paths"
    problem: Problem
    kappa: list[float]
    names: list[str]
    h: float
    steps: int
    paths: int
    files: list[Path]
    t: Array = field(metadata=NOT_IN_JSON)
    x: Array = field(metadata=NOT_IN_JSON)
    time_at_zero: Array = field(metadata=NOT_IN_JSON)
    absorbed_at: Array = field(metadata=NOT_IN_JSON)

    def _whole(self) -> tuple[Array, Array, Array]:
        """The three arrays, with the axes for κ and for the components."""
        totals = len(self.kappa), self.paths, len(self.names)
        x = self.x.reshape(*totals[:2], self.t.size, totals[2])
        return x, self.time_at_zero.reshape(totals), self.absorbed_at.reshape(totals)

    def _page(self) -> Page:
        x, stuck, absorbed = self._whole()
        places = [(k, i) for k in range(len(self.kappa)) for i in range(min(self.paths, _LISTED))]
        columns = {"kappa": [shown(self.kappa[k]) for k, _ in places]} if self.kappa[0] is not None else {}
        columns["path"] = [str(i) for _, i in places]
        for index, component in enumerate(model_of(self.problem).process.components[:_COLUMNS]):
            whose = f"{component.name}: " * bool(self.problem.state)
            columns[f"{component.name} at T"] = [f"{x[k, i, -1, index]:.7g}" for k, i in places]
            if (lower := component.walls[0]).exists:
                columns[f"{whose}time at {lower.place or 'zero'}"] = [f"{stuck[k, i, index]:.6g}" for k, i in places]
            if not np.isnan(absorbed[..., index]).all():
                columns[f"{whose}absorbed at"] = [number(absorbed[k, i, index], ".6g") for k, i in places]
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
        return min(self.paths, 3 if self.problem.state else 6)

    def _draw(self, axes: Axes) -> None:
        components, x = model_of(self.problem).process.components, self._whole()[0][0, : self._drawn]
        if len(components) == 2:
            draw_in_plane(axes, x, components)
        else:
            draw_in_time(axes, self.t, x[..., 0], components[0])

    def _figure(self) -> Figure:
        from gpusticky.output.canvas import blank

        components, x = model_of(self.problem).process.components, self._whole()[0][:, : self._drawn]
        if len(components) == 2:
            figure, (plane, *panels) = blank(1, 3, (11, 4.1))
            self._draw(plane)
            rows = [(0, 0), (0, 1)]
        else:
            rows = list(np.ndindex(len(self.kappa), len(components)))[:_PANELS]
            figure, panels = blank(len(rows), 1, (7.5, 1.6 + 2.3 * len(rows)), sharex=True, sharey=len(self.kappa) > 1)
        for axes, (k, index) in zip(panels, rows, strict=True):
            draw_in_time(axes, self.t, x[k, ..., index], components[index], x[..., index])
            if len(self.kappa) > 1:
                axes.set_ylabel(f"$x$, with $\\kappa$ = {shown(self.kappa[k])}")
            if len(components) != 2 and axes is not panels[-1]:
                axes.set_xlabel("")
        return figure

    def _caption(self) -> str:
        problem = describe(self.problem, kappa=len(self.kappa) == 1, observable=False)
        first = f"These are the first {self._drawn} paths" * (self.paths > self._drawn)
        has_walls = any(wall.exists for each in model_of(self.problem).process.components for wall in each.walls)
        return self._captioned(
            f"{problem}, h {fraction(self.h)}", first, "Bars beyond a wall mark the stretches spent on it" * has_walls
        )


def _rows(result: Paths) -> Iterator[Row]:
    (x, stuck, absorbed), times = result._whole(), result.t.tolist()
    endings = [f"_{name}" * bool(result.problem.state) for name in result.names]
    total_names = [total + ending for total in ("time_at_zero", "absorbed_at") for ending in endings]
    # A component may bear the name of another column.
    names = [name + "_" * (name in ("kappa", "path", "format_version")) for name in result.names]
    for k, i in np.ndindex(stuck.shape[:2]):
        totals = dict(zip(total_names, [*stuck[k, i].tolist(), *absorbed[k, i].tolist()], strict=True))
        for t, state in zip(times, x[k, i].tolist(), strict=True):
            yield {"kappa": result.kappa[k], "path": i, "t": t, **dict(zip(names, state, strict=True)), **totals}


def write_paths(result: Paths) -> None:
    for path in result.files:
        if path.suffix.lower() == ".csv":
            write_csv(path, _rows(result), result._format)
        elif path.suffix.lower() == ".npz":
            arrays = {name: getattr(result, name) for name in ("t", "x", "time_at_zero", "absorbed_at", "names")}
            kappa = np.array([each if isinstance(each, float) else np.nan for each in result.kappa])
            with writing(path) as fresh, fresh.open("wb") as file:
                np.savez(file, **arrays, kappa=kappa, format_version=result._format, run=to_json(result.to_dict()))
        else:
            write_picture(result.plot(), path)
