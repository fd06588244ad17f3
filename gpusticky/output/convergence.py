"""The log-log plot of weak error against h."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusticky.model.steps import fraction
from gpusticky.output.canvas import GREY, caption, colour
from gpusticky.output.pages import describe, interval
from gpusticky.studies.levels import RESOLVED, Z95
from gpusticky.studies.order import Study, predicted_bias
from gpusticky.studies.sweep import Sweep


def draw_convergence(axes: Any, sweep: Sweep, width: int = 75) -> None:
    axes.set(xscale="log", yscale="log", xlabel="step size $h$", ylabel="|weak error|")
    several = len(sweep.studies) > 1
    for index, study in enumerate(sweep.studies):
        _draw_study(
            axes, study, sweep.settings["exact"], colour(index), f"$\\kappa$ = {study.kappa:g}: " * several, not index
        )
    h = sweep.studies[0].h
    curves = [line.get_xydata() for line in axes.lines if line.get_gid() == "error" and len(line.get_xdata())]
    if curves and h.size > 1:
        points = np.concatenate(curves)
        height = np.min(points[:, 1] / points[:, 0]) / 1.7
        axes.plot(h, height * h, ":", color=GREY, label="slope 1")
    if not axes.lines:
        axes.text(0.5, 0.5, "no error to show", transform=axes.transAxes, ha="center")
    ticks = h[:: -(-h.size // 7)]
    axes.set_xticks(ticks, [text if len(text := fraction(size)) < 9 else f"{size:.3g}" for size in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlim(h.min() / 1.25, h.max() * 1.25)
    axes.grid(alpha=0.25)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)
    caption(axes, describe(sweep.problem, kappa=not several), sweep.partial, width)


def _draw_study(axes: Any, study: Study, exact: bool, shade: str, prefix: str, first: bool) -> None:
    """Only the `first` study explains its markers."""
    h, size, stderr = study.h, np.abs(study.error), study.stderr
    resolved = np.array([level.resolved for level in study.levels])
    bias = np.abs(np.array([predicted_bias(level, study.reference) for level in study.levels], dtype=float))
    if (known := ~np.isnan(bias)).any():
        slope = "" if exact or study.predicted_slope is None else f", slope {study.predicted_slope:.3f}"
        slope += f" on the finest {study.candidates}" * bool(slope and study.candidates < h.size)
        style = {"marker": "s", "markersize": 8, "markerfacecolor": "none", "linestyle": "--", "lw": 0.6}
        axes.plot(h[known], bias[known], color=shade, label=f"{prefix}noise-free{slope}", gid="error", **style)
    if not exact and resolved.any():
        label = "sampled, with 95% bars" if first else None
        bars = axes.errorbar(
            h[resolved], size[resolved], Z95 * stderr[resolved], fmt="o", ms=4, capsize=3, color=shade, label=label
        )
        bars.lines[0].set_gid("error")
    bound = size + RESOLVED * stderr
    # A bound far above the resolved errors says nothing, and would squeeze them.
    highest = 2 * size[resolved].max() if resolved.any() else np.inf
    if (bounded := ~resolved & (stderr > 0) & (bound < highest)).any():
        label = "unresolved: an upper bound" if first else None
        axes.plot(h[bounded], bound[bounded], "v", color=shade, alpha=0.4, label=label)
    if fit := study.slope:
        span = h[[level.steps in fit.steps for level in study.levels]]
        text = f"{fit.value:.4f}" if exact else interval(fit)
        axes.plot(
            span, np.exp(fit.intercept) * span**fit.value, color=shade, lw=1.2, label=f"{prefix}fit, slope {text}"
        )
