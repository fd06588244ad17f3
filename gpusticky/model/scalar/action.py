"""Freidlin and Wentzell's action: about −log of the chance that a path gets to a point within a time."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.operations import Array


def action_along(dz: Array, push: Array, energies: Array, time: float, gain: Array | float = 0.0) -> Array:
    """At each point of a way out from the start, where the noise is 1 in z and the drift outward is `push`:

        the largest over E of  ∫ (√(push² + 2E + gain) − push) dz − E·time.

    Every E gives a lower bound, so a coarse column of `energies` can only make a point seem nearer.
    """
    room = 2 * energies + gain
    size = np.abs(push)
    if size.max(initial=0) > 1e150:
        speed = np.where(size > 1e150, size, np.sqrt(push * push + room))
    else:
        speed = np.sqrt(push * push + room)
    speed += size
    effort = np.divide(room, speed, out=speed, where=push > 0)  # in this form nothing cancels
    effort *= dz
    action = np.cumsum(effort, axis=1, out=effort)
    action -= energies * time
    return np.fmax.reduce(action, axis=0)
