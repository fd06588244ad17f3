"""An inequality as a function that is above 0 where it holds."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.features import roots
from gpusticky.expressions.functions import FUNCTIONS
from gpusticky.expressions.tree import Node, X, constant, with_args

_SIZES = np.geomspace(1e-100, 1e100, 801)
_LINE = np.concatenate([-_SIZES[::-1], [0], _SIZES])


def surface_between(test: Node) -> Node:
    """The larger side less the smaller, with any monotone function of a whole side undone.

    So `exp(9*x) > 1` gives 9x, and `(x - y)^3 > 0` gives x − y. The distance to a surface is worked out from slopes,
    which such a function would make steep, or 0.
    """
    small, large = test.args if test.op in ("<", "<=") else test.args[::-1]
    while small.op == large.op and _is_increasing(small.op):
        small, large = small.args[0], large.args[0]
    found = large - small
    if small.is_constant == large.is_constant:
        return found
    side, level, is_above = (large, small.value, True) if small.is_constant else (small, large.value, False)
    while undone := _undone(side, level):
        is_straight = side.op in ("+", "-", "*", "neg") or (side.op == "/" and side.args[1].is_constant)
        side, level, rises = undone
        is_above = is_above == rises
        if not is_straight:
            found = side - constant(level) if is_above else constant(level) - side
    return found


def _is_increasing(op: str) -> bool:
    """Of one argument, and strictly."""
    return op in FUNCTIONS and FUNCTIONS[op].increases and len(FUNCTIONS[op].slopes) == 1 and not FUNCTIONS[op].jumps


def _undone(node: Node, level: float) -> tuple[Node, float, bool] | None:
    """If `node` is a monotone f(u): u, the value at which f(u) passes `level`, and whether f rises."""
    inner = [arg for arg in node.args if not arg.is_constant]
    if len(inner) == 1 and node.op in ("min", "max"):
        (bound,) = (arg.value for arg in node.args if arg.is_constant)
        is_passed = level >= bound if node.op == "max" else level <= bound
        return (inner[0], level, True) if is_passed else None
    if len(inner) != 1 or not (node.op in ("+", "-", "*", "/", "^", "neg") or _is_increasing(node.op)):
        return None
    outer = with_args(node, [arg if arg.is_constant else X for arg in node.args])
    grid = np.unique(np.clip(_LINE, *bounds_of(inner[0], {})))
    with np.errstate(all="ignore"):
        signs = np.sign(outer(grid) - level)
        grid, signs = grid[~np.isnan(signs)], signs[~np.isnan(signs)]
        if not (signs.size and signs[0] * signs[-1] < 0 and np.all(np.diff(signs) * signs[-1] >= 0)):
            return None
        places = grid[signs == 0] if np.any(signs == 0) else roots(lambda u: outer(u) - level, grid)
    return inner[0], float(np.median(places)), bool(signs[-1] > 0)
