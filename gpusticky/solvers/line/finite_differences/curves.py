"""The places x(t) at which a wall stands, or a stop may begin."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.features import tests_in
from gpusticky.expressions.operations import COMPARISONS, Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, X, apply, constant
from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.zeros import changes

_MOST_PLACES = 2000  # a bound on time: each needs cells of its own
_NEWTON_STEPS = 60  # enough for a double root, where each gives one bit
_NEWTON_TOLERANCE = 1e-13  # of the place: below the resolution of places
_INVERSES = {"exp": "log", "log": "exp"}


class Curve(Protocol):
    @property
    def is_moving(self) -> bool: ...

    def place(self, t: Array) -> Array:
        """Not finite while the curve does not exist."""

    def speed(self, t: Array) -> Array: ...


@dataclass(frozen=True)
class Explicit:
    """A curve with a formula in t."""

    formula: Node

    @property
    def is_moving(self) -> bool:
        return not self.formula.is_constant

    def place(self, t: Array) -> Array:
        return self.formula(0.0, t)

    def speed(self, t: Array) -> Array:
        return self._slope(0.0, t)

    @cached_property
    def _slope(self) -> Node:
        return derivative(self.formula, TIME)


@dataclass(frozen=True)
class Implicit:
    """A root of `zero`, found by Newton's method from where it first is."""

    zero: Node
    first: float
    is_moving = True

    def place(self, t: Array) -> Array:
        x = np.full(np.shape(t), self.first)
        for _ in range(_NEWTON_STEPS):
            move = self._newton_step(x, t)
            x = x - move
            is_off = np.abs(move) > _NEWTON_TOLERANCE * (np.abs(x) + abs(self.first))
            if not is_off.any():
                break
        return np.where(is_off, np.nan, x)

    def speed(self, t: Array) -> Array:
        return self._slope(self.place(t), t)

    @cached_property
    def _newton_step(self) -> Node:
        return self.zero / derivative(self.zero, X)

    @cached_property
    def _slope(self) -> Node:
        return -derivative(self.zero, TIME) / derivative(self.zero, X)


def fixed(place: float) -> Curve:
    return Explicit(constant(place))


def curves_of(equation: Equation, grid: Array) -> list[Curve]:
    """The walls' come first. A curve that stays beyond `grid` may be left out."""
    process = equation.process
    found = []
    tests = []
    for own_wall in process.walls:
        place = own_wall.fixed_place
        if place is None:
            tests.append(apply(">", own_wall.as_surface().inside, 0))
        else:
            found.append(fixed(place.at))
    for wall in (None, *process.walls):
        tests += tests_in(equation.on(wall, equation.stop))
    for test in dict.fromkeys(tests):
        if X in test.leaves:
            found += _curves_of_test(test, grid, equation.length)
    if len(found) > _MOST_PLACES:
        raise Unsolved(f"its stop holds in over {_MOST_PLACES // 2:,} separate places")
    return list(dict.fromkeys(found))


def _curves_of_test(test: Node, grid: Array, length: float) -> list[Curve]:
    if TIME not in test.leaves:
        return [fixed(place) for place in changes(test, grid, length)]
    difference = test.args[0] - test.args[1]
    formulas = _solved(difference, ZERO)
    if formulas is not None:
        return [Explicit(formula) for formula in formulas]
    at_start = apply(">", substituted(difference, {TIME: 0.0}), 0)
    if at_start.is_constant:
        return []
    return [Implicit(difference, float(place)) for place in changes(at_start, grid, length)]


def _solved(tree: Node, value: Node) -> list[Node] | None:
    """Formulas among which is every x with `tree` = `value`, or None if they cannot be written down."""
    if X not in tree.leaves or tree.op in COMPARISONS:
        return []
    if tree is X:
        return [value]
    branches = _one_step_in(tree, value)
    if branches is None:
        slope = derivative(tree, X)
        if X in slope.leaves or slope is ZERO:
            return None
        return [(value - substituted(tree, {X: 0.0})) / slope]
    found = []
    for inner, inner_value in branches:
        formulas = _solved(inner, inner_value)
        if formulas is None:
            return None
        found += formulas
    return found


def _one_step_in(tree: Node, value: Node) -> list[tuple[Node, Node]] | None:
    """What an argument of `tree` must equal, for `tree` to equal `value`. There may be several ways."""
    op = tree.op
    first = tree.args[0]
    last = tree.args[-1]
    if op in ("min", "max", "where"):
        return [(branch, value) for branch in tree.args[-2:]]
    if op == "neg":
        return [(first, -value)]
    if op == "abs":
        return [(first, value), (first, -value)]
    if op == "sqrt":
        return [(first, value * apply("abs", value))]
    if op in _INVERSES:
        return [(first, apply(_INVERSES[op], value))]
    if op == "*" and first is last:
        return _roots_of_power(first, constant(2), value)
    if op not in ("+", "-", "*", "/", "^") or (X in first.leaves and X in last.leaves):
        return None
    if X in last.leaves:
        return [(last, _right_operand(op, first, value))]
    if op == "^":
        return _roots_of_power(first, last, value)
    return [(first, _left_operand(op, last, value))]


def _right_operand(op: str, left: Node, value: Node) -> Node:
    """The y with `left` op y = `value`."""
    if op == "+":
        return value - left
    if op == "-":
        return left - value
    if op == "*":
        return value / left
    if op == "/":
        return left / value
    return apply("log", value) / apply("log", left)


def _left_operand(op: str, right: Node, value: Node) -> Node:
    """The y with y op `right` = `value`."""
    if op == "+":
        return value - right
    if op == "-":
        return value + right
    if op == "*":
        return value / right
    return value * right


def _roots_of_power(base: Node, power: Node, value: Node) -> list[tuple[Node, Node]]:
    size = apply("^", apply("abs", value), ONE / power)
    return [(base, size), (base, -size)]
