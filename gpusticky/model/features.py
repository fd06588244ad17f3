"""Where an expression is not smooth: its breakpoints inside the domain, and its jumps at the walls."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpusticky.model.tree import COMPARISONS, ZERO, Array, Node, X, apply, constant, operate


def roots(function: Callable[[Array], Array], grid: Array) -> Array:
    """The points at which `function` changes sign between neighbours on `grid`, to the last bit."""

    def sign(x: Array) -> Array:
        return np.nan_to_num(np.sign(function(x)), nan=2.0)

    signs = sign(grid)
    at = np.flatnonzero(signs[:-1] != signs[1:])
    low, high = grid[at], grid[at + 1]
    for _ in range(60 if at.size else 0):
        middle = low + (high - low) / 2
        same = sign(middle) == signs[at]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.unique(np.where(signs[at] == 0, low, high))


def crossings(function: Callable[[Array], Array], grid: Array, levels: Array) -> Array:
    """The points at which a continuous `function` passes any of `levels`, between neighbours on `grid`."""
    levels, values = np.unique(levels[np.isfinite(levels)]), function(grid)
    level, at = np.nonzero(np.diff(values > levels[:, None], axis=1))
    low, high, falling = grid[at], grid[at + 1], values[at] > levels[level]
    for _ in range(50 if at.size else 0):
        middle = low + (high - low) / 2
        before = (function(middle) > levels[level]) == falling
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high


def _switches(tree: Node) -> Iterator[Node]:
    """The expressions whose zeros may be jumps, kinks, poles or narrow peaks of `tree`."""
    for node in tree.walk():
        if node.op in COMPARISONS or node.op in ("min", "max"):
            yield apply("-", *node.args)
        elif node.op in ("abs", "sqrt", "log", "^", "where", "tanh"):
            yield node.args[0]
        elif node.op in ("/", "*"):
            yield node.args[1]
        elif node.op == "tan":
            yield apply("cos", node.args[0])


def breakpoints(tree: Node, grid: Array) -> Array:
    """The points within `grid` at which `tree` may not be smooth."""
    found = np.empty(0)
    for switch in dict.fromkeys(_switches(tree)):
        if not switch.is_constant:
            # Inner roots join the grid, or it would step over an interval like abs(x - 1) < 1e-6.
            found = np.union1d(found, roots(switch, np.union1d(grid, found)))
    return found


def _at_wall(tree: Node, wall: float, inside: float) -> tuple[float, float]:
    """The value at `wall`, and the limit from the side of `inside`.

    They differ only through a test that is tied at the wall. Just that test is asked at `inside`, so a
    steep but continuous expression like x^0.1 is not taken for a jump.
    """
    if not tree.args:
        return (float(tree(wall)),) * 2
    at, limit = map(list, zip(*(_at_wall(arg, wall, inside) for arg in tree.args), strict=True))
    if tree.op in COMPARISONS:
        tied = math.isclose(at[0], at[1], rel_tol=1e-15)
        value = operate(tree.op, at[0], at[0] if tied else at[1])
        if math.isclose(limit[0], limit[1], rel_tol=1e-15):
            return value, float(tree(inside))
        return value, operate(tree.op, *limit)
    if tree.op == "where" and limit[0] == 0:
        limit[0] = float(tree.args[0](inside))
    return operate(tree.op, *at), operate(tree.op, *limit)


def _without_wall_tests(tree: Node, wall: float, inside: float) -> Node:
    """`tree` with each plain comparison of x to the wall replaced by its value inside."""
    if tree.op in COMPARISONS and set(tree.args) == {X, constant(wall)}:
        return constant(float(tree(inside)))
    return apply(tree.op, *(_without_wall_tests(arg, wall, inside) for arg in tree.args)) if tree.args else tree


@dataclass(frozen=True)
class Term:
    """An expression split into a part that is continuous at the walls and its jump at each of them."""

    inside: Node
    jumps: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def split(cls, tree: Node, upper: float | None, length: float) -> Term:
        """`length` is a distance over which the process moves; it sets what "just inside" means."""
        jumps, inside = [0.0, 0.0], tree
        walls = [(0.0, 1e-7 * min(length, upper or length))] + ([(upper, upper * (1 - 1e-7))] if upper else [])
        for side, (wall, near) in enumerate(walls):
            value, limit = _at_wall(tree, wall, near)
            if math.isnan(limit) and math.isfinite(value):  # 0·∞, as in where(x > 0, x*log(x), 0)
                limit = float(tree(wall + (near - wall) * (1e-8 if wall else 1e-30)))
            if value != limit and math.isfinite(value):
                jumps[side] = value - limit
                inside = _without_wall_tests(inside, wall, near)
                if inside(wall) != limit:
                    inside = Node("where", (apply("==", X, constant(wall)), constant(limit), inside))
        return cls(inside, (jumps[0], jumps[1]))

    def at_wall(self, side: int, wall: float) -> float:
        return float(self.inside(wall)) + self.jumps[side]

    def __bool__(self) -> bool:
        return self.inside != ZERO or any(self.jumps)
