"""The log-log plot of weak error against h."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.steps import fraction
from gpusticky.output.marks import BLACK, GREY, Axes, colour, marker
from gpusticky.statistics.intervals import Z95
from gpusticky.studies.means.step_mean import RESOLVED
from gpusticky.studies.results.describe import shown
from gpusticky.studies.sweep.study import Combined, Study, shown_errors

_MOST_TICKS = 7
_LONGEST_FRACTION = 8  # letters of a tick's label; a longer one is written as a decimal
_GUIDE_BELOW = 1.6  # the factor by which the line of slope 1 stays under the errors


class _Series(NamedTuple):
    prefix: str  # of its labels in the legend
    errors: Combined


class _Points(NamedTuple):
    h: Array
    heights: Array


def _all_series(studies: Sequence[Study]) -> list[_Series]:
    all_series = []
    for study in studies:
        prefix = ""
        if len(studies) > 1:
            prefix = f"$\\kappa$ = {shown(study.kappa)}, "
        all_series.append(_Series(prefix, shown_errors(study)))
        if study.extrapolated:
            all_series.append(_Series(f"{prefix}extrapolated, ", study.extrapolated))
    return all_series


def about_bars(studies: Sequence[Study], exact: bool) -> str:
    """A sentence for the caption, if any error bars are drawn."""
    if not exact and any(series.errors.resolved.any() for series in _all_series(studies)):
        return "Bars are 95% intervals"
    return ""


def draw_convergence(axes: Axes, studies: Sequence[Study], exact: bool) -> None:
    if studies[0].differences:
        label = "|difference from the next level|"
    else:
        label = "|weak error|"
    axes.set(xscale="log", yscale="log", xlabel="step size $h$", ylabel=label)

    all_series = _all_series(studies)
    for index, series in enumerate(all_series):
        _draw_series(axes, series, exact, index, is_alone=len(all_series) == 1)

    h = all_series[0].errors.h
    if not h.size:  # a single level has no difference
        h = studies[0].h
    _frame_errors(axes, [series.errors for series in all_series], h)
    _mark_step_sizes(axes, h)
    axes.grid(alpha=0.25)
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend(
            fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False, columnspacing=1
        )


def _frame_errors(axes: Axes, all_errors: Sequence[Combined], h: Array) -> None:
    """Draw a line of slope 1 under the first series, and fit the vertical axis to all that is drawn."""
    known = [_known(errors) for errors in all_errors]
    if not any(points.h.size for points in known):
        if not any(np.any(errors.stderr > 0) for errors in all_errors):
            axes.text(0.5, 0.5, "no error to show", transform=axes.transAxes, ha="center")
        return

    bounds = [_upper_bounds(errors) for errors in all_errors]
    heights = np.concatenate([points.heights for points in known + bounds])
    first = known[0]
    if first.h.size and h.size > 1:
        guide = np.min(first.heights / first.h) / _GUIDE_BELOW * h
        axes.plot(h, guide, ":", color=GREY, label="slope 1")
        heights = np.append(heights, guide)
    axes.set_ylim(heights.min() / 1.6, heights.max() * 1.8)


def _tick_label(h: float) -> str:
    text = fraction(h)
    if len(text) <= _LONGEST_FRACTION:
        return text
    return f"{h:.3g}"


def _mark_step_sizes(axes: Axes, h: Array) -> None:
    stride = math.ceil(h.size / _MOST_TICKS)
    ticks = h[::stride]
    axes.set_xticks(ticks, [_tick_label(tick) for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlim(h.min() / 1.25, h.max() * 1.25)


def _known(errors: Combined) -> _Points:
    """The errors that are resolved, and the noise-free ones."""
    is_predicted = ~np.isnan(errors.predicted)
    h = np.append(errors.h[errors.resolved], errors.h[is_predicted])
    values = np.append(errors.error[errors.resolved], errors.predicted[is_predicted])
    return _Points(h, np.abs(values))


def _upper_bounds(errors: Combined) -> _Points:
    """A bound on each error that the paths do not resolve."""
    is_unresolved = ~errors.resolved & (errors.stderr > 0)
    bounds = np.abs(errors.error) + RESOLVED * errors.stderr
    return _Points(errors.h[is_unresolved], bounds[is_unresolved])


def _draw_series(axes: Axes, series: _Series, exact: bool, index: int, is_alone: bool) -> None:
    """One of several series has a single colour. A series that is alone has one for each part."""
    prefix, errors = series
    shade = colour(index)
    noise_free_shade = shade
    fit_shade = shade
    if is_alone:
        noise_free_shade = colour(1)
        fit_shade = BLACK

    if not np.isnan(errors.predicted).all():
        label = f"{prefix}noise-free"
        if errors.predicted_slope is not None:
            label += f": slope {errors.predicted_slope:.3f}"
        style = {"marker": marker(index), "ms": 9, "mfc": "none", "mew": 0.8, "ls": "--", "lw": 0.8}
        axes.plot(errors.h, np.abs(errors.predicted), color=noise_free_shade, label=label, **style)
    if exact:
        return

    h = errors.h[errors.resolved]
    fit = errors.slope
    if h.size:
        label = f"{prefix}sampled"
        if fit:
            label += f": slope {fit}"
        sizes = np.abs(errors.error[errors.resolved])
        bars = Z95 * errors.stderr[errors.resolved]
        axes.errorbar(h, sizes, bars, fmt=marker(index), ms=4, capsize=3, color=shade, label=label)
    if fit:
        fitted_h = h[-len(fit.steps) :]
        line = np.exp(fit.intercept) * fitted_h**fit.value
        axes.plot(fitted_h, line, color=fit_shade, lw=0.9, label=f"{prefix}fitted line")

    bounds = _upper_bounds(errors)
    if bounds.h.size:
        label = f"{prefix}upper bound, unresolved"
        axes.plot(bounds.h, bounds.heights, "v", ms=5, color=shade, alpha=0.5, mew=0, label=label)
