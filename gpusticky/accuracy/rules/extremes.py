"""`highest` and `lowest` beside a wall, where a step gives only their rough law."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusticky.accuracy.findings import HALF, Evidence, Finding, step_of_width
from gpusticky.accuracy.rules.clearances import WIDTH_FOR_A_THRESHOLD, WIDTH_FOR_AN_EXTREME, median_sigma, title_of
from gpusticky.accuracy.rules.forms import tests_in_question
from gpusticky.expressions.operations import COMPARISONS
from gpusticky.expressions.tree import TIME, Node, walk
from gpusticky.model.clearances import gap_at_start, is_within_reach, points_on
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.model import Model
from gpusticky.model.process import Component, Process
from gpusticky.model.starts import starting_points
from gpusticky.model.stops import always_stops
from gpusticky.model.walls import Wall

_STARTS = 64  # drawn from a random start
_FACING = 0.5  # the cosine between a wall's normal and an extreme's direction, above which it holds that extreme back
_LEAVING = 3.0  # a path leaves a sticky wall for the distance σ²T/(2κ·this) with the chance 1 − exp(−3), or 95%
_SURELY_PASSED = 0.25  # of that distance: a threshold that is closer to the wall is passed all but surely


class _Extreme(NamedTuple):
    leaf: Node
    component: Component
    outward: int  # the direction in which it grows: 1 or −1
    name: str  # as the user writes it


def _extremes_of(model: Model) -> Iterator[_Extreme]:
    for leaf in model.extremes:
        index, is_highest = divmod(leaf.index, 2)
        component = model.process.components[index]
        if is_highest:
            yield _Extreme(leaf, component, 1, f"highest({component.name})")
        else:
            yield _Extreme(leaf, component, -1, f"lowest({component.name})")


def extremes_beside_shaped_walls(evidence: Evidence) -> Iterator[Finding]:
    """A component whose extreme is taken is moved by a wall that is not one fixed value of it."""
    pushed: set[int] = set()
    for surface in evidence.process.surfaces:
        if not surface.is_fixed_value:
            pushed.update(surface.pushed)
    if any(extreme.component.x.index in pushed for extreme in _extremes_of(evidence.model)):
        yield Finding("highest or lowest is taken beside a wall that slants, curves or moves", order=HALF)


def room_behind_extremes(evidence: Evidence) -> Iterator[Finding]:
    """An extreme may stay close to a wall that holds the path back. A step is to resolve the room between them."""
    for extreme in _extremes_of(evidence.model):
        for wall in evidence.process.walls:
            yield from _room_behind(evidence.model, extreme, wall)


def _room_behind(model: Model, extreme: _Extreme, wall: Wall) -> Iterator[Finding]:
    process = model.process
    surface = wall.as_surface()
    index = extreme.component.x.index
    if index not in surface.pushed or wall.is_vanishing or always_stops(process, wall):
        return

    normals = values_at([surface.shape.normal[index]], starting_points(process, _STARTS))
    facing = extreme.outward * float(np.median(normals))
    is_behind = wall.is_two_sided or (wall.holds_paths and facing > _FACING)
    points = points_on(process, surface)
    if not (is_behind and points[TIME].size and is_within_reach(process, surface)):
        return

    sigma = median_sigma(process, surface, points)
    head_start = gap_at_start(process, surface) * math.copysign(1, facing)
    escape = _usual_escape(process, wall, points, sigma, extreme.outward)
    if not (escape > 0 or head_start > 0):  # no path gets beyond the wall, and the step knows that
        return
    room = max(head_start, escape)

    thresholds = _thresholds(model, extreme.leaf)
    if surface.is_fixed_value and thresholds:
        place = float(np.median(points[extreme.component.x]))
        distances = extreme.outward * (np.array(thresholds) - place)
        not_yet_passed = distances[distances > max(head_start, 0)]
        if not not_yet_passed.size:
            return
        room = max(not_yet_passed.min(), _SURELY_PASSED * escape)

    if any(extreme.leaf in test.leaves for test in tests_in_question(model)):
        width = WIDTH_FOR_A_THRESHOLD * room
    else:
        width = WIDTH_FOR_AN_EXTREME * room
    yield Finding(f"the room between {title_of(wall)} and {extreme.name}", step_of_width(width, sigma))


def _usual_escape(process: Process, wall: Wall, points: Points, sigma: float, outward: int) -> float:
    """The distance beyond a wall that nearly every path on it gets to by T."""
    if wall.reactivity:
        return 0.0
    kappa = np.median(values_at([wall.kappa], points))
    spread = sigma * math.sqrt(process.time)
    if not wall.is_two_sided:
        return float(min(spread**2 / (2 * kappa * _LEAVING), spread))

    assert wall.upward_chance is not None
    chance_outward = float(np.median(values_at([wall.upward_chance], points)))
    if outward < 0:
        chance_outward = 1 - chance_outward
    if not chance_outward:
        return 0.0
    limit_from_sticking = np.divide(chance_outward * spread**2, kappa)
    limit_from_skew = np.divide(chance_outward * spread, 1 - chance_outward)
    return float(min(limit_from_sticking, limit_from_skew) / _LEAVING)


def _thresholds(model: Model, leaf: Node) -> list[float]:
    """The numbers that an extreme is compared with, if nothing else is asked of it."""
    if leaf in model.question.trees:
        return []
    thresholds = []
    for node in walk(model.question.trees):
        if leaf not in node.args:
            continue
        constants = [arg.value for arg in node.args if arg.is_constant]
        if node.op not in COMPARISONS or not constants:
            return []
        thresholds += constants
    return thresholds
