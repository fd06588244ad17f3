"""Features of a coefficient that a step can pass over: a narrow peak or dip, a steep drift, and an abrupt change."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from gpusticky.accuracy.findings import HALF, Evidence, Finding, size_quantile, step_of_width
from gpusticky.accuracy.rules.lines import Line, Profile, Role, lines_to_search
from gpusticky.model.walls import Kind
from gpusticky.schemes.error_models.base import FINEST_OVER_COARSEST

_BUMP = 0.4  # of a coefficient's size: the height of a peak or a dip that must be resolved
_SIGMA_QUANTILE = 0.999  # along a line, for the size of σ
_REACH_GROWTH = 1.4  # from one width of bump that is tried to the next

_MOST_SHIFT = 1.5  # in widths of a step: how much the drift's shift may change across one
_LONGEST_TRIED = 4  # times the step in hand
_MOST_HALVINGS = 80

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
                longest_step = _longest_for_drift(profile, line.sigma, evidence.h)
                yield Finding(f"a steep change in the drift of {line.axis.name}", longest_step)
            else:
                yield from _bump(line, profile)


def _longest_for_drift(drift: Profile, sigma: float, h: float) -> float:
    """Across a step's width, the drift's shift is to change by little more than that width."""
    h *= _LONGEST_TRIED
    for _ in range(_MOST_HALVINGS):
        width = sigma * math.sqrt(h)
        if _largest_change(drift, width) * h <= _MOST_SHIFT * width:
            break
        h /= 2
    return h


def _bump(line: Line, profile: Profile) -> Iterator[Finding]:
    size = 0.0
    if line.role is Role.SIGMA:
        size = size_quantile(line.function(line.grid), _SIGMA_QUANTILE)
    if not size:
        size = np.abs(profile.values).max()

    width = _narrowest_bump(profile, _BUMP * size)
    if not width < math.inf:
        return
    if line.sigma:
        # The middle rung is to resolve it. Its steps are half as wide as the coarsest's.
        longest_step = step_of_width(2 * width, line.sigma)
    else:
        longest_step = width / line.speed
    yield Finding(f"a narrow peak or dip in the {line.role.value}, along {line.axis.name}", longest_step)


def _narrowest_bump(profile: Profile, height: float) -> float:
    """The least distance at which both sides of some point lie above it, or both below it, by more than `height`."""
    values = profile.values
    reach = 1  # in samples
    while 2 * reach < values.size:
        middle = values[reach:-reach]
        left = values[: -2 * reach] - middle
        right = values[2 * reach :] - middle
        is_same_way = left * right > 0
        is_high = np.minimum(np.abs(left), np.abs(right)) > height
        if np.any(is_same_way & is_high):
            return reach * profile.spacing
        reach = max(reach + 1, int(reach * _REACH_GROWTH))
    return math.inf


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
        if _largest_change(profile, window) > _ABRUPT * np.abs(profile.values).max():
            yield Finding(f"the {line.role.value} changes abruptly along {line.axis.name}", order=HALF)
            return


def _largest_change(profile: Profile, distance: float) -> float:
    """The most that the values change within this distance, or from one sample to the next."""
    samples = int(np.clip(distance / profile.spacing, 1, profile.values.size)) + 1
    highest = maximum_filter1d(profile.values, samples, mode="nearest")
    lowest = minimum_filter1d(profile.values, samples, mode="nearest")
    return float(np.max(highest - lowest))
