"""The step of Jiang and Holmes-Cerfon. `kernels/uniform.h` is the same in C++.

With b and σ taken at x, a step has the width w = σ√(3h) and the shift d = b h. A wall's layer is where the
distance y to it is below w. There a step sticks with the chance 1 − λ. Otherwise it is uniform on x ± w, folded at
the walls, shifted by d, and folded again.

The kernels use the settings `varying` and `drifts` to leave work out.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.domain import inward
from gpusticky.model.walls import Kind
from gpusticky.stepping.routines.interval import FromWall, Walls, fold, from_wall, is_outside

_MOST_REFLECTING = 1e18  # w/κ; beyond it a wall reflects to the last bit
_ROUNDING_OF_ODDS = 2e-6  # times t: taken off A in the check, so that A cannot turn negative by rounding in float32


def odds(t: Any, w: Any, d: Any, inverse_kappa: Any) -> tuple[Any, Any]:
    """A and B of λ = A / (A + B) at t = y / w, with d pointing away from the wall and `inverse_kappa` 1/κ.

    Both are divided by σ²w, which leaves no units to overflow.
    """
    ratio = np.minimum(w * inverse_kappa, _MOST_REFLECTING)
    a = ((ratio - 6 * d / w) * t + 2) * t + ratio / 3
    b = (1 - t) ** 2
    return a, b


def move_chance(y: Array, w: Any, d: Any, inverse_kappa: Any) -> Array:
    """λ: the chance that a step moves rather than sticks. It is exactly 1 outside the layer."""
    a, b = odds(np.minimum(y, w) / w, w, d, inverse_kappa)
    with np.errstate(invalid="ignore"):
        return np.fmin(a / (a + b), 1)  # B is 0 outside, where A may be too


def chance_beside(walls: Walls, x: Array, w: Any, d: Any, upper: Any, *inverse_kappa: Any) -> tuple[FromWall, Array]:
    """The point as seen from its nearer sticky wall, and λ."""
    near_wall = from_wall(walls, Kind.STICKY, x, upper, w)
    return near_wall, move_chance(near_wall.y, w, near_wall.inward(d), near_wall.either(*inverse_kappa))


def uniform_weight(walls: Walls, varying: bool, drifts: bool, side: int, x: Array, w: Any, *rest: Any) -> Array:
    """θ = (1 − λ)(1 + y²/(σ²h)): how much of a point counts as being on one wall."""
    if walls[side] is not Kind.STICKY:
        return np.zeros_like(x)
    near_wall, chance = chance_beside(walls, x, w, *rest)
    t = np.minimum(near_wall.y / w, 1)
    is_in_layer = (near_wall.y < w) & (near_wall.sign == inward(side))
    return np.where(is_in_layer, (1 - chance) * (1 + 3 * t * t), 0)


def uniform_margin(
    walls: Walls, varying: bool, drifts: bool, x: Array, w: Any, d: Any, upper: Any, *inverse_kappa: Any
) -> Array:
    """Not negative where λ is a probability."""
    near_wall = from_wall(walls, Kind.STICKY, x, upper, w)
    t = near_wall.y / w
    a, _ = odds(t, w, near_wall.inward(d), near_wall.either(*inverse_kappa))
    return np.where(near_wall.y < w, a - _ROUNDING_OF_ODDS * t, 1)


def uniform_move(
    walls: Walls, varying: bool, drifts: bool, v: Array, x: Array, w: Any, d: Any, upper: Any, *inverse_kappa: Any
) -> Array:
    """The state after x, given v = 2u. It multiplies by masks where it can, which is far faster than `np.where`."""
    if Kind.STICKY in walls:
        near_wall, chance = chance_beside(walls, x, w, d, upper, *inverse_kappa)
        u = 0.5 * v
        moves = u <= chance
        v = v / np.maximum(chance, u)  # given a move, u / λ is uniform again
    noise = w * (v - 1)
    if drifts:
        # fold(fold(x + wZ) + d) = fold(x + (wZ ± d)), with − after a fold. That is one addition to x: added
        # alone, the drift would round the same way at every step.
        is_folded = is_outside(walls, x + noise, upper)
        noise = noise + d * (1 - 2 * is_folded.view(np.int8))
    after = fold(walls, x + noise, upper)
    if walls.upper is Kind.STICKY:
        return np.where(moves, after, near_wall.wall)
    if walls.lower is Kind.STICKY:
        return after * moves
    return after
