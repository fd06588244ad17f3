"""Our scheme with normal increments, for correlated noise. `kernels/gaussian.h` has the same step in C++.

A step has the width s = σ√h. At z = y/s from a sticky wall, with n and Q the normal density and upper tail,

    ψ₁ = n − z Q,    ψ₂ = Q − z ψ₁,    q = s ψ₂ / (κ ψ₁),    c = 2q / (2 + q),    θ = 4 ψ₂ / (2 + q).

A free step to y* is mirrored with the chance P, and otherwise sticks. P is 1 − (1 − c) exp(−2 y y*/s²) if
y* > 0, and c − 1 if not. The layer is z < 5.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import erfcx, ndtr

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO, Node, Routine, apply, total, where, word
from gpusticky.model.correlation import square_root
from gpusticky.model.process import Component, Kind, Wall
from gpusticky.model.wall_tests import flags_in
from gpusticky.schemes.base import Check, Pieces, Scheme, Site
from gpusticky.schemes.pieces import with_room, with_vanishing
from gpusticky.schemes.vanishing import vanishing_move
from gpusticky.schemes.walls import Seen, Walls, fold, seen_from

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


def _layer(walls: Walls, x: Array, s: Any, upper: Any, *looseness: Any) -> tuple[Seen, Array, Array]:
    """The point from its nearer sticky wall, c and θ."""
    seen = seen_from(walls, Kind.STICKY, x, upper, x)
    z = seen.y / s
    ratio, second = _shapes(np.asarray(np.minimum(z, LAYER)))
    q = s * seen.either(*looseness) * ratio
    return seen, 2 * q / (2 + q), np.where(z < LAYER, 4 * second / (2 + q), 0)


def mirror_chance(c: Array, y: Array, free: Array, s: Any) -> Array:
    """P, for a free step that ends at the distance `free` from the wall."""
    return np.where(free <= 0, c - 1, 1 + (c - 1) * np.exp(-2 * (y / s) * (free / s)))


def gaussian_weight(walls: Walls, side: int, x: Array, *rest: Any) -> Array:
    if walls[side] is not Kind.STICKY:
        return np.zeros_like(x)
    seen, _, theta = _layer(walls, x, *rest)
    return np.where(seen.sign == 1 - 2 * side, theta, 0)


def gaussian_move(walls: Walls, v: Array, increment: Array, x: Array, s: Any, upper: Any, *looseness: Any) -> Array:
    """The state after x, given the free step's increment and v = 2u."""
    free = x + increment
    after = fold(walls, free, upper)
    if Kind.OPEN not in walls:
        after = np.abs(after)  # a long step may cross both walls
    if Kind.STICKY not in walls:
        return after
    seen, c, _ = _layer(walls, x, s, upper, *looseness)
    chance = mirror_chance(c, seen.y, seen.sign * (free - seen.wall), s)
    return np.where(v > 2 * chance, seen.wall, after)


