"""Freidlin and Wentzell's action: about −log of the chance that a path gets to a point within a time."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.operations import Array

_LARGEST_TO_SQUARE = 1e150  # the square of a larger number may overflow float64


def action_along(dz: Array, push: Array, energies: Array, time: float, gain: Array | float = 0.0) -> Array:
    """At each point of a way out from the start, where the noise is 1 in z and the drift outward is `push`:

        the largest over E of  ∫ (√(push² + 2E + gain) − push) dz − E·time.

    Every E gives a lower bound, so a coarse column of `energies` can only make a point seem nearer.
    """
    room = 2 * energies + gain
    size = np.abs(push)
    speed = push * push + room  # energies × points. It is large, so it is reused in place from here on.
    np.sqrt(speed, out=speed)
    if size.max(initial=0) > _LARGEST_TO_SQUARE:
        speed = np.where(size > _LARGEST_TO_SQUARE, size, speed)

    # Against the drift, speed − push is speed + |push|. With it, that is room/(speed + |push|): nothing cancels.
    effort = np.add(speed, size, out=speed)
    is_helped = push > 0
    if is_helped.any():
        np.divide(room, effort, out=effort, where=is_helped)
    effort *= dz
    action = np.cumsum(effort, axis=1, out=effort)
    action -= energies * time
    return np.fmax.reduce(action, axis=0)
