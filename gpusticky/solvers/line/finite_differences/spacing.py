"""The coarsest cells between two anchors. Finer meshes divide each of them evenly.

A mark is a place beside which the solution may change fast, within the width of its layer. Cells grow with their
distance from the marks. The sizes here trade the cost of the coarsest grid against the number of grids.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.features import breakpoints, roots
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, X
from gpusticky.solvers.line.finite_differences.anchors import Anchor
from gpusticky.solvers.line.finite_differences.bisection import Followed, bisected, usual_size
from gpusticky.solvers.line.finite_differences.curves import Curve
from gpusticky.solvers.line.finite_differences.depth import USUAL_DEPTH, depth_beside, is_shallow
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.mesh import evenly_counted, require_small, through

_FEWEST_CELLS = 3  # so that a cubic can be read off a stretch
_ACROSS = 24  # cells in the room between two walls, at least
_GROWTH = 1 / 8  # of a cell's distance from the nearest feature: its size
_FAR_GROWTH = 1 / 4  # the same, far out in a tail or deep beside a singular end
_CORE = 64  # in lengths from the start: beyond it is a tail
_FINE_TAIL = 1 / 4  # in lengths: the widest cell, where the answer comes from a tail
_DRIFT_REFINEMENT = 4  # the most by which a strong drift shrinks cells
_WIDEST_DEPTH = 1 / 8  # of the stretch

_SIGMA_RISE = 3  # a factor that shows a zero of σ close by
_MOST_MARKS = 16  # of each kind
_LAYERS = np.geomspace(1e-15, 1, 121)  # in lengths: the widths that a layer may have
# Of a place's distance from the origin. Any less, and floating point cannot tell the finest mesh's nodes apart.
_THINNEST_LAYER = 1e-8
_THINNEST_CELL = 1e-9

_EVEN_PROBES = 1025
_PROBES_PER_DECADE = 40
_NEAREST_PROBE = 1e-9  # in lengths
_PROBES_IN_LAYER = 16  # the nearest probe is this many times closer than the thinnest layer
_PROBES_IN_DEPTH = 4
_USUAL_REACH = 2  # in lengths from the start: where a function's usual size is taken
_USUAL_POINTS = 257
_WEAK_DRIFT = 0.1  # of a/length: a drift that need not be followed to its own size


class Pace(NamedTuple):
    """What the mesh must know of a phase."""

    times: Array  # a few that stand for all of it
    shortest: float  # the least time in which a sharp law must be resolved
    reach: float  # in lengths
    brief_edges: tuple[Curve, ...] = ()  # of a stop that holds in brief windows: cells are fine there between them too
    is_fine_in_tails: bool = False  # for an answer that comes from far out


class _SingularEnd(NamedTuple):
    place: float
    depth: float
    is_shallow: bool


def probe_grid(equation: Equation, low: float, high: float, marks: Sequence[float] | Array) -> Array:
    """Points at which to search a stretch for features."""
    return _probe_points(low, high, marks, _NEAREST_PROBE * min(equation.length, high - low))


def _probe_points(low: float, high: float, marks: Sequence[float] | Array, nearest: float) -> Array:
    """Points from low to high that close in on each mark, to within `nearest`."""
    decades = max(math.log10((high - low) / nearest), 1)
    offsets = np.geomspace(nearest, high - low, math.ceil(_PROBES_PER_DECADE * decades))
    x = (np.asarray(marks)[:, None] + np.concatenate([-offsets, [0], offsets])).ravel()
    return np.union1d(np.linspace(low, high, _EVEN_PROBES), x[(low < x) & (x < high)])


def equidistributed(x: Array, cells: Array) -> Array:
    """Edges from the first x to the last, given how many cells belong between each x and the next."""
    count = np.append(0, np.cumsum(cells))
    require_small(count[-1])
    return evenly_counted(x, count, max(math.ceil(count[-1]), _FEWEST_CELLS))


def cell_edges(equation: Equation, ends: tuple[Anchor, Anchor], low: float, high: float, pace: Pace) -> Array:
    """For a stretch from low to high. Each kink or jump of the expressions that stands still is an edge."""
    starts = np.clip(equation.usual_starts, low, high)
    grid = probe_grid(equation, low, high, np.unique([low, *starts, high]))
    breaks = _breaks(equation, grid, pace.times)
    drift_zeros = roots(partial(equation.drift, t=pace.times[pace.times.size // 2]), grid)
    starts_within = starts[starts == equation.usual_starts]
    marks = np.concatenate([_nearest(equation, breaks), _nearest(equation, drift_zeros), starts_within])

    singular_ends = []
    for anchor, place in zip(ends, (low, high), strict=True):
        if anchor.singularity:
            singular_ends.append(_singular_end(equation, anchor, place, high - low, breaks, pace))
        elif _is_boundary(anchor, pace):
            marks = np.append(marks, place)
    fewest = _FEWEST_CELLS + 1
    if all(_is_boundary(anchor, pace) for anchor in ends):
        fewest = _ACROSS
    edges = _graded_edges(equation, grid, np.unique(marks), singular_ends, fewest, pace)

    if starts[0] == starts[1]:
        breaks = np.append(breaks, starts[0])
    # A start or a kink that is all but on an end would make a cell too thin for floating point.
    clearance = np.minimum(breaks - low, high - breaks)
    breaks = breaks[clearance > _THINNEST_CELL * np.abs(breaks)]
    # Beside a pole, a cell that is much thinner than the next would hold paths for good.
    shallow_ends = [end for end in singular_ends if end.is_shallow]
    for end in shallow_ends:
        breaks = breaks[np.abs(breaks - end.place) >= end.depth]
    edges = through(edges, breaks)

    followed = _followed(equation, low, high, pace.times)
    refined = bisected(edges, followed, equation.length, equation.distance_from_start)
    # No straight line follows a pole, however narrow the cell beside it is made.
    for end in shallow_ends:
        refined = refined[np.abs(refined - end.place) > end.depth]
    return np.union1d(edges, refined)


def _is_boundary(anchor: Anchor, pace: Pace) -> bool:
    return anchor.wall is not None or anchor.stops or anchor.curve in pace.brief_edges


def _singular_end(
    equation: Equation, anchor: Anchor, place: float, width: float, breaks: Array, pace: Pace
) -> _SingularEnd:
    assert anchor.singularity is not None
    depth = min(depth_beside(equation, anchor, place, pace.reach), _WIDEST_DEPTH * width)
    shallow = is_shallow(anchor, anchor.singularity)
    if shallow and not anchor.is_moving:
        # The last cell ends at the first kink, if that is nearer.
        distances = np.abs(breaks - place)
        depth = distances[distances > USUAL_DEPTH * equation.length].min(initial=depth)
    return _SingularEnd(place, depth, shallow)


def _graded_edges(
    equation: Equation, grid: Array, marks: Array, singular_ends: list[_SingularEnd], fewest: int, pace: Pace
) -> Array:
    """Over the range of `grid`, with cells that grow away from the marks and the singular ends."""
    low = grid[0]
    high = grid[-1]
    layers = _layer_widths(equation, marks, low, high, pace)
    for end in singular_ends:
        layers[np.abs(marks - end.place) <= end.depth] = equation.length

    thinnest = float(layers.min(initial=equation.length))
    x = np.union1d(grid, _probe_points(low, high, marks, thinnest / _PROBES_IN_LAYER))
    for end in singular_ends:
        x = np.union1d(x, _probe_points(low, high, [end.place], end.depth / _PROBES_IN_DEPTH))

    middles = (x[:-1] + x[1:]) / 2
    sizes = np.minimum(_sizes(equation, middles, marks, layers, pace), (high - low) / fewest)
    for end in singular_ends:
        sizes = np.minimum(sizes, end.depth + _FAR_GROWTH * np.abs(middles - end.place))
    return equidistributed(x, np.diff(x) / sizes)


def _nearest(equation: Equation, points: Array) -> Array:
    by_distance = np.argsort(equation.distance_from_start(points), kind="stable")
    return points[by_distance[:_MOST_MARKS]]


def _breaks(equation: Equation, grid: Array, times: Array) -> Array:
    found = [np.empty(0)]
    for tree in (equation.drift, equation.sigma, equation.running, equation.discount):
        if X in tree.leaves:
            found.append(breakpoints(tree, grid, times[times.size // 2]))
    for tree in equation.observables:
        if X in tree.leaves:
            found.append(breakpoints(tree, grid, equation.model.time))
    return np.unique(np.concatenate(found))


def _layer_widths(equation: Equation, marks: Array, low: float, high: float, pace: Pace) -> Array:
    """Around each mark, the distance at which the drift, the discount, a change in σ or a short time begins to tell."""
    # The arrays are marks × distances × times.
    distances = np.maximum(_LAYERS * min(equation.length, high - low), _THINNEST_LAYER * np.abs(marks)[:, None])
    distance = distances[..., None]
    widths = np.full(marks.size, equation.length)
    for side in (-1, 1):
        places = marks[:, None] + side * distances
        x = places[..., None]
        a = equation.a(x, pace.times)
        by_drift = np.abs(equation.drift(x, pace.times)) / distance
        by_discount = np.abs(equation.discount(x, pace.times)) / 4
        rate = by_drift + by_discount + 0.5 / pace.shortest
        # That rate is held against the noise's, a/distance². The median over the times passes over a moment at which σ
        # is 0 or the drift is infinite.
        tells = np.median(rate * distance**2 / a, axis=-1) > 1
        tells |= np.median(a / a[:, :1], axis=-1) > _SIGMA_RISE**2
        tells &= (low < places) & (places < high)
        widths = np.minimum(widths, np.where(tells, distances, np.inf).min(axis=1))
    return np.maximum(widths, distances[:, 0])


def _sizes(equation: Equation, x: Array, marks: Array, layers: Array, pace: Pace) -> Array:
    """The width that a cell at each x should have."""
    from_start = equation.distance_from_start(x)
    scale = equation.length + from_start
    for mark, layer in zip(marks, layers, strict=True):
        scale = np.minimum(scale, layer + np.abs(x - mark))
    sizes = _GROWTH * scale

    # Central differences need cells across which the drift does less than the noise.
    a = equation.a(x[:, None], pace.times)
    drift = equation.drift(x[:, None], pace.times)
    for_drift = np.median(a / np.abs(drift), axis=1)
    sizes = np.fmax(np.minimum(sizes, for_drift), sizes / _DRIFT_REFINEMENT)
    if pace.is_fine_in_tails:
        widest = _FINE_TAIL * equation.length
        return np.minimum(sizes, np.clip(for_drift, widest / _DRIFT_REFINEMENT, widest))
    return np.where(from_start < _CORE * equation.length, sizes, _FAR_GROWTH * scale)


def _followed(equation: Equation, low: float, high: float, times: Array) -> list[Followed]:
    """The functions of x that a straight line must follow across each cell."""
    first, last = equation.usual_starts
    usual_low = max(first - _USUAL_REACH * equation.length, low)
    usual_high = min(last + _USUAL_REACH * equation.length, high)
    usual_x = np.linspace(usual_low, usual_high, _USUAL_POINTS + 2)[1:-1].clip(low, high)
    found = []

    def follow(tree: Node, moments: Array, given_size: float | None = None) -> None:
        if X not in tree.leaves or tree is X:
            return
        if TIME not in tree.leaves:
            moments = np.zeros(1)
        for t in moments:
            function = partial(tree, t=t)
            if given_size is None:
                found.append(Followed(function, usual_size(function(usual_x))))
            else:
                found.append(Followed(function, given_size))

    usual_a = usual_size(equation.a(usual_x[:, None], times))
    follow(equation.sigma, times[::2], 0.0)
    follow(equation.drift, times[::2], _WEAK_DRIFT * usual_a / equation.length)
    follow(equation.running, times[::2])
    follow(equation.discount, times[::2])
    if not equation.process.is_endless:
        for tree in equation.observables:
            follow(tree, np.array([equation.model.time]))
    return found
