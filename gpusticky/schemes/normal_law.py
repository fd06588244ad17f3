"""The law of a step that is normal, mirrored at the walls, and then kept or put on a sticky wall by some rule."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.walls import Kind
from gpusticky.schemes.base import TransitionLaw
from gpusticky.schemes.transition_law import with_room, with_vanishing
from gpusticky.stepping.coefficients import Coefficients
from gpusticky.stepping.routines.gaussian import FARTHEST, LAYER, gaussian_move
from gpusticky.stepping.routines.interval import Walls

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class FreeSteps(NamedTuple):
    """Steps from x to `free` of the width s, between two walls. The arrays broadcast."""

    walls: Walls
    upper: float
    x: Array
    free: Array
    s: Array
    inverse_kappas: list[Array]  # of the lower wall and the upper


# Gives the chance that each step is kept, and 1 or −1 for the lower or the upper wall as the one that it may stick to.
KeptRule = Callable[[FreeSteps], tuple[Array, Array]]


def width_at(local: Coefficients, x: Array, t: float) -> Array:
    return with_room(local.width(x, t), local.shift(x, t), local.component)


def normal_law(local: Coefficients, x: Array, t: float, rule: KeptRule, kinks: Sequence[Array] = ()) -> TransitionLaw:
    """`kinks` are the free steps from each x at which the rule's chance has a kink."""
    component = local.component
    walls = Walls.of(component, Kind.MIRROR)
    upper = float(local.upper.at({}))
    s = width_at(local, x, t)
    shift = local.shift(x, t)
    mean = x + shift

    folds = [0.0]
    if Kind.OPEN not in walls:
        folds += [upper, -upper, 2 * upper]
    row, low, high = _stretches(mean, s, [*folds, *kinks])
    free = low + (high - low) * (_NODES + 1) / 2

    def masses(values: Array) -> Array:
        """The integral over all stretches, for each x."""
        return np.bincount(row, ((high - low) / 2 * values) @ _WEIGHTS, x.size)

    density = np.exp(-(((free - mean[row, None]) / s[row, None]) ** 2) / 2)
    density /= masses(density)[row, None]
    atoms = np.zeros((2, x.size))
    if Kind.STICKY in walls:
        inverse_kappas = [tree(x, t)[row, None] for tree in local.inverse_kappa]
        kept, sign = rule(FreeSteps(walls, upper, x[row, None], free, s[row, None], inverse_kappas))
        kept = np.clip(kept, 0, 1)  # a negative chance after a crossing stands for 0, as it does in the step
        atoms = np.array([masses(density * (1 - kept) * (sign == wall.inward)) for wall in component.walls])
        density *= kept

    # A stretch that is mirrored runs the other way.
    first = _mirrored(walls, low, upper)
    last = _mirrored(walls, high, upper)
    density = np.where(first < last, density, density[:, ::-1])
    ordinary = TransitionLaw(row, np.minimum(first, last)[:, 0], np.maximum(first, last)[:, 0], density, atoms)
    return with_vanishing(ordinary, component, x, math.sqrt(3) * s, shift, zone=LAYER * s)


def _stretches(mean: Array, s: Array, breaks: Sequence[Array | float]) -> tuple[Array, Array, Array]:
    """Stretches of at most one width, cut at the `breaks`: the point that each belongs to, and its ends as columns."""
    cuts = mean[:, None] + s[:, None] * np.arange(-FARTHEST, FARTHEST + 1)
    more = np.column_stack([np.broadcast_to(places, mean.shape) for places in breaks])
    more = np.clip(more, cuts[:, :1], cuts[:, -1:])
    cuts = np.sort(np.hstack([cuts, more]), axis=1)
    row, column = np.nonzero(np.diff(cuts, axis=1) > 0)
    return row, cuts[row, column, None], cuts[row, column + 1, None]


def _mirrored(walls: Walls, free: Array, upper: float) -> Array:
    kinds = []
    for kind in walls:
        if kind is Kind.STICKY:
            kinds.append(Kind.MIRROR)
        else:
            kinds.append(kind)
    return gaussian_move(Walls(*kinds), v=free, increment=free, x=0 * free, s=None, upper=upper)
