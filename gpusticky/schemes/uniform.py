"""The scheme of Jiang and Holmes-Cerfon. `stepping/routines/uniform.py` has the formulas."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import apply
from gpusticky.model.walls import Kind
from gpusticky.schemes.base import Check, TransitionLaw, Variants
from gpusticky.schemes.error_models.layers import LayerErrors
from gpusticky.schemes.layers import LayerScheme
from gpusticky.schemes.transition_law import folded_pieces, with_room, with_vanishing
from gpusticky.stepping.coefficients import Coefficients
from gpusticky.stepping.moves.uniform import UniformMove, probability_margin
from gpusticky.stepping.routines.interval import Walls
from gpusticky.stepping.routines.uniform import chance_beside

_BOTH_MIRRORS = Walls(Kind.MIRROR, Kind.MIRROR)
_BOTH_STICKY = Walls(Kind.STICKY, Kind.STICKY)
# A lone component's build has a loop for each of these, so a new κ or a new upper wall needs no compiler.
_SHARED_WALLS = (_BOTH_MIRRORS, Walls(Kind.STICKY, Kind.OPEN), Walls(Kind.STICKY, Kind.MIRROR), _BOTH_STICKY)
_SAFE_SHIFT = 0.33  # widths: just under the third up to which λ lies in [0, 1] throughout a layer
_OTHER_SCHEMES = "--scheme bridge and --scheme gaussian have no condition on the drift."


class Uniform(LayerScheme):
    name = "uniform"
    headers = "uniform.h"
    takes_correlation = False
    width_factor = 3.0
    layer = 1.0
    stride = 1.0
    has_sharp_steps = True
    move_class = UniformMove
    error_model = LayerErrors()
    first_format = 1

    @property
    def variants(self) -> Variants | None:
        """A wall that reflects is one that is barely sticky, and no wall is one that is infinitely far."""
        components = self.process.components
        if len(components) > 1 or not components[0].is_noisy:
            return None
        walls = Walls.of(components[0], Kind.VANISHING)
        if Kind.VANISHING in walls or walls.lower is Kind.OPEN:
            return None

        if walls in _SHARED_WALLS:
            serving = walls
        elif walls.upper is Kind.STICKY:
            serving = _BOTH_STICKY
        else:
            serving = _BOTH_MIRRORS
        return Variants(tuple(map(str, _SHARED_WALLS)), _SHARED_WALLS.index(serving), str(walls))

    def limits(self, local: Coefficients) -> Iterator[Check]:
        if math.isfinite(local.component.span.width):
            yield from self._room_between_walls(local)
        yield from self._probability(local)

    def _room_between_walls(self, local: Coefficients) -> Iterator[Check]:
        component = local.component
        space = local.upper
        reach = local.width + apply("abs", local.shift)
        if component.walls_of(Kind.VANISHING):
            yield from self.fits(local, reach, space / 2, "a step can cross half the space between the walls")
            return

        if not self.always_fits(local.width, space / 2):
            are_apart = apply("<=", local.width, apply("max", local.x, space - local.x))
            strain = apply("^", local.width / (space / 2), 2)
            yield Check(component, are_apart, "the boundary layers of the two walls meet", strain)
        if not self.always_fits(reach, space):
            folds_back = apply("<=", local.x + reach, 2 * space)
            strain = apply("^", reach / space, 2)
            yield Check(component, folds_back, "a step can cross the whole domain", strain)

    def _probability(self, local: Coefficients) -> Iterator[Check]:
        """λ lies in [0, 1] throughout a layer if the shift away from the wall is under a third of the width."""
        sticky = local.component.walls_of(Kind.STICKY)
        safe_shift = _SAFE_SHIFT * max(self.least(local.width), 0)
        if all(self.most(local.inward_shift(wall)) <= safe_shift for wall in sticky):
            return
        yield Check(
            local.component,
            apply(">=", probability_margin(local), 0),
            "the drift away from the wall takes λ, the chance to move, outside [0, 1], so it is not a probability",
            apply("^", 3 * local.shift / local.width, 2),
            _OTHER_SCHEMES,
        )

    def law(self, x: Array, t: float) -> TransitionLaw:
        (local,) = self.step_coefficients
        component = local.component
        walls = Walls.of(component, Kind.OPEN)
        upper = float(local.upper.at({}))
        shift = local.shift(x, t)
        width = with_room(local.width(x, t), shift, component)

        move_chance = np.ones(x.size)
        atoms = np.zeros((2, x.size))
        if Kind.STICKY in walls:
            inverse_kappas = [tree(x, t) for tree in local.inverse_kappa]
            near_wall, move_chance = chance_beside(walls, x, width, shift, upper, *inverse_kappas)
            atoms = np.array([(1 - move_chance) * (near_wall.sign == wall.inward) for wall in component.walls])

        # The noise is folded at the walls, and then the shift is.
        row, low, high = folded_pieces(walls, np.arange(x.size), x - width, x + width, upper)
        row, low, high = folded_pieces(walls, row, low + shift[row], high + shift[row], upper)
        density = move_chance / np.bincount(row, high - low, x.size)
        ordinary = TransitionLaw(row, low, high, density[row, None], atoms)
        return with_vanishing(ordinary, component, x, width, shift, zone=width)
