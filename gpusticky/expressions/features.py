"""Where an expression may not be smooth: its jumps, kinks, poles and narrow peaks."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from gpusticky.expressions.functions import FUNCTIONS
from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.operations import COMPARISONS, Array
from gpusticky.expressions.parser import formula
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, Node, X, apply, walk

Function = Callable[[Array], Array]

# A call into NumPy costs the same for one point as for many, so each round of a search tries many.
_CUTS = np.linspace(0, 1, 65)


def _narrowed(is_before: Function, low: Array, high: Array, rounds: int) -> tuple[Array, Array]:
    """Closer ends around the place where `is_before` turns false, for each pair of ends."""
    rows = np.arange(low.size)
    for _ in range(rounds if low.size else 0):
        points = low[:, None] + (high - low)[:, None] * _CUTS
        points[:, -1] = high
        before = is_before(points)
        before[:, 0] = True
        before[:, -1] = False
        first_after = np.argmin(before, axis=1)
        low = points[rows, first_after - 1]
        high = points[rows, first_after]
    return low, high


def roots(function: Function, grid: Array) -> Array:
    """The points at which `function` changes sign between neighbours on `grid`, to the last bit."""

    def sign(x: Array) -> Array:
        signs = np.sign(function(x))
        return np.where(np.isnan(signs), 2.0, signs)

    signs = sign(grid)
    at = np.flatnonzero(signs[:-1] != signs[1:])
    if not at.size:
        return np.empty(0)
    low, high = _narrowed(lambda x: sign(x) == signs[at, None], grid[at], grid[at + 1], 10)
    return np.unique(np.where(signs[at] == 0, low, high))


def crossings(function: Function, grid: Array, levels: Array) -> Array:
    """The points at which a continuous `function` passes any of `levels`, between neighbours on `grid`."""
    levels = np.unique(levels[np.isfinite(levels)])
    values = function(grid)
    level, at = np.nonzero(np.diff(values > levels[:, None], axis=1))
    falling = values[at] > levels[level]

    def is_before(x: Array) -> Array:
        return (function(x) > levels[level, None]) == falling[:, None]

    return _narrowed(is_before, grid[at], grid[at + 1], 8)[1]


def _switches(tree: Node) -> Iterator[Node]:
    """The expressions whose zeros may be features of `tree`."""
    for node in walk([tree]):
        if node.op in COMPARISONS:
            yield apply("-", *node.args)
        elif node.op == "^":
            yield node.args[0]
        elif node.op in ("/", "*"):
            yield node.args[1]
        elif node.op in FUNCTIONS and (rough := FUNCTIONS[node.op].rough):
            yield formula(rough, FUNCTIONS[node.op].parameters, node.args)
        elif isinstance(node.routine, Lookup):
            yield node


def _knots(table: Node, grid: Array) -> Array:
    """Where the argument of a table passes one of its knots."""
    assert isinstance(table.routine, Lookup)
    knots = table.routine.points.x
    along = table.args[0](grid)
    if table.args[0] is X:
        return knots[(grid[0] < knots) & (knots < grid[-1])]
    knots = knots[(np.nanmin(along) <= knots) & (knots <= np.nanmax(along))]
    parts = np.array_split(knots, 1 + knots.size * grid.size // 2**22)
    return np.concatenate([crossings(table.args[0], grid, part) for part in parts])


def _zeros(switches: list[Node], grid: Array) -> Array:
    found = np.empty(0)
    for switch in dict.fromkeys(switches):
        # Inner roots join the grid, or it would step over an interval like abs(x - 1) < 1e-6, or mod(x, 1) < 1e-6.
        beside = found * (1 + 4e-15 * np.array([[-1], [0], [1]]))
        if found.size:
            points = np.union1d(grid, np.clip(beside, grid[0], grid[-1]))
        else:
            points = grid
        if isinstance(switch.routine, Lookup):
            found = np.union1d(found, _knots(switch, points))
        found = np.union1d(found, roots(switch, points))
    return found


def breakpoints(tree: Node, grid: Array, t: float = 0.0) -> Array:
    """The points within `grid` at which `tree`, at the time t, may not be smooth."""
    fixed = substituted(tree, {TIME: t})
    return _zeros([switch for switch in _switches(fixed) if switch.leaves], grid)


def sudden_times(tree: Node, times: Array) -> Array:
    """The times within `times` at which `tree` may not be smooth, whatever the state."""
    clocks = [switch for switch in _switches(tree) if switch.leaves == {TIME}]
    return _zeros([substituted(switch, {TIME: X}) for switch in clocks], times)


def tests_in(tree: Node) -> list[Node]:
    """The comparisons that `tree` holds."""
    return [node for node in walk([tree]) if node.op in COMPARISONS]


def jumps_in(tree: Node) -> list[Node]:
    """The parts of `tree` whose value jumps: comparisons, functions such as floor, and tables of steps."""

    def jumps(node: Node) -> bool:
        if isinstance(node.routine, Lookup):
            return not node.routine.points.is_linear
        return node.op in COMPARISONS or (node.op in FUNCTIONS and FUNCTIONS[node.op].jumps)

    return [node for node in walk([tree]) if jumps(node)]


def kinks_in(tree: Node) -> list[Node]:
    return [node for node in walk([tree]) if node.op in ("abs", "min", "max")]
