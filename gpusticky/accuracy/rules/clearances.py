"""The longest steps that keep apart what a step takes one at a time: a wall, a level, a stop and an extreme.

Each of those is exact by itself. A step that can reach two of them is not, and comparing step sizes cannot show it
while all of them are too long. The error falls like exp(−d²/2s²), for the distance d and the step's width s.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.features import tests_in
from gpusticky.expressions.operations import COMPARISONS
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, total, walk
from gpusticky.model.clearances import (
    Beside,
    gap_at_start,
    is_within_reach,
    points_on,
    sigma_across,
    walls_behind,
    walls_beside,
)
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.model import Model
from gpusticky.model.process import Process
from gpusticky.model.starts import TOUCHING, starting_points
from gpusticky.model.stops import always_stops, crossings_of, walls_needed_together
from gpusticky.model.surfaces import curvatures
from gpusticky.model.walls import Level, Pair, Surface, Wall
from gpusticky.stepping.moves.constraints import constraint_of, mobilities
from gpusticky.stepping.routines.projection import along_surfaces

# A step's width, over the distance that it is to resolve. These come from exact values for Brownian motion beside a
# sticky wall and a skew level. Over one path's spread, the bias at the widths 1, 1/2 and 1/4 was at most:
_FOR_A_STOP = 0.7  # 0.31, 0.026, 0.001
_FOR_A_THRESHOLD = 0.5  # 0.99, 0.10, 0.001, as in highest(x) > 0.2
_FOR_AN_EXTREME = 1.0  # 0.014, 0.002, 0.001, for its mean
_LEAVING = 3.0  # a path leaves a sticky wall for the distance σ²T/(2κ·this) with the chance 1 − exp(−3), or 95%
_RIGID = 0.2  # of a stop's free width: with less left, the bonds hold a cluster away from the stop


class Limit(NamedTuple):
    h: float
    cause: str  # a clause


def _limit(distance: float, sigma: float, cause: str, share: float = _FOR_A_STOP) -> Limit:
    return Limit(float(np.square(np.divide(share * distance, sigma))), cause)


@lru_cache(maxsize=32)
def clearance_limits(model: Model) -> tuple[Limit, ...]:
    """Those that follow from the problem's form, with no paths drawn."""
    process = model.process
    with np.errstate(all="ignore"):
        limits = [*_beside_stops(process), *_beside_levels(process), *joint_contact_limits(process)]
        for leaf in model.extremes:
            limits += _behind_extreme(model, leaf)
        limits += rigid_cluster_limits(process, starting_points(process, 64))
    return tuple(limit for limit in limits if 0 < limit.h < math.inf)


def _name(wall: Wall) -> str:
    if isinstance(wall, Level):
        return f"the level {wall.name}"
    return f"the wall {wall.name}"


def _room(process: Process, surface: Surface, beside: Beside, other: str) -> Iterator[Limit]:
    own = beside.wall.as_surface()
    points = points_on(process, surface)
    if not (points[TIME].size and is_within_reach(process, surface)):
        return
    cause = f"the room between {_name(beside.wall)} and {other}"
    if beside.wall.is_vanishing:
        sigma = float(np.median(sigma_across(process, surface, points)))
        if beside.distance > TOUCHING * process.region.length(surface):
            yield _limit(beside.distance, sigma, cause, _FOR_A_THRESHOLD)
        return
    if not is_within_reach(process, own):
        return
    sigma = float(np.median(sigma_across(process, own, beside.points)))
    yield _limit(beside.distance, sigma, cause)


def _beside_stops(process: Process) -> Iterator[Limit]:
    for _, surface, wall in crossings_of(process):
        if wall:
            behind = []
        else:
            behind = walls_behind(process, surface)
        for beside in walls_beside(process, surface):
            if beside.wall.is_vanishing or beside.wall not in behind:
                yield from _room(process, surface, beside, "the stop")


def _beside_levels(process: Process) -> Iterator[Limit]:
    for level in process.levels:
        surface = level.as_surface()
        for beside in walls_beside(process, surface):
            yield from _room(process, surface, beside, _name(level))


def joint_contact_limits(process: Process) -> Iterator[Limit]:
    """A stop on two walls at once sees one of them only if it holds for a whole step, which takes a width below κ."""
    for wall in walls_needed_together(process):
        if isinstance(wall, Pair) and process.particles:
            diffusions = process.particles.diffusions
            kappa = wall.kappa.value
            sigma = math.sqrt(2 * (diffusions[wall.first] + diffusions[wall.second]))
        else:
            surface = wall.as_surface()
            points = points_on(process, surface)
            if not points[TIME].size:
                continue
            kappa = float(np.median(values_at([surface.kappa], points)))
            sigma = float(np.median(sigma_across(process, surface, points)))
        yield _limit(kappa, sigma, f"the short stays on {wall.name}, which the stop needs with another contact", 1.0)


