"""Expressions that are 0 on a wall, even if rounding makes them a little more or less."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.expressions.rewriting import rewritten
from gpusticky.expressions.tree import ZERO, Node, apply, where
from gpusticky.model.domain import UPPER, Domain, Span, inward

_ROUNDINGS = 8  # of x, that an expression which is 0 on a wall may be off by
_GUARDED = 1e-5  # of a wall's place: how far from it a root is guarded. float32 rounds by a hundredth of that.


def _is_rounding(tree: Node, domain: Domain, span: Span, side: int) -> bool:
    """Whether the value on the wall is no more than a few roundings of x would change it by."""
    wall = span.ends[side]
    place = max(abs(wall), abs(span.origin))
    on = domain.inside(tree, span, wall)
    if place:
        beside = domain.inside(tree, span, wall + inward(side) * _ROUNDINGS * math.ulp(place))
    else:
        beside = on
    with np.errstate(all="ignore"):
        return bool(np.all(np.abs(on) <= np.abs(beside - on)))


def is_root(node: Node) -> bool:
    """Whether it is a square root or another positive power that is not whole."""
    if node.op == "^" and node.args[1].is_fixed:
        power = node.args[1].nominal
        return power > 0 and not power.is_integer()
    return node.op == "sqrt"


def _is_root_of_zero(node: Node, domain: Domain, span: Span, side: int) -> bool:
    return is_root(node) and span.x in node.leaves and _is_rounding(node.args[0], domain, span, side)


def vanishes(tree: Node, domain: Domain, span: Span, side: int) -> bool:
    """Whether `tree` is 0 on a wall, whatever the time and the other components."""
    if tree.is_constant:
        return tree is ZERO

    # A root would blow a rounding error up, and hide a small floor beside it.
    def settled(node: Node) -> Node:
        if _is_root_of_zero(node, domain, span, side):
            return ZERO
        return node

    return _is_rounding(rewritten(tree, settled), domain, span, side)


def with_safe_roots(tree: Node, domain: Domain, span: Span, side: int) -> Node:
    """`tree`, with no root of a number that only rounding beside this wall has made negative."""
    wall = span.position(side)
    margin = _GUARDED * apply("max", apply("abs", wall), apply("abs", span.origin_tree))
    if margin is ZERO:
        return tree
    if side == UPPER:
        beside = apply(">", span.x, wall - margin)
    else:
        beside = apply("<", span.x, wall + margin)

    def guarded(node: Node) -> Node:
        if not _is_root_of_zero(node, domain, span, side) or node.args[0] is span.x:
            return node
        return apply(node.op, where(beside, apply("max", 0, node.args[0]), node.args[0]), *node.args[1:])

    return rewritten(tree, guarded)
