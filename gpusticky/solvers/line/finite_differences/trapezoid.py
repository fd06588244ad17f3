"""Integrals against each node's hat function, by the trapezoid rule. A cell that holds a jump is split there."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, X, apply

_BESIDE = 1e-7  # of a cell: a node's own side of a jump
_BESIDE_IN_ROUNDINGS = 16  # if that is more
_MOST_BESIDE = 1e-2  # of a cell
_BISECTIONS = 26  # which find a jump to within `_BESIDE`
_THINNEST = 1e-150  # a width whose square does not underflow
_IRRATIONAL = math.sqrt(2)  # a factor with which two jumps in one cell do not cancel


class Ends(NamedTuple):
    """A number for each end of each cell, as times × cells. One row stands for all times."""

    lower: Array
    upper: Array

    def times(self, other: Ends) -> Ends:
        return Ends(self.lower * other.lower, self.upper * other.upper)

    def beside(self, node: int, side: int) -> Array:
        """At each time, the number at a node in the cell below it (−1) or above it (1)."""
        if side > 0:
            return self.lower[:, node]
        return self.upper[:, node - 1]

    def by_node(self) -> Array:
        """At each node, the sum over the cells beside it."""
        rows = max(self.lower.shape[0], self.upper.shape[0])
        sums = np.zeros((rows, self.lower.shape[1] + 1))
        sums[:, :-1] = self.lower
        sums[:, 1:] += self.upper
        return sums


class Cells:
    """`x` has the nodes, as times × nodes or as one row for all the `times`."""

    def __init__(self, x: Array, times: Array, is_live: Array) -> None:
        self.times = times[:, None]
        self.is_live = is_live
        # Where two anchors meet, rounding may leave their cells no width.
        rounding = np.spacing(np.maximum(np.abs(x[:, :-1]), np.abs(x[:, 1:])))
        widths = np.maximum(np.diff(x, axis=1), np.maximum(rounding, _THINNEST))
        self.widths = np.where(is_live, widths, 1.0)
        margin = np.maximum(_BESIDE * self.widths, _BESIDE_IN_ROUNDINGS * rounding)
        margin = np.minimum(margin, _MOST_BESIDE * self.widths)
        self.x = Ends(x[:, :-1] + margin, x[:, 1:] - margin)

    def weighted_means(self, tree: Node) -> Ends:
        """The mean of `tree` over each cell, weighed by the hat of either end. It is 0 where no path lives."""
        t = self.times
        if TIME not in tree.leaves:
            t = t[:1]
        lower = np.where(self.is_live, tree(self.x.lower, t), 0.0)
        upper = np.where(self.is_live, tree(self.x.upper, t), 0.0)
        means = Ends(lower, upper)
        marker = _jump_marker(tree)
        if marker is not None:
            self._split_at_jumps(tree, marker, t, means)
        return means

    def _split_at_jumps(self, tree: Node, marker: Node, times: Array, means: Ends) -> None:
        """Corrects `means` in place."""
        markers = marker(self.x.lower, times)
        cells = np.nonzero((markers != marker(self.x.upper, times)) & self.is_live)
        marker_at_start = markers[cells]
        if not marker_at_start.size:
            return
        start = np.broadcast_to(self.x.lower, markers.shape)[cells]
        end = np.broadcast_to(self.x.upper, markers.shape)[cells]
        t = np.broadcast_to(times, markers.shape)[cells]

        before = start
        after = end
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            is_before = marker(middle, t) == marker_at_start
            before = np.where(is_before, middle, before)
            after = np.where(is_before, after, middle)

        # The trapezoid rule on each side of the jump.
        share = (before - start) / (end - start)
        at_jump = share * tree(before, t) + (1 - share) * tree(after, t)
        means.lower[cells] = share * means.lower[cells] + (1 - share) * at_jump
        means.upper[cells] = (1 - share) * means.upper[cells] + share * at_jump


@lru_cache(maxsize=256)
def _jump_marker(tree: Node) -> Node | None:
    """A function that is constant between the jumps of `tree` in x, and changes at each."""
    marker = None
    for node in jumps_in(tree):
        if X not in node.leaves:
            continue
        steps = node
        if node.op == "mod" and not isinstance(node.routine, Lookup):
            steps = apply("floor", node.args[0] / node.args[1])
        if marker is None:
            marker = steps
        else:
            marker = _IRRATIONAL * marker + steps
    return marker
