"""The scheme of Jiang and Holmes-Cerfon. `kernels/uniform.h` has the same step in C++.

With b and σ taken at x, a step has the width w = σ√(3h) and the shift d = b h. A wall's layer is where the
distance y to it is below w. One word serves a component's whole step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO, Node, Routine, apply, where, word
from gpusticky.model.process import Component
from gpusticky.model.walls import End, Kind
from gpusticky.schemes.base import Check, Scheme, TransitionLaw, Variants
from gpusticky.schemes.error_models.layers import LayerErrors
from gpusticky.schemes.transition_law import folded_pieces, with_room, with_vanishing
from gpusticky.stepping.coefficients import Coefficients
from gpusticky.stepping.routines.interval import FromWall, Walls, fold, from_wall, is_outside
from gpusticky.stepping.routines.vanishing import vanishing_move


def odds(t: Any, w: Any, d: Any, inverse_kappa: Any) -> tuple[Any, Any]:
    """A and B of λ = A / (A + B) at t = y / w, with d pointing away from the wall and `inverse_kappa` 1/κ.

    Both are divided by σ²w, which leaves no units to overflow.
    """
    ratio = np.minimum(w * inverse_kappa, 1e18)
    return ((ratio - 6 * d / w) * t + 2) * t + ratio / 3, (1 - t) ** 2


def move_chance(y: Array, w: Any, d: Any, inverse_kappa: Any) -> Array:
    """λ: the chance that a step moves rather than sticks. It is exactly 1 outside the layer."""
    a, b = odds(np.minimum(y, w) / w, w, d, inverse_kappa)
    with np.errstate(invalid="ignore"):
        return np.fmin(a / (a + b), 1)  # B is 0 outside, where A may be too


def _chance(walls: Walls, x: Array, w: Any, d: Any, upper: Any, *inverse_kappa: Any) -> tuple[FromWall, Array]:
    near_wall = from_wall(walls, Kind.STICKY, x, upper, w)
    return near_wall, move_chance(near_wall.y, w, near_wall.inward(d), near_wall.either(*inverse_kappa))


# The kernels use the settings `varying` and `drifts` to leave work out.
def uniform_weight(walls: Walls, varying: bool, drifts: bool, side: int, x: Array, w: Any, *rest: Any) -> Array:
    """θ = (1 − λ)(1 + y²/(σ²h)): how much of a point counts as being on one wall."""
    if walls[side] is not Kind.STICKY:
        return np.zeros_like(x)
    near_wall, chance = _chance(walls, x, w, *rest)
    t = np.minimum(near_wall.y / w, 1)
    return np.where((near_wall.y < w) & (near_wall.sign == 1 - 2 * side), (1 - chance) * (1 + 3 * t * t), 0)


def uniform_margin(
    walls: Walls, varying: bool, drifts: bool, x: Array, w: Any, d: Any, upper: Any, *inverse_kappa: Any
) -> Array:
    """Not negative where λ is a probability."""
    near_wall = from_wall(walls, Kind.STICKY, x, upper, w)
    t = near_wall.y / w
    a, _ = odds(t, w, near_wall.inward(d), near_wall.either(*inverse_kappa))
    # What is taken off keeps A from turning negative by rounding in float32.
    return np.where(near_wall.y < w, a - 2e-6 * t, 1)


def uniform_move(
    walls: Walls, varying: bool, drifts: bool, v: Array, x: Array, w: Any, d: Any, upper: Any, *inverse_kappa: Any
) -> Array:
    """The state after x, given v = 2u. It multiplies by masks where it can, which is far faster than `np.where`."""
    if Kind.STICKY in walls:
        near_wall, chance = _chance(walls, x, w, d, upper, *inverse_kappa)
        u = 0.5 * v
        moves = u <= chance
        v = v / np.maximum(chance, u)  # given a move, u / λ is uniform again
    noise = w * (v - 1)
    if drifts:
        # fold(fold(x + wZ) + d) = fold(x + (wZ ± d)), with − after a fold. That is one addition to x: added
        # alone, the drift would round the same way at every step.
        noise = noise + d * (1 - 2 * is_outside(walls, x + noise, upper).view(np.int8))
    after = fold(walls, x + noise, upper)
    if walls.upper is Kind.STICKY:
        return np.where(moves, after, near_wall.wall)
    if walls.lower is Kind.STICKY:
        return after * moves
    return after


# A lone component's build has a loop for each of these, so a new κ or a new upper wall needs no compiler.
_SHARED_WALLS = (
    Walls(Kind.MIRROR, Kind.MIRROR),
    Walls(Kind.STICKY, Kind.OPEN),
    Walls(Kind.STICKY, Kind.MIRROR),
    Walls(Kind.STICKY, Kind.STICKY),
)
_OTHER_SCHEMES = "--scheme bridge and --scheme gaussian have no condition on the drift."


class Uniform(Scheme):
    name = "uniform"
    headers = "uniform.h"
    takes_correlation = False
    width_factor = 3.0
    layer = stride = 1.0
    has_sharp_steps = True
    error_model = LayerErrors()
    first_format = 1

    @cached_property
    def _noisy(self) -> list[int]:
        return [component.span.index for component in self.process.components if component.is_noisy]

    @property
    def words(self) -> int:
        return len(self._noisy)

    def sticking_word(self, component: Component) -> Node:
        return word(self._noisy.index(component.span.index))

    def increment(self, component: Component) -> Node:
        return self.sticking_word(component) - 1

    @property
    def variants(self) -> Variants | None:
        """A wall that reflects is one that is barely sticky, and no wall is one that is infinitely far."""
        walls = Walls.of(self.process.components[0], Kind.VANISHING)
        if len(self.process.components) > 1 or self.words != 1 or Kind.VANISHING in walls or walls.lower is Kind.OPEN:
            return None
        if walls in _SHARED_WALLS:
            chosen = _SHARED_WALLS.index(walls)
        else:
            if walls.upper is Kind.STICKY:
                chosen = 3
            else:
                chosen = 0
        return Variants(tuple(map(str, _SHARED_WALLS)), chosen, str(walls))

    def _call(
        self, function: Callable[..., Any], local: Coefficients, cost: int, *more: object, first: tuple[Node, ...] = ()
    ) -> Node:
        settings = (Walls.of(local.component, Kind.OPEN), not local.width.is_constant, local.shift is not ZERO, *more)
        return Routine(function, settings, cost)(
            *first, local.x, local.width, local.shift, local.upper, *local.inverse_kappa
        )

    def weight(self, local: Coefficients, wall: End) -> Node:
        return self._call(uniform_weight, local, 12, wall.side)

    def move(self, local: Coefficients) -> Node:
        v = self.sticking_word(local.component)
        ordinary = self._call(uniform_move, local, 18, first=(v,))
        if self._may_stall(local.component):
            ordinary = self._if_stalled(local, ordinary)
        if not local.component.walls_of(Kind.VANISHING):
            return ordinary
        beside = Routine(vanishing_move, (Walls.of(local.component, Kind.VANISHING),), 18)
        return beside(local.x, local.width, local.shift, local.upper, 1 - 0.5 * v, 0.5 * v, local.width, ordinary)

    def _if_stalled(self, local: Coefficients, ordinary: Node) -> Node:
        """With no noise, a path that the drift carries into a sticky wall stays on it."""
        for wall in local.component.walls_of(Kind.STICKY):
            gap = where(apply("==", local.sigma, 0), local.distance(wall) + local.inward_shift(wall), 1.0)
            ordinary = where(apply("<", gap, 0), wall.at, ordinary)
        return ordinary

    def limits(self, local: Coefficients) -> Iterator[Check]:
        component = local.component
        w = local.width
        space = component.span.width
        reach = w + apply("abs", local.shift)
        if math.isfinite(space) and component.walls_of(Kind.VANISHING):
            yield from self.fits(local, reach, space / 2, "a step can cross half the space between the walls")
        elif math.isfinite(space):
            if not self.most(w) <= space / 2:
                apart = apply("<=", w, apply("max", local.x, local.upper - local.x))
                yield Check(
                    component, apart, "the boundary layers of the two walls meet", apply("^", w / (space / 2), 2)
                )
            if not self.most(reach) <= space:
                within = apply("<=", local.x + reach, 2 * space)
                yield Check(component, within, "a step can cross the whole domain", apply("^", reach / space, 2))
        yield from self._probability(local)

    def _probability(self, local: Coefficients) -> Iterator[Check]:
        """λ lies in [0, 1] throughout a layer if the shift away from the wall is under a third of the width."""
        component = local.component
        sticky = local.component.walls_of(Kind.STICKY)
        if any(not self.most(local.inward_shift(wall)) <= 0.33 * max(self.least(local.width), 0) for wall in sticky):
            yield Check(
                component,
                apply(">=", self._call(uniform_margin, local, 3), 0),
                "the drift away from the wall takes λ, the chance to move, outside [0, 1], so it is not a probability",
                apply("^", 3 * local.shift / local.width, 2),
                _OTHER_SCHEMES,
            )

    def law(self, x: Array, t: float) -> TransitionLaw:
        (local,) = self.step_coefficients
        component = local.component
        walls = Walls.of(local.component, Kind.OPEN)
        w = local.width(x, t)
        d = local.shift(x, t)
        upper = local.upper.value
        w = with_room(w, d, component)
        moves = np.ones(x.size)
        atoms = np.zeros((2, x.size))
        if Kind.STICKY in walls:
            near_wall, moves = _chance(walls, x, w, d, upper, *(each(x, t) for each in local.inverse_kappa))
            atoms = np.array([(1 - moves) * (near_wall.sign == sign) for sign in (1, -1)])
        row, low, high = folded_pieces(walls, np.arange(x.size), x - w, x + w, upper)
        row, low, high = folded_pieces(walls, row, low + d[row], high + d[row], upper)
        density = (moves / np.bincount(row, high - low, x.size))[row, None]
        return with_vanishing(TransitionLaw(row, low, high, density, atoms), component, x, w, d, zone=w)
