"""What `curve` returns: its tables and its figure."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusticky.accuracy.control_variates import VarianceReduction
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO
from gpusticky.model.problem import Problem, model_of
from gpusticky.model.steps import fraction
from gpusticky.output.files import Row
from gpusticky.output.layout import Page, Table, count, known_to, number
from gpusticky.output.marks import BLACK, Axes, colour, dashes, legend_above, literal, marker
from gpusticky.studies.means.averaging import WeightedRung, verdict_lines
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import describe
from gpusticky.studies.results.result import Sampled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 16  # times in a table
_DRAWN = 6  # observables in a figure
_COLUMNS = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3}  # of panels, by their number


@dataclass(frozen=True, eq=False)
class Series:
    """One observable at each time. `low` and `high` are 95% intervals, each for its own time.

    Only with a tolerance do they include the allowance `bias`. `reference_error` bounds the error of `reference`.
    `predicted` is what infinitely many paths would give.
    """

    observable: str
    mean: Array
    stderr: Array
    low: Array
    high: Array
    bias: Array | None
    reference: Array | None
    reference_error: Array | None
    predicted: Array | None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Curve(Sampled):
    """`problem` has the first observable. `converged` and `levels` are as in `Estimate`."""

    _command = _picture = "curve"
    problem: Problem
    h: float
    steps: int
    paths: int
    path_steps: int
    t: Array
    curves: list[Series]
    converged: bool | None = None
    reason: str | None = None
    order: float | None = None
    variance_reduction: VarianceReduction | None = None
    checked_h: float | None = None
    levels: list[WeightedRung]

    def _page(self) -> Page:
        size = f"{count(self.paths)} paths of {self.steps:,} steps, h = {fraction(self.h)}"
        if self.levels:
            size = f"To a tolerance of {self.settings['tolerance']}, in {self.path_steps:.3g} steps"
        page = Page([describe(self.problem, observable=False), size])
        stride = math.ceil(self.t.size / _LISTED)
        shown = np.arange(self.t.size - 1, -1, -stride)[::-1]  # the last time is always among them
        for series in self.curves:
            page += ["", f"observable {series.observable}", self._table(series, shown)]
        if shown.size < self.t.size:
            page.append(f"These are {shown.size} of the {self.t.size:,} times; --json and --out give them all.")
        if self.levels:
            page += verdict_lines(self.converged, self.reason, self.order, self.variance_reduction, self.checked_h)
        return page

    def _table(self, series: Series, shown: Array) -> Table:
        columns = {"t": [f"{self.t[i]:.8g}" for i in shown]}
        columns["mean"] = [known_to(series.mean[i], series.stderr[i]) for i in shown]
        columns["stderr"] = [number(series.stderr[i], ".1e") for i in shown]
        if series.bias is not None:
            columns["95%, with bias"] = [f"±{(series.high[i] - series.low[i]) / 2:.1e}" for i in shown]
        if series.reference is not None:
            columns["reference"] = [f"{series.reference[i]:#.8g}" for i in shown]
            columns["error"] = [number(series.mean[i] - series.reference[i], "+.1e") for i in shown]
        if series.predicted is not None:
            columns["predicted"] = [f"{series.predicted[i]:#.7g}" for i in shown]
        rows = list(zip(*columns.values(), strict=True))
        return Table(list(columns), rows)

    def _draw_series(self, axes: Axes, index: int, label: str, names_reference: bool) -> None:
        series = self.curves[index]
        has_few_times = self.t.size <= _LISTED
        if has_few_times:
            bars = np.nan_to_num([series.mean - series.low, series.high - series.mean], posinf=0)
            axes.errorbar(
                self.t, series.mean, bars, fmt=marker(index), ms=4.5, capsize=3, color=colour(index), label=label
            )
        else:
            axes.fill_between(self.t, series.low, series.high, color=colour(index), alpha=0.3, lw=0)
            axes.plot(self.t, series.mean, dashes(index), color=colour(index), lw=1.8, label=label)

        if series.reference is not None:
            style = ":"
            if has_few_times:
                style += "_"  # a mark at each time
            reference_label = None
            if names_reference:
                reference_label = "reference"
            axes.plot(self.t, series.reference, style, color=BLACK, lw=1, label=reference_label)
        axes.set_xlabel("time $t$")

    def _draw(self, axes: Axes) -> None:
        drawn = self.curves[:_DRAWN]
        for index, series in enumerate(drawn):
            self._draw_series(axes, index, literal(series.observable, 25), names_reference=series is drawn[-1])
        axes.set_ylabel("expectation")
        legend_above(axes, 4)

    def _figure(self) -> Figure:
        """A panel for each observable, since their scales differ."""
        from gpusticky.output.canvas import blank

        drawn = self.curves[:_DRAWN]
        quantity = "mean"
        if model_of(self.problem).question.discount is not ZERO:
            quantity = "discounted mean"
        columns = _COLUMNS[len(drawn)]
        rows = math.ceil(len(drawn) / columns)
        figure, panels = blank(rows, columns, (2.9 + 3.3 * columns, 0.8 + 3.2 * rows))
        for index, (axes, series) in enumerate(zip(panels, drawn, strict=False)):
            self._draw_series(axes, index, "sampled", names_reference=True)
            axes.set_ylabel(literal(f"{quantity} of {series.observable}"))
            legend_above(axes)
        for axes in panels[len(drawn) :]:
            axes.remove()
        return figure

    def _caption(self) -> str:
        if self.t.size <= _LISTED:
            bands = "Bars are 95% intervals"
        else:
            bands = "Bands are 95% intervals"
        if self.levels:
            bands += ", bias included"
        else:
            bands += f" at h = {fraction(self.h)}, from {count(self.paths)} paths"
        more = ""
        if len(self.curves) > _DRAWN:
            more = f"These are the first {_DRAWN} observables"
        return self._captioned(in_sentences(self.problem, observable=False), bands, more)

    def _tables(self) -> dict[str, Iterable[Row]]:
        return {"results": self._rows()}

    def _rows(self) -> Iterator[Row]:
        for series in self.curves:
            for index, time in enumerate(self.t.tolist()):
                row: dict[str, Any] = {"observable": series.observable, "t": time}
                for name in ("mean", "stderr", "low", "high", "reference"):
                    values = getattr(series, name)
                    row[name] = None
                    if values is not None:
                        row[name] = float(values[index])
                yield row | {"h": self.h, "paths": self.paths, "partial": self.partial}
