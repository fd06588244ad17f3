"""New trees from old ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from gpusticky.expressions.operations import COMPARISONS
from gpusticky.expressions.tree import (
    ZERO,
    Node,
    Operand,
    apply,
    as_node,
    constant,
    simplified,
    walk,
    walk_down_to,
    with_args,
)


def rebuilt(node: Node, args: Sequence[Node]) -> Node:
    """`node` on other arguments."""
    if tuple(args) == node.args:
        return node
    if node.op in ("call", "item"):
        return with_args(node, args)
    return simplified(node.op, *args)


def rewritten(tree: Node, change: Callable[[Node], Node]) -> Node:
    """`tree` with `change` applied to each node, from the leaves up."""
    new: dict[Node, Node] = {}
    for node in walk([tree]):
        new[node] = change(rebuilt(node, [new[arg] for arg in node.args]))
    return new[tree]


def substituted(tree: Node, changes: Mapping[Node, Operand]) -> Node:
    """`tree` with some leaves replaced, all at once."""
    if tree.leaves.isdisjoint(changes):
        return tree
    return replaced([tree], changes)[0]


def replaced(trees: Sequence[Node], changes: Mapping[Node, Operand]) -> list[Node]:
    """`trees` with some of their parts replaced, all at once. What a new 0 or 1 makes needless is left out."""
    return _replaced(trees, changes, rebuilt)


def replaced_in_place(trees: Sequence[Node], changes: Mapping[Node, Operand]) -> list[Node]:
    """Like `replaced`, but every operation stays, so the new trees round as the old ones do."""
    return _replaced(trees, changes, with_args)


def _replaced(
    trees: Sequence[Node], changes: Mapping[Node, Operand], build: Callable[[Node, Sequence[Node]], Node]
) -> list[Node]:
    new = {part: as_node(value) for part, value in changes.items()}
    for node in walk_down_to(trees, changes.__contains__):
        if node in new:
            continue
        args = tuple(new[arg] for arg in node.args)
        if args == node.args:
            new[node] = node
        else:
            new[node] = build(node, args)
    return [new[tree] for tree in trees]


def at_nominal(trees: Sequence[Node]) -> list[Node]:
    """`trees` with each parameter as the constant that it nominally is."""
    constants = {leaf: leaf.value for tree in trees for leaf in tree.params}
    return replaced_in_place(trees, constants)


def largest_parts(trees: Sequence[Node], is_part: Callable[[Node], bool]) -> list[Node]:
    return [node for node in walk_down_to(trees, is_part) if is_part(node)]


def parts_in(trees: Sequence[Node], leaves: frozenset[Node]) -> list[Node]:
    """The largest parts of `trees` that rest on these leaves and no others."""
    return largest_parts(trees, lambda node: bool(node.leaves) and node.leaves <= leaves)


def parts_in_params(trees: Sequence[Node]) -> list[Node]:
    """The largest parts of `trees` that rest on parameters alone, such as 1/k in x/k + 1/k."""
    return largest_parts(trees, lambda node: node.is_fixed and bool(node.params))


def scaled(node: Node, factor: float) -> Node:
    """factor · node, with the factor taken into a fixed part wherever that saves a multiplication."""
    if node.is_fixed or not node.args:
        return apply("*", constant(factor), node)
    if node.op == "neg":
        return scaled(node.args[0], -factor)
    if len(node.args) == 2:
        left, right = node.args
        if node.op in ("+", "-") and (left.is_fixed or right.is_fixed):
            return apply(node.op, scaled(left, factor), scaled(right, factor))
        if node.op in ("*", "/") and left.is_fixed:
            return apply(node.op, scaled(left, factor), right)
        if node.op == "*" and right.is_fixed:
            return apply("*", scaled(right, factor), left)
    return apply("*", constant(factor), node)


class _Shifted(NamedTuple):
    """A tree as `part + offset`, where the offset is fixed along a path."""

    part: Node
    offset: Node


def shifted(tree: Node, origins: Mapping[Node, Node]) -> Node:
    """`tree` with each leaf measured from its origin.

    An origin cancels against the constants beside it here, and not at every step. So `x - 1e6`, with x
    measured from 1e6, loses no digits.
    """
    if all(origins.get(leaf, ZERO) is ZERO for leaf in tree.leaves):
        return tree
    found: dict[Node, _Shifted] = {}
    for node in walk_down_to([tree], lambda node: node.is_fixed):
        if node.is_fixed:
            found[node] = _Shifted(ZERO, node)
        elif not node.args:
            found[node] = _Shifted(node, origins.get(node, ZERO))
        else:
            found[node] = _shifted_operation(node, [found[arg] for arg in node.args])
    return found[tree].part + found[tree].offset


def _shifted_operation(node: Node, args: Sequence[_Shifted]) -> _Shifted:
    if node.op == "+":
        left, right = args
        return _Shifted(left.part + right.part, left.offset + right.offset)
    if node.op == "-":
        left, right = args
        return _Shifted(left.part - right.part, left.offset - right.offset)
    if node.op in COMPARISONS:
        left, right = args
        if left.part.is_constant:
            return _Shifted(apply(node.op, left.offset - right.offset, right.part), ZERO)
        return _Shifted(apply(node.op, left.part, right.part + (right.offset - left.offset)), ZERO)
    return _Shifted(with_args(node, [arg.part + arg.offset for arg in args]), ZERO)
