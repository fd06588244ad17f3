"""Parts of the law of one step, for the solver that finds a scheme's value with no sampling."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.domain import UPPER
from gpusticky.model.process import Component
from gpusticky.model.walls import Kind
from gpusticky.schemes.base import TransitionLaw
from gpusticky.stepping.routines.interval import Walls, from_wall
from gpusticky.stepping.routines.vanishing import chance_to_land

# The least width of a step. It is narrow enough to add no variance that counts, and wide enough to integrate over.
_LEAST_SHARE_OF_SHIFT = 1e-4
_LEAST_SHARE_OF_LENGTH = 1e-7  # where there is no shift either


def with_room(w: Array, d: Array, component: Component) -> Array:
    """The widths w, made positive: a step with no noise still needs a stretch to land on."""
    w = np.maximum(w, _LEAST_SHARE_OF_SHIFT * np.abs(d))
    return np.where(w > 0, w, _LEAST_SHARE_OF_LENGTH * component.span.length)


def folded_pieces(walls: Walls, row: Array, low: Array, high: Array, upper: float) -> tuple[Array, Array, Array]:
    """The stretches that [low, high] become when they are folded at the walls, each with its `row`."""
    if walls.lower is Kind.OPEN:
        floor = -np.inf
    else:
        floor = 0.0
    if walls.upper is Kind.OPEN:
        ceiling = np.inf
    else:
        ceiling = upper

    # What lies between the walls, and then the mirror image in each wall of what lies beyond it.
    lows = [np.maximum(low, floor)]
    highs = [np.minimum(high, ceiling)]
    if walls.lower is not Kind.OPEN:
        lows.append(np.maximum(-high, 0))
        highs.append(-low)
    if walls.upper is not Kind.OPEN:
        lows.append(2 * upper - high)
        highs.append(np.minimum(2 * upper - low, upper))

    row = np.tile(row, len(lows))
    low = np.concatenate(lows)
    high = np.concatenate(highs)
    has_length = high > low
    return row[has_length], low[has_length], high[has_length]


def with_vanishing(
    ordinary: TransitionLaw, component: Component, x: Array, w: Array, d: Array, zone: Array
) -> TransitionLaw:
    """`ordinary`, but for the points whose step follows the rule of a wall where σ vanishes.

    Let m be the mean distance from that wall after the step. The rule holds where m ≤ `zone`. If m ≥ w, the distance
    is uniform on [m − w, m + w]. Otherwise it is uniform on [0, 2m/p] with a chance p, and else 0, so its mean is m.
    """
    walls = Walls.of(component, Kind.VANISHING)
    if Kind.VANISHING not in walls:
        return ordinary
    near_wall = from_wall(walls, Kind.VANISHING, x, component.walls[UPPER].at, x)
    inward = np.broadcast_to(near_wall.sign, x.shape)
    wall = np.broadcast_to(near_wall.wall, x.shape)
    m = near_wall.y + inward * d
    follows_rule = m <= zone

    p = np.where(m >= w, 1.0, chance_to_land(m, w))
    p = np.where(m <= 0, 0.0, p)
    nearest = np.maximum(m - w, 0)
    farthest = np.where(m >= w, m + w, 2 * m / p)
    density = p / (farthest - nearest)

    # What would pass the other wall lands on it.
    farthest_inside = np.minimum(farthest, component.span.width)
    on_other_wall = np.where(p > 0, density * (farthest - farthest_inside), 0)
    on_own_wall = 1 - p
    atoms = np.where(inward > 0, [on_own_wall, on_other_wall], [on_other_wall, on_own_wall])

    low, high = np.sort([wall + inward * nearest, wall + inward * farthest_inside], axis=0)
    is_kept = ~follows_rule[ordinary.row]
    new_rows = np.flatnonzero(follows_rule & (p > 0))
    new_density = np.repeat(density[new_rows, None], ordinary.density.shape[1], axis=1)
    return TransitionLaw(
        row=np.append(ordinary.row[is_kept], new_rows),
        low=np.append(ordinary.low[is_kept], low[new_rows]),
        high=np.append(ordinary.high[is_kept], high[new_rows]),
        density=np.vstack([ordinary.density[is_kept], new_density]),
        atoms=np.where(follows_rule, atoms, ordinary.atoms),
    )
