"""Places with no size: the edge of a window in a wall, and a corner."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.spatial.distance import pdist

from gpusticky.accuracy.findings import HALF, Evidence, Finding, Spots, Zone, step_of_width
from gpusticky.accuracy.local_steps import usual_sigmas
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, apply, walk
from gpusticky.model.geometry import chosen, onto
from gpusticky.model.stops import always_stops, crossings_of
from gpusticky.model.walls import Surface
from gpusticky.schemes.error_models.base import Roughness

# On the coarsest rung, a step's width at an edge is this share of half the distance to the next edge.
_OF_WINDOW = 0.7
_LONE_EDGE = 1 / 8  # of the length that a path moves: what stands for that half distance where it is not known
_SAME_POINT = 1e-6  # in those lengths
_NEWTON_RUNS = 3  # two surfaces that all but touch are found only slowly
_REACH = 6  # in those lengths: an edge further from all of the pilot's states is not met


def edges_of_windows(evidence: Evidence) -> Iterator[Finding]:
    """The stop needs two of its surfaces at once, as `rim and x > 0.9` does. A step knows each one only as a whole."""
    process = evidence.process
    if not process.stop:
        return
    for first, second in combinations(crossings_of(process), 2):
        if not _needs_together(process.stop, first.part, second.part):
            continue
        place = None
        if evidence.latest_pilot and not process.particles:
            place = _where_they_meet(evidence, first.surface, second.surface)
        cause = "the stop holds on only a part of a surface"
        yield Finding(cause, order=HALF, roughness=Roughness(has_edges=True), place=place)


def _needs_together(stop: Node, first: Node, second: Node) -> bool:
    """Whether the stop has an `and`, which is a product, with one of these parts on each side."""
    for node in walk([stop]):
        if node.op == "*":
            left, right = (set(walk([factor])) for factor in node.args)
            if (first in left and second in right) or (second in left and first in right):
                return True
    return False


def corners(evidence: Evidence) -> Spots | None:
    """Every point at which two walls meet, if all of them rest on the same two components."""
    process = evidence.process
    surfaces = [surface for surface in process.surfaces if not always_stops(process, surface)]
    surfaces += [end.as_surface() for end in process.ends]
    axes = _axes_of(surfaces)
    if len(axes) != 2 or any(TIME in surface.inside.leaves for surface in surfaces):
        return None
    found = [_crossing_points(evidence, axes, first, second) for first, second in combinations(surfaces, 2)]
    return _as_spots(evidence, axes, np.concatenate([np.empty((0, 2)), *found]))


def _axes_of(surfaces: list[Surface]) -> tuple[Node, ...]:
    leaves = {leaf for surface in surfaces for leaf in surface.inside.leaves if leaf.op == "x"}
    return tuple(sorted(leaves, key=lambda leaf: leaf.index))


def _where_they_meet(evidence: Evidence, first: Surface, second: Surface) -> Spots | Zone | None:
    axes = _axes_of([first, second])
    sigmas = usual_sigmas(evidence)
    if len(axes) < 2 or not all(sigmas[axis] for axis in axes):
        return None
    if len(axes) == 2 and TIME not in first.inside.leaves | second.inside.leaves:
        return _as_spots(evidence, axes, _crossing_points(evidence, axes, first, second))

    # The distance to where they meet is at least that to each.
    sigma = max(sigmas[axis] for axis in axes)
    gap = apply("max", apply("abs", first.shape.gap), apply("abs", second.shape.gap))
    width = _OF_WINDOW * _LONE_EDGE * evidence.process.region.length(first)
    return Zone(gap * (1 / sigma), step_of_width(width, sigma), has_no_size=True)


def _crossing_points(evidence: Evidence, axes: tuple[Node, ...], first: Surface, second: Surface) -> Array:
    """points × axes, each once."""
    region = evidence.process.region
    lengths = np.array([region.domain.spans[axis.index].length for axis in axes])
    points = onto([first.inside], axes, lengths, region.cloud())
    points = onto([first.inside, second.inside], axes, lengths, points, runs=_NEWTON_RUNS)
    points = chosen(points, region.contains(points))
    visited = np.column_stack([evidence.states[axis] for axis in axes]) / lengths

    distinct: list[Array] = []
    for point in np.column_stack([points[axis] for axis in axes]) / lengths:
        is_new = all(np.linalg.norm(point - other) > _SAME_POINT for other in distinct)
        if is_new and np.linalg.norm(visited - point, axis=1).min() < _REACH:
            distinct.append(point)
    return np.reshape(distinct, (-1, len(axes))) * lengths


def _as_spots(evidence: Evidence, axes: tuple[Node, ...], points: Array) -> Spots | None:
    sigmas = usual_sigmas(evidence)
    widest = max(sigmas[axis] for axis in axes)
    if not (len(points) and widest):
        return None
    size = _LONE_EDGE * min(evidence.process.domain.spans[axis.index].length for axis in axes)
    distances = pdist(points)
    distances = distances[distances > _SAME_POINT * size]
    if distances.size:
        size = min(size, float(distances.min()) / 2)
    longest_steps = np.full(len(points), step_of_width(_OF_WINDOW * size, widest))
    return Spots(axes, points, longest_steps, has_no_size=True)
