"""The order of convergence that the means at several step sizes show, and how sure that is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.statistics.intervals import Z95


@dataclass(frozen=True)
class Slope:
    """The least-squares line log |error| = intercept + value · log h, with a 95% interval for `value`."""

    value: float
    low: float
    high: float
    intercept: float
    steps: list[int]  # of the levels fitted

    def __str__(self) -> str:
        return f"{self.value:.3f} [{self.low:.3f}, {self.high:.3f}]"


def fit_slope(h: Array, steps: Sequence[int], errors: Array, noise: Array) -> Slope | None:
    """`noise` has a row for each error, and a column for each independent source of noise."""
    if h.size < 2:
        return None
    x = np.log(h)
    y = np.log(np.abs(errors))
    centred = x - x.mean()
    weights = centred / np.sum(centred**2)
    value = float(weights @ y)
    intercept = float(y.mean() - value * x.mean())

    slope_noise = (weights / errors) @ noise  # log |error| moves by noise / error
    half_width = Z95 * float(np.linalg.norm(slope_noise))
    return Slope(value, value - half_width, value + half_width, intercept, list(steps))


def extrapolating(h: Array) -> Array:
    """A row of weights for each step size but the coarsest. With the one before, it cancels an error of order 1."""
    coarse = h[:-1, None]
    fine = h[1:, None]
    share = fine / (coarse - fine)
    levels = np.eye(h.size)
    return (1 + share) * levels[1:] - share * levels[:-1]


def differencing(h: Array) -> Array:
    """A row of weights for each step size but the finest: its mean less the next one's.

    Where the ratio of two step sizes is not the first pair's, the row is scaled as an error of order 1 would be.
    """
    coarse = h[:-1, None]
    fine = h[1:, None]
    shrink = 1 - fine / coarse
    levels = np.eye(h.size)
    return (levels[:-1] - levels[1:]) * shrink[:1] / shrink
