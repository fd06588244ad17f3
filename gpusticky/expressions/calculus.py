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
    args = node.args
    if op in COMPARISONS:
        return ZERO
    if op in ("+", "-", "neg"):
        if op == "neg" or (op == "-" and place):
            return constant(-1)
        return ONE
    if op == "*":
        return args[1 - place]
    if op == "/":
        if place:
            return -node / args[1]
        return ONE / args[1]
    if op == "^":
        if place:
            return node * apply("log", args[0])
        return args[1] * _power(args[0], args[1] - 1)
    if isinstance(node.routine, Lookup):
        return node.routine.slope(args[0])
    if op in FUNCTIONS:
        return formula(FUNCTIONS[op].slopes[place], FUNCTIONS[op].parameters, args)
    raise ValueError(f"{node.routine.function.__name__ if node.routine else op} cannot be differentiated")


def gradient(tree: Node, leaves: Sequence[Node]) -> list[Node]:
    """The derivative by each leaf, in reverse mode: all of them cost a few times the tree itself."""
    wanted = frozenset(leaves)
    adjoints = {tree: ONE}
    for node in reversed(walk([tree])):
        adjoint = adjoints.get(node, ZERO)
        for place, arg in enumerate(node.args if adjoint is not ZERO else ()):
            if not wanted.isdisjoint(arg.leaves):
                adjoints[arg] = adjoints.get(arg, ZERO) + _passed_down(node, place, adjoint)
    return [adjoints.get(leaf, ZERO) for leaf in leaves]


def _passed_down(node: Node, place: int, adjoint: Node) -> Node:
    if node.op == "where" and place:
        return where(node.args[0], *((adjoint, ZERO) if place == 1 else (ZERO, adjoint)))
    partial = _partial(node, place)
    if adjoint.op == "where" and ZERO in adjoint.args[1:]:
        # The branch that is not taken may be undefined, and 0 times NaN is NaN.
        condition, yes, no = adjoint.args
        return where(condition, yes * partial, no * partial)
    return adjoint * partial


def derivative(tree: Node, leaf: Node) -> Node:
    return gradient(tree, [leaf])[0]
