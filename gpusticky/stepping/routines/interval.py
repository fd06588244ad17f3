"""A component's two walls, as the steps see them. `kernels/interval.h` is the same in C++.

A lower wall is always at 0. The upper one is at `upper`, which is infinite if there is none.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.process import Component
from gpusticky.model.walls import Kind


class Walls(NamedTuple):
    lower: Kind
    upper: Kind

    @classmethod
    def of(cls, component: Component, vanishing: Kind) -> Walls:
        """A wall where σ vanishes counts as one of the kind `vanishing`."""
        return cls(*(vanishing if wall.kind is Kind.VANISHING else wall.kind for wall in component.walls))

    def __str__(self) -> str:
        return f"Walls<{self.lower.name}, {self.upper.name}>"


class FromWall(NamedTuple):
    """A point, seen from a wall."""

    y: Any  # the distance to it
    sign: Any  # 1 if it is the lower wall, and -1 if the upper
    wall: Any

    def inward(self, d: Any) -> Any:
        if np.ndim(self.sign) or self.sign < 0:
            return self.sign * d
        return d

    def either(self, lower: Any, upper: Any) -> Any:
        if np.ndim(self.sign):
            return np.where(self.sign < 0, upper, lower)
        if self.sign < 0:
            return upper
        return lower


def from_wall(walls: Walls, kind: Kind, x: Array, upper: Any, near: Any) -> FromWall:
    """From the wall of this kind. If both are of it, from the upper one where that is closer than `near`."""
    if walls.upper is not kind:
        return FromWall(x, 1, 0)
    if walls.lower is not kind:
        return FromWall(upper - x, -1, upper)
    prefer_upper = upper - x < near
    sign = 1 - 2 * np.asarray(prefer_upper, np.int8)
    return FromWall(np.where(prefer_upper, upper - x, x), sign, np.where(prefer_upper, upper, 0))


def is_outside(walls: Walls, x: Array, upper: Any) -> Array:
    if walls.lower is Kind.OPEN:
        return x > upper
    return (x < 0) | (x > upper)


def fold(walls: Walls, x: Array, upper: Any) -> Array:
    """Mirror back across the lower wall, then across the upper."""
    if walls.lower is not Kind.OPEN:
        x = np.abs(x)
    if walls.upper is Kind.OPEN:
        return x
    return np.minimum(x, 2 * upper - x)
