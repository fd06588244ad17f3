"""Whether an expression's value jumps as the state moves. A comparison alone does not show that."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.calculus import gradient
from gpusticky.expressions.features import jumps_in, rests_on_state
from gpusticky.expressions.operations import COMPARISONS, Array
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.domain import Span
from gpusticky.model.geometry import Points, chosen, onto, values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import starting_points
from gpusticky.model.stops import crossings_of, is_enough_to_stop, surfaces_that_end_paths

_STARTS = 1024  # that stand for a random start
BESIDE = 1e-9  # of a component's size: how far to each side of a switch the expression is taken
# A smaller change is no jump: as a share of the value there, and of the usual value. The second allows for a root.
_LEAST_JUMP = 1e-3
_LEAST_JUMP_OF_USUAL = 1e-4


class _Sides(NamedTuple):
    """Pairs of points that lie close together, with a zero of some expression between them."""

    below: Points
    above: Points

    @property
    def size(self) -> int:
        return self.below[TIME].size


def is_jump(first: Array, second: Array, usual: float) -> Array:
    """Whether an expression's values at two close points differ by a jump. `usual` is its size elsewhere."""
    size = np.maximum(np.abs(first), np.abs(second))
    with np.errstate(invalid="ignore"):
        return np.abs(second - first) > _LEAST_JUMP * size + _LEAST_JUMP_OF_USUAL * usual


@lru_cache(maxsize=256)
def jumps_with_the_state(process: Process, tree: Node) -> bool:
    """In doubt it does. Pieces that meet, as in `where(x < 1, x, 1)`, make no jump.

    Nor is there one beyond a named wall or a stop, where no path goes.
    """
    for part in jumps_in(tree):
        if part.op in ("==", "!=") or not rests_on_state(part):
            continue
        if part.op in COMPARISONS:
            left, right = part.args
            is_harmless = _has_no_jump_across(process, tree, left - right)
        else:
            is_harmless = part.op in ("floor", "ceil") and _never_steps(process, part.args[0])
        if not is_harmless:
            return True
    return False


def _never_steps(process: Process, rounded: Node) -> bool:
    """Whether paths keep an expression between the two whole numbers that it starts between."""
    (at_the_start,) = values_at([rounded], starting_points(process, _STARTS))
    below = float(np.floor(at_the_start[0]))
    above = below + 1
    if not np.all((below < at_the_start) & (at_the_start < above)):
        return False
    for whole_number in (below, above):
        sides = _where_crossed(process, rounded - whole_number)
        if sides is None or sides.size:
            return False
    return True


def _where_crossed(process: Process, switch: Node) -> _Sides | None:
    """Points on each side of where paths can cross `switch` = 0. None if that place is not found."""
    spans = [span for span in process.domain.spans if span.x in switch.leaves]
    axes = [span.x for span in spans]
    lengths = np.array([_reach(span) for span in spans])
    cloud = process.region.cloud()
    points = onto([switch], axes, lengths, cloud)
    if not points[TIME].size:
        return None

    sides = _on_each_side(switch, spans, points)
    is_crossed = _may_be_reached(process, sides.below) & _may_be_reached(process, sides.above)
    # The switch may cut off a corner that none of its points fell in.
    if not is_crossed.any() and _takes_both_signs(process, switch, cloud):
        return sides
    return _Sides(chosen(sides.below, is_crossed), chosen(sides.above, is_crossed))


def _takes_both_signs(process: Process, switch: Node, points: Points) -> bool:
    """Among those of the points that paths may reach."""
    (values,) = values_at([switch], points)
    reached = values[_may_be_reached(process, points)]
    return bool(np.any(reached > 0) and np.any(reached < 0))


def _may_be_reached(process: Process, points: Points) -> Array:
    """False beyond a named wall, and beyond a surface at which every path stops."""
    is_beyond = np.zeros(points[TIME].size, bool)
    for inside in _bounds_of_paths(process):
        (depth,) = values_at([inside], points)
        is_beyond |= depth < 0
    return ~is_beyond


@lru_cache(maxsize=32)
def _bounds_of_paths(process: Process) -> tuple[Node, ...]:
    """Trees that no path takes below 0."""
    bounds = [wall.inside for wall in process.surfaces]
    bounds += [surface.inside for surface in surfaces_that_end_paths(process)]

    # A wall with two sides bounds paths if it ends them, and they all start on one side of it.
    for part, surface, wall in crossings_of(process):
        if wall and wall.is_two_sided and is_enough_to_stop(process, part):
            (at_the_start,) = values_at([surface.inside], starting_points(process, _STARTS))
            signs = np.sign(at_the_start)
            if np.ptp(signs) == 0:
                bounds.append(surface.inside * float(signs[0]))
    return tuple(bounds)


def _has_no_jump_across(process: Process, tree: Node, switch: Node) -> bool:
    """Whether `tree` is continuous wherever paths cross `switch` = 0, both off the walls and on them."""
    sides = _where_crossed(process, switch)
    if sides is None:
        return False
    if not sides.size:
        return True

    cloud = process.region.cloud()
    for on_walls in (0.0, 1.0):
        flags = {wall.flag: on_walls for wall in process.walls}
        below = tree.at(sides.below | flags)
        above = tree.at(sides.above | flags)
        sizes = np.abs(tree.at(cloud | flags))
        usual = np.median(np.nan_to_num(sizes))
        if np.any(is_jump(below, above, usual)):
            return False
    return True


def _reach(span: Span) -> float:
    """A length at which Newton's method gets from the start to either wall in a few steps."""
    to_walls = [abs(end - span.x0) for end in span.ends if math.isfinite(end)]
    return max([span.length, *to_walls])


def _on_each_side(switch: Node, spans: list[Span], points: Points) -> _Sides:
    """`points`, at which `switch` is 0, moved a little down its slope and up it. None is beyond a component's ends."""
    axes = [span.x for span in spans]
    slopes = values_at(gradient(switch, axes), points)
    below = dict(points)
    above = dict(points)
    for span, slope in zip(spans, slopes, strict=True):
        x = points[span.x]
        uphill = BESIDE * np.maximum(np.abs(x), span.length) * np.sign(slope)
        below[span.x] = np.clip(x - uphill, *span.ends)
        above[span.x] = np.clip(x + uphill, *span.ends)
    return _Sides(below, above)
