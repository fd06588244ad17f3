"""The longest steps beside the walls and stops that the pilot's paths come near.

A step takes such a surface for a plane at rest, with room behind the path and no other face.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusticky.accuracy.findings import Evidence, Finding, Spots, Zone, size_quantile, step_of_width
from gpusticky.accuracy.rules.forms import is_curved
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, apply, state
from gpusticky.model.clearances import points_on, sigma_across
from gpusticky.model.geometry import Points, chosen, values_at
from gpusticky.model.process import Process
from gpusticky.model.stops import crossings_of
from gpusticky.model.surfaces import curvatures, thicknesses
from gpusticky.model.walls import Surface

_STEP_REACH = 3  # in widths of a step: how far one can carry a path

# The most that a step's width may be, as a share of each length.
_OF_ROOM = 0.5
_OF_RADIUS = 0.7
_OF_THIN_WALL = 0.2  # a wall lets through a step that gets half way
_OF_THIN_STOP = 0.5

# The quantiles, over the states or the points on a surface, that stand for each quantity.
_SIGMA_QUANTILE = 0.9
_WIDEST_SIGMA_QUANTILE = 0.99
_ROOM_QUANTILE = 0.995
_CURVATURE_QUANTILE = 0.9
_THICKNESS_QUANTILE = 0.25
_LIVE_QUANTILE = 0.99  # of the times of the live states

_LEAST_ROOM = 0.25  # in widths of the step that is being tried. The next pilot looks again, with shorter steps.
_EARLY = 1 / 16  # of T. A wall that starts as √t does has short steps of its own before then.
_INSTANT = 1e-4  # of h: the time over which a wall's speed is taken
_NEAR_A_BAND = 0.1  # of σ√T: the distance from which the gap to a band is taken to be known
_NEWTON_RUNS = 3  # each gets 2¹⁴ times nearer to a tiny target, as a round only halves the distance
_ROUND = 1.5  # thickness times curvature is 2 for a ball, and far less for a plate


class _Approach(NamedTuple):
    """A surface, and how the pilot's states lie to it."""

    surface: Surface
    gaps: Array  # each state's distance
    is_near: Array  # whether each state is within a step of it
    sigma: float  # across it, at those states


def walls_within_a_step(evidence: Evidence) -> Iterator[Finding]:
    """For each such surface: the room beside it, the drift at it, its curvature and its thinness."""
    process = evidence.process
    for surface in _surfaces_of(process):
        (signed_gaps,) = values_at([surface.shape.gap], evidence.states)
        gaps = np.abs(signed_gaps)
        sigmas = sigma_across(process, surface, evidence.states)
        is_near = gaps <= _STEP_REACH * sigmas * math.sqrt(evidence.h)
        if not np.any(is_near & (sigmas > 0)):
            continue
        sigma = size_quantile(sigmas[is_near], _SIGMA_QUANTILE) or sigmas[is_near].max()
        approach = _Approach(surface, gaps, is_near, sigma)

        yield from _room(evidence, approach)
        yield from _drift(evidence, approach)
        if len(surface.pushed) != 1 or is_curved(surface.inside, state(surface.pushed[0])):
            yield from _shape(evidence, approach)


def _surfaces_of(process: Process) -> list[Surface]:
    """The walls that have noise across them, and the stop's inequalities. Particles have rules of their own."""
    surfaces = []
    for wall in process.walls:
        if not (wall.is_between_particles or wall.is_vanishing):
            surfaces.append(wall.as_surface())
    if not process.particles:
        surfaces += [crossing.surface for crossing in crossings_of(process) if not crossing.wall]
    return surfaces


def _room(evidence: Evidence, approach: _Approach) -> Iterator[Finding]:
    """A step is to be narrower than the farthest that paths get from the surface."""
    surface = approach.surface
    is_off = evidence.states.get(surface.flag, 0) == 0
    room = size_quantile(approach.gaps[is_off & (approach.gaps > 0)], _ROOM_QUANTILE)
    if not room:  # all paths slide on it for good
        return
    width = approach.sigma * math.sqrt(evidence.h)
    room = max(room, _LEAST_ROOM * width)
    yield Finding(f"the room beside the wall {surface.name}", step_of_width(_OF_ROOM * room, approach.sigma))


