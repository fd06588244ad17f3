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
# Each round gains six bits. A root gets all 53, and the many crossings of a table's knots a few less.
_ROOT_ROUNDS = 10
_CROSSING_ROUNDS = 8
_SIGN_OF_NAN = 2.0  # a sign of its own, so that the edge of an expression's domain counts as a root
_BESIDE = 4e-15  # relative: some twenty units in the last place
_MOST_AT_ONCE = 2**22  # knots times points of the grid, which bounds the memory of a search


def _narrowed(is_before: Function, low: Array, high: Array, rounds: int) -> tuple[Array, Array]:
    """Closer ends around the place where `is_before` turns false, for each pair of ends."""
    if not low.size:
        return low, high
    rows = np.arange(low.size)
    for _ in range(rounds):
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
        return np.where(np.isnan(signs), _SIGN_OF_NAN, signs)

    signs = sign(grid)
    cells = np.flatnonzero(signs[:-1] != signs[1:])
    if not cells.size:
        return np.empty(0)
    signs_before = signs[cells]

    def is_before(x: Array) -> Array:
        return sign(x) == signs_before[:, None]

    low, high = _narrowed(is_before, grid[cells], grid[cells + 1], _ROOT_ROUNDS)
    return np.unique(np.where(signs_before == 0, low, high))


def crossings(function: Function, grid: Array, levels: Array) -> Array:
    """The points at which a continuous `function` passes any of `levels`, between neighbours on `grid`."""
    levels = np.unique(levels[np.isfinite(levels)])
    is_above = function(grid) > levels[:, None]  # levels × points
    rows, cells = np.nonzero(np.diff(is_above, axis=1))
    passed = levels[rows]
    starts_above = is_above[rows, cells]

    def is_before(x: Array) -> Array:
        return (function(x) > passed[:, None]) == starts_above[:, None]

    _, just_after = _narrowed(is_before, grid[cells], grid[cells + 1], _CROSSING_ROUNDS)
    return just_after


def _switches(tree: Node) -> Iterator[Node]:
    """The expressions whose zeros may be features of `tree`."""
    for node in walk([tree]):
        if node.op in COMPARISONS:
            yield apply("-", *node.args)
        elif node.op == "^":
            yield node.args[0]
        elif node.op in ("/", "*"):
            yield node.args[1]
        elif node.op in FUNCTIONS:
            function = FUNCTIONS[node.op]
            if function.rough:
                yield formula(function.rough, function.parameters, node.args)
        elif isinstance(node.routine, Lookup):
            yield node


def _knots(table: Node, grid: Array) -> Array:
    """Where the argument of a table passes one of its knots."""
    assert isinstance(table.routine, Lookup)
    knots = table.routine.points.x
    (argument,) = table.args
    if argument is X:
        return knots[(grid[0] < knots) & (knots < grid[-1])]
    values = argument(grid)
    knots = knots[(np.nanmin(values) <= knots) & (knots <= np.nanmax(values))]
    parts = np.array_split(knots, 1 + knots.size * grid.size // _MOST_AT_ONCE)
    return np.concatenate([crossings(argument, grid, part) for part in parts])


def _zeros(switches: list[Node], grid: Array) -> Array:
    """The zeros of all the switches, which are listed from the innermost out."""
    found = np.empty(0)
    for switch in dict.fromkeys(switches):
        # Inner roots join the grid, or it would step over an interval like abs(x - 1) < 1e-6, or mod(x, 1) < 1e-6.
        points = grid
        if found.size:
            beside = np.concatenate([found * (1 - _BESIDE), found, found * (1 + _BESIDE)])
            points = np.union1d(grid, np.clip(beside, grid[0], grid[-1]))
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
    as_functions_of_x = [substituted(switch, {TIME: X}) for switch in clocks]
    return _zeros(as_functions_of_x, times)


def rests_on_state(tree: Node) -> bool:
    return any(leaf.op == "x" for leaf in tree.leaves)


def tests_in(tree: Node) -> list[Node]:
    """The comparisons that `tree` holds."""
    return [node for node in walk([tree]) if node.op in COMPARISONS]


def jumps_in(tree: Node) -> list[Node]:
    """The parts of `tree` whose value jumps: comparisons, functions such as floor, and tables of steps."""

    def jumps(node: Node) -> bool:
        if isinstance(node.routine, Lookup):
            return not node.routine.points.is_linear
        if node.op in FUNCTIONS:
            return FUNCTIONS[node.op].jumps
        return node.op in COMPARISONS

    return [node for node in walk([tree]) if jumps(node)]


def kinks_in(tree: Node) -> list[Node]:
    return [node for node in walk([tree]) if node.op in ("abs", "min", "max")]
