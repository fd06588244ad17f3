"""Our scheme with normal increments, for correlated noise. `kernels/gaussian.h` has the same step in C++.

A step has the width s = σ√h. At z = y/s from a sticky wall, with n and Q the normal density and upper tail,

    ψ₁ = n − z Q,    ψ₂ = Q − z ψ₁,    q = s ψ₂ / (κ ψ₁),    c = 2q / (2 + q),    θ = 4 ψ₂ / (2 + q).

A free step to y* is mirrored with the chance P, and otherwise sticks. P is 1 − (1 − c) exp(−2 y y*/s²) if
y* > 0, and c − 1 if not. The layer is z < 5.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import erfcx, ndtr

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO, Node, Routine, apply, total, where, word
from gpusticky.model.correlation import square_root
from gpusticky.model.process import Component
from gpusticky.model.reading.wall_tests import flags_in
from gpusticky.model.walls import End, Kind
from gpusticky.schemes.base import Check, Scheme, TransitionLaw
from gpusticky.schemes.error_models.base import ErrorModel
from gpusticky.schemes.error_models.layers import LayerErrors
from gpusticky.schemes.transition_law import with_room, with_vanishing
from gpusticky.stepping.coefficients import Coefficients
from gpusticky.stepping.routines.interval import FromWall, Walls, fold, from_wall
from gpusticky.stepping.routines.vanishing import vanishing_move

LAYER = 5.0
_FARTHEST = 7  # widths: beyond what 32 bits can draw
_GAUSS = np.polynomial.legendre.leggauss(8)


def normal_radius(v: Array) -> Array:
    """Box and Muller's radius, from v = 2u. Times the cosine and the sine of a turn, it gives two normals."""
    return np.sqrt(-2 * np.log(v / 2))


def turn_cosine(v: Array) -> Array:
    return np.cos(math.pi * (v - 1))


def turn_sine(v: Array) -> Array:
    return np.sin(math.pi * (v - 1))


def normal_tail(xi: Array) -> Array:
    return ndtr(-xi)


def _shapes(z: Array) -> tuple[Array, Array]:
    """ψ₂/ψ₁ and ψ₂. They cancel badly, so they come from Mills's ratio in float64."""
    wide = z.astype(np.float64)
    mills = math.sqrt(math.pi / 2) * erfcx(wide / math.sqrt(2))
    first = 1 - wide * mills
    second = mills - wide * first
    density = np.exp(-wide * wide / 2) / math.sqrt(2 * math.pi)
    return (second / first).astype(z.dtype), (second * density).astype(z.dtype)


def _layer(walls: Walls, x: Array, s: Any, upper: Any, *inverse_kappa: Any) -> tuple[FromWall, Array, Array]:
    """The point from its nearer sticky wall, c and θ."""
    near_wall = from_wall(walls, Kind.STICKY, x, upper, x)
    z = near_wall.y / s
    ratio, second = _shapes(np.asarray(np.minimum(z, LAYER)))
    q = s * near_wall.either(*inverse_kappa) * ratio
    return near_wall, 2 * q / (2 + q), np.where(z < LAYER, 4 * second / (2 + q), 0)


def mirror_chance(c: Array, y: Array, free: Array, s: Any) -> Array:
    """P, for a free step that ends at the distance `free` from the wall."""
    return np.where(free <= 0, c - 1, 1 + (c - 1) * np.exp(-2 * (y / s) * (free / s)))


def gaussian_weight(walls: Walls, side: int, x: Array, *rest: Any) -> Array:
    if walls[side] is not Kind.STICKY:
        return np.zeros_like(x)
    near_wall, _, theta = _layer(walls, x, *rest)
    return np.where(near_wall.sign == 1 - 2 * side, theta, 0)


def gaussian_move(walls: Walls, v: Array, increment: Array, x: Array, s: Any, upper: Any, *inverse_kappa: Any) -> Array:
    """The state after x, given the free step's increment and v = 2u."""
    free = x + increment
    after = fold(walls, free, upper)
    if Kind.OPEN not in walls:
        after = np.abs(after)  # a long step may cross both walls
    if Kind.STICKY not in walls:
        return after
    near_wall, c, _ = _layer(walls, x, s, upper, *inverse_kappa)
    chance = mirror_chance(c, near_wall.y, near_wall.sign * (free - near_wall.wall), s)
    return np.where(v > 2 * chance, near_wall.wall, after)