def _drift(evidence: Evidence, approach: _Approach) -> Iterator[Finding]:
    """With v the speed at which the drift and the wall's own motion change the gap, v h is to stay below σ√h."""
    surface = approach.surface
    is_near = approach.is_near
    if TIME in surface.inside.leaves:
        is_near = is_near & (evidence.states[TIME] > _EARLY * evidence.model.time)
    near = chosen(evidence.states, is_near)

    components = evidence.process.components
    normal_drifts = [components[index].drift * part for index, part in surface.shape.normal.items()]
    path_speeds = values_at(normal_drifts, near).sum(axis=0)

    instant = _INSTANT * evidence.h
    (gaps_now,) = values_at([surface.shape.gap], near)
    (gaps_later,) = values_at([surface.shape.gap], near | {TIME: near[TIME] + instant})
    wall_speeds = (gaps_later - gaps_now) / instant

    speed = size_quantile(path_speeds + wall_speeds, 0.5)
    if speed:
        longest_step = float(np.square(np.divide(approach.sigma, speed)))
        yield Finding(f"the drift at the wall {surface.name}", longest_step)


def _shape(evidence: Evidence, approach: _Approach) -> Iterator[Finding]:
    """A step is to be narrower than the radius of curvature, and than the distance to the surface's other face."""
    process = evidence.process
    surface = approach.surface
    points = _points_while_live(evidence, surface)

    bends = curvatures(surface, points)
    curvature = size_quantile(bends, _CURVATURE_QUANTILE)
    if curvature:
        widest = max(size_quantile(evidence.sigmas[index], _WIDEST_SIGMA_QUANTILE) for index in surface.pushed)
        longest_step = step_of_width(_OF_RADIUS, curvature * widest)
        place: Zone | Spots = Zone(apply("abs", surface.shape.gap) * (1 / widest), longest_step)
        if _has_fixed_bends(surface):
            axes = tuple(map(state, surface.pushed))
            spots = np.column_stack([points[axis] for axis in axes])
            place = Spots(axes, spots[bends > 0], np.square(_OF_RADIUS / (bends[bends > 0] * widest)), sigma=widest)
        yield Finding(f"the curvature of the wall {surface.name}", longest_step, place=place)

    if not points[TIME].size:
        return
    # A step that ends beyond a thin obstacle does not show that it went through.
    width = approach.sigma * math.sqrt(evidence.h)
    found = thicknesses(surface, points, _STEP_REACH * width)
    thickness = float(np.quantile(found, _THICKNESS_QUANTILE, method="lower"))
    if surface in process.surfaces:
        share = _OF_THIN_WALL
    else:
        # A step sees a stop's band that it passes, once it is near enough.
        share = _OF_THIN_STOP
        thickness = max(thickness, _NEAR_A_BAND * process.region.length(surface))
    if thickness < math.inf and thickness * curvature < _ROUND:  # the curvature covers a round one
        longest_step = step_of_width(share * thickness, approach.sigma)
        beside = Zone(apply("abs", surface.shape.gap) * (1 / approach.sigma), longest_step)
        yield Finding(f"the thinness of the wall {surface.name}", longest_step, place=beside)


def _has_fixed_bends(surface: Surface) -> bool:
    """Whether it is a curve in the plane that stays where it is, and that may be bent more in some places."""
    return len(surface.pushed) == len(surface.inside.leaves) == 2 and not surface.shape.is_exact


def _points_while_live(evidence: Evidence, surface: Surface) -> Points:
    """Points on a surface. Bounds that move may close up once next to no path is left between them."""
    points = points_on(evidence.process, surface)
    if not points[TIME].size:
        region = evidence.process.region
        points = region.projected(region.cloud(), surface, runs=_NEWTON_RUNS)
    if TIME not in surface.inside.leaves:
        return points
    last_time = np.quantile(evidence.states[TIME], _LIVE_QUANTILE) + evidence.h
    return chosen(points, points[TIME] <= last_time)
