"""Derivatives of trees. A jump, such as a comparison's, counts as having the derivative 0."""

from __future__ import annotations

from collections.abc import Sequence

from gpusticky.expressions.functions import FUNCTIONS
from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.operations import COMPARISONS
from gpusticky.expressions.parser import formula
from gpusticky.expressions.tree import ONE, ZERO, Node, apply, constant, walk, where


def _power(base: Node, exponent: Node) -> Node:
    if exponent is ZERO:
        return ONE
    if exponent is ONE:
        return base
    return apply("^", base, exponent)


def _partial(node: Node, place: int) -> Node:
    """The derivative of a node by its argument at `place`."""
    op = node.op
    if op in COMPARISONS:
        return ZERO
    if op == "neg":
        return constant(-1)
    if op in ("+", "-", "*", "/", "^"):
        if place == 0:
            return _by_left(node)
        return _by_right(node)
    if isinstance(node.routine, Lookup):
        return node.routine.slope(node.args[0])
    if op in FUNCTIONS:
        function = FUNCTIONS[op]
        return formula(function.slopes[place], function.parameters, node.args)
    if node.routine:
        raise ValueError(f"{node.routine.function.__name__} cannot be differentiated")
    raise ValueError(f"{op} cannot be differentiated")


def _by_left(node: Node) -> Node:
    """The derivative by a of a + b, a − b, a·b, a/b or a^b."""
    a, b = node.args
    if node.op in ("+", "-"):
        return ONE
    if node.op == "*":
        return b
    if node.op == "/":
        return ONE / b
    return b * _power(a, b - 1)


def _by_right(node: Node) -> Node:
    """The derivative by b of a + b, a − b, a·b, a/b or a^b."""
    a, b = node.args
    if node.op == "+":
        return ONE
    if node.op == "-":
        return constant(-1)
    if node.op == "*":
        return a
    if node.op == "/":
        return -node / b
    return node * apply("log", a)


def gradient(tree: Node, leaves: Sequence[Node]) -> list[Node]:
    """The derivative by each leaf, in reverse mode: all of them cost a few times the tree itself."""
    wanted = frozenset(leaves)
    adjoints = {tree: ONE}
    for node in reversed(walk([tree])):
        adjoint = adjoints.get(node, ZERO)
        if adjoint is ZERO:
            continue
        for place, arg in enumerate(node.args):
            if not wanted.isdisjoint(arg.leaves):
                adjoints[arg] = adjoints.get(arg, ZERO) + _passed_down(node, place, adjoint)
    return [adjoints.get(leaf, ZERO) for leaf in leaves]


def _passed_down(node: Node, place: int, adjoint: Node) -> Node:
    """The chain rule: what a node with this adjoint adds to that of its argument at `place`."""
    if node.op == "where" and place == 1:
        return where(node.args[0], adjoint, ZERO)
    if node.op == "where" and place == 2:
        return where(node.args[0], ZERO, adjoint)
    partial = _partial(node, place)
    if adjoint.op == "where" and ZERO in adjoint.args[1:]:
        # The branch that is not taken may be undefined, and 0 times NaN is NaN.
        condition, yes, no = adjoint.args
        return where(condition, yes * partial, no * partial)
    return adjoint * partial


def derivative(tree: Node, leaf: Node) -> Node:
    return gradient(tree, [leaf])[0]
