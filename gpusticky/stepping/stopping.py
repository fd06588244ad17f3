"""The place of a path that has stopped, and the rounding in it."""

from __future__ import annotations

from gpusticky.expressions.rewriting import rewritten
from gpusticky.expressions.tree import Node, apply, where
from gpusticky.model.process import Process

# A path ends this share of its size beyond an inequality's surface, so that rounding cannot undo the inequality.
BEYOND = {"float32": 1e-6, "float64": 1e-10}


def with_rounded_equalities(tree: Node, process: Process, live: Node, precision: str) -> Node:
    """A path that has stopped is on its surface only to rounding, and `x == 1` should hold there."""

    def change(node: Node) -> Node:
        used = [leaf.index for leaf in node.leaves if leaf.op in ("x", "extreme")]
        if node.op not in ("==", "!=") or not used:
            return node
        a, b = node.args
        size = apply("abs", a) + apply("abs", b) + min(each.span.length for each in process.components)
        return where(
            live, node, apply("<=" if node.op == "==" else ">", apply("abs", a - b), 20 * BEYOND[precision] * size)
        )

    return rewritten(tree, change)
