"""The value of φ, g or r at a state. Each jump at a wall counts by that wall's θ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from gpusticky.expressions.rewriting import rebuilt, substituted
from gpusticky.expressions.tree import ONE, ZERO, Node, apply
from gpusticky.model.process import Component, Process
from gpusticky.model.reading.wall_tests import flags_in
from gpusticky.model.walls import End
from gpusticky.stepping.coefficients import Coefficients

# Mixing doubles or triples the work with each component. Beyond these many, drawn flags stand in for θ.
_MIXED = 3
Draw = Callable[[Component], Node]  # gives the word with which a component's flags are drawn


class HasTheta(Protocol):
    process: Process

    def theta(self, flag: Node) -> Node: ...

    def sampled_value(self, tree: Node, draw: Draw) -> Node: ...


def _tested(tree: Node) -> set[int]:
    """The components whose walls it tests."""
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

    # Mix the first component's walls: the value inside, plus θ times the jump at each wall.
    component = scheme.process.components[min(tested)]
    off_walls: dict[Node, Node] = {wall.flag: ZERO for wall in component.walls}
    inside = substituted(tree, off_walls)
    value = theta_weighted(scheme, inside, draw)
    for wall in component.walls:
        if wall.exists and wall.flag in tree.leaves:
            at_wall = {component.x: wall.position}
            on_wall = substituted(tree, off_walls | at_wall | {wall.flag: ONE})
            jump = on_wall - substituted(inside, at_wall)
            value = scheme.theta(wall.flag) * theta_weighted(scheme, jump, draw) + value
    return value


def stays_on_vanishing_end(local: Coefficients, wall: End) -> Node:
    """θ for an end where σ vanishes: 1 if the path is there, and the drift does not take it off."""
    is_there = apply("==", local.x, wall.position)
    if wall.absorbs:
        return is_there
    return is_there * apply("<=", local.inward_shift(wall), 0)
