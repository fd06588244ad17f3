"""Feller's test for whether paths reach infinity in a finite time."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.expressions.operations import Array


def explodes(distance: Array, sigma: Array, drift: Array) -> bool:
    """From the coefficients at growing distances, with the drift counted outward.

    With a = σ²/2, the mean time to get out is ∫ q, where a q′ + b q = 1. Paths explode if that converges.
    """
    a = sigma**2 / 2
    usable = np.isfinite(a + drift) & (a > 0) & (distance > 0)
    distance = distance[usable]
    a = a[usable]
    drift = drift[usable]
    if distance.size < 4:
        return False
    q = 0.0
    shares = []
    for x, dx, diffusion, push in zip(distance[1:], np.diff(distance), a[1:], drift[1:], strict=True):
        decay = push * dx / diffusion
        if decay < -700 or q > 1e300:
            return False
        q = q * math.exp(-decay) + (-math.expm1(-decay) / push if decay else dx / diffusion)
        shares.append(q * x)  # of the time, for each unit of log x
    back = min(200, len(shares) // 2)
    return bool(shares[-1] < shares[-1 - back] * (distance[-1 - back] / distance[-1]) ** 0.03)
