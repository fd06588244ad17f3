"""Feller's test for whether paths reach infinity in a finite time."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.expressions.operations import Array

_FEWEST_POINTS = 4  # fewer show no trend
_LARGEST_EXPONENT = 700  # exp() of more nearly overflows float64
_LARGEST_Q = 1e300
_TAIL_POINTS = 200  # the trend is measured over at most so many of the furthest points
# ∫ q converges if q·x falls as any power of x. A power below this one is not told apart from none.
_LEAST_POWER = 0.03


def explodes(distance: Array, sigma: Array, drift: Array) -> bool:
    """From the coefficients at growing distances, with the drift counted outward.

    With a = σ²/2, the mean time to get out is ∫ q, where a q′ + b q = 1. Paths explode if that converges.
    """
    a = sigma**2 / 2
    usable = np.isfinite(a + drift) & (a > 0) & (distance > 0)
    distance = distance[usable]
    a = a[usable]
    drift = drift[usable]
    if distance.size < _FEWEST_POINTS:
        return False

    q = 0.0
    shares = []
    for x, dx, diffusion, push in zip(distance[1:], np.diff(distance), a[1:], drift[1:], strict=True):
        decay = push * dx / diffusion
        if decay < -_LARGEST_EXPONENT or q > _LARGEST_Q:
            return False
        # The exact solution over a stretch on which a and b are constant.
        if decay:
            added = -math.expm1(-decay) / push
        else:
            added = dx / diffusion
        q = q * math.exp(-decay) + added
        shares.append(q * x)  # of the time, for each unit of log x

    earlier = -1 - min(_TAIL_POINTS, len(shares) // 2)
    least_fall = (distance[earlier] / distance[-1]) ** _LEAST_POWER
    return bool(shares[-1] < shares[earlier] * least_fall)
