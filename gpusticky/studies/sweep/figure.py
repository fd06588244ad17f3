"""The log-log plot of weak error against h."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.steps import fraction
from gpusticky.output.marks import BLACK, GREY, Axes, colour, marker
from gpusticky.statistics.intervals import Z95
from gpusticky.studies.means.step_mean import RESOLVED
from gpusticky.studies.results.describe import shown
from gpusticky.studies.sweep.study import Combined, Study, shown_errors


def about_bars(studies: Sequence[Study], exact: bool) -> str:
    """A sentence for the caption, if any are drawn."""
    drawn = [*map(shown_errors, studies), *(study.extrapolated for study in studies if study.extrapolated)]
    if not exact and any(errors.resolved.any() for errors in drawn):
        return "Bars are 95% intervals"
    return ""


def draw_convergence(axes: Axes, studies: Sequence[Study], exact: bool) -> None:
    series = []
    for study in studies:
        prefix = f"$\\kappa$ = {shown(study.kappa)}, " * (len(studies) > 1)
        series.append((prefix, shown_errors(study)))
        if study.extrapolated:
            series.append((f"{prefix}extrapolated, ", study.extrapolated))
    if studies[0].differences:
        label = "|difference from the next level|"
    else:
        label = "|weak error|"
    axes.set(xscale="log", yscale="log", xlabel="step size $h$", ylabel=label)
    for index, (prefix, errors) in enumerate(series):
        _draw_errors(axes, errors, exact, prefix, index, alone=len(series) == 1)

    if series[0][1].h.size:
        h = series[0][1].h
    else:
        h = studies[0].h
    known = np.concatenate([_known(errors) for _, errors in series], axis=1)
    if known.size:
        first = _known(series[0][1])
        heights = np.concatenate([known[1], *(_upper_bounds(errors)[1] for _, errors in series)])
        if first.size and h.size > 1:
            guide = np.min(first[1] / first[0]) / 1.6 * h
            axes.plot(h, guide, ":", color=GREY, label="slope 1")
            heights = np.append(heights, guide)
        axes.set_ylim(heights.min() / 1.6, heights.max() * 1.8)
    elif not any(np.any(errors.stderr > 0) for _, errors in series):
        axes.text(0.5, 0.5, "no error to show", transform=axes.transAxes, ha="center")
    ticks = h[:: -(-h.size // 7)]
    axes.set_xticks(ticks, [text if len(text := fraction(size)) < 9 else f"{size:.3g}" for size in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlim(h.min() / 1.25, h.max() * 1.25)
    axes.grid(alpha=0.25)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False, columnspacing=1
        )


def _known(errors: Combined) -> Array:
    """The step sizes and the errors that set the axes."""
    points = np.abs(
        [np.tile(errors.h, 2), np.append(np.where(errors.resolved, errors.error, np.nan), errors.predicted)]
    )
    return points[:, ~np.isnan(points[1])]


def _upper_bounds(errors: Combined) -> Array:
    """The step sizes whose errors the paths do not resolve, and a bound on each error."""
    points = np.array([errors.h, np.abs(errors.error) + RESOLVED * errors.stderr])
    return points[:, ~errors.resolved & (errors.stderr > 0)]


def _draw_errors(axes: Axes, errors: Combined, exact: bool, prefix: str, index: int, alone: bool) -> None:
    h = errors.h
    size = np.abs(errors.error)
    resolved = errors.resolved
    shade = colour(index)
    if not np.isnan(errors.predicted).all():
        if errors.predicted_slope is None:
            slope = ""
        else:
            slope = f": slope {errors.predicted_slope:.3f}"
        style = {"marker": marker(index), "ms": 9, "mfc": "none", "mew": 0.8, "ls": "--", "lw": 0.8}
        axes.plot(
            h,
            np.abs(errors.predicted),
            color=colour(1) if alone else shade,
            label=f"{prefix}noise-free{slope}",
            **style,
        )
    if exact:
        return
    if resolved.any():
        label = f"{prefix}sampled" + (f": slope {errors.slope}" if errors.slope else "")
        bars = Z95 * errors.stderr[resolved]
        axes.errorbar(h[resolved], size[resolved], bars, fmt=marker(index), ms=4, capsize=3, color=shade, label=label)
    if fit := errors.slope:
        span = h[resolved][-len(fit.steps) :]
        axes.plot(
            span,
            np.exp(fit.intercept) * span**fit.value,
            color=BLACK if alone else shade,
            lw=0.9,
            label=f"{prefix}fitted line",
        )
    if (bounds := _upper_bounds(errors)).size:
        axes.plot(*bounds, "v", ms=5, color=shade, alpha=0.5, mew=0, label=f"{prefix}upper bound, unresolved")
