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
        kinds = []
        for wall in component.walls:
            if wall.is_vanishing:
                kinds.append(vanishing)
            else:
                kinds.append(wall.kind)
        return cls(*kinds)

    def __str__(self) -> str:
        """Its type in C++."""
        return f"Walls<{self.lower.name}, {self.upper.name}>"


class FromWall(NamedTuple):
    """A point, seen from a wall."""

    y: Any  # the distance to it
    sign: Any  # 1 if it is the lower wall, and -1 if the upper
    wall: Any

    def inward(self, d: Any) -> Any:
        """The move d, as a change of the distance."""
        if np.ndim(self.sign) or self.sign < 0:
            return self.sign * d
        return d

    def either(self, lower: Any, upper: Any) -> Any:
        """The value that belongs to this wall."""
        if np.ndim(self.sign):
            return np.where(self.sign < 0, upper, lower)
        if self.sign < 0:
            return upper
        return lower


def from_wall(walls: Walls, kind: Kind, x: Array, upper: Any, near: Any) -> FromWall:
    """From the wall of this kind. If both are of it, from the upper one where that is closer than `near`."""
    if walls.upper is not kind:
        return FromWall(y=x, sign=1, wall=0)
    if walls.lower is not kind:
        return FromWall(y=upper - x, sign=-1, wall=upper)

    prefer_upper = upper - x < near
    return FromWall(
        y=np.where(prefer_upper, upper - x, x),
        sign=1 - 2 * np.asarray(prefer_upper, np.int8),  # far faster than `np.where`
        wall=np.where(prefer_upper, upper, 0),
    )


def is_outside(walls: Walls, x: Array, upper: Any) -> Array:
    """Whether x is beyond a wall."""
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
