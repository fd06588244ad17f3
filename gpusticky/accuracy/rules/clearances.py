"""The longest steps that keep apart what a step takes one at a time: a wall, a level and a stop.

Each of those is exact by itself. A step that can reach two of them is not, and comparing step sizes cannot show it
while all of them are too long. The error falls like exp(−d²/2s²), for the distance d and the step's width s.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusticky.accuracy.findings import Evidence, Finding, step_of_width
from gpusticky.expressions.tree import TIME
from gpusticky.model.clearances import Beside, is_within_reach, points_on, sigma_across, walls_behind, walls_beside
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import TOUCHING
from gpusticky.model.stops import crossings_of, walls_needed_together
from gpusticky.model.surfaces import curvatures
from gpusticky.model.walls import Surface, Wall

# A step's width, over the distance that it is to resolve. These come from exact values for Brownian motion beside a
# sticky wall and a skew level. Over one path's spread, the bias at the widths 1, 1/2 and 1/4 was at most:
WIDTH_FOR_A_STOP = 0.7  # 0.31, 0.026, 0.001
WIDTH_FOR_A_THRESHOLD = 0.5  # 0.99, 0.10, 0.001, as in highest(x) > 0.2
WIDTH_FOR_AN_EXTREME = 1.0  # 0.014, 0.002, 0.001, for its mean


def title_of(wall: Wall) -> str:
    """Such as "the wall lower"."""
    return f"the {wall.noun} {wall.name}"


def median_sigma(process: Process, surface: Surface, points: Points) -> float:
    """Of the noise across a surface, at these points on it."""
    return float(np.median(sigma_across(process, surface, points)))


def room_beside_stops(evidence: Evidence) -> Iterator[Finding]:
    """Between a surface of the stop and each wall that runs beside it."""
    process = evidence.process
    for crossing in crossings_of(process):
        # A path stops before it gets to a wall that lies behind an inequality.
        behind: list[Wall] = []
        if not crossing.wall:
            behind = walls_behind(process, crossing.surface)
        for beside in walls_beside(process, crossing.surface):
            if beside.wall.is_vanishing or beside.wall not in behind:
                yield from _room(process, crossing.surface, "the stop", beside)


def room_beside_levels(evidence: Evidence) -> Iterator[Finding]:
    """Between a level and each wall that runs beside it."""
    process = evidence.process
    for level, _ in process.inner_places:
        surface = level.as_surface()
        for beside in walls_beside(process, surface):
            yield from _room(process, surface, title_of(level), beside)


def _room(process: Process, surface: Surface, title: str, beside: Beside) -> Iterator[Finding]:
    """`title` is what a message calls `surface`."""
    points = points_on(process, surface)
    if not (points[TIME].size and is_within_reach(process, surface)):
        return
    cause = f"the room between {title_of(beside.wall)} and {title}"

    if beside.wall.is_vanishing:
        # There is no noise on that wall, so a step's width is taken on the surface.
        if beside.distance > TOUCHING * process.region.length(surface):
            sigma = median_sigma(process, surface, points)
            yield Finding(cause, step_of_width(WIDTH_FOR_A_THRESHOLD * beside.distance, sigma))
        return

    wall = beside.wall.as_surface()
    if is_within_reach(process, wall):
        sigma = median_sigma(process, wall, beside.points)
        yield Finding(cause, step_of_width(WIDTH_FOR_A_STOP * beside.distance, sigma))


def joint_contacts(evidence: Evidence) -> Iterator[Finding]:
    """A stop on two walls at once sees one of them only if it holds for a whole step, which takes a width below κ."""
    process = evidence.process
    for wall in walls_needed_together(process):
        if wall.is_between_particles:
            kappa = wall.kappa.value
            sigma = _sigma_between_particles(process, wall)
        else:
            surface = wall.as_surface()
            points = points_on(process, surface)
            if not points[TIME].size:
                continue
            kappa = float(np.median(values_at([surface.kappa], points)))
            sigma = median_sigma(process, surface, points)
        cause = f"the short stays on {wall.name}, which the stop needs with another contact"
        yield Finding(cause, step_of_width(kappa, sigma))


def _sigma_between_particles(process: Process, wall: Wall) -> float:
    """√(2 (D₁ + D₂)), that of the distance between the two."""
    particles = process.particles
    assert particles is not None
    (pair,) = [pair for pair in particles.pairs if pair.flag is wall.flag]
    return math.sqrt(2 * (particles.diffusions[pair.first] + particles.diffusions[pair.second]))


def small_targets(evidence: Evidence) -> Iterator[Finding]:
    """A step takes a stop's surface for a plane, so its width is to stay below the radius of curvature.

    A small ball is met far less often than its tangent plane.
    """
    process = evidence.process
    if process.particles:
        return
    for crossing in crossings_of(process):
        surface = crossing.surface
        if crossing.wall or surface.is_flat or not is_within_reach(process, surface):
            continue
        points = points_on(process, surface)
        sigma_over_radius = curvatures(surface, points) * sigma_across(process, surface, points)
        if sigma_over_radius.size and np.median(sigma_over_radius) > 0:
            yield Finding("the curvature of the stop", float(np.median(sigma_over_radius) ** -2))
