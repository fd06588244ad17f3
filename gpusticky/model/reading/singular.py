"""Drifts that are infinite on a wall, or at t = 0."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import rewritten
from gpusticky.expressions.tree import ONE, TIME, Node
from gpusticky.model.domain import Domain, Span, inward
from gpusticky.model.reading.description import KAPPA_KEYS, Description

# The drift b is taken at two distances y from a wall, in lengths. From the far one to the near one, y·b shrinks to
# 0.01 of itself if b is finite, stays the same if b = A/y, and grows if b is steeper.
_NEAR = 1e-7
_FAR = 1e-5
_MORE_THAN_FINITE = 0.02
_MORE_THAN_INVERSE = 1.1
_POLE = 1e12  # in σ² over a length: a drift this large on the wall is infinite but for rounding, as tan(π/2) is
_BELOW_ONE = 1 - 1e-6  # so that rounding does not decide the cases A = ±σ²/2

# A drift's power of t is found from its sizes at two times, as shares of T.
_EARLIER = 1e-14
_LATER = 1e-12
_STEEPEST_POWER = 0.95  # of 1/t. Nearer to 1, too much of the integral lies at times too small to sample.


def is_singular_wall(described: Description, drift: Node, sigma: Node, domain: Domain, span: Span, side: int) -> bool:
    """Whether the drift goes like A/y at the distance y from a wall. What cannot be stepped is refused."""
    wall = span.ends[side]
    length = min(span.length, span.width)

    def strength_at(share: float) -> Array:
        """y times the drift off the wall, which is A."""
        offset = inward(side) * share * length
        return offset * domain.inside(drift, span, wall + offset)

    with np.errstate(all="ignore"):
        near = strength_at(_NEAR)
        far = strength_at(_FAR)
        variance = domain.inside(sigma, span, wall) ** 2
        on_wall = np.abs(domain.inside(drift, span, wall))
        has_pole = ~np.isfinite(on_wall) | (on_wall * length > _POLE * variance)
        grows = np.abs(near) > _MORE_THAN_FINITE * np.abs(far)
    if not np.any(has_pole & grows):
        return False
    if not np.all(np.isfinite(near + far) & (variance > 0)):
        return False
    _require_steppable(described, side, near, far, variance)
    return True


def _require_steppable(described: Description, side: int, near: Array, far: Array, variance: Array) -> None:
    """`near` and `far` are A at the two distances. The distance to the wall is a Bessel process there.

    Its dimension is 1 + 2A/σ². At 0 or less it never leaves the wall, and at 2 or more it never gets there.
    """
    place = f"{described.label('drift')} is infinite at {described.name} = {described.places[side]:g}"
    if np.any(np.abs(near) > _MORE_THAN_INVERSE * np.abs(far)):
        if near.min() < 0:
            outcome = "It pulls paths into the wall for good, so no reflecting process exists."
        else:
            outcome = "Paths never get there, but no step can follow it. Move the wall a little way in."
        raise InputError(f"{place}, and grows faster than 1/distance. {outcome}")

    critical = variance / 2 * _BELOW_ONE
    if np.any(near <= -critical):
        raise InputError(
            f"{place}, like A/distance with A = {near.min():.4g}. That is ill posed: at A ≤ −σ²/2 it holds paths on "
            "the wall, and none can be reflected. To end paths there, give a wall that absorbs a little way in."
        )
    kappa_key = KAPPA_KEYS[side]
    if getattr(described, kappa_key) and np.any(near < critical):
        raise InputError(f"{place}, so that wall can only reflect. Leave out {described.label(kappa_key)}.")


def is_singular_at_start(drift: Node, label: str, domain: Domain) -> bool:
    """Whether the drift is infinite at t = 0, with a finite integral."""
    if TIME not in drift.leaves:
        return False

    def size_at(share: float) -> Array:
        return np.abs(domain.sample(drift, {TIME: share * domain.time}))

    earlier = size_at(_EARLIER)
    later = size_at(_LATER)
    is_singular = np.isinf(size_at(0)) & np.isfinite(earlier) & (later > 0)
    if not is_singular.any():
        return False

    growth = earlier[is_singular] / later[is_singular]
    power = float(np.log(growth).max() / math.log(_LATER / _EARLIER))
    if power > _STEEPEST_POWER:
        raise InputError(
            f"{label} goes like t^(-{power:.2g}) at the start. Its integral is infinite for a power of 1 or more, and "
            f"out of reach above {_STEEPEST_POWER}. Start the clock later, as in t + 0.01."
        )
    return True


def with_factors_in_time(drift: Node) -> Node:
    """a/b(t) as a·(1/b(t)), so that what is infinite rests on time alone and can be averaged over a step."""

    def change(node: Node) -> Node:
        if node.op != "/" or (node.leaves == {TIME} and not node.params):
            return node
        numerator, denominator = node.args
        if denominator.leaves == {TIME}:
            return numerator * (ONE / denominator)
        return node

    return rewritten(drift, change)
