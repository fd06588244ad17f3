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


def is_singular_wall(described: Description, drift: Node, sigma: Node, domain: Domain, span: Span, side: int) -> bool:
    """Whether the drift goes like A/y at the distance y from a wall. What cannot be stepped is refused."""
    wall = span.ends[side]
    length = min(span.length, span.width)

    def times_distance(share: float) -> Array:
        return share * length * inward(side) * domain.inside(drift, span, wall + inward(side) * share * length)

    with np.errstate(all="ignore"):
        near = times_distance(1e-7)
        far = times_distance(1e-5)
        variance = domain.inside(sigma, span, wall) ** 2
        on_wall = np.abs(domain.inside(drift, span, wall))
        has_pole = ~np.isfinite(on_wall) | (on_wall * length > 1e12 * variance)
        grows = np.abs(near) > 0.02 * np.abs(far)  # a finite drift would give 0.01
    if not np.any(has_pole & grows) or not np.all(np.isfinite(near + far) & (variance > 0)):
        return False
    place = f"{described.label('drift')} is infinite at {described.name} = {described.places[side]:g}"
    if np.any(np.abs(near) > 1.1 * np.abs(far)):
        raise InputError(
            f"{place}, and grows faster than 1/distance. "
            + (
                "It pulls paths into the wall for good, so no reflecting process exists."
                if near.min() < 0
                else "Paths never get there, but no step can follow it. Move the wall a little way in."
            )
        )
    if np.any(near <= -variance / 2 * (1 - 1e-6)):
        raise InputError(
            f"{place}, like A/distance with A = {near.min():.4g}. That is ill posed: at A ≤ −σ²/2 it holds paths on "
            "the wall, and none can be reflected. To end paths there, give a wall that absorbs a little way in."
        )
    if getattr(described, KAPPA_KEYS[side]) and np.any(near < variance / 2 * (1 - 1e-6)):
        raise InputError(f"{place}, so that wall can only reflect. Leave out {described.label(KAPPA_KEYS[side])}.")
    return True


def is_singular_at_start(drift: Node, label: str, domain: Domain) -> bool:
    """Whether the drift is infinite at t = 0, with a finite integral."""
    if TIME not in drift.leaves:
        return False
    at_start, near, far = (np.abs(domain.sample(drift, {TIME: share * domain.time})) for share in (0, 1e-14, 1e-12))
    singular = np.isinf(at_start) & np.isfinite(near) & (far > 0)
    if not singular.any():
        return False
    power = float(np.log(near[singular] / far[singular]).max() / math.log(100))
    if power > 0.95:
        raise InputError(
            f"{label} goes like t^(-{power:.2g}) at the start. Its integral is infinite for a power of 1 or more, and "
            "out of reach above 0.95. Start the clock later, as in t + 0.01."
        )
    return True


def with_factors_in_time(drift: Node) -> Node:
    """a/b(t) as a·(1/b(t)), so that what is infinite rests on time alone and can be averaged over a step."""

    def change(node: Node) -> Node:
        divides = node.op == "/" and node.args[1].leaves == {TIME} and (node.leaves != {TIME} or node.params)
        if divides:
            return node.args[0] * (ONE / node.args[1])
        return node

    return rewritten(drift, change)
