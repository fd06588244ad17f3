"""The bridge rule at one wall. `kernels/bridge.h` is the same in C++.

Sticky Brownian motion has a known law after any time. With s = σ√h, n the normal density of width s and M the Mills
ratio, its density at the gap y′, from the gap y, is n(y′ − y) + (c − 1) n(y′ + y), where

    c = 2q M((y + y′)/s + q),    q = s/κ.

The rest is on the wall. So Euler's step to the gap y* ends at |y*| with the chance P, and otherwise on the wall:

    P = 1 − (1 − c) exp(−2 y y*/s²)  if y* > 0,    P = c − 1  if not.

In the code, y* is `free`, and v is 2u for a uniform u.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from gpusticky.expressions.operations import Array

FAR = 8  # once y y*/s² is this large, the wall is taken not to have been met: that chance is exp(−16), or 1e-7

# The least that 1 − u is taken to be. The largest word gives 2⁻³³, but float32 rounds the largest words to u = 1. Their
# 1 − u is then below 2⁻²⁵, and the middle of that stands for it.
LEAST_TAIL_SINGLE = 2.0**-26
LEAST_TAIL_DOUBLE = 2.0**-33

_FARTHEST_EVEN = 40.0  # widths: the normal density underflows before that, so no step ends farther
_BISECTIONS = 40  # these leave less than 1e-10 of a width


def mills_ratio(t: Array) -> Array:
    """M(t) = Q(t)/n(t), with n the standard normal density and Q its upper tail."""
    return math.sqrt(math.pi / 2) * erfcx(t / math.sqrt(2))


def meeting_chance(y: Array, free: Array, per_width: Any) -> Array:
    """The chance that a Brownian bridge between two gaps has met the wall: exp(−2 y y*/s²). `per_width` is 1/s."""
    product = np.maximum((y * per_width) * (free * per_width), 0)
    return np.where(product < FAR, np.exp(-2 * product), 0)


def _image_weight(y: Array, free: Array, s: Any, q: Any) -> Array:
    """c = 2q M((y + |y*|)/s + q)."""
    return 2 * q * mills_ratio((y + np.abs(free)) / s + q)


def even_distance(q: Array) -> Array:
    """The (y + y′)/s at which c is 1, by bisection. It is 0 if c is always less."""
    low = np.zeros_like(q)
    high = np.minimum(q, _FARTHEST_EVEN)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_above = 2 * q * mills_ratio(middle + q) > 1
        low = np.where(is_above, middle, low)
        high = np.where(is_above, high, middle)
    return low


def sticky_chance(y: Array, free: Array, s: Any, inverse_kappa: Any) -> Array:
    """P: the chance that the path ends at |y*| and not on the wall."""
    c = _image_weight(y, free, s, s * inverse_kappa)
    if_same_side = 1 - (1 - c) * meeting_chance(y, free, 1 / s)
    if_crossed = c - 1
    chance = np.where(free > 0, if_same_side, if_crossed)
    return np.clip(chance, 0, 1)


def meeting_share(y: Array, free: Array, s: Any) -> Array:
    """The mean share of the step that has passed when a bridge that meets the wall first does so."""
    return y / s * mills_ratio((y + np.abs(free)) / s)


def two_sided_move(v: Array, y: Array, free: Array, s: Any, shift: Any, inverse_kappa: Any, skew: Any) -> Array:
    """The signed gap to a level that sticks from both sides, after the step. `shift` is bh.

    Take q = 2s/κ, and w as the chance of leaving toward the side of y*. A path that has met the level goes on to y*
    with the chance min(1, wc′), turns to −y* with the chance max(0, (1 − w)c′ − 1) e, and otherwise stays on it.

    The drift makes Euler's step e = exp(−2b y*/σ²) times as likely to end at −y* as at y*. With

        c′ = c / (1 + c (w − ½)(1 − e)/(1 + e)),

    the two ends get the true odds, w to (1 − w)e. With e left at 1, a skew level that is crossed has order ½.
    """
    met = meeting_chance(y, free, 1 / s)
    c = _image_weight(np.abs(y), free, s, 2 * s * inverse_kappa)
    w = np.where(free > 0, skew, 1 - skew)
    tilt = 2 * (shift / s) * (free / s)
    e = np.exp(-np.clip(tilt, -FAR, FAR))
    c = c / (1 + c * (w - 0.5) * (1 - e) / (1 + e))

    stays = met * (1 - np.minimum(w * c, 1))
    turns = met * np.maximum((1 - w) * c - 1, 0) * e
    tail = 1 - v / 2
    on_level = free - free  # 0, unless the free move is not finite
    unless_turned = np.where(tail < stays, on_level, free)
    return np.where(tail < turns, -free, unless_turned)


def bridge_excess(v: Array, move: Array, s: Any) -> Array:
    """How far above the middle of its ends the highest value of a bridge lies: ½ √(move² − 2s² log(1 − u))."""
    least_tail = LEAST_TAIL_DOUBLE
    if v.dtype == np.float32:
        least_tail = LEAST_TAIL_SINGLE
    tail = np.maximum(1 - v / 2, least_tail)
    return np.sqrt(move * move - 2 * s * s * np.log(tail)) / 2


def local_time(v: Array, y: Array, free: Array, s: Any) -> Array:
    """How far a wall that reflects has pushed the path within the step: the depth of the bridge's lowest point.

    The path then ends at y* plus that push, which is Lépingle's step. It is exact with a constant drift too.
    """
    middle = (y + free) / 2
    depth = bridge_excess(v, free - y, s) - middle
    return np.maximum(depth, 0)


def reactive_chance(y: Array, pushed: Array, s: Any, rate: Any) -> Array:
    """exp(−kL/a), for the reactivity k and the local time L. `rate` is 2kh. A path on the wall stays there."""
    exponent = np.where(pushed > 0, rate * pushed / (s * s), 0)
    return np.where(y > 0, np.exp(-exponent), 0)


def fold_between(x: Array, upper: Any) -> Array:
    """Into the interval from 0 to `upper`, by as many mirrors as it takes."""
    period = 2 * upper
    within_period = x - period * np.round(x / period)
    return np.minimum(np.abs(within_period), upper)
