"""The paper's four figures."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusticky.model.layer import move_chance
from gpusticky.output.canvas import Canvas, blank, colour
from gpusticky.output.figures import draw_path, frame_paths, sweeps_figure
from gpusticky.studies.paper import Paper
from gpusticky.studies.trajectories import Paths


def paper_figures(result: Paper) -> Iterator[tuple[str, Canvas]]:
    sweeps = list(result.sweeps.values())
    yield "lambda.png", _layer()
    yield "paths.png", _paths(result.sample_paths)
    yield "brownian.png", sweeps_figure(sweeps[:2])
    yield "general.png", sweeps_figure(sweeps[2:])


def _layer() -> Canvas:
    figure, panels = blank(1, 2, (10, 3.8), sharey=True)
    for axes, h in zip(panels, (1e-4, 4e-4), strict=True):
        w = math.sqrt(3 * h)
        x = np.linspace(0, w, 200)
        for index, kappa in enumerate((0.001, 0.01, 0.1, 1, 10)):
            axes.plot(
                x,
                move_chance(x, w, 0.0, kappa),
                "--" if kappa == 10 else "-",
                color=colour(index),
                label=f"$\\kappa$ = {kappa:g}",
            )
        axes.set(xlabel="$x$, across the layer", title=f"$h$ = {h:g}", xlim=(0, w), ylim=(0, 1.02))
        axes.locator_params("x", nbins=5)
    panels[0].set_ylabel("$\\lambda(x)$, the chance to move")
    panels[0].legend(fontsize=8)
    return figure


def _paths(drawn: list[Paths]) -> Canvas:
    figure, panels = blank(1, len(drawn), (11, 3.6), sharey=True)
    every = np.concatenate([result.x.ravel() for result in drawn])
    for axes, result in zip(panels, drawn, strict=True):
        for index, kappa in enumerate(result.kappa):
            draw_path(axes, result.t, result.x[index, 0], None, colour(index), index, f"$\\kappa$ = {kappa:g}")
        frame_paths(axes, every, None, 2)
        axes.set(xlabel="time $t$", title=f"$h$ = {result.h:g}")
    panels[0].set_ylabel("$x$; the bars mark time at 0")
    panels[0].legend(fontsize=8)
    return figure
