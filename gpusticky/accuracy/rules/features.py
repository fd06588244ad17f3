"""Features of a coefficient that a step can pass over: a narrow peak or dip, a steep drift, and an abrupt change."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from gpusticky.accuracy.findings import HALF, Evidence, Finding, Spots, size_quantile, step_of_width
from gpusticky.accuracy.rules.lines import Line, Profile, Role, lines_to_search
from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.operations import Array
from gpusticky.model.walls import Kind
from gpusticky.schemes.error_models.base import FINEST_OVER_COARSEST

_BUMP = 0.4  # of a coefficient's size: the height of a peak or a dip that must be resolved
_SIGMA_QUANTILE = 0.999  # along a line, for the size of σ
_REACH_GROWTH = 1.4  # from one width of bump that is tried to the next

_MOST_SHIFT = 1.5  # in widths of a step: how much the drift's shift may change across one
_LONGEST_TRIED = 4  # times the step in hand
_MOST_HALVINGS = 80
_OF_SIGMA = 0.5  # the share of itself by which a σ may change across a step's width
_LEAST_SIGMA = 0.03  # of its largest value. Paths linger where σ is smaller, so short steps there would not pay.

_ABRUPT = 0.3  # of a coefficient's size: a change that counts as a jump
_ABRUPT_WINDOW = 0.25  # if it is made within this share of the width of the finest rung's step


def narrow_features(evidence: Evidence) -> Iterator[Finding]:
    """Along each line: first the whole of it, and then closer and closer."""
    for line in lines_to_search(evidence):
        for grid in [line.grid, *line.close_grids()]:
            profile = line.profile(grid)
            if profile is None:
                continue
            if line.is_own_drift and line.sigma:
                steps = _longest_for_drift(profile, line.sigma, evidence.h)
                place = _spots(line, profile, steps)
                yield Finding(f"a steep change in the drift of {line.axis.name}", float(steps.min()), place=place)
            else:
                yield from _bump(line, profile)


def _longest_for_drift(drift: Profile, sigma: float, h: float) -> Array:
    """At each sample. Across a step's width, the drift's shift is to change by little more than that width."""
    h *= _LONGEST_TRIED
    steps = np.full(drift.values.size, h)
    for _ in range(_MOST_HALVINGS):
        width = sigma * math.sqrt(h)
        is_too_long = _changes(drift, width) * h > _MOST_SHIFT * width
        if not is_too_long.any():
            break
        h /= 2
        steps[is_too_long] = h
    return steps


def _spots(line: Line, profile: Profile, longest_steps: Array) -> Spots | None:
    """None if the coefficient rests on more than the line's component, since the feature may then lie elsewhere too."""
    if not line.is_whole:
        return None
    is_limited = np.isfinite(longest_steps)
    return Spots((line.axis.x,), profile.grid[is_limited, None], longest_steps[is_limited])


def steep_sigmas(evidence: Evidence) -> Iterator[Finding]:
    """A σ changes by a large share of itself within a step's width, where the step is longer than about 1/σ′².

    Extrapolation copes with that in the end, so it limits no step. It only says where short steps would pay.
    """
    if any(wall.is_vanishing for wall in evidence.process.walls):
        return
    for line in lines_to_search(evidence):
        if not (line.is_own_sigma and line.is_whole):
            continue
        profile = line.profile(line.grid)
        if profile is None or jumps_in(line.function):
            continue
        sizes = np.abs(profile.values)
        if sizes.min() < _LEAST_SIGMA * sizes.max():
            continue
        slopes = np.gradient(profile.values, profile.spacing)
        longest_steps = np.square(_OF_SIGMA / slopes)
        yield Finding(f"a steep change in the sigma of {line.axis.name}", place=_spots(line, profile, longest_steps))


def _bump(line: Line, profile: Profile) -> Iterator[Finding]:
    size = 0.0
    if line.role is Role.SIGMA:
        size = size_quantile(line.function(line.grid), _SIGMA_QUANTILE)
    if not size:
        size = np.abs(profile.values).max()

    widths = _bump_widths(profile, _BUMP * size)
    width = float(widths.min())
    if not width < math.inf:
        return
    if line.sigma:
        # The middle rung is to resolve it. Its steps are half as wide as the coarsest's.
        longest_step = step_of_width(2 * width, line.sigma)
    else:
        longest_step = width / line.speed
    place = None
    if line.sigma:
        # A wider bump elsewhere limits the step too.
        place = _spots(line, profile, np.square(2 * widths / line.sigma))
    yield Finding(f"a narrow peak or dip in the {line.role.value}, along {line.axis.name}", longest_step, place=place)


def _bump_widths(profile: Profile, height: float) -> Array:
    """For each sample, the least distance at which both sides lie above it, or both below, by more than `height`."""
    values = profile.values
    widths = np.full(values.size, math.inf)
    reach = 1  # in samples
    while 2 * reach < values.size:
        middle = values[reach:-reach]
        left = values[: -2 * reach] - middle
        right = values[2 * reach :] - middle
        is_same_way = left * right > 0
        is_high = np.minimum(np.abs(left), np.abs(right)) > height
        found = reach + np.flatnonzero(is_same_way & is_high)
        widths[found] = np.minimum(widths[found], reach * profile.spacing)
        reach = max(reach + 1, int(reach * _REACH_GROWTH))
    return widths


def abrupt_changes(evidence: Evidence) -> Iterator[Finding]:
    """A σ or a κ changes so fast that it acts as if it jumped."""
    finest_h = evidence.h / FINEST_OVER_COARSEST
    for line in lines_to_search(evidence):
        if line.role not in (Role.SIGMA, Role.KAPPA) or line.axis.walls_of(Kind.VANISHING):
            continue
        profile = line.profile(line.grid)
        if profile is None:
            continue
        window = _ABRUPT_WINDOW * line.sigma * math.sqrt(finest_h)
        if _changes(profile, window).max() > _ABRUPT * np.abs(profile.values).max():
            yield Finding(f"the {line.role.value} changes abruptly along {line.axis.name}", order=HALF)
            return


def _changes(profile: Profile, distance: float) -> Array:
    """About each sample, the most that the values change within this distance, or from one sample to the next."""
    samples = int(np.clip(distance / profile.spacing, 1, profile.values.size)) + 1
    highest = maximum_filter1d(profile.values, samples, mode="nearest")
    lowest = minimum_filter1d(profile.values, samples, mode="nearest")
    return highest - lowest
