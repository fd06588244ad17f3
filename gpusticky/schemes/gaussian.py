"""Our scheme with normal increments, for correlated noise. `stepping/routines/gaussian.py` has the formulas."""

from __future__ import annotations

import math
from collections.abc import Iterator

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import apply
from gpusticky.schemes.base import Check, TransitionLaw
from gpusticky.schemes.error_models.layers import LayerErrors
from gpusticky.schemes.layers import LayerScheme
from gpusticky.schemes.normal_law import FreeSteps, normal_law
from gpusticky.stepping.coefficients import Coefficients
from gpusticky.stepping.moves.gaussian import GaussianMove
from gpusticky.stepping.routines.gaussian import FARTHEST, LAYER, layer_of, mirror_chance

_LONGEST_STEP = 1.5  # of the space between two walls. The folds of a step bring back one of up to twice that space.


class Gaussian(LayerScheme):
    name = "gaussian"
    headers = "gaussian.h"
    takes_correlation = True
    width_factor = 1.0
    layer = LAYER
    stride = float(FARTHEST)
    has_sharp_steps = False
    move_class = GaussianMove
    error_model = LayerErrors()
    first_format = 2

    def limits(self, local: Coefficients) -> Iterator[Check]:
        if math.isfinite(local.component.span.width):
            reach = FARTHEST * local.width + apply("abs", local.shift)
            room = _LONGEST_STEP * local.upper
            yield from self.fits(local, reach, room, "a step is too long for the space between the walls")

    def law(self, x: Array, t: float) -> TransitionLaw:
        (local,) = self.step_coefficients
        return normal_law(local, x, t, _kept)


def _kept(steps: FreeSteps) -> tuple[Array, Array]:
    near, c, _ = layer_of(steps.walls, steps.x, steps.s, steps.upper, *steps.inverse_kappas)
    free_gap = near.sign * (steps.free - near.wall)
    return mirror_chance(c, near.y, free_gap, steps.s), near.sign
