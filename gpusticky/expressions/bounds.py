"""Bounds on an expression, by interval arithmetic. They hold, but need not be tight."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

from gpusticky.expressions.functions import FUNCTIONS
from gpusticky.expressions.operations import COMPARISONS, operate
from gpusticky.expressions.tree import Node, walk_down_to


class Bounds(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


ANY = Bounds(-math.inf, math.inf)


def bounds_of(tree: Node, box: Mapping[Node, Bounds]) -> Bounds:
    """Bounds on `tree` while each leaf stays within its own. Those of a tree that may be undefined are `ANY`.

    A parameter that is not in the box may have any value.
    """
    found: dict[Node, Bounds] = {}
    for node in walk_down_to([tree], lambda node: node.op in COMPARISONS):
        if node.op in COMPARISONS:
            found[node] = Bounds(0.0, 1.0)
        elif node.is_constant:
            found[node] = Bounds(node.value, node.value)
        elif not node.args:
            found[node] = box.get(node, ANY)
        else:
            found[node] = _combined(node, [found[arg] for arg in node.args])
            if not found[node].low <= found[node].high:
                found[node] = ANY
    return found[tree]


def _combined(node: Node, args: list[Bounds]) -> Bounds:
    op = node.op
    a = args[0]
    if node.routine:
        return Bounds(*node.routine.values)
    if op == "+" or (op in FUNCTIONS and FUNCTIONS[op].increases):
        lows = [arg.low for arg in args]
        highs = [arg.high for arg in args]
        return Bounds(operate(op, *lows), operate(op, *highs))
    if op == "neg":
        return Bounds(-a.high, -a.low)
    if op == "-":
        return Bounds(a.low - args[1].high, a.high - args[1].low)
    if op == "abs":
        return _size(a)
    if op == "*":
        if node.args[0] is node.args[1]:
            return _power(a, 2)
        return product(a, args[1])
    if op == "/" and (args[1].low > 0 or args[1].high < 0):
        return product(a, Bounds(1 / args[1].high, 1 / args[1].low))
    if op == "^" and node.args[1].is_constant:
        return _power(a, node.args[1].value)
    if op in ("where", "when"):
        return Bounds(min(args[1].low, args[2].low), max(args[1].high, args[2].high))
    if op in FUNCTIONS:
        return Bounds(*FUNCTIONS[op].values)
    return ANY


def product(a: Bounds, b: Bounds) -> Bounds:
    corners = []
    for first, second in itertools.product(a, b):
        if first == 0 or second == 0:
            corners.append(0.0)  # an infinite end is never reached
        else:
            corners.append(first * second)
    return Bounds(min(corners), max(corners))


def _size(a: Bounds) -> Bounds:
    return Bounds(max(a.low, -a.high, 0.0), max(-a.low, a.high))


def _power(a: Bounds, power: float) -> Bounds:
    if power % 2 == 0:
        base = _size(a)
    else:
        base = a
    if base.low < 0 and not (power > 0 and power % 2 == 1):
        return ANY
    ends = [operate("^", end, power) for end in base]
    return Bounds(min(ends), max(ends))
