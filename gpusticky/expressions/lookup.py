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

_EVEN = 1e-12  # of a table's width: knots that are this close to even ones are found by a division, with no search
# About how many instructions a look-up takes.
_EVEN_COST = 12
_COST_OF_A_HALVING = 8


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
        return bool(np.abs(self.x - even).max() <= _EVEN * self.width)

    @property
    def width(self) -> float:
        return float(self.x[-1] - self.x[0])

    @cached_property
    def slopes(self) -> Array:
        """From each knot to the next."""
        if self.is_linear:
            return np.append(np.diff(self.y) / np.diff(self.x), 0.0)
        return 0 * self.y


def look_up(points: Points, x: Any) -> Any:
    if points.is_linear:
        return np.asarray(np.interp(x, points.x, points.y), x.dtype)
    knots = points.x.astype(x.dtype)  # rounded as x is, so that a value on a knot counts as on it
    knot_before = np.maximum(np.searchsorted(knots, x, side="right") - 1, 0)
    values = np.where(np.isnan(x), np.nan, points.y[knot_before])
    return np.asarray(values, x.dtype)


@dataclass(frozen=True)
class Lookup(Routine):
    @classmethod
    def of(cls, points: Points) -> Lookup:
        if points.is_even:
            cost = _EVEN_COST
        else:
            cost = _COST_OF_A_HALVING * points.x.size.bit_length()
        return cls(look_up, (points,), cost)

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
        slopes = Lookup.of(Points(points.x, points.slopes, is_linear=False))
        is_past_first_knot = apply(">=", x, float(points.x[0]))
        return is_past_first_knot * slopes(x)

    def cpp(self, arguments: Sequence[str], source: Source) -> str:
        """The table is laid out as the function in `kernels/lookup.h` reads it."""
        (argument,) = arguments
        points = self.points
        count = points.x.size
        cells_per_unit = (count - 1) / points.width
        if points.is_even and points.is_linear:
            table = [points.x[0], cells_per_unit, *points.y, points.y[-1]]
            return f"even_lookup<{count}>({source.array(table)}, {argument})"
        table = [cells_per_unit, *points.x, np.inf]
        table.extend(points.y)
        table.extend(points.slopes)
        return f"lookup<{count}, {int(points.is_even)}>({source.array(table)}, {argument})"
