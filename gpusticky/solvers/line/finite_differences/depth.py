"""How closely cells approach a singular end, and what that leaves out. A depth is the width of the last cell."""

from __future__ import annotations

import math

from gpusticky.solvers.line.finite_differences.anchors import Anchor
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.singularity import Singularity

USUAL_DEPTH = 1e-10  # in lengths
# The same, for a pole that turns paths back. The solution is smooth there, and closer cells would add rounding.
_DEPTH_AT_POLE = 1e-5
_DEEPEST = 1e-90  # in lengths: closer than this to a zero of σ, its square underflows
_DEEPEST_OF_PLACE = 1e-10  # of the distance from the origin: further in, the finest mesh's nodes cannot be told apart
_DEVIATIONS = 7  # of the noise: how far paths go


def depth_beside(equation: Equation, anchor: Anchor, place: float, reach: float) -> float:
    furthest = abs(place)
    if anchor.is_moving:
        furthest = max(furthest, equation.length)
    in_lengths = max(_wanted_depth(anchor, reach), _DEEPEST)
    return max(in_lengths * equation.length, _DEEPEST_OF_PLACE * furthest)


def _wanted_depth(anchor: Anchor, reach: float) -> float:
    """In lengths."""
    singularity = anchor.singularity
    assert singularity is not None
    if anchor.is_cut:
        return USUAL_DEPTH / reach
    if is_shallow(anchor, singularity):
        return _DEPTH_AT_POLE
    if singularity.is_reachable:
        return USUAL_DEPTH ** (1 / _order_in_depth(anchor, singularity))
    if singularity.is_at_rest:
        # The log of the distance is a Brownian motion with a drift.
        sinking = singularity.noise**2 / 2 * max(1 - singularity.push, 0)
        return min(USUAL_DEPTH, math.exp(-_DEVIATIONS * singularity.noise - sinking))
    return USUAL_DEPTH


def is_shallow(anchor: Anchor, singularity: Singularity) -> bool:
    """Whether it is a pole at which deep cells do harm: mass piles up in them, or they must be moved at each step."""
    if singularity.is_vanishing or anchor.stops or anchor.absorbs:
        return False
    return singularity.push < 0 or anchor.is_moving


def _order_in_depth(anchor: Anchor, singularity: Singularity) -> float:
    """From the depth d, the time to the end goes like d^(2 − power), and the chance of missing it like d^(1 − push)."""
    if not (anchor.stops or anchor.absorbs) or singularity.is_outward:
        return 1.0
    return min(2 - singularity.power, 1 - singularity.push, 1.0)


def unresolved_share(equation: Equation, anchor: Anchor, place: float, reach: float) -> float:
    """About the share of the answer that the last cell beside a singular end gets wrong on every grid."""
    singularity = anchor.singularity
    if singularity is None or anchor.is_cut or is_shallow(anchor, singularity):
        return 0.0
    depth = depth_beside(equation, anchor, place, reach) / equation.length
    if singularity.is_reachable:
        return depth ** _order_in_depth(anchor, singularity)
    if not singularity.is_at_rest:
        return 0.0
    # The chance of going that deep and coming back: a factor from the drift, and a normal tail in the log of the depth.
    against_drift = depth ** abs(1 - singularity.push)
    deviations = math.log(depth) / singularity.noise
    return against_drift * math.exp(-(deviations**2) / 2)