def _behind_extreme(model: Model, leaf: Node) -> Iterator[Limit]:
    """An extreme may stay close to a wall that holds the path back, and a step gives only its rough law there."""
    process = model.process
    index, is_highest = divmod(leaf.index, 2)
    if is_highest:
        outward = 1
    else:
        outward = -1
    start = starting_points(process, 64)
    for wall in process.walls:
        surface = wall.as_surface()
        if index not in surface.pushed or wall.is_vanishing or always_stops(process, wall):
            continue
        facing = outward * float(np.median(values_at([surface.shape.normal[index]], start)))
        is_behind = isinstance(wall, Level) or (wall.holds_paths and facing > 0.5)
        points = points_on(process, surface)
        if not (is_behind and points[TIME].size and is_within_reach(process, surface)):
            continue

        sigma = float(np.median(sigma_across(process, surface, points)))
        lead = gap_at_start(process, surface) * math.copysign(1, facing)
        escape = _usual_escape(process, wall, points, sigma, outward)
        if not (escape > 0 or lead > 0):  # no path gets beyond the wall, and the step knows that
            continue
        room = max(lead, escape)
        if surface.is_fixed_value and (thresholds := _thresholds(model, leaf)):
            beyond = outward * (np.array(thresholds) - float(np.median(points[process.components[index].x])))
            beyond = beyond[beyond > max(lead, 0)]
            if not beyond.size:
                continue
            room = max(beyond.min(), escape / 4)  # a threshold closer than that is passed all but surely
        name = f"{'highest' if is_highest else 'lowest'}({process.components[index].name})"
        is_tested = any(leaf in test.leaves for tree in model.question.trees for test in tests_in(tree))
        if is_tested:
            share = _FOR_A_THRESHOLD
        else:
            share = _FOR_AN_EXTREME
        yield _limit(room, sigma, f"the room between {_name(wall)} and {name}", share)


def _usual_escape(process: Process, wall: Wall, points: Points, sigma: float, outward: int) -> float:
    """The distance beyond a wall that nearly every path on it gets to by T."""
    surface = wall.as_surface()
    if surface.reactivity:
        return 0.0
    kappa = np.median(values_at([surface.kappa], points))
    spread = sigma * math.sqrt(process.time)
    if not isinstance(wall, Level):
        return float(min(spread**2 / (2 * kappa * _LEAVING), spread))
    upward = float(np.median(values_at([wall.skew], points)))
    if outward > 0:
        chance = upward
    else:
        chance = 1 - upward
    if not chance:
        return 0.0
    while_stuck = np.divide(chance * spread**2, kappa)
    by_skew = np.divide(chance * spread, 1 - chance)
    return float(min(while_stuck, by_skew) / _LEAVING)


def _thresholds(model: Model, leaf: Node) -> list[float]:
    """The numbers that an extreme is compared with, if nothing else is asked of it."""
    if leaf in model.question.trees:
        return []
    found = []
    for node in walk(model.question.trees):
        if leaf not in node.args:
            continue
        constants = [arg.value for arg in node.args if arg.is_constant]
        if node.op not in COMPARISONS or not constants:
            return []
        found += constants
    return found


def rigid_cluster_limits(process: Process, points: Points) -> Iterator[Limit]:
    """Bonds can hold a cluster a little way from the stop, which it then meets only while one of them is open."""
    particles = process.particles
    if not particles or not any(pair.holds_paths and not pair.never_parts for pair in particles.pairs):
        return
    weights = mobilities(process)
    constraints = {pair.flag: constraint_of(process, pair) for pair in particles.pairs if pair.holds_paths}
    every_bond = {flag: flag for flag in constraints}
    lasting_bonds = {pair.flag: pair.flag * (ONE if pair.never_parts else ZERO) for pair in particles.pairs}

    def sigma_left(surface: Surface, held: dict[Node, Node]) -> np.ndarray:
        left = along_surfaces(held, constraints, surface.shape.normal, weights)
        variance = total(2 * weights[index] * part * part for index, part in left.items())
        return np.sqrt(values_at([variance], points)[0])

    for _, surface, _ in crossings_of(process):
        sigma = sigma_left(surface, lasting_bonds)
        is_rigid = sigma_left(surface, every_bond) < _RIGID * sigma
        if is_rigid.any():
            distance = float(np.median(np.abs(values_at([surface.shape.gap], points)[0][is_rigid])))
            yield _limit(distance, float(np.median(sigma[is_rigid])), "the room between the bonds and the stop")


def small_target_limits(process: Process) -> Iterator[Limit]:
    """A step takes a stop's surface for a plane. A small ball is met far less often than its tangent plane."""
    if process.particles:
        return
    for _, surface, wall in crossings_of(process):
        if wall or surface.is_flat or not is_within_reach(process, surface):
            continue
        points = points_on(process, surface)
        bends = curvatures(surface, points) * sigma_across(process, surface, points)
        if bends.size and np.median(bends) > 0:
            yield Limit(float(np.median(bends) ** -2), "the curvature of the stop")
