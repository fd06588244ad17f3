"""Whether paths get to a wall where σ vanishes, by Feller's test, and the walls where it vanishes only in part.

At the distance y from the wall, let the drift off it be b, and let σ² go as yᵖ. Paths reach the wall if p < 2 and
2by/σ² < 1 as y falls to 0. A scheme's steps land on it either way.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, state
from gpusticky.model.clearances import drift_across, moved_in, points_on, sigma_across
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import starting_points
from gpusticky.model.walls import Surface, Wall

_CLOSE = 1e-6  # in lengths: the distance y at which the test is taken
_CRITICAL = 1 - 1e-4  # 2by/σ² is 1 for the radius of a planar Brownian motion, which does not reach 0
_SQUARE_ROOT = 0.98  # p is 1 for σ = √y
_LINEAR = 1.98  # p is 2 for geometric Brownian motion
# In lengths over T: the least speed toward the wall that counts. A drift that is 0 there has about `_CLOSE`.
_LEAST_SPEED = _CLOSE**0.5

# σ falls to 0 toward a wall if it shrinks from each of these distances, in lengths, to the next.
_FAR = 1e-4
_NEAR = 1e-9
_ON_THE_WALL = 1e-14
_SHRINKS_TO = 0.9  # or less. σ = yᵠ does so for any q above 0.01.
_FEET = 256  # points of the wall at which that is tried


class Feller(NamedTuple):
    is_reached: bool
    # 1 − 2by/σ². A path that is within y of the wall misses it with a chance of about y to this power.
    power: float
    holds_against_drift: bool = False  # with p < 1, paths spend time on the wall even if the drift points off it


@lru_cache(maxsize=128)
def feller_test(process: Process, wall: Wall) -> Feller:
    """Paths reach the wall if they reach any of the points that are found on it, or if none is found."""
    surface = wall.as_surface()
    points = points_on(process, surface)
    near = moved_in(process, surface, points, _CLOSE)
    twice_as_far = moved_in(process, surface, points, 2 * _CLOSE)

    walls_own_speed = derivative(surface.shape.gap, TIME)
    y, b = values_at([surface.shape.gap, drift_across(process, surface) + walls_own_speed], near)
    with np.errstate(all="ignore"):
        variance = sigma_across(process, surface, near) ** 2
        farther_variance = sigma_across(process, surface, twice_as_far) ** 2
        p = np.log2(farther_variance / variance)
        ratio = 2 * b * y / variance

    diffuses_there = (ratio < _CRITICAL) & (p < _LINEAR)
    is_carried_there = b < -_LEAST_SPEED * process.region.length(surface) / process.time
    is_reached = diffuses_there | is_carried_there
    if not is_reached.size:
        return Feller(is_reached=True, power=1.0)
    if not is_reached.any():
        return Feller(is_reached=False, power=1.0)

    power = float(1 - np.nanmedian(ratio[is_reached]))
    holds_against_drift = bool(np.median(p[is_reached]) < _SQUARE_ROOT)
    return Feller(is_reached=True, power=power, holds_against_drift=holds_against_drift)


def is_never_reached(process: Process, wall: Wall) -> bool:
    if not wall.is_vanishing:
        return False
    is_noisy = any(process.components[index].is_noisy for index in wall.as_surface().pushed)
    return is_noisy and not feller_test(process, wall).is_reached


def vanishes_in_part(process: Process, wall: Wall) -> bool:
    """Whether σ falls to 0 toward a wall at some times or states that paths have, though not at all of them."""
    if wall.is_two_sided or wall.is_between_particles or wall.is_vanishing:
        return False
    surface = wall.as_surface()
    own = {state(index) for index in surface.pushed}
    sigmas = [process.components[index].sigma for index in surface.pushed]
    if any(own.isdisjoint(sigma.leaves) for sigma in sigmas):
        return False

    points = _feet_of_starts(process, surface)

    def sigma_at(distance: float) -> Array:
        return sigma_across(process, surface, moved_in(process, surface, points, distance))

    far = sigma_at(_FAR)
    near = sigma_at(_NEAR)
    on_wall = sigma_at(_ON_THE_WALL)
    return bool(np.any((near < _SHRINKS_TO * far) & (on_wall < _SHRINKS_TO * near)))


def _feet_of_starts(process: Process, surface: Surface) -> Points:
    """Points of the wall at all times, with the other components as they start."""
    starts = starting_points(process, _FEET)
    points = {leaf: np.resize(values, _FEET) for leaf, values in starts.items()}
    for wall in process.walls:
        points[wall.flag] = np.zeros(_FEET)
    points[TIME] = np.random.default_rng(0).uniform(0, process.time, _FEET)
    return process.region.projected(points, surface)
