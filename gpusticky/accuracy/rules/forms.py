"""Questions about the form of an expression, which several rules ask."""

from __future__ import annotations

from gpusticky.expressions.features import tests_in
from gpusticky.expressions.tree import ZERO, Node, walk
from gpusticky.model.model import Model
from gpusticky.model.outcome import components_in
from gpusticky.model.process import Component, Process


def all_trees(model: Model) -> list[Node]:
    """Every expression of a problem."""
    return [*model.question.trees, *model.process.coefficients, model.process.stop or ZERO]


def tests_in_question(model: Model) -> list[Node]:
    """The comparisons in the observables, the running term and the discount."""
    tests: list[Node] = []
    for tree in model.question.trees:
        tests += tests_in(tree)
    return tests


def rests_on_state(tree: Node) -> bool:
    return any(leaf.op == "x" for leaf in tree.leaves)


def is_curved(tree: Node, x: Node) -> bool:
    """Whether `tree` may be other than a straight line in `x`."""
    for node in walk([tree]):
        if x not in node.leaves or not node.args or node.op in ("+", "-", "neg"):
            continue
        is_multiple = node.op == "*" and not all(x in factor.leaves for factor in node.args)
        if not is_multiple:
            return True
    return False


def is_random(process: Process, tree: Node) -> bool:
    """Whether `tree` differs between paths: by a noise, a random start or a named wall, or by a drift that does."""
    trees = [tree]
    involved: list[Component] = []
    while True:
        found = components_in(process, trees)
        if len(found) <= len(involved):
            break
        involved = found
        trees = [tree] + [component.drift for component in involved]

    if any(component.is_noisy or component.start_law for component in involved):
        return True
    flags = {wall.flag for wall in process.named_walls}
    return any(flags & part.leaves for part in trees)
