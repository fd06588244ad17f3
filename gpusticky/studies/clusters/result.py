"""The result, its table and its figure."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.particles import Particles
from gpusticky.model.problem import Problem, model_of
from gpusticky.model.steps import fraction
from gpusticky.output.files import Row
from gpusticky.output.layout import Page, Table, count, known_to, number
from gpusticky.output.marks import BLACK, Axes, colour
from gpusticky.statistics.intervals import Z95
from gpusticky.studies.clusters.shapes import shape_of
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import describe, describe_run
from gpusticky.studies.results.result import Sampled
from gpusticky.studies.results.spheres import draw_cluster, legend_of_bonds, reach_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 15  # clusters in a table
_DRAWN = 8  # and in a figure


@dataclass(frozen=True)
class Cluster:
    """`pairs` is one labelling of its bonds, and `mean` its chance."""

    bonds: int
    pairs: list[list[int]]
    mean: float
    stderr: float

    @property
    def _text(self) -> str:
        return " ".join(f"{i}-{j}" for i, j in self.pairs) or "none"

    def _is_bonded(self, particles: Particles) -> Array:
        return np.array([[pair.first, pair.second] in self.pairs for pair in particles.pairs])


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Clusters(Sampled):
    """Each path is looked at in so many `frames`. Particles with the same number in `kinds` are interchangeable."""

    _command = _picture = "clusters"

    problem: Problem
    h: float
    steps: int
    paths: int
    frames: int
    kinds: list[int]
    clusters: list[Cluster]

    def _page(self) -> Page:
        rows = []
        for cluster in self.clusters[:_LISTED]:
            chance = known_to(cluster.mean, cluster.stderr, 6)
            rows.append([cluster._text, str(cluster.bonds), chance, number(cluster.stderr, ".1e")])

        page = Page([describe(self.problem, observable=False)])
        page.append(describe_run(self.problem, self.paths, self.steps, self.h))
        page.append(Table(["bonded pairs", "bonds", "chance", "stderr"], rows))
        if len(self.clusters) > _LISTED:
            page.append(f"These are the likeliest {_LISTED} of {len(self.clusters):,}; --json and --out give them all.")
        page.append("The standard errors leave out the bias from h.")
        return page

    def _draw(self, axes: Axes) -> None:
        drawn = self.clusters[:_DRAWN]
        places = np.arange(len(drawn))
        means = [cluster.mean for cluster in drawn]
        bars = [Z95 * cluster.stderr for cluster in drawn]
        axes.bar(places, means, 0.6, color=colour(0), alpha=0.4)
        axes.errorbar(places, means, bars, fmt="none", color=BLACK, capsize=3, lw=0.9)
        axes.set_xticks(places, [f"{cluster.bonds} bonds" for cluster in drawn], fontsize=9)
        axes.set(ylabel="chance", xlim=(-0.5, max(len(drawn), 1) - 0.5))

    def _figure(self) -> Figure:
        from gpusticky.output.canvas import Canvas

        particles = model_of(self.problem).process.particles
        drawn = self.clusters[:_DRAWN]
        assert particles is not None
        figure = Canvas(figsize=(max(1.2 * len(drawn) + 0.8, 5.5), 4.4), layout="constrained")
        grid = figure.add_gridspec(2, max(len(drawn), 1), height_ratios=[1, 1.6])
        graphs = [cluster._is_bonded(particles) for cluster in drawn]
        shapes = [shape_of(is_bonded, particles) for is_bonded in graphs]
        reach = max((reach_of(shape, particles) for shape in shapes), default=1.0)
        for place, (is_bonded, shape) in enumerate(zip(graphs, shapes, strict=True)):
            draw_cluster(figure.add_subplot(grid[0, place]), shape, is_bonded, particles, reach, links=False)
        legend_of_bonds(figure, particles, links=False)
        bars = figure.add_subplot(grid[1, :])
        bars.spines[["top", "right"]].set_visible(False)
        self._draw(bars)
        return figure

    def _caption(self) -> str:
        size = f"The chances are from {count(self.paths)} paths at h = {fraction(self.h)}, with 95% intervals"
        return self._captioned(
            "These are the likeliest clusters",
            in_sentences(self.problem, observable=False),
            size,
            "Each drawing is one shape with those bonds",
        )

    def _tables(self) -> dict[str, Iterable[Row]]:
        if not self.clusters:
            return {}
        return {"results": self._rows()}

    def _rows(self) -> Iterator[Row]:
        for cluster in self.clusters:
            yield {
                "bonds": cluster.bonds,
                "pairs": cluster._text,
                "mean": cluster.mean,
                "stderr": cluster.stderr,
                "partial": self.partial,
            }
