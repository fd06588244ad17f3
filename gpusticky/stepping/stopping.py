"""The place of a path that has stopped, and the rounding in it."""

from __future__ import annotations

from gpusticky.expressions.rewriting import rewritten
from gpusticky.expressions.tree import Node, apply, where
from gpusticky.model.process import Process

# A path ends this share of its size beyond an inequality's surface, so that rounding cannot undo the inequality.
BEYOND = {"float32": 1e-6, "float64": 1e-10}
_EQUAL_WITHIN = 20  # of those margins: room for the slope of an expression, and for a projection's miss


def with_rounded_equalities(tree: Node, process: Process, live: Node, precision: str) -> Node:
    """A path that has stopped is on its surface only to rounding, and `x == 1` should hold there."""
    shortest = min(component.span.length for component in process.components)

    def rounded(node: Node) -> Node:
        rests_on_place = any(leaf.op in ("x", "extreme") for leaf in node.leaves)
        if node.op not in ("==", "!=") or not rests_on_place:
            return node
        left, right = node.args
        size = apply("abs", left) + apply("abs", right) + shortest
        tolerance = _EQUAL_WITHIN * BEYOND[precision] * size
        difference = apply("abs", left - right)
        if node.op == "==":
            return where(live, node, apply("<=", difference, tolerance))
        return where(live, node, apply(">", difference, tolerance))

    return rewritten(tree, rounded)
