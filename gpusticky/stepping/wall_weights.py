"""The value of φ, g or r at a state. Each jump at a wall counts by that wall's θ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from gpusticky.expressions.rewriting import rebuilt, substituted
from gpusticky.expressions.tree import Node
from gpusticky.model.domain import SIDES
from gpusticky.model.process import Component, Process
from gpusticky.model.reading.wall_tests import flags_in

# Mixing doubles or triples the work with each component. Beyond these many, drawn flags stand in for θ.
_MIXED = 3
Draw = Callable[[Component], Node]


class HasTheta(Protocol):
    process: Process

    def theta(self, flag: Node) -> Node: ...

    def sampled_value(self, tree: Node, draw: Draw) -> Node: ...


def _tested(tree: Node) -> set[int]:
    return {flag.index // 2 for flag in flags_in(tree)}


def _is_separable(tree: Node) -> bool:
    """Whether the mean over the flags passes through the top operation."""
    if tree.op == "*":
        return _tested(tree.args[0]).isdisjoint(_tested(tree.args[1]))
    return tree.op in ("+", "-", "neg") or (tree.op == "/" and not flags_in(tree.args[1]))


def theta_weighted(scheme: HasTheta, tree: Node, draw: Draw) -> Node:
    """`draw` gives a word for a component, should the tree test too many walls to mix."""
    tested = _tested(tree)
    if not tested:
        return tree
    if len(tested) > 1 and _is_separable(tree):
        return rebuilt(tree, [theta_weighted(scheme, arg, draw) for arg in tree.args])
    if len(tested) > _MIXED:
        return scheme.sampled_value(tree, draw)
    span = scheme.process.components[min(tested)].span
    inside = substituted(tree, {span.flag(side): 0.0 for side in SIDES})
    value = theta_weighted(scheme, inside, draw)
    for side in span.walled_sides:
        if span.flag(side) in tree.leaves:
            on = substituted(tree, {span.x: span.ends[side], span.flag(side): 1.0, span.flag(1 - side): 0.0})
            jump = on - substituted(inside, {span.x: span.ends[side]})
            value = scheme.theta(span.flag(side)) * theta_weighted(scheme, jump, draw) + value
    return value
