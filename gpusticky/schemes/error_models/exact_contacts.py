"""The error of a scheme that draws each contact with a wall from its exact law.

It has no boundary layer, so only the coefficients and the walls' shapes make an error.
"""

from __future__ import annotations

from collections.abc import Iterator

from gpusticky.expressions.tree import ZERO, Node
from gpusticky.model.model import Model
from gpusticky.model.process import Process
from gpusticky.schemes.correlated_walls import has_correlated_test
from gpusticky.schemes.error_models.base import (
    FINEST_OVER_COARSEST,
    FIRST_ORDER,
    HALF_ORDER,
    RUNG_RATIO,
    SMOOTH,
    ErrorModel,
    ErrorTerms,
    Roughness,
)
from gpusticky.schemes.error_models.wall_sides import touched_ends, wall_sides
from gpusticky.schemes.warnings import sigma_jumps, tests_the_state

# The floor is this factor on a power of h over the longest step that follows the problem.
_FLOOR = 0.05
_SMOOTH_POWER = 1.5
_ROUGH_POWER = 1.25
# The factor on (h/T)^(3/2). A drift beside a wall gives such a term, which can cancel against the next one.
_DRIFT_FLOOR = 1.5


class ExactContactErrors(ErrorModel):
    fewest_steps = 2

    def is_coarse(self, model: Model, steps: int) -> bool:
        return False

    def half_order_causes(self, model: Model) -> Iterator[str]:
        process = model.process
        for component in sigma_jumps(model):
            yield f"the sigma of {component.name} jumps"
        if has_correlated_test(process) or (process.correlation and _sigma_tests_a_named_wall(process)):
            yield "a sigma tests a wall whose noise it is correlated with"

    def blind_spots(self, model: Model, steps: int) -> Iterator[str]:
        return iter(())

    def own_terms(self, model: Model, roughness: Roughness, steps: int) -> ErrorTerms:
        if _is_euler_exact(model):
            return ErrorTerms(SMOOTH, floor=0.0)

        divisor = _divisor(model, roughness, steps)
        if divisor == SMOOTH:
            power = _SMOOTH_POWER
        else:
            power = _ROUGH_POWER
        floor = _FLOOR * (max(roughness.steps, self.fewest_steps) / steps) ** power
        if any(component.drift is not ZERO or component.sigma.leaves for component in model.process.components):
            floor += _DRIFT_FLOOR / steps**1.5

        if _noise_vanishes_on_a_wall(model):
            # A σ held for a step is too large on the way to such a wall. The error falls about as h^0.6.
            return ErrorTerms(HALF_ORDER, floor, order=0.5)
        return ErrorTerms(divisor, floor)


def _sigma_tests_a_named_wall(process: Process) -> bool:
    flags = {wall.flag for wall in process.named_walls}
    return any(flags & component.sigma.leaves for component in process.components)


def _stepped_trees(model: Model) -> list[Node]:
    """The expressions that every step evaluates."""
    return [*model.process.coefficients, model.question.running, model.question.discount]


def _is_euler_exact(model: Model) -> bool:
    """It is for constant coefficients, if nothing depends on where a path goes within a step."""
    process = model.process
    if process.walls or process.stop or model.extremes or model.question.average_from is not None:
        return False
    return not any(tree.leaves for tree in _stepped_trees(model))


def _divisor(model: Model, roughness: Roughness, steps: int) -> float:
    process = model.process
    is_wild = model.scalar and model.scalar.path_range.is_wild
    is_steep = process.has_singular_start or any(side.is_steep for side in wall_sides(model))
    middle_misses_a_layer = steps / RUNG_RATIO < roughness.layer_steps
    if is_wild or is_steep or middle_misses_a_layer or roughness.has_sharp_corner:
        return HALF_ORDER

    has_jumps = any(tests_the_state(tree) for tree in _stepped_trees(model))
    coarsest_misses_a_layer = steps / FINEST_OVER_COARSEST < roughness.layer_steps
    has_vanishing_end = any(end.is_vanishing for _, end in touched_ends(model))
    has_corners = roughness.has_edges or len(process.named_walls) > 1
    if has_jumps or coarsest_misses_a_layer or has_vanishing_end or has_corners:
        return FIRST_ORDER
    return SMOOTH


def _noise_vanishes_on_a_wall(model: Model) -> bool:
    for component, end in touched_ends(model):
        if component.is_noisy and end.is_vanishing:
            return True
    return any(wall.is_vanishing for wall in model.process.surfaces)
