"""How fast the error of an extrapolated value can be trusted to fall, from the form of a problem."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.model.model import Model
from gpusticky.model.process import Component, Kind, Wall
from gpusticky.schemes.cautions import is_touched, sigma_jumps

# By how many times the error shrinks, less 1, when h is cut to a quarter. The first is a little under 4^(3/2) − 1.
SMOOTH, FIRST_ORDER, HALF_ORDER = 6.0, 2.5, 1.0


def _is_barely_sticky(model: Model, component: Component, wall: Wall, steps: int) -> bool:
    """Whether κ is small next to a step, so that the layer is not yet thin."""
    domain = model.process.domain
    kappa, sigma = (domain.inside(tree, component.span, wall.at) for tree in (wall.kappa, component.sigma))
    return bool(np.any(kappa < sigma * math.sqrt(model.time / steps)))


def bias_divisor(model: Model, steps: int) -> float:
    """For a ladder whose coarsest level has these steps."""
    if sigma_jumps(model) or (model.line and model.line.reach.is_wild):
        return HALF_ORDER
    divisor = SMOOTH
    for component in model.process.components:
        for wall in component.walls:
            if not (wall.exists and is_touched(model, wall)):
                continue
            if wall.kind is Kind.VANISHING and component.is_noisy:
                tested = any(component.span.flag(wall.side) in tree.leaves for tree in model.question.trees)
                divisor = min(divisor, HALF_ORDER if tested else FIRST_ORDER)
            elif wall.kind is Kind.VANISHING or (
                wall.kind is Kind.STICKY and _is_barely_sticky(model, component, wall, steps)
            ):
                divisor = min(divisor, FIRST_ORDER)
    return divisor
