"""A function given by a table. `kernels/lookup.h` is the same in C++."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO, Node, Routine, Source, apply, constant


class Points:
    """Knots in increasing order, with a value at each. Beyond its ends a table keeps the end value."""

    def __init__(self, x: Array, y: Array, is_linear: bool) -> None:
        self.x = np.asarray(x, float)
        self.y = np.asarray(y, float)
        self.is_linear = is_linear
        self._digest = hashlib.sha256(self.x.tobytes() + self.y.tobytes() + bytes([is_linear])).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Points) and self._digest == other._digest

    @cached_property
    def is_even(self) -> bool:
        even = np.linspace(self.x[0], self.x[-1], self.x.size)
        return bool(np.abs(self.x - even).max() <= 1e-12 * (self.x[-1] - self.x[0]))

    @cached_property
    def slopes(self) -> Array:
        """From each knot to the next."""
        if self.is_linear:
            return np.append(np.diff(self.y) / np.diff(self.x), 0.0)
        return 0 * self.y


def look_up(points: Points, x: Any) -> Any:
    if points.is_linear:
        found = np.interp(x, points.x, points.y)
    else:
        knots = points.x.astype(x.dtype)  # rounded as x is, so that a value on a knot counts as on it
        found = np.where(np.isnan(x), np.nan, points.y[np.maximum(np.searchsorted(knots, x, side="right") - 1, 0)])
    return np.asarray(found, x.dtype)


@dataclass(frozen=True)
class Lookup(Routine):
    @classmethod
    def of(cls, points: Points) -> Lookup:
        return cls(look_up, (points,), 12 if points.is_even else 8 * points.x.size.bit_length())

    @property
    def points(self) -> Points:
        (points,) = self.settings
        assert isinstance(points, Points)
        return points

    @property
    def values(self) -> tuple[float, float]:
        return float(self.points.y.min()), float(self.points.y.max())

    def __call__(self, *args: Node) -> Node:
        (x,) = args
        if x.is_constant:
            return constant(float(look_up(self.points, np.float64(x.value))))
        return super().__call__(x)

    def slope(self, x: Node) -> Node:
        points = self.points
        if not points.is_linear:
            return ZERO
        return apply(">=", x, float(points.x[0])) * Lookup.of(Points(points.x, points.slopes, False))(x)

    def cpp(self, arguments: Sequence[str], source: Source) -> str:
        points = self.points
        x = points.x
        if points.is_even and points.is_linear:
            table = [x[0], (x.size - 1) / (x[-1] - x[0]), *points.y, points.y[-1]]
            return f"even_lookup<{x.size}>({source.array(table)}, {arguments[0]})"
        table = [(x.size - 1) / (x[-1] - x[0]), *x, np.inf, *points.y, *points.slopes]
        return f"lookup<{x.size}, {int(points.is_even)}>({source.array(table)}, {arguments[0]})"
