"""The step with normal increments, for correlated noise. `kernels/gaussian.h` is the same in C++.

A step has the width s = σ√h. At z = y/s from a sticky wall, with n and Q the normal density and upper tail,

    ψ₁ = n − z Q,    ψ₂ = Q − z ψ₁,    q = s ψ₂ / (κ ψ₁),    c = 2q / (2 + q),    θ = 4 ψ₂ / (2 + q).

A free step to y* is mirrored with the chance P, and otherwise sticks. P is 1 − (1 − c) exp(−2 y y*/s²) if
y* > 0, and c − 1 if not. The layer is z < 5.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import erfcx, ndtr

from gpusticky.expressions.operations import Array
from gpusticky.model.domain import inward
from gpusticky.model.walls import Kind
from gpusticky.stepping.routines.interval import FromWall, Walls, fold, from_wall

LAYER = 5.0  # widths: a step from further away crosses the wall less than once in three million
FARTHEST = 7  # widths: beyond what 32 bits can draw


def normal_radius(v: Array) -> Array:
    """Box and Muller's radius, from v = 2u. Times the cosine and the sine of a turn, it gives two normals."""
    return np.sqrt(-2 * np.log(v / 2))


def turn_cosine(v: Array) -> Array:
    return np.cos(math.pi * (v - 1))


def turn_sine(v: Array) -> Array:
    return np.sin(math.pi * (v - 1))


def normal_tail(xi: Array) -> Array:
    return ndtr(-xi)


def _shapes(z: Array) -> tuple[Array, Array]:
    """ψ₂/ψ₁ and ψ₂. They cancel badly, so they come from Mills's ratio in float64."""
    wide = z.astype(np.float64)
    mills = math.sqrt(math.pi / 2) * erfcx(wide / math.sqrt(2))
    first = 1 - wide * mills
    second = mills - wide * first
    density = np.exp(-wide * wide / 2) / math.sqrt(2 * math.pi)
    return (second / first).astype(z.dtype), (second * density).astype(z.dtype)


def layer_of(walls: Walls, x: Array, s: Any, upper: Any, *inverse_kappa: Any) -> tuple[FromWall, Array, Array]:
    """The point from its nearer sticky wall, c and θ."""
    near_wall = from_wall(walls, Kind.STICKY, x, upper, x)
    z = near_wall.y / s
    ratio, second = _shapes(np.asarray(np.minimum(z, LAYER)))
    q = s * near_wall.either(*inverse_kappa) * ratio
    c = 2 * q / (2 + q)
    theta = np.where(z < LAYER, 4 * second / (2 + q), 0)
    return near_wall, c, theta


def mirror_chance(c: Array, y: Array, free: Array, s: Any) -> Array:
    """P, for a free step that ends at the distance `free` from the wall."""
    return np.where(free <= 0, c - 1, 1 + (c - 1) * np.exp(-2 * (y / s) * (free / s)))


def gaussian_weight(walls: Walls, side: int, x: Array, *rest: Any) -> Array:
    """θ: how much of a point counts as being on one wall."""
    if walls[side] is not Kind.STICKY:
        return np.zeros_like(x)
    near_wall, _, theta = layer_of(walls, x, *rest)
    return np.where(near_wall.sign == inward(side), theta, 0)


def gaussian_move(walls: Walls, v: Array, increment: Array, x: Array, s: Any, upper: Any, *inverse_kappa: Any) -> Array:
    """The state after x, given the free step's increment and v = 2u."""
    free = x + increment
    after = fold(walls, free, upper)
    if Kind.OPEN not in walls:
        after = np.abs(after)  # a long step may cross both walls
    if Kind.STICKY not in walls:
        return after
    near_wall, c, _ = layer_of(walls, x, s, upper, *inverse_kappa)
    chance = mirror_chance(c, near_wall.y, near_wall.sign * (free - near_wall.wall), s)
    return np.where(v > 2 * chance, near_wall.wall, after)
