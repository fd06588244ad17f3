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
    if test.op in ("<", "<="):
        small, large = test.args
    else:
        small, large = test.args[::-1]
    while small.op == large.op and _is_increasing(small.op):
        small = small.args[0]
        large = large.args[0]
    found = large - small
    if small.is_constant == large.is_constant:
        return found
    if small.is_constant:
        side = large
        level = small.value
        is_above = True
    else:
        side = small
        level = large.value
        is_above = False
    while undone := _undone(side, level):
        is_straight = side.op in ("+", "-", "*", "neg") or (side.op == "/" and side.args[1].is_constant)
        side, level, rises = undone
        is_above = is_above == rises
        if not is_straight:
            if is_above:
                found = side - constant(level)
            else:
                found = constant(level) - side
    return found


def _is_increasing(op: str) -> bool:
    """Of one argument, and strictly."""
    return op in FUNCTIONS and FUNCTIONS[op].increases and len(FUNCTIONS[op].slopes) == 1 and not FUNCTIONS[op].jumps


def _undone(node: Node, level: float) -> tuple[Node, float, bool] | None:
    """If `node` is a monotone f(u): u, the value at which f(u) passes `level`, and whether f rises."""
    inner = [arg for arg in node.args if not arg.is_constant]
    if len(inner) == 1 and node.op in ("min", "max"):
        (bound,) = (arg.value for arg in node.args if arg.is_constant)
        if node.op == "max":
            is_passed = level >= bound
        else:
            is_passed = level <= bound
        if is_passed:
            return (inner[0], level, True)
        return None
    if len(inner) != 1 or not (node.op in ("+", "-", "*", "/", "^", "neg") or _is_increasing(node.op)):
        return None
    outer = with_args(node, [arg if arg.is_constant else X for arg in node.args])
    grid = np.unique(np.clip(_LINE, *bounds_of(inner[0], {})))
    with np.errstate(all="ignore"):
        signs = np.sign(outer(grid) - level)
        grid = grid[~np.isnan(signs)]
        signs = signs[~np.isnan(signs)]
        if not (signs.size and signs[0] * signs[-1] < 0 and np.all(np.diff(signs) * signs[-1] >= 0)):
            return None
        if np.any(signs == 0):
            places = grid[signs == 0]
        else:
            places = roots(lambda u: outer(u) - level, grid)
    return inner[0], float(np.median(places)), bool(signs[-1] > 0)
