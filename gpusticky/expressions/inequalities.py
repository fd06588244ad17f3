"""An inequality as a function that is above 0 where it holds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.features import roots
from gpusticky.expressions.functions import FUNCTIONS
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node, X, constant, with_args

# A function is tried for being monotone at 0, and at four points in each decade of both signs.
_SIZES = np.geomspace(1e-100, 1e100, 801)
_LINE = np.concatenate([-_SIZES[::-1], [0], _SIZES])


class _Threshold(NamedTuple):
    """The inequality `side` > `value` if `is_above`, and else `side` < `value`."""

    side: Node
    value: float
    is_above: bool

    @property
    def inside(self) -> Node:
        if self.is_above:
            return self.side - constant(self.value)
        return constant(self.value) - self.side


def surface_between(test: Node) -> Node:
    """The larger side less the smaller, with any monotone function of a whole side undone.

    So `exp(9*x) > 1` gives 9x, and `(x - y)^3 > 0` gives x − y. The distance to a surface is worked out from slopes,
    which such a function would make steep, or 0.
    """
    if test.op in ("<", "<="):
        small, large = test.args
    else:
        large, small = test.args
    while small.op == large.op and _is_increasing(small.op):
        small = small.args[0]
        large = large.args[0]
    inside = large - small
    if small.is_constant == large.is_constant:
        return inside

    if small.is_constant:
        threshold = _Threshold(large, small.value, is_above=True)
    else:
        threshold = _Threshold(small, large.value, is_above=False)
    while True:
        inner = _undone(threshold)
        if inner is None:
            return inside
        # A linear function does no harm, so it is undone only to get at one that is not.
        if not _is_linear(threshold.side):
            inside = inner.inside
        threshold = inner


def _is_linear(node: Node) -> bool:
    """In its one argument that is not constant."""
    if node.op == "/":
        return node.args[1].is_constant
    return node.op in ("+", "-", "*", "neg")


def _is_increasing(op: str) -> bool:
    """Whether this is a strictly increasing function of one argument."""
    if op not in FUNCTIONS:
        return False
    function = FUNCTIONS[op]
    return function.increases and len(function.slopes) == 1 and not function.jumps


def _undone(threshold: _Threshold) -> _Threshold | None:
    """The same inequality in u, if its side is a monotone f(u)."""
    side = threshold.side
    varying = [arg for arg in side.args if not arg.is_constant]
    if len(varying) != 1:
        return None
    (u,) = varying
    if side.op in ("min", "max"):
        return _without_clip(threshold, u)
    if side.op in ("+", "-", "*", "/", "^", "neg") or _is_increasing(side.op):
        return _solved_for(threshold, u)
    return None


def _without_clip(threshold: _Threshold, u: Node) -> _Threshold | None:
    """min(u, c) and max(u, c) pass a value just where u does, unless c keeps them from it."""
    clip = threshold.side
    (bound,) = (arg.value for arg in clip.args if arg.is_constant)
    if clip.op == "max":
        is_passed = threshold.value >= bound
    else:
        is_passed = threshold.value <= bound
    if is_passed:
        return threshold._replace(side=u)
    return None


@np.errstate(all="ignore")
def _solved_for(threshold: _Threshold, u: Node) -> _Threshold | None:
    """None unless f passes the threshold's value just once, among the values that u can have."""
    arguments = list(threshold.side.args)
    arguments[arguments.index(u)] = X
    f = with_args(threshold.side, arguments)

    def excess(x: Array) -> Array:
        return f(x) - threshold.value

    bounds = bounds_of(u, {})
    grid = np.unique(np.clip(_LINE, bounds.low, bounds.high))
    signs = np.sign(excess(grid))
    is_defined = ~np.isnan(signs)
    grid = grid[is_defined]
    signs = signs[is_defined]

    if not signs.size or signs[0] * signs[-1] >= 0:
        return None
    turns_back = np.any(np.diff(signs) * signs[-1] < 0)
    if turns_back:
        return None

    if np.any(signs == 0):
        solutions = grid[signs == 0]
    else:
        solutions = roots(excess, grid)
    rises = bool(signs[-1] > 0)
    return _Threshold(u, float(np.median(solutions)), is_above=threshold.is_above == rises)
