"""The error of the schemes that have a boundary layer at each sticky wall, about one step wide.

The expansion in h sets in only once that layer is thin next to κ, and clear of the start and of any jump.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusticky.expressions.features import jumps_in, kinks_in
from gpusticky.expressions.tree import TIME
from gpusticky.model.model import Model
from gpusticky.model.process import Component
from gpusticky.model.walls import End, Kind
from gpusticky.schemes.error_models.base import (
    FINEST_OVER_COARSEST,
    FIRST_ORDER,
    HALF_ORDER,
    KINK_FLOOR,
    SMOOTH,
    ErrorModel,
    ErrorTerms,
    Roughness,
)
from gpusticky.schemes.error_models.wall_sides import touched_ends, wall_sides
from gpusticky.schemes.warnings import sigma_jumps, step_warnings

# Depths are in widths of the finest rung's layer. The middle rung's is twice as deep, and the coarsest's four times.
_NEAR = 1.4  # what lies within so many widths of a layer disturbs it
_NEAR_MIDDLE = 2 * _NEAR
_NEAR_COARSEST = 4 * _NEAR
_HIDDEN_DEPTH = 0.5  # a jump closer to the wall than this cannot be told from the wall itself

# The factors in the floor, each on a power of h/T.
_SMOOTH_FLOOR = 0.4  # the power 3/2, for any problem
_SIGMA_JUMP_FLOOR = 0.1  # the power 1/2, where σ jumps
_JUMP_FLOOR = 0.4  # the power 1/2, where an expression jumps within the layer
_LEAST_JUMP_SHARE = 0.7  # of that floor, for a jump that lies all but on the wall


class LayerErrors(ErrorModel):
    fewest_steps = 8

    def is_coarse(self, model: Model, steps: int) -> bool:
        return any(step_warnings(model, steps))

    def half_order_causes(self, model: Model) -> Iterator[str]:
        for component in model.process.components:
            breaks = jumps_in(component.sigma) + kinks_in(component.sigma)
            switches_in_time = any(TIME in part.leaves for part in breaks)
            if switches_in_time and component.is_noisy and component.walls_of(Kind.STICKY):
                yield f"the sigma of {component.name} switches, and may leave paths in a wall's boundary layer"

    def blind_spots(self, model: Model, steps: int) -> Iterator[str]:
        distances = []
        for side in wall_sides(model):
            distances += side.jumps
        if any(math.sqrt(steps) * distance < _HIDDEN_DEPTH for distance in distances):
            yield (
                "An expression jumps inside a sticky wall's boundary layer, where this scheme cannot see it. For the "
                'wall itself write a test such as "x == 0"; otherwise use --scheme bridge, which has no layer.'
            )

    def own_terms(self, model: Model, roughness: Roughness, steps: int) -> ErrorTerms:
        return ErrorTerms(_divisor(model, steps), _floor(model, steps))


def _divisor(model: Model, steps: int) -> float:
    """The least that any wall, or anything beside one, asks for."""
    if sigma_jumps(model):
        return HALF_ORDER
    if model.scalar and model.scalar.path_range.is_wild:
        return HALF_ORDER

    divisor = SMOOTH
    for component, end in touched_ends(model):
        divisor = min(divisor, _divisor_at(model, component, end, steps // FINEST_OVER_COARSEST))

    for side in wall_sides(model):
        if side.is_steep:
            return HALF_ORDER
        for distance in side.kinks + side.jumps:
            if 0 < math.sqrt(steps) * distance < _NEAR_COARSEST:
                divisor = min(divisor, FIRST_ORDER)
    return divisor


def _divisor_at(model: Model, component: Component, end: End, coarsest: int) -> float:
    if end.is_vanishing:
        is_tested = any(end.flag in tree.leaves for tree in model.question.trees)
        if is_tested and component.is_noisy:
            return HALF_ORDER
        return FIRST_ORDER
    if end.kind is Kind.STICKY and _is_barely_sticky(model, component, end, coarsest):
        return FIRST_ORDER
    return SMOOTH


def _is_barely_sticky(model: Model, component: Component, end: End, steps: int) -> bool:
    """Whether κ < σ√h, so that the layer is not yet thin."""
    domain = model.process.domain
    kappa = domain.inside(end.kappa, component.span, end.at)
    sigma = domain.inside(component.sigma, component.span, end.at)
    return bool(np.any(kappa < sigma * math.sqrt(model.time / steps)))


def _floor(model: Model, steps: int) -> float:
    """The largest that any wall, or anything beside one, asks for."""
    sides = wall_sides(model)
    root = math.sqrt(steps)

    push = max((side.push for side in sides), default=0.0)
    floor = _SMOOTH_FLOOR * (1 + push) ** 3 / root**3
    if sigma_jumps(model):
        floor = max(floor, _SIGMA_JUMP_FLOOR / root)

    for side in sides:
        for distance in side.kinks + side.jumps:
            depth = root * distance
            if 0 < depth < _NEAR_COARSEST:
                floor = max(floor, KINK_FLOOR * min(depth, 1) / steps)
        for distance in side.jumps:
            depth = root * distance
            if depth < _NEAR_MIDDLE:
                share = max(2 * math.sqrt(depth), _LEAST_JUMP_SHARE)
                floor = max(floor, _JUMP_FLOOR * min(share, 1) / root)
    return floor