class Gaussian(Scheme):
    """A step's words are first one for each component with a sticky wall, and then a pair for each two normals."""

    name = "gaussian"
    header = "gaussian.h"
    takes_correlation = True
    width_factor = 1.0
    layer = LAYER
    stride = 7.0
    has_sharp_steps = False

    @cached_property
    def _sticky(self) -> list[int]:
        return [each.span.index for each in self.process.components if each.walls_of(Kind.STICKY)]

    @cached_property
    def _correlation(self) -> Array:
        noisy = np.array([each.is_noisy for each in self.process.components])
        return np.array(self.process.correlation or np.eye(noisy.size)) * np.outer(noisy, noisy)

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

    def decider(self, component: Component) -> Node:
        return word(self._sticky.index(component.span.index))

    def weight(self, site: Site, wall: Wall) -> Node:
        routine = Routine(gaussian_weight, (Walls.of(site.component, Kind.MIRROR), wall.side), 40)
        return routine(site.x, site.width, site.upper, *site.looseness)

    def move(self, site: Site) -> Node:
        xi = self._noise[site.component.span.index]
        extra = self._extra_noise(site)
        for wall in site.component.walls_of(Kind.STICKY):
            extra = where(apply("==", site.x, wall.at), 0.0, extra)
        return self._moved(site, xi, extra)

    def _moved(self, site: Site, xi: Node, extra: Node) -> Node:
        component = site.component
        v = self.decider(component) if component.walls_of(Kind.STICKY) else ZERO
        routine = Routine(gaussian_move, (Walls.of(component, Kind.MIRROR),), 4 if v is ZERO else 45)
        ordinary = routine(v, site.width * xi + (site.shift + extra), site.x, site.width, site.upper, *site.looseness)
        if not component.walls_of(Kind.VANISHING):
            return ordinary
        if extra is not ZERO:
            xi = where(apply(">", site.width, 0), xi + extra / site.width, xi)
        above, below = (Routine(normal_tail, (), 20)(each) for each in (xi, -xi))
        beside = Routine(vanishing_move, (Walls.of(component, Kind.VANISHING),), 18)
        return beside(
            site.x, math.sqrt(3) * site.width, site.shift, site.upper, above, below, LAYER * site.width, ordinary
        )

    def _extra_noise(self, site: Site) -> Node:
        """What keeps the covariance right when this σ tests the wall of a component that it is correlated with."""
        terms = []
        for flag in flags_in(site.component.sigma):
            other, wall = self.process.wall_of(flag)
            correlation = float(self._correlation[other.span.index, site.component.span.index])
            if wall.kind is Kind.STICKY and correlation:
                off, on = (self.site(site.component, {**self.flags, flag: each}).width for each in (ZERO, 1 - ZERO))
                terms.append(correlation * (off - on) * self._unexplained(self.sites[other.span.index], wall))
        return total(terms)

    def _unexplained(self, site: Site, wall: Wall) -> Node:
        """η − (1 − I) ξ: the noise that a component in a wall's layer really took, less what its flag implies."""
        xi, s = self._noise[site.component.span.index], site.width
        theta = self.weight(site, wall)
        leaving = 0.5 * wall.inward * s * s * site.looseness[wall.side]  # (a/κ) h
        eta = (self._moved(site, xi, ZERO) - site.x - theta * leaving - (1 - theta) * site.shift) / s
        flag = self.flags[site.component.span.flag(wall.side)]
        return where(apply(">", theta, 0), eta - (1 - flag) * xi, 0.0)

    def limits(self, site: Site) -> Iterator[Check]:
        space = site.component.span.width
        if math.isfinite(space):
            reach = _FARTHEST * site.width + apply("abs", site.shift)
            yield from self.fits(site, reach, 1.5 * space, "a step is too long for the space between the walls")

    def law(self, x: Array, t: float) -> Pieces:
        (site,) = self.sites
        component, walls = site.component, Walls.of(site.component, Kind.MIRROR)
        s, d, upper = site.width(x, t), site.shift(x, t), site.upper.value
        s = with_room(s, d, component)
        # Stretches of at most one width, cut where the free step is folded.
        cuts = (x + d)[:, None] + s[:, None] * np.arange(-_FARTHEST, _FARTHEST + 1)
        folds = [0.0, upper, -upper, 2 * upper] if Kind.OPEN not in walls else [0.0]
        cuts = np.sort(np.hstack([cuts, np.clip(folds, cuts[:, :1], cuts[:, -1:])]), axis=1)
        row, column = np.nonzero(np.diff(cuts, axis=1) > 0)
        low, high = cuts[row, column, None], cuts[row, column + 1, None]
        free = low + (high - low) * (_GAUSS[0] + 1) / 2
        density = np.exp(-(((free - (x + d)[row, None]) / s[row, None]) ** 2) / 2)

        def masses(values: Array) -> Array:
            return np.bincount(row, ((high - low) / 2 * values) @ _GAUSS[1], x.size)

        density /= masses(density)[row, None]
        atoms = np.zeros((2, x.size))
        if Kind.STICKY in walls:
            seen, c, _ = _layer(walls, x, s, upper, *(each(x, t) for each in site.looseness))
            sign, wall = (np.broadcast_to(each, x.shape)[row, None] for each in (seen.sign, seen.wall))
            # A negative P after a crossing stands for 0, as it does in the step.
            density *= np.clip(mirror_chance(c[row, None], seen.y[row, None], sign * (free - wall), s[row, None]), 0, 1)
            atoms = np.array([(1 - masses(density)) * (seen.sign == each) for each in (1, -1)])
        start, stop = (gaussian_move(_mirrors(walls), end, end, 0 * end, s, upper) for end in (low, high))
        density = np.where(start < stop, density, density[:, ::-1])
        ordinary = Pieces(row, np.minimum(start, stop)[:, 0], np.maximum(start, stop)[:, 0], density, atoms)
        return with_vanishing(ordinary, component, x, math.sqrt(3) * s, d, zone=LAYER * s)


def _mirrors(walls: Walls) -> Walls:
    return Walls(*(Kind.MIRROR if kind is Kind.STICKY else kind for kind in walls))
