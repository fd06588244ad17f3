"""Parts of the law of one step, for the solver that finds a scheme's value with no sampling."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.process import Component
from gpusticky.model.walls import Kind
from gpusticky.schemes.base import TransitionLaw
from gpusticky.stepping.routines.interval import Walls, from_wall
from gpusticky.stepping.routines.vanishing import chance_to_land


def with_room(w: Array, d: Array, component: Component) -> Array:
    """A step with no noise still needs a stretch to land on."""
    w = np.maximum(w, 1e-4 * np.abs(d))
    return np.where(w > 0, w, 1e-7 * component.span.length)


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
    pieces = [(np.maximum(low, floor), np.minimum(high, ceiling))]
    if walls.lower is not Kind.OPEN:
        pieces.append((np.maximum(-high, 0), -low))
    if walls.upper is not Kind.OPEN:
        pieces.append((2 * upper - high, np.minimum(2 * upper - low, upper)))
    low, high = (np.concatenate(ends) for ends in zip(*pieces, strict=True))
    real = high > low
    return np.tile(row, len(pieces))[real], low[real], high[real]


def with_vanishing(
    ordinary: TransitionLaw, component: Component, x: Array, w: Array, d: Array, zone: Array
) -> TransitionLaw:
    """`ordinary`, but for the points whose step follows the rule of a wall where σ vanishes."""
    walls = Walls.of(component, Kind.VANISHING)
    upper = component.walls[1].at
    if Kind.VANISHING not in walls:
        return ordinary
    near_wall = from_wall(walls, Kind.VANISHING, x, upper, x)
    sign, wall = (np.broadcast_to(each, x.shape) for each in (near_wall.sign, near_wall.wall))
    m = near_wall.y + sign * d
    special = m <= zone
    mass = np.where(m <= 0, 0.0, np.where(m >= w, 1.0, chance_to_land(m, w)))
    near = np.maximum(m - w, 0)
    far = np.where(m >= w, m + w, 2 * m / mass)
    density = mass / (far - near)
    end = np.minimum(far, component.span.width)
    beyond = np.where(mass > 0, density * (far - end), 0)
    atoms = np.where(sign > 0, [1 - mass, beyond], [beyond, 1 - mass])

    rows = np.flatnonzero(special & (mass > 0))
    kept = ~special[ordinary.row]
    low, high = np.sort([wall + sign * near, wall + sign * end], axis=0)
    columns = ordinary.density.shape[1]
    return TransitionLaw(
        np.append(ordinary.row[kept], rows),
        np.append(ordinary.low[kept], low[rows]),
        np.append(ordinary.high[kept], high[rows]),
        np.vstack([ordinary.density[kept], np.repeat(density[rows, None], columns, axis=1)]),
        np.where(special, atoms, ordinary.atoms),
    )
