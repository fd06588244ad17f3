"""The step beside a wall where σ vanishes. `kernels/vanishing.h` is the same in C++.

Euler's step would end at a mean distance m from the wall, with the variance w²/3. Where a uniform step of
half-width w could cross the wall, an atom on the wall and a uniform law from it have that same mean and variance.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.walls import Kind
from gpusticky.stepping.routines.bridge_rule import LEAST_TAIL_SINGLE
from gpusticky.stepping.routines.interval import Walls, from_wall


def chance_to_land(m: Any, w: Any) -> Any:
    """The chance of not ending on the wall, for 0 < m < w: p = 4/(3 + w²/m²). The rest is uniform up to 2m/p."""
    ratio = w / m
    return 4 / (3 + ratio * ratio)


def distance_after(m: Array, w: Any, tail: Array) -> Array:
    """The distance to the wall after the step. `tail` is 1 − u, so a smaller one goes further."""
    p = chance_to_land(m, w)
    if tail.dtype == np.float32:
        tail = np.maximum(tail, LEAST_TAIL_SINGLE)
    lifted = np.where(tail >= p, 0, 2 * m / p * (1 - tail / p))
    uniform = m + w * (1 - 2 * tail)
    distance = np.where(m >= w, uniform, lifted)
    return np.where(m <= 0, 0, distance)


def vanishing_move(
    walls: Walls, x: Array, w: Any, d: Any, upper: Any, above: Array, below: Array, zone: Any, ordinary: Array
) -> Array:
    """The state after a step: `ordinary`, unless m ≤ `zone`. The noise had these chances of being higher and lower."""
    near_wall = from_wall(walls, Kind.VANISHING, x, upper, x)
    m = near_wall.y + near_wall.inward(d)
    y = distance_after(m, w, near_wall.either(above, below))
    if Kind.OPEN not in walls:
        y = np.minimum(y, upper)
    return np.where(m <= zone, near_wall.wall + near_wall.sign * y, ordinary)
