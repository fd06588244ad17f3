"""New trees from old ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from gpusticky.expressions.operations import COMPARISONS
from gpusticky.expressions.tree import Node, Operand, apply, as_node, constant, simplified, walk, with_args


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
    """`trees` with some of their parts replaced, all at once."""
    new = {part: as_node(value) for part, value in changes.items()}
    for node in walk(trees, lambda node: () if node in changes else node.args):
        if node not in new:
            new[node] = rebuilt(node, [new[arg] for arg in node.args])
    return [new[tree] for tree in trees]


def parts_in(trees: Sequence[Node], leaves: frozenset[Node]) -> list[Node]:
    """The largest parts of `trees` that rest on these leaves and no others."""

    def is_part(node: Node) -> bool:
        return bool(node.leaves) and node.leaves <= leaves

    return [node for node in walk(trees, lambda node: () if is_part(node) else node.args) if is_part(node)]


def scaled(node: Node, factor: float) -> Node:
    """factor · node, with the factor taken into a constant wherever that saves a multiplication."""
    if node.op == "neg":
        return scaled(node.args[0], -factor)
    if len(node.args) == 2:
        a, b = node.args
        if node.op in ("+", "-") and (a.is_constant or b.is_constant):
            return apply(node.op, scaled(a, factor), scaled(b, factor))
        if node.op in ("*", "/") and a.is_constant:
            return apply(node.op, scaled(a, factor), b)
        if node.op == "*" and b.is_constant:
            return apply("*", scaled(b, factor), a)
    return apply("*", constant(factor), node)


def shifted(tree: Node, origins: Mapping[Node, float]) -> Node:
    """`tree` with each leaf measured from its origin.

    An origin cancels against the constants beside it here, and not at every step. So `x - 1e6`, with x
    measured from 1e6, loses no digits.
    """
    if not any(origins.get(leaf) for leaf in tree.leaves):
        return tree
    parts: dict[Node, tuple[Node, float]] = {}  # each node as another plus a number
    for node in walk([tree]):
        parts[node] = _part_and_offset(node, [parts[arg] for arg in node.args], origins)
    part, offset = parts[tree]
    return part + offset


def _part_and_offset(node: Node, args: list[tuple[Node, float]], origins: Mapping[Node, float]) -> tuple[Node, float]:
    if node.is_constant:
        return constant(0), node.value
    if not args:
        return node, origins.get(node, 0.0)
    if node.op in ("+", "-"):
        (a, first), (b, second) = args
        if node.op == "+":
            return (a + b, first + second)
        return (a - b, first - second)
    if node.op in COMPARISONS:
        (a, first), (b, second) = args
        if a.is_constant:
            return apply(node.op, first - second, b), 0.0
        return apply(node.op, a, b + (second - first)), 0.0
    whole = [part + offset for part, offset in args]
    return (node.routine(*whole) if node.routine else apply(node.op, *whole)), 0.0