class Gaussian(Scheme):
    """A step's words are first one for each component with a sticky wall, and then a pair for each two normals."""

    name = "gaussian"
    headers = "gaussian.h"
    takes_correlation = True
    width_factor = 1.0
    layer = LAYER
    stride = 7.0
    has_sharp_steps = False
    error_model: ClassVar[ErrorModel] = LayerErrors()
    first_format = 2

    @cached_property
    def _sticky(self) -> list[int]:
        return [each.span.index for each in self.process.components if each.walls_of(Kind.STICKY)]

    @cached_property
    def _correlation(self) -> Array:
        return self.process.noise_correlation

    @cached_property
    def _root(self) -> Array:
        return square_root(self._correlation)

    @property
    def words(self) -> int:
        return len(self._sticky) + (self._root.shape[1] + 1) // 2 * 2

    @cached_property
    def _noise(self) -> list[Node]:
        """ξ for each component."""
        normals = []
        for first in range(len(self._sticky), self.words, 2):
            radius = Routine(normal_radius, (), 22)(word(first))
            normals += [radius * Routine(turn, (), 9)(word(first + 1)) for turn in (turn_cosine, turn_sine)]
        return [total(float(share) * normal for share, normal in zip(row, normals, strict=False)) for row in self._root]

    def sticking_word(self, component: Component) -> Node:
        return word(self._sticky.index(self._leader(component.span.index, self._sticky)))

    def _leader(self, index: int, among: Iterable[int]) -> int:
        """The first of these components that has the very same noise. Their paths meet walls together."""
        return next((each for each in among if abs(self._correlation[each, index]) > 1 - 1e-12), index)

    def increment(self, component: Component) -> Node:
        return self._noise[component.span.index]

    def weight(self, local: Coefficients, wall: End) -> Node:
        routine = Routine(gaussian_weight, (Walls.of(local.component, Kind.MIRROR), wall.side), 40)
        return routine(local.x, local.width, local.upper, *local.inverse_kappa)

    def move(self, local: Coefficients) -> Node:
        xi = self._noise[local.component.span.index]
        extra = self._extra_noise(local)
        for wall in local.component.walls_of(Kind.STICKY):
            extra = where(apply("==", local.x, wall.at), 0.0, extra)
        return self._moved(local, xi, extra)

    def _moved(self, local: Coefficients, xi: Node, extra: Node) -> Node:
        component = local.component
        if component.walls_of(Kind.STICKY):
            v = self.sticking_word(component)
        else:
            v = ZERO
        routine = Routine(gaussian_move, (Walls.of(component, Kind.MIRROR),), 4 if v is ZERO else 45)
        ordinary = routine(
            v, local.width * xi + (local.shift + extra), local.x, local.width, local.upper, *local.inverse_kappa
        )
        if not component.walls_of(Kind.VANISHING):
            return ordinary
        if extra is not ZERO:
            xi = where(apply(">", local.width, 0), xi + extra / local.width, xi)
        return self._beside_zero(local, xi, ordinary)

    def _tails(self, xi: Node) -> list[Node]:
        """The chances that a normal number is above ξ, and below it."""
        return [Routine(normal_tail, (), 20)(each) for each in (xi, -xi)]

    def _beside_zero(self, local: Coefficients, xi: Node, ordinary: Node) -> Node:
        above, below = self._tails(xi)
        beside = Routine(vanishing_move, (Walls.of(local.component, Kind.VANISHING),), 18)
        return beside(
            local.x, math.sqrt(3) * local.width, local.shift, local.upper, above, below, LAYER * local.width, ordinary
        )

    def _extra_noise(self, local: Coefficients) -> Node:
        """What keeps the covariance right when this σ tests the wall of a component that it is correlated with."""
        terms = []
        for flag in flags_in(local.component.sigma):
            other, wall = self.process.wall_of(flag)
            correlation = float(self._correlation[other.span.index, local.component.span.index])
            if wall.kind is Kind.STICKY and correlation:
                off, on = (
                    self.coefficients(local.component, {**self.flags, flag: each}).width for each in (ZERO, 1 - ZERO)
                )
                terms.append(
                    correlation * (off - on) * self._unexplained(self.step_coefficients[other.span.index], wall)
                )
        return total(terms)

    def _unexplained(self, local: Coefficients, wall: End) -> Node:
        """η − (1 − I) ξ: the noise that a component in a wall's layer really took, less what its flag implies."""
        xi = self._noise[local.component.span.index]
        s = local.width
        theta = self.weight(local, wall)
        leaving = 0.5 * wall.inward * s * s * local.inverse_kappa[wall.side]  # (a/κ) h
        eta = (self._moved(local, xi, ZERO) - local.x - theta * leaving - (1 - theta) * local.shift) / s
        flag = self.flags[local.component.span.flag(wall.side)]
        return where(apply(">", theta, 0), eta - (1 - flag) * xi, 0.0)

    def limits(self, local: Coefficients) -> Iterator[Check]:
        space = local.component.span.width
        if math.isfinite(space):
            reach = _FARTHEST * local.width + apply("abs", local.shift)
            yield from self.fits(local, reach, 1.5 * space, "a step is too long for the space between the walls")

    def _kept(
        self, walls: Walls, x: Array, free: Array, s: Array, upper: float, inverse_kappas: list[Array]
    ) -> tuple[Array, Array]:
        """P for each free step, and 1 or -1 for the lower or the upper wall as the one that it may stick to."""
        near, c, _ = _layer(walls, x, s, upper, *inverse_kappas)
        return mirror_chance(c, near.y, near.sign * (free - near.wall), s), near.sign

    def _chance_kinks(self, local: Coefficients, x: Array, t: float, s: Array) -> Iterator[Array]:
        """The free steps at which the chance of being kept has a kink."""
        yield from ()

    def law(self, x: Array, t: float) -> TransitionLaw:
        (local,) = self.step_coefficients
        component = local.component
        walls = Walls.of(local.component, Kind.MIRROR)
        s = local.width(x, t)
        d = local.shift(x, t)
        upper = local.upper.value
        s = with_room(s, d, component)
        # Stretches of at most one width, cut where the free step is folded.
        cuts = (x + d)[:, None] + s[:, None] * np.arange(-_FARTHEST, _FARTHEST + 1)
        if Kind.OPEN not in walls:
            folds = [0.0, upper, -upper, 2 * upper]
        else:
            folds = [0.0]
        more = np.column_stack([*np.broadcast_arrays(x, *folds, *self._chance_kinks(local, x, t, s))[1:]])
        cuts = np.sort(np.hstack([cuts, np.clip(more, cuts[:, :1], cuts[:, -1:])]), axis=1)
        row, column = np.nonzero(np.diff(cuts, axis=1) > 0)
        low = cuts[row, column, None]
        high = cuts[row, column + 1, None]
        free = low + (high - low) * (_GAUSS[0] + 1) / 2
        density = np.exp(-(((free - (x + d)[row, None]) / s[row, None]) ** 2) / 2)

        def masses(values: Array) -> Array:
            return np.bincount(row, ((high - low) / 2 * values) @ _GAUSS[1], x.size)

        density /= masses(density)[row, None]
        atoms = np.zeros((2, x.size))
        if Kind.STICKY in walls:
            inverse_kappas = [each(x, t)[row, None] for each in local.inverse_kappa]
            kept, sign = self._kept(walls, x[row, None], free, s[row, None], upper, inverse_kappas)
            # A negative P after a crossing stands for 0, as it does in the step.
            kept = np.clip(kept, 0, 1)
            atoms = np.array([masses(density * (1 - kept) * (sign == each)) for each in (1, -1)])
            density *= kept
        start, stop = (gaussian_move(_mirrors(walls), end, end, 0 * end, s, upper) for end in (low, high))
        density = np.where(start < stop, density, density[:, ::-1])
        ordinary = TransitionLaw(row, np.minimum(start, stop)[:, 0], np.maximum(start, stop)[:, 0], density, atoms)
        return with_vanishing(ordinary, component, x, math.sqrt(3) * s, d, zone=LAYER * s)


def _mirrors(walls: Walls) -> Walls:
    return Walls(*(Kind.MIRROR if kind is Kind.STICKY else kind for kind in walls))
