"""What the values of parameters must meet, as conditions that can be tested for all paths at once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Set
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.rewriting import parts_in_params
from gpusticky.expressions.tree import Node, apply
from gpusticky.model.domain import LOWER, UPPER
from gpusticky.model.parameters.values import Values
from gpusticky.model.process import Process


class Requirement(NamedTuple):
    holds: Node  # it rests on parameters alone
    fault: str  # a clause that says what is wrong if it does not


def requirements_of(process: Process) -> list[Requirement]:
    """A condition on the state, such as σ(x) ≥ 0, is not among them. The kernel watches those at each step."""
    found = [*_finite_parts(process), *_signs(process), *_order_of_walls(process)]
    return [requirement for requirement in found if requirement.holds.params and requirement.holds.is_fixed]


def require(requirements: Iterable[Requirement], values: Values, changed: Set[str]) -> None:
    """Tests those that rest on a parameter in `changed`."""
    for holds, fault in requirements:
        if holds.param_names.isdisjoint(changed):
            continue
        is_met = values.at(holds) != 0
        if not is_met.all():
            path = int(np.argmin(is_met))
            raise InputError(f"For {values.label(path, holds.param_names)}: {fault}.")


def _finite_parts(process: Process) -> Iterator[Requirement]:
    trees = list(process.coefficients)
    if process.stop:
        trees.append(process.stop)
    for component in process.components:
        trees += [component.first_value, component.span.origin_tree]
    for wall in process.walls:
        if wall.fixed_place:
            trees.append(wall.fixed_place.position)
    for part in parts_in_params(trees):
        if part.args:  # a parameter's own value is always finite
            is_finite = apply("==", apply("*", part, 0), 0)
            yield Requirement(is_finite, "a part of an expression is not a finite number")


def _signs(process: Process) -> Iterator[Requirement]:
    for component in process.components:
        yield Requirement(apply(">=", component.sigma, 0), f"the sigma of {component.name} is negative")
    for wall in process.walls:
        title = f"the {wall.noun} {wall.name}"
        yield Requirement(apply(">=", wall.kappa, 0), f"the kappa of {title} is negative")
        if wall.reactivity:
            yield Requirement(apply(">=", wall.reactivity, 0), f"the reactivity of {title} is negative")
    for level in process.levels:
        is_chance = apply(">=", level.skew, 0) * apply("<=", level.skew, 1)
        yield Requirement(is_chance, f"the skew of the level {level.name} is not from 0 to 1")


def _order_of_walls(process: Process) -> Iterator[Requirement]:
    for component in process.components:
        span = component.span
        fault = f"the upper wall of {component.name} is not above its lower one"
        yield Requirement(apply("<", span.position(LOWER), span.position(UPPER)), fault)
        if component.coordinate and component.walls[LOWER].exists:  # that hides the order, as a square does
            lower, upper = component.walls
            yield Requirement(apply("<", lower.user_position, upper.user_position), fault)
    for wall, place in process.inner_places:
        span = process.components[place.component].span
        is_above = apply("<", span.position(LOWER), place.position)
        is_below = apply("<", place.position, span.position(UPPER))
        yield Requirement(is_above * is_below, f"the {wall.noun} {wall.name} does not lie between lower and upper")
