"""How walls and the surfaces of a stop lie to each other: which run side by side, which meet, and which are thin.

A step treats each surface as if it were the only one within reach. These are the places where it is not.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, ZERO, Node, state, total, walk
from gpusticky.model.geometry import Points, chosen, values_at
from gpusticky.model.particles import Particles
from gpusticky.model.process import Process
from gpusticky.model.starts import TOUCHING, starting_points
from gpusticky.model.surfaces import curvatures, normal_sigma, thicknesses
from gpusticky.model.walls import Surface, Wall

_PARALLEL = math.cos(math.radians(12))  # the cosine between two normals, above which their surfaces run side by side
_PARALLEL_SHARE = 0.3  # of a wall's points. A chord of a circle is parallel to an eighth of it, which must not count.
_ROUND = 1.5  # thickness times curvature is 2 for a ball, and far less for a plate
_THIN_SHARE = 0.1  # of a surface's points: so many must be at least as thin
_REACH = 4  # times σ√T: how far paths get
_RIGHT_ANGLE = 1e-6  # a cosine below this is rounding in the points that were found
_STARTS = 64  # that stand for a random start


class Beside(NamedTuple):
    """The part of a wall that runs beside another surface."""

    wall: Wall
    points: Points  # on the wall
    gaps: Array  # from there to the other surface, signed as its `inside` is

    @property
    def distance(self) -> float:
        return float(np.median(np.abs(self.gaps)))


class Thinness(NamedTuple):
    thickness: float
    sigma: float  # across it


def cosine_between(a: Surface, b: Surface) -> Node:
    """The dot product of their normals."""
    return total(part * b.shape.normal.get(index, ZERO) for index, part in a.shape.normal.items())


@lru_cache(maxsize=256)
def points_on(process: Process, surface: Surface) -> Points:
    return process.region.on(surface)


def moved_in(process: Process, surface: Surface, points: Points, share: float) -> Points:
    """Points on a surface, moved along its normal by this share of the length that a path moves."""
    depth = share * process.region.length(surface)
    normal = values_at(list(surface.shape.normal.values()), points)
    moved = dict(points)
    for index, part in zip(surface.pushed, normal, strict=True):
        moved[state(index)] = points[state(index)] + depth * part
    return moved


def drift_across(process: Process, surface: Surface) -> Node:
    """b·n, which is above 0 where the drift points inward."""
    return total(process.components[index].drift * part for index, part in surface.shape.normal.items())


def sigma_across(process: Process, surface: Surface, points: Points) -> Array:
    """|σᵀn| at each point."""
    sigmas = [component.sigma for component in process.components]
    return normal_sigma(surface, sigmas, process.noise_correlation, points)


@lru_cache(maxsize=256)
def walls_beside(process: Process, surface: Surface) -> tuple[Beside, ...]:
    """The walls that run beside a surface, on either side of it or on it."""
    found = []
    for wall in process.walls:
        if wall.flag is surface.flag or not _may_be_parallel(process, wall, surface):
            continue
        own = wall.as_surface()
        points = points_on(process, own)
        cosines, gaps = values_at([cosine_between(own, surface), surface.shape.gap], points)
        is_parallel = np.abs(cosines) > _PARALLEL
        if is_parallel.size and is_parallel.mean() > _PARALLEL_SHARE:
            found.append(Beside(wall, chosen(points, is_parallel), gaps[is_parallel]))
    return tuple(found)


def _may_be_parallel(process: Process, wall: Wall, surface: Surface) -> bool:
    """A quick test, which spares most pairs of particles the search for points."""
    of_surface = set(surface.pushed)
    of_wall = set(wall.as_surface().pushed)
    if wall.is_between_particles:
        return of_surface == of_wall
    return not of_surface.isdisjoint(of_wall)


def gap_at_start(process: Process, surface: Surface) -> float:
    """For a random start, its median."""
    gaps = values_at([surface.shape.gap], starting_points(process, _STARTS))
    return float(np.median(gaps))


def walls_behind(process: Process, surface: Surface) -> list[Wall]:
    """The walls that a path can reach only through this surface of the stop, or that lie on it."""
    beside = walls_beside(process, surface)
    if not beside:
        return []
    side_of_start = math.copysign(1, gap_at_start(process, surface))
    touching = TOUCHING * process.region.length(surface)
    return [part.wall for part in beside if np.median(side_of_start * part.gaps) <= touching]


def is_within_reach(process: Process, surface: Surface) -> bool:
    """Whether paths may well get to a surface by T."""
    if process.is_endless:
        return True
    components = [process.components[index] for index in surface.pushed]
    drifts = values_at([component.drift for component in components], starting_points(process, _STARTS))
    speeds = np.nan_to_num(np.abs(drifts), posinf=0)
    by_drift = process.time * float(speeds.max())
    by_noise = _REACH * max(component.span.length for component in components)
    return abs(gap_at_start(process, surface)) < by_noise + by_drift


@lru_cache(maxsize=256)
def thinness_of(process: Process, surface: Surface) -> Thinness | None:
    """Of a plate, a shell or a band: one surface with two faces, both of which a step may pass. None for any other."""
    if process.particles:
        return _thinness_among_particles(process.particles, surface)
    is_sphere = surface.shape.is_exact and len(surface.pushed) > 1
    if surface.is_flat or is_sphere:
        return None

    points = points_on(process, surface)
    if points[TIME].size:
        thickness = _thickness(process, surface, points)
    elif surface in process.surfaces:
        return None
    else:
        # Newton's method may not find a double root, as of (x − y)² ≤ 0. That is a band with no thickness.
        thickness = 0.0
        points = process.region.cloud()

    sigma = float(np.nanmax(sigma_across(process, surface, points), initial=0))
    if thickness == math.inf or sigma == 0:
        return None
    return Thinness(thickness, sigma)


def _thinness_among_particles(particles: Particles, surface: Surface) -> Thinness | None:
    """On a ring, a distance turns back at half the box. A stop near there has two faces."""
    if particles.dimension > 1 or particles.image_counts.isdisjoint(walk([surface.inside])):
        return None
    return Thinness(0.0, math.sqrt(2 * max(particles.diffusions)))


def _thickness(process: Process, surface: Surface, points: Points) -> float:
    """That of the surface's thinner parts. It is infinite if they are round, or thicker than paths travel."""
    at_each_point = thicknesses(surface, points, _REACH * process.region.length(surface))
    with np.errstate(invalid="ignore"):
        is_round = at_each_point * curvatures(surface, points) > _ROUND
    at_each_point[is_round] = math.inf
    return float(np.quantile(at_each_point, _THIN_SHARE, method="lower"))


def corner_cosines(process: Process, a: Surface, b: Surface) -> Array:
    """Between the normals of two surfaces, at points of the region where they meet. Empty if 0 by their form."""
    cosine = cosine_between(a, b)
    if cosine is ZERO:
        return np.empty(0)
    components_of_both = tuple(sorted(set(a.pushed) | set(b.pushed)))
    corner = process.region.on(replace(a, pushed=components_of_both), b.inside)
    return values_at([cosine], corner)[0]


def meet_at_a_slant(process: Process, a: Surface, b: Surface) -> bool:
    """Whether two surfaces meet inside the region, and not at a right angle."""
    cosines = corner_cosines(process, a, b)
    return bool(np.any(np.abs(cosines) > _RIGHT_ANGLE))
