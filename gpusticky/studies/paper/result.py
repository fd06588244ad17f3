"""The result, its tables, and the paper's four figures."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from gpusticky.model.problem import model_of
from gpusticky.output.files import NOT_IN_JSON, Row, plain
from gpusticky.output.layout import MISSING, Page, Table, number
from gpusticky.output.marks import Axes, colour, dashes, legend_above, marker
from gpusticky.statistics.order import Slope
from gpusticky.stepping.routines.uniform import move_chance
from gpusticky.studies.paths.figure import draw_in_time
from gpusticky.studies.paths.result import Paths
from gpusticky.studies.results.result import Sampled
from gpusticky.studies.sweep.figure import about_bars
from gpusticky.studies.sweep.result import Sweep, rows_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Comparison:
    """`paper_noise` is about one standard error of the paper's slope."""

    paper: float
    paper_noise: float
    noise_free: float | None
    sampled: Slope | None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Paper(Sampled):
    _command = "paper"
    sweeps: dict[str, Sweep]
    slopes: dict[str, Comparison]
    sample_paths: list[Paths] = field(metadata=NOT_IN_JSON)

    def _page(self) -> Page:
        rows = []
        distances = []
        for name, slopes in self.slopes.items():
            (study,) = self.sweeps[name].studies
            distances += [abs(level.distance or 0) for level in study.levels]
            row = [name, f"{slopes.paper:.4f}", f"{slopes.paper_noise:g}", number(slopes.noise_free, ".4f")]
            if slopes.sampled:
                row += [str(slopes.sampled), f"{len(slopes.sampled.steps)}/{study.candidates}"]
            else:
                row += [MISSING, f"{MISSING}/{study.candidates}"]
            rows.append(row)
        table = Table(["slope of", "paper", "its noise", "noise-free", "sampled [95%]", "levels"], rows)
        return Page([table, f"Every sampled mean is within {max(distances):.1f} standard errors of its prediction."])

    def _draw(self, axes: Axes) -> None:
        """All the noise-free errors in one panel."""
        for index, (name, sweep) in enumerate(self.sweeps.items()):
            (study,) = sweep.studies
            true_value = np.nan
            if study.reference:
                true_value = study.reference.value
            errors = np.abs(study.predicted - true_value)
            axes.loglog(study.h, errors, marker=marker(index), ms=4, color=colour(index), label=name)
        axes.set(xlabel="step size $h$", ylabel="|weak error|, noise-free")
        legend_above(axes)

    def _figure(self) -> Figure:
        return _panels(list(self.sweeps.values()))

    def _caption(self) -> str:
        return self._caption_of(list(self.sweeps.values()))

    def _caption_of(self, sweeps: list[Sweep]) -> str:
        sentences = ["Each panel shows the error in the mean of X(1), from a start at 0"]
        bars = ""
        for letter, sweep in zip("abcdef", sweeps, strict=False):
            problem = sweep.problem
            coefficients = f"b = {problem.drift}, σ = {problem.sigma}"
            sentences.append(f"In ({letter}), {coefficients}, κ = {problem.kappa:g} and L = {problem.upper:g}")
            bars = bars or about_bars(sweep.studies, sweep.settings["exact"])
        return self._captioned(*sentences, bars)

    def _tables(self) -> dict[str, Iterable[Row]]:
        return {"results": chain.from_iterable(map(rows_of, self.sweeps.values())), "slopes": self._slope_rows()}

    def _slope_rows(self) -> Iterator[Row]:
        for name, slopes in self.slopes.items():
            row = {"name": name, **plain(slopes)}
            fit = slopes.sampled
            if fit:
                row.update(sampled=fit.value, sampled_low=fit.low, sampled_high=fit.high)
            else:
                row.update(sampled=None, sampled_low=None, sampled_high=None)
            row["partial"] = self.partial
            yield row

    def _pictures(self) -> Iterator[tuple[str, Figure]]:
        from gpusticky.output.canvas import caption

        figure = _layer()
        caption(figure, "Each curve is the chance that sticky Brownian motion moves from x in one step.")
        yield "lambda", figure

        figure = _paths(self.sample_paths)
        caption(
            figure, "Both paths of a panel are sticky Brownian motion, with the same noise. Bars mark the time at 0."
        )
        yield "paths", figure

        sweeps = list(self.sweeps.values())
        for name, group in (("brownian", sweeps[:2]), ("general", sweeps[2:])):
            figure = _panels(group)
            caption(figure, self._caption_of(group))
            yield name, figure


def _panels(sweeps: list[Sweep]) -> Figure:
    from gpusticky.output.canvas import blank

    rows = len(sweeps) // 2
    figure, panels = blank(rows, 2, (10, 0.4 + 4 * rows))
    for axes, sweep in zip(panels, sweeps, strict=True):
        sweep.plot(ax=axes)
        axes.set_title(sweep.problem.name, fontsize=10)
    return figure


def _layer() -> Figure:
    from gpusticky.output.canvas import blank

    figure, panels = blank(1, 2, (10, 3.9), sharey=True)
    for axes, h in zip(panels, (1e-4, 4e-4), strict=True):
        w = math.sqrt(3 * h)  # the longest step, which is the width of the layer
        x = np.linspace(0, w, 200)
        for index, kappa in enumerate((0.001, 0.01, 0.1, 1, 10)):
            chance = move_chance(x, w, 0.0, 1 / kappa)
            axes.plot(x, chance, dashes(index), color=colour(index), label=f"$\\kappa$ = {kappa:g}")
        axes.set(xlabel="$x$, across the layer", xlim=(0, w), ylim=(0, 1.02))
        axes.set_title(f"$h$ = {h:g}", fontsize=10)
        axes.locator_params("x", nbins=5)
    panels[0].set_ylabel("$\\lambda(x)$, the chance to move")
    panels[-1].legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _paths(drawn: list[Paths]) -> Figure:
    from gpusticky.output.canvas import blank

    figure, panels = blank(1, len(drawn), (11, 3.7), sharey=True)
    all_values = np.concatenate([result.x.ravel() for result in drawn])
    for axes, result in zip(panels, drawn, strict=True):
        (component,) = model_of(result.problem).process.components
        labels = [f"$\\kappa$ = {kappa:g}" for kappa in result.kappa]
        draw_in_time(axes, result.t, result.x[:, 0], component, all_values, labels)
        axes.set_title(f"$h$ = {result.h:g}", fontsize=10)
        axes.label_outer()
    panels[-1].legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure
