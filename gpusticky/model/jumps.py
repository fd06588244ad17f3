"""Whether an expression's value jumps as the state moves. A comparison alone does not show that."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from gpusticky.expressions.calculus import gradient
from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.operations import COMPARISONS, Array
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.domain import Span
from gpusticky.model.geometry import Points, chosen, onto, values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import starting_points
from gpusticky.model.stops import crossings_of, is_enough_to_stop, surfaces_that_end_paths
from gpusticky.model.walls import Level

_STARTS = 1024  # that stand for a random start
_BESIDE = 1e-9  # of a component's size: how far to each side of a switch the expression is taken
# A smaller change is no jump: as a share of the value there, and of the usual value. The second allows for a root.
_LEAST_JUMP = 1e-3
_LEAST_JUMP_OF_USUAL = 1e-4


@lru_cache(maxsize=256)
def jumps_with_the_state(process: Process, tree: Node) -> bool:
    """In doubt it does. Pieces that meet, as in `where(x < 1, x, 1)`, make no jump.

    Nor is there one beyond a named wall or a stop, where no path goes.
    """
    for part in jumps_in(tree):
        if part.op in ("==", "!=") or not any(leaf.op == "x" for leaf in part.leaves):
            continue
        if part.op in COMPARISONS:
            is_harmless = _has_no_jump_across(process, tree, part.args[0] - part.args[1])
        else:
            is_harmless = part.op in ("floor", "ceil") and _never_steps(process, part.args[0])
        if not is_harmless:
            return True
    return False


def _never_steps(process: Process, rounded: Node) -> bool:
    """Whether paths keep an expression between the two whole numbers that it starts between."""
    at_the_start = values_at([rounded], starting_points(process, _STARTS))[0]
    below = float(np.floor(at_the_start[0]))
    if not np.all((below < at_the_start) & (at_the_start < below + 1)):
        return False
    for level in (below, below + 1):
        crossings = _crossings(process, rounded - level)
        if crossings is None or crossings[0][TIME].size:
            return False
    return True


def _crossings(process: Process, switch: Node) -> tuple[Points, Points] | None:
    """Points on each side of where paths can cross `switch` = 0. None if that place is not found."""
    spans = [span for span in process.domain.spans if span.x in switch.leaves]
    cloud = process.region.cloud()
    points = onto([switch], [span.x for span in spans], np.array([_reach(span) for span in spans]), cloud)
    if not points[TIME].size:
        return None
    before, after = _on_each_side(switch, spans, points)
    is_crossed = _may_be_reached(process, before) & _may_be_reached(process, after)
    if is_crossed.any():
        return chosen(before, is_crossed), chosen(after, is_crossed)

    # The switch may cut off a corner that none of its points fell in.
    signs = np.sign(values_at([switch], cloud)[0][_may_be_reached(process, cloud)])
    if 1 in signs and -1 in signs:
        return before, after
    return chosen(before, is_crossed), chosen(after, is_crossed)


def _may_be_reached(process: Process, points: Points) -> Array:
    """False beyond a named wall, and beyond a surface at which every path stops."""
    found = np.ones(points[TIME].size, bool)
    for inside in _bounds_of_paths(process):
        found &= ~(values_at([inside], points)[0] < 0)
    return found


@lru_cache(maxsize=32)
def _bounds_of_paths(process: Process) -> tuple[Node, ...]:
    """Trees that no path takes below 0."""
    bounds = [wall.inside for wall in process.surfaces]
    bounds += [surface.inside for surface in surfaces_that_end_paths(process)]
    for crossing in crossings_of(process):
        if isinstance(crossing.wall, Level) and is_enough_to_stop(process, crossing.part):
            sides = np.sign(values_at([crossing.surface.inside], starting_points(process, _STARTS))[0])
            if np.ptp(sides) == 0:
                bounds.append(crossing.surface.inside * float(sides[0]))
    return tuple(bounds)


def _has_no_jump_across(process: Process, tree: Node, switch: Node) -> bool:
    crossings = _crossings(process, switch)
    if crossings is None:
        return False
    before, after = crossings
    if not before[TIME].size:
        return True

    cloud = process.region.cloud()
    for on_walls in (0.0, 1.0):
        flags = {wall.flag: on_walls for wall in process.walls}
        first = tree.at(before | flags)
        second = tree.at(after | flags)
        usual = np.median(np.nan_to_num(np.abs(tree.at(cloud | flags))))
        least = _LEAST_JUMP * np.maximum(np.abs(first), np.abs(second)) + _LEAST_JUMP_OF_USUAL * usual
        with np.errstate(invalid="ignore"):
            if np.any(np.abs(second - first) > least):
                return False
    return True


def _reach(span: Span) -> float:
    """A length at which Newton's method gets from the start to either wall in a few steps."""
    to_walls = [abs(end - span.x0) for end in span.ends if math.isfinite(end)]
    return max([span.length, *to_walls])


def _on_each_side(switch: Node, spans: list[Span], points: Points) -> tuple[Points, Points]:
    """Points just where `switch` is below 0, and just where it is above. None is beyond a component's ends."""
    slopes = values_at(gradient(switch, [span.x for span in spans]), points)
    before = dict(points)
    after = dict(points)
    for span, slope in zip(spans, slopes, strict=True):
        x = points[span.x]
        step = _BESIDE * np.maximum(np.abs(x), span.length) * np.sign(slope)
        before[span.x] = np.clip(x - step, *span.ends)
        after[span.x] = np.clip(x + step, *span.ends)
    return before, after
