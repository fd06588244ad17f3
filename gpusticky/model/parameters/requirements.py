"""What the values of parameters must meet, as conditions that can be tested for all paths at once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Set
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.rewriting import parts_in_params
from gpusticky.expressions.tree import Node, apply, is_finite
from gpusticky.model.domain import LOWER, UPPER
from gpusticky.model.parameters.values import Values
from gpusticky.model.process import Process

_APART = "Give such paths a Simulation of their own"


class Requirement(NamedTuple):
    holds: Node  # it rests on parameters alone
    fault: str  # a clause that says what is wrong if it does not


def requirements_of(process: Process) -> list[Requirement]:
    """A condition on the state, such as σ(x) ≥ 0, is not among them. The kernel watches those at each step."""
    return _in_params(chain(_finite_parts(process), _signs(process), _order_of_walls(process)))


def general_cases(process: Process) -> list[Requirement]:
    """A parameter that is a leaf is taken not to have the one value that would change what the process means."""
    found = []
    for surface in process.surfaces:
        if len(surface.pushed) == 1:
            continue
        for index in surface.pushed:  # a wall does not push a component with no noise
            component = process.components[index]
            fault = f"{component.name} has no noise, so the wall {surface.name} would not push it. {_APART}"
            found.append(Requirement(apply("!=", component.sigma, 0), fault))
    if process.particles and process.stop:
        for pair in process.particles.pairs:  # a touch of hard spheres does not count among the bonds
            fault = f"the particles {pair.first} and {pair.second} are hard, and make no bond. {_APART}"
            found.append(Requirement(apply("!=", pair.kappa, 0), fault))
    return _in_params(found)


def _in_params(requirements: Iterable[Requirement]) -> list[Requirement]:
    return [requirement for requirement in requirements if requirement.holds.params and requirement.holds.is_fixed]


def require(requirements: Iterable[Requirement], values: Values, changed: Set[str]) -> None:
    """Tests those that rest on a parameter in `changed`."""
    for holds, fault in requirements:
        if holds.param_names.isdisjoint(changed):
            continue
        truths = values.at(holds)
        if not truths.all():
            path = int(np.argmin(truths))
            raise InputError(f"For {values.label(path, holds.param_names)}: {fault}.")


def is_met(requirements: Iterable[Requirement], values: Values, changed: Set[str]) -> bool:
    try:
        require(requirements, values, changed)
    except InputError:
        return False
    return True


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
            yield Requirement(is_finite(part), "a part of an expression is not a finite number")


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
