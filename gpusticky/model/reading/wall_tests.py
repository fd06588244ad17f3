"""Finding the comparisons that ask whether a component is on a wall, like `x == 0` or `x < L`.

Each is replaced by that wall's flag. With the flag at 0 an expression is continuous up to the wall, and with the
flag at 1 it has its value on the wall. The schemes decide what a flag is worth.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from gpusticky.expressions.features import tests_in
from gpusticky.expressions.operations import COMPARISONS, Array, operate
from gpusticky.expressions.rewriting import rewritten, substituted
from gpusticky.expressions.tree import ONE, ZERO, Node, apply, constant, where
from gpusticky.model.domain import UPPER, Domain, Span

_TIE = 1e-15  # two sides that differ by this share, a few roundings, are equal
# A limit is taken this share of the way from the wall to the point just inside it. Beside 0 there are more digits.
_CLOSER = 1e-8
_CLOSER_TO_ZERO = 1e-30


def with_flags(tree: Node, domain: Domain) -> Node:
    compared = {leaf for test in tests_in(tree) for leaf in test.leaves}
    for span in domain.spans:
        if span.x not in compared:
            continue
        for side in span.walled_sides:
            tree = rewritten(tree, partial(_flagged, domain, span, side))
            tree = _with_limit(tree, domain, span, side)
    return tree


def flags_in(tree: Node) -> list[Node]:
    return sorted((leaf for leaf in tree.leaves if leaf.op == "switch"), key=lambda leaf: leaf.index)


def _tied(test: Node, domain: Domain, span: Span, side: int, flag: float) -> Array:
    """At which probes the two sides of a comparison are equal on the wall."""
    fixed = {span.x: span.ends[side], span.flag(side): flag, span.flag(1 - side): 0.0}
    left, right = (domain.sample(arg, fixed) for arg in test.args)
    with np.errstate(all="ignore"):
        return np.abs(left - right) <= _TIE * np.minimum(np.abs(left), np.abs(right))


def _flagged(domain: Domain, span: Span, side: int, node: Node) -> Node:
    """Only a comparison is asked just inside the wall, so a steep x^0.1 is not taken for a jump."""
    if node.op not in COMPARISONS or span.x not in node.leaves:
        return node
    wall = span.position(side)
    flag = span.flag(side)
    when_tied = operate(node.op, 0, 0)
    just_inside = domain.inside(node, span, span.near(side))
    if not np.any(_tied(node, domain, span, side, 0.0) & (just_inside != when_tied)):
        return node

    on = substituted(node, {span.x: wall, flag: 1.0, span.flag(1 - side): 0.0})
    if _tied(node, domain, span, side, 1.0).all():
        on = constant(when_tied)
    if set(node.args) == {span.x, wall}:
        inside = constant(just_inside[0])
    elif node.leaves == {span.x} and node.params:  # which way it goes may differ from path to path
        inside = where(apply("==", span.x, wall), substituted(node, {span.x: span.near_position(side)}), node)
    elif node.leaves == {span.x}:
        inside = where(apply("==", span.x, wall), just_inside[0], node)
    elif side == UPPER:
        inside = substituted(node, {span.x: apply("min", span.x, span.near_position(side))})
    else:
        inside = substituted(node, {span.x: apply("max", span.x, span.near_position(side))})
    if on is ONE and inside is ZERO:
        return flag
    if on is ZERO and inside is ONE:
        return 1 - flag
    return where(flag, on, inside)


def _with_limit(tree: Node, domain: Domain, span: Span, side: int) -> Node:
    """`tree`, with its limit from inside where that is 0·∞, as in where(x > 0, x*log(x), 0)."""
    wall = span.position(side)
    flag = span.flag(side)
    if flag not in tree.leaves or not np.isnan(domain.inside(tree, span, span.ends[side])).all():
        return tree
    if wall is ZERO and span.origin_tree is ZERO:
        share = _CLOSER_TO_ZERO
    else:
        share = _CLOSER
    closer = wall + (span.near_position(side) - wall) * share
    inside = substituted(tree, {flag: 0.0})
    limit = substituted(inside, {span.x: closer})
    on = substituted(tree, {flag: 1.0})
    return where(flag, on, where(apply("==", span.x, wall), limit, inside))
