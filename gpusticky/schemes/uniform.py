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
from gpusticky.model.process import Component, Kind, Wall
from gpusticky.schemes.base import Check, Pieces, Scheme, Site
from gpusticky.schemes.pieces import folded_pieces, with_room, with_vanishing
from gpusticky.schemes.vanishing import vanishing_move
from gpusticky.schemes.walls import Seen, Walls, fold, is_outside, seen_from


def odds(t: Any, w: Any, d: Any, looseness: Any) -> tuple[Any, Any]:
    """A and B of λ = A / (A + B) at t = y / w, with d pointing away from the wall and `looseness` 1/κ.

    Both are divided by σ²w, which leaves no units to overflow.
    """
    ratio = np.minimum(w * looseness, 1e18)
    return ((ratio - 6 * d / w) * t + 2) * t + ratio / 3, (1 - t) ** 2


def move_chance(y: Array, w: Any, d: Any, looseness: Any) -> Array:
    """λ: the chance that a step moves rather than sticks. It is exactly 1 outside the layer."""
    a, b = odds(np.minimum(y, w) / w, w, d, looseness)
    with np.errstate(invalid="ignore"):
        return np.fmin(a / (a + b), 1)  # B is 0 outside, where A may be too


def _chance(walls: Walls, x: Array, w: Any, d: Any, upper: Any, *looseness: Any) -> tuple[Seen, Array]:
    seen = seen_from(walls, Kind.STICKY, x, upper, w)
    return seen, move_chance(seen.y, w, seen.inward(d), seen.either(*looseness))


# The kernels use the settings `varying` and `drifts` to leave work out.
def uniform_weight(walls: Walls, varying: bool, drifts: bool, side: int, x: Array, w: Any, *rest: Any) -> Array:
    """θ = (1 − λ)(1 + y²/(σ²h)): how much of a point counts as being on one wall."""
    if walls[side] is not Kind.STICKY:
        return np.zeros_like(x)
    seen, chance = _chance(walls, x, w, *rest)
    t = np.minimum(seen.y / w, 1)
    return np.where((seen.y < w) & (seen.sign == 1 - 2 * side), (1 - chance) * (1 + 3 * t * t), 0)


def uniform_margin(
    walls: Walls, varying: bool, drifts: bool, x: Array, w: Any, d: Any, upper: Any, *looseness: Any
) -> Array:
    """Not negative where λ is a probability."""
    seen = seen_from(walls, Kind.STICKY, x, upper, w)
    t = seen.y / w
    a, _ = odds(t, w, seen.inward(d), seen.either(*looseness))
    # What is taken off keeps A from turning negative by rounding in float32.
    return np.where(seen.y < w, a - 2e-6 * t, 1)


def uniform_move(
    walls: Walls, varying: bool, drifts: bool, v: Array, x: Array, w: Any, d: Any, upper: Any, *looseness: Any
) -> Array:
    """The state after x, given v = 2u. It multiplies by masks where it can, which is far faster than `np.where`."""
    if Kind.STICKY in walls:
        seen, chance = _chance(walls, x, w, d, upper, *looseness)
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
        return np.where(moves, after, seen.wall)
    return after * moves if walls.lower is Kind.STICKY else after


class Uniform(Scheme):
    name = "uniform"
    header = "uniform.h"
    takes_correlation = False
    width_factor = 3.0
    layer = stride = 1.0
    has_sharp_steps = True

    @cached_property
    def _noisy(self) -> list[int]:
        return [component.span.index for component in self.process.components if component.is_noisy]

    @property
    def words(self) -> int:
        return len(self._noisy)

    def decider(self, component: Component) -> Node:
        return word(self._noisy.index(component.span.index))

    def _call(
        self, function: Callable[..., Any], site: Site, cost: int, *more: object, first: tuple[Node, ...] = ()
    ) -> Node:
        settings = (Walls.of(site.component, Kind.OPEN), not site.width.is_constant, site.shift is not ZERO, *more)
        return Routine(function, settings, cost)(*first, site.x, site.width, site.shift, site.upper, *site.looseness)

    def weight(self, site: Site, wall: Wall) -> Node:
        return self._call(uniform_weight, site, 12, wall.side)

    def move(self, site: Site) -> Node:
        v = self.decider(site.component)
        ordinary = self._call(uniform_move, site, 18, first=(v,))
        if not site.component.walls_of(Kind.VANISHING):
            return ordinary
        beside = Routine(vanishing_move, (Walls.of(site.component, Kind.VANISHING),), 18)
        return beside(site.x, site.width, site.shift, site.upper, 1 - 0.5 * v, 0.5 * v, site.width, ordinary)

    def limits(self, site: Site) -> Iterator[Check]:
        component, w = site.component, site.width
        space, reach = component.span.width, w + apply("abs", site.shift)
        if math.isfinite(space) and component.walls_of(Kind.VANISHING):
            yield from self.fits(site, reach, space / 2, "a step can cross half the space between the walls")
        elif math.isfinite(space):
            if not self.most(w) <= space / 2:
                apart = apply("<=", w, apply("max", site.x, site.upper - site.x))
                yield Check(
                    component, apart, "the boundary layers of the two walls meet", apply("^", w / (space / 2), 2)
                )
            if not self.most(reach) <= space:
                within = apply("<=", site.x + reach, 2 * space)
                yield Check(component, within, "a step can cross the whole domain", apply("^", reach / space, 2))
        yield from self._probability(site)

    def _probability(self, site: Site) -> Iterator[Check]:
        """λ lies in [0, 1] throughout a layer if the shift away from the wall is under a third of the width."""
        component, sticky = site.component, site.component.walls_of(Kind.STICKY)
        if any(not self.most(site.inward_shift(wall)) <= 0.33 * max(self.least(site.width), 0) for wall in sticky):
            yield Check(
                component,
                apply(">=", self._call(uniform_margin, site, 3), 0),
                "the drift away from the wall takes λ, the chance to move, outside [0, 1], so it is not a probability",
                apply("^", 3 * site.shift / site.width, 2),
            )
        for wall in sticky if self._may_stall(component) else ():
            gap = where(apply("==", site.sigma, 0), site.distance(wall) + site.inward_shift(wall), 0.0)
            lands = where(apply("==", site.x, wall.at), 0.0, gap)
            yield Check(component, apply(">=", lands, 0), "sigma is 0 as the drift carries a path into a sticky wall")

    def law(self, x: Array, t: float) -> Pieces:
        (site,) = self.sites
        component, walls = site.component, Walls.of(site.component, Kind.OPEN)
        w, d, upper = site.width(x, t), site.shift(x, t), site.upper.value
        w = with_room(w, d, component)
        moves, atoms = np.ones(x.size), np.zeros((2, x.size))
        if Kind.STICKY in walls:
            seen, moves = _chance(walls, x, w, d, upper, *(each(x, t) for each in site.looseness))
            atoms = np.array([(1 - moves) * (seen.sign == sign) for sign in (1, -1)])
        row, low, high = folded_pieces(walls, np.arange(x.size), x - w, x + w, upper)
        row, low, high = folded_pieces(walls, row, low + d[row], high + d[row], upper)
        density = (moves / np.bincount(row, high - low, x.size))[row, None]
        return with_vanishing(Pieces(row, low, high, density, atoms), component, x, w, d, zone=w)
