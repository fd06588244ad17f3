"""Where a comparison in one variable changes its value, or holds at a single point."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.features import breakpoints, roots, tests_in
from gpusticky.expressions.operations import Array, operate
from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import Node, X

# Some thousands of roundings of a place, and some tens of roundings of a length.
_OF_PLACE = 1e-12
_OF_LENGTH = 1e-14


def resolution(x: Array | float, length: float) -> Array:
    """Two places that are closer than this are one."""
    return _OF_PLACE * np.abs(x) + _OF_LENGTH * length


def changes(test: Node, grid: Array, length: float) -> Array:
    """The points at which a comparison in x differs from its value on one side or the other.

    The turning points of its two sides' difference join the grid, which would otherwise step over a thin band.
    """
    difference = test.args[0] - test.args[1]
    kinks = breakpoints(difference, grid)
    turning_points = roots(derivative(difference, X), np.union1d(grid, kinks))
    marks = np.union1d(kinks, turning_points)
    step = resolution(marks, length)
    finer_grid = np.unique(np.concatenate([grid, marks, marks - step, marks + step]))
    candidates = np.union1d(marks, roots(difference, finer_grid))
    candidates = candidates[(grid[0] <= candidates) & (candidates <= grid[-1])]

    step = resolution(candidates, length)
    below = test(candidates - step)
    above = test(candidates + step)
    as_rounded = test(candidates)
    exactly = np.where(is_tied(difference, candidates, length), operate(test.op, 0, 0), as_rounded)
    return candidates[(below != above) | (exactly != above) | (as_rounded != above)]


def is_tied(difference: Node, x: Array | float, length: float, t: float = 0.0) -> Array:
    """Whether `difference` is 0 at x, or tends to 0 from one side as mod(x, 1) does, to within rounding."""
    step = resolution(x, length)
    found = difference(x, t) == 0
    for side in (-1, 1):
        near = difference(x + side * step, t)
        far = difference(x + 2 * side * step, t)
        found = found | (np.abs(near) <= 2 * np.abs(far - near))
    return found


def with_ties_at_place(tree: Node, x: float, t: float, length: float) -> Node:
    """`tree`, with each comparison whose sides meet at the place x given its value for equal sides."""
    ties = {}
    for test in tests_in(tree):
        if X in test.leaves and is_tied(test.args[0] - test.args[1], x, length, t):
            ties[test] = operate(test.op, 0, 0)
    return replaced([tree], ties)[0]
