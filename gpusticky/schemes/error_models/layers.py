"""How far an extrapolated value can be trusted, from the form of a problem.

The expansion in h sets in only once a wall's layer is thin next to κ, and clear of the start and of any jump.
The factors here come from the scheme's noise-free values on many problems; `bench/coverage.py` checks them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.features import breakpoints
from gpusticky.expressions.tree import ZERO, Node
from gpusticky.model.model import Model
from gpusticky.model.process import Component
from gpusticky.model.walls import End, Kind
from gpusticky.schemes.warnings import is_touched, sigma_jumps, tests_the_state

# By how many times the error shrinks, less 1, when h is cut to a quarter. The first is 4^(3/2) − 1.
SMOOTH = 7.0
FIRST_ORDER = 2.5
HALF_ORDER = 1.0
_AFTER_HALF_ORDER = 1.8  # with √h removed, what is left may fall as slowly as h^(3/4)
_BRIDGE_FLOOR = 0.05
_DRIFT_FLOOR = 1.5
_NEAR = 1.4  # in widths of a layer
# The factors on h^(3/2), h and √h in the least allowance.
_SMOOTH_FLOOR = 0.4
_KINK_FLOOR = 0.1
_JUMP_FLOOR = 0.4
_ROUGH_FLOOR = 0.1


class ErrorModel(NamedTuple):
    """For one ladder of step sizes."""

    divisor: float
    floor: float  # the least bias to allow for, over the spread of one path's outcome
    order: float = 1.0  # of the term that Richardson extrapolation removes
    least: float = 0.0  # the least bias to allow for, whatever the spread


class Roughness(NamedTuple):
    """What a pilot has shown of a problem."""

    steps: float = 0.0  # the fewest that follow its coefficients and walls
    is_half_order: bool = False
    barrier: float = 0.0  # T times a discount rate that stands for a barrier
    jump_rate: float = 0.0  # times h, the error from a jump that steps cannot end on
    layer_steps: float = 0.0  # the fewest that resolve a thin layer at a wall, on which the outcome rests
    has_sharp_corner: bool = False  # its tip is narrower than any step
    misplacement: float = 0.0  # the error in an outcome that is all but certain, from rounding in a path's last place


def _is_barely_sticky(model: Model, component: Component, wall: End, steps: int) -> bool:
    """Whether κ is small next to a step, so that the layer is not yet thin."""
    domain = model.process.domain
    kappa, sigma = (domain.inside(tree, component.span, wall.at) for tree in (wall.kappa, component.sigma))
    return bool(np.any(kappa < sigma * math.sqrt(model.time / steps)))


def _touched_walls(model: Model) -> Iterator[tuple[Component, End]]:
    for component in model.process.components:
        yield from ((component, wall) for wall in component.walls if wall.exists and is_touched(model, wall))


def _divisor(model: Model, coarsest: int) -> float:
    if sigma_jumps(model) or (model.scalar and model.scalar.path_range.is_wild):
        return HALF_ORDER
    divisor = SMOOTH
    for component, wall in _touched_walls(model):
        if wall.kind is Kind.VANISHING and component.is_noisy:
            tested = any(component.span.flag(wall.side) in tree.leaves for tree in model.question.trees)
            divisor = min(divisor, HALF_ORDER if tested else FIRST_ORDER)
        elif wall.kind is Kind.VANISHING or (
            wall.kind is Kind.STICKY and _is_barely_sticky(model, component, wall, coarsest)
        ):
            divisor = min(divisor, FIRST_ORDER)
    return divisor


class _Side(NamedTuple):
    """What lies beside a wall. Distances are in widths of the layer that a single step to T would have."""

    push: float  # how hard the drift there presses into it, and how fast it changes, as a pure number
    is_steep: bool  # whether an expression has an infinite slope there, as √x does
    kinks: list[float]  # the start counts as one
    jumps: list[float]


def _is_steep(tree: Node, wall: End, width: float, time: float) -> bool:
    on_wall, near, farther = tree(wall.at + wall.inward * width * np.array([0, 1e-8, 4e-8]), time)
    rise = abs(near - on_wall)
    return bool(rise > 1e-12 * abs(on_wall) and 1.05 * rise < abs(farther - on_wall) < 3.7 * rise)


def _push(model: Model, component: Component, wall: End, width: float) -> float:
    drift = model.process.along(component, component.drift)
    times = np.linspace(0, model.time, 9)
    gap = min(width / 16, component.span.width / 2)
    on_wall, inside = (wall.inward * model.time * drift(wall.at + wall.inward * y, times) for y in (0, gap))
    pressing = max(-on_wall.min(), 0) * math.sqrt(3) / width
    return float(np.nan_to_num(pressing + 0.7 * np.sqrt(np.abs(inside - on_wall).max() / gap), posinf=0))


def _side_of(model: Model, component: Component, wall: End) -> _Side:
    process = model.process
    times = np.linspace(0, model.time, 9)
    width = float(process.along(component, component.sigma)(wall.at, times).max()) * math.sqrt(3 * model.time)
    if not 0 < width < math.inf:
        return _Side(0.0, False, [], [])
    every = [*model.question.trees, *(tree for each in process.components for tree in each.coefficients)]
    trees = [process.along(component, tree) for tree in every if component.x in tree.leaves]
    grid = np.sort(wall.at + wall.inward * np.linspace(0, min(width, component.span.width), 257))
    kinks = [abs(component.span.x0 - wall.at) / width]
    jumps = list[float]()
    for tree in trees if wall.kind is Kind.STICKY else ():
        places = np.abs(breakpoints(tree, grid, model.time) - wall.at) / width
        (jumps if tests_the_state(tree) else kinks).extend(places[places > 0])
    is_steep = any(_is_steep(tree, wall, width, model.time) for tree in trees)
    return _Side(_push(model, component, wall, width), is_steep, kinks, jumps)


@lru_cache(maxsize=32)
def _sides(model: Model) -> list[_Side]:
    return [_side_of(model, each, wall) for each, wall in _touched_walls(model) if wall.kind is not Kind.VANISHING]


def has_jump_in_layer(model: Model, steps: int) -> bool:
    """Whether an expression jumps so close to a sticky wall that a scheme with a layer cannot see where."""
    return any(math.sqrt(steps) * place < 0.5 for side in _sides(model) for place in side.jumps)


def error_model(model: Model, scheme: str, roughness: Roughness, steps: int) -> ErrorModel:
    """For the ladder whose finest level has these steps. Its coarsest has a sixteenth."""
    if scheme == "bridge":
        found = _of_bridge(model, roughness, steps)
    else:
        found = _with_layers(model, steps)
    if roughness.is_half_order:
        found = ErrorModel(min(found.divisor, _AFTER_HALF_ORDER), max(found.floor, _KINK_FLOOR / steps), 0.5)
    if roughness.barrier > steps / 16:
        # Until steps resolve the rate, they close in on a hard barrier. This one lets paths in by about σ/√(2r).
        found = found._replace(floor=found.floor + 1.5 / math.sqrt(roughness.barrier))
    return found._replace(least=4 * roughness.jump_rate * model.time / steps + roughness.misplacement)


def _of_bridge(model: Model, roughness: Roughness, steps: int) -> ErrorModel:
    """It has no layer, so only the coefficients and the walls' shapes make an error."""
    process = model.process
    question = model.question
    divisor = SMOOTH
    trees = (*process.coefficients, question.running, question.discount)
    is_free = not (process.walls or process.stop or model.extremes or any(tree.leaves for tree in trees))
    if is_free and question.average_from is None:  # Euler's step is exact
        return ErrorModel(SMOOTH, 0.0)
    is_steep = any(side.is_steep for side in _sides(model)) or process.has_singular_start
    has_jumps = any(map(tests_the_state, trees))
    if (
        is_steep
        or has_jumps
        or steps / 16 < roughness.layer_steps
        or len(process.named_walls) > 1
        or any(wall.kind is Kind.VANISHING for _, wall in _touched_walls(model))
    ):
        divisor = FIRST_ORDER
    is_unresolved = roughness.has_sharp_corner or steps / 4 < roughness.layer_steps
    if (model.scalar and model.scalar.path_range.is_wild) or is_steep or is_unresolved:
        divisor = HALF_ORDER
    floor = _BRIDGE_FLOOR * (max(roughness.steps, 2) / steps) ** (1.5 if divisor == SMOOTH else 1.25)
    if any(each.drift is not ZERO or each.sigma.leaves for each in process.components):
        # A drift beside a wall gives a term in h^(3/2) that can cancel against the next one.
        floor += _DRIFT_FLOOR / steps**1.5
    at_an_end = any(component.is_noisy and wall.is_vanishing for component, wall in _touched_walls(model))
    if at_an_end or any(wall.is_vanishing for wall in process.surfaces):
        # A σ held for a step is too large on the way to a wall where it vanishes. The error falls about as h^0.6.
        return ErrorModel(HALF_ORDER, floor, 0.5)
    return ErrorModel(divisor, floor)


def _with_layers(model: Model, steps: int) -> ErrorModel:
    sides = _sides(model)
    root = math.sqrt(steps)
    divisors = [_divisor(model, steps // 16), *(HALF_ORDER for side in sides if side.is_steep)]
    push = max((side.push for side in sides), default=0.0)
    floors = [_SMOOTH_FLOOR * (1 + push) ** 3 / root**3, _ROUGH_FLOOR / root * bool(sigma_jumps(model))]
    for side in sides:
        # The middle level's layer is twice as deep as the finest, and the coarsest level's four times.
        for depth in (root * place for place in side.kinks + side.jumps if 0 < root * place < 4 * _NEAR):
            divisors.append(FIRST_ORDER)
            floors.append(_KINK_FLOOR * min(depth, 1) / steps)
        for depth in (root * place for place in side.jumps if root * place < 2 * _NEAR):
            floors.append(_JUMP_FLOOR * min(max(2 * math.sqrt(depth), 0.7), 1) / root)
    return ErrorModel(min(divisors), max(floors))
