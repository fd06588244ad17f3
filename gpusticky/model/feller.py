"""Whether paths get to a wall where σ vanishes, by Feller's test, and the walls where it vanishes only in part.

At the distance y from the wall, let the drift off it be b, and let σ² go as yᵖ. Paths reach the wall if p < 2 and
2by/σ² < 1 as y falls to 0. A scheme's steps land on it either way.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.tree import TIME, state, total
from gpusticky.model.clearances import moved_in, points_on, sigma_across
from gpusticky.model.geometry import Points, chosen, onto, values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import starting_points
from gpusticky.model.walls import Level, Pair, Surface, Wall

_CLOSE = 1e-6  # in lengths: the distance y at which the test is taken
_CRITICAL = 1 - 1e-4  # 2by/σ² is 1 for the radius of a planar Brownian motion, which does not reach 0
_SQUARE_ROOT = 0.98  # p is 1 for σ = √y
_LINEAR = 1.98  # p is 2 for geometric Brownian motion


class Feller(NamedTuple):
    is_reached: bool
    # 1 − 2by/σ². A path that is within y of the wall misses it with a chance of about y to this power.
    power: float
    holds_against_drift: bool = False  # with p < 1, paths spend time on the wall even if the drift points off it


@lru_cache(maxsize=128)
def feller_test(process: Process, wall: Wall) -> Feller:
    surface = wall.as_surface()
    points = points_on(process, surface)
    near, twice_as_far = (moved_in(process, surface, points, share) for share in (_CLOSE, 2 * _CLOSE))
    drift = total(process.components[index].drift * part for index, part in surface.shape.normal.items())
    gap, speed = values_at([surface.shape.gap, drift + derivative(surface.shape.gap, TIME)], near)
    with np.errstate(all="ignore"):
        variance = sigma_across(process, surface, near) ** 2
        p = np.log2(sigma_across(process, surface, twice_as_far) ** 2 / variance)
        ratio = 2 * speed * gap / variance
    is_carried_there = speed < -(_CLOSE**0.5) * process.region.length(surface) / process.time
    is_reached = ((ratio < _CRITICAL) & (p < _LINEAR)) | is_carried_there
    if not is_reached.any():
        return Feller(is_reached=not is_reached.size, power=1.0)
    power = float(1 - np.nanmedian(ratio[is_reached]))
    return Feller(is_reached=True, power=power, holds_against_drift=bool(np.median(p[is_reached]) < _SQUARE_ROOT))


def is_never_reached(process: Process, wall: Wall) -> bool:
    if not wall.is_vanishing:
        return False
    is_noisy = any(process.components[index].is_noisy for index in wall.as_surface().pushed)
    return is_noisy and not feller_test(process, wall).is_reached


def vanishes_in_part(process: Process, wall: Wall) -> bool:
    """Whether σ falls to 0 toward a wall at some times or states that paths have, though not at all of them."""
    if isinstance(wall, Level | Pair) or wall.is_vanishing:
        return False
    surface = wall.as_surface()
    own = {state(index) for index in surface.pushed}
    sigmas = [process.components[index].sigma for index in surface.pushed]
    if any(own.isdisjoint(sigma.leaves) for sigma in sigmas):
        return False

    points = _feet_of_starts(process, surface)
    on_wall, near, far = (
        sigma_across(process, surface, moved_in(process, surface, points, share)) for share in (1e-14, 1e-9, 1e-4)
    )
    return bool(np.any((on_wall < 0.9 * near) & (near < 0.9 * far)))


def _feet_of_starts(process: Process, surface: Surface) -> Points:
    """Points of the wall at all times, with the other components as they start."""
    count = 256
    starts = starting_points(process, count)
    points = {leaf: np.resize(values, count) for leaf, values in starts.items()}
    points |= {wall.flag: np.zeros(count) for wall in process.walls}
    points[TIME] = np.random.default_rng(0).uniform(0, process.time, count)
    lengths = np.array([process.components[index].span.length for index in surface.pushed])
    points = onto([surface.inside], [state(index) for index in surface.pushed], lengths, points)
    return chosen(points, process.region.contains(points))
