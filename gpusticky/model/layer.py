"""The scheme's mathematics in NumPy. `kernels/step.h` is the same in C++.

With b and σ taken at x, a step has the width w = σ√(3h) and the shift d = b h. A wall's layer is
where the distance y to it is below w.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpusticky.model.features import Term
from gpusticky.model.problem import Model, Wall
from gpusticky.model.tree import ZERO, Array, scaled


def odds(t: Any, w: Any, d: Any, kappa: float) -> tuple[Any, Any]:
    """A and B of λ = A / (A + B) at t = y / w, with d pointing away from the wall.

    Both are divided by σ²w, which leaves no units to overflow.
    """
    looseness = w / kappa
    if np.max(looseness, initial=0) > 1e18:  # beyond this λ is 1 to the last bit
        looseness = np.minimum(looseness, 1e18)
    return ((looseness - 6 * d / w) * t + 2) * t + looseness / 3, (1 - t) ** 2


def move_chance(y: Array, w: Any, d: Any, kappa: float) -> Array:
    """λ: the chance that a step moves rather than sticks. It is exactly 1 outside the layer."""
    if kappa == 0:
        return np.ones_like(y)
    a, b = odds(np.minimum(y, w) / w, w, d, kappa)
    total = a + b
    chance = a / total
    chance[total == 0] = 1  # outside the layer A is free to vanish with B
    return chance


def fold(x: Array, upper: float) -> Array:
    """Mirror back across 0, then across the upper wall."""
    x = np.abs(x)
    return x if math.isinf(upper) else np.minimum(x, 2 * upper - x)


class Scheme:
    """The scheme for one problem at one step size."""

    def __init__(self, model: Model, steps: int) -> None:
        self.model, self.steps = model, steps
        self.h = model.time / steps
        self.width = scaled(model.sigma.inside, math.sqrt(3 * self.h))
        self.shift = scaled(model.drift.inside, self.h)
        self.sticky_walls = [wall for wall in model.walls if wall.kappa > 0]

    @staticmethod
    def distance(x: Array, wall: Wall) -> Array:
        return wall.at - x if wall.side else x

    def chance(self, x: Array, w: Any, d: Any, wall: Wall) -> Array:
        """λ for one wall."""
        return move_chance(self.distance(x, wall), w, -d if wall.side else d, wall.kappa)

    def weight(self, x: Array, wall: Wall) -> Array:
        """θ: how much of a point in the wall's layer counts as being on the wall."""
        w, d = self.width.evaluate(x), self.shift.evaluate(x)
        t = np.minimum(self.distance(x, wall) / w, 1)
        return (1 - self.chance(x, w, d, wall)) * (1 + 3 * t * t)

    def value(self, term: Term, x: Array) -> Array:
        """An expression's value, with each jump at a wall weighted by θ."""
        value = term.inside(x)
        for wall in self.sticky_walls:
            if term.jumps[wall.side]:
                value = value + term.jumps[wall.side] * self.weight(x, wall)
        return value

    def step(self, x: Array, u: Array) -> Array:
        """One step from x, driven by u, uniform on (0, 1]."""
        upper = self.model.upper
        w, d = self.width.evaluate(x), self.shift.evaluate(x)
        moves = []
        for wall in self.sticky_walls:
            chance = self.chance(x, w, d, wall)
            moves.append(u <= chance)
            u = u / np.maximum(chance, u)  # given a move, u / λ is uniform again
        noise = w * (2 * u - 1)
        if self.shift != ZERO:
            # fold(fold(x + wZ) + d) = fold(x + (wZ ± d)), with − after a fold. That is one addition
            # to x: added alone, the drift would round the same way at every step.
            free = x + noise
            noise += d * (1 - 2 * ((free < 0) | (free > upper)).view(np.int8))
        x = fold(x + noise, upper)
        for wall, moved in zip(self.sticky_walls, moves, strict=True):
            x = np.where(moved, x, wall.at) if wall.side else x * moved
        return x
