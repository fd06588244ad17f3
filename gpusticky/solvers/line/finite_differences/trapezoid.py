"""Integrals against each node's hat function, by the trapezoid rule. A cell that holds a jump is split there."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, X, apply

_BESIDE = 1e-7  # of a cell: a node's own side of a jump
_BISECTIONS = 26  # which find a jump to within that


class Ends(NamedTuple):
    """A number for each end of each cell, as times × cells. One row stands for all times."""

    lower: Array
    upper: Array

    def times(self, other: Ends) -> Ends:
        return Ends(self.lower * other.lower, self.upper * other.upper)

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
        self.widths = np.where(is_live, np.maximum(np.diff(x, axis=1), np.maximum(rounding, 1e-150)), 1.0)
        margin = np.minimum(np.maximum(_BESIDE * self.widths, 16 * rounding), self.widths / 100)
        self.x = Ends(x[:, :-1] + margin, x[:, 1:] - margin)

    def weighted_means(self, tree: Node) -> Ends:
        """The mean of `tree` over each cell, weighed by the hat of either end. It is 0 where no path lives."""
        if TIME in tree.leaves:
            t = self.times
        else:
            t = self.times[:1]
        lower, upper = (np.where(self.is_live, tree(x, t), 0.0) for x in self.x)
        marker = _jump_marker(tree)
        if marker is not None:
            self._split_at_jumps(tree, marker, t, Ends(lower, upper))
        return Ends(lower, upper)

    def _split_at_jumps(self, tree: Node, marker: Node, times: Array, means: Ends) -> None:
        """Corrects `means` in place."""
        first = marker(self.x.lower, times)
        where = np.nonzero((first != marker(self.x.upper, times)) & self.is_live)
        if not where[0].size:
            return
        start, end, t = (np.broadcast_to(values, first.shape)[where] for values in (*self.x, times))
        before = start
        after = end
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            is_before = marker(middle, t) == first[where]
            before = np.where(is_before, middle, before)
            after = np.where(is_before, after, middle)
        share = (before - start) / (end - start)
        at_jump = share * tree(before, t) + (1 - share) * tree(after, t)
        means.lower[where] = share * means.lower[where] + (1 - share) * at_jump
        means.upper[where] = (1 - share) * means.upper[where] + share * at_jump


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
        # The factor is irrational, so that two jumps in one cell do not cancel.
        if marker is None:
            marker = steps
        else:
            marker = np.sqrt(2.0).item() * marker + steps
    return marker
