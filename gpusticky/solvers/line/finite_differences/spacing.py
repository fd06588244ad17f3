"""The coarsest cells between two anchors. Finer meshes divide each of them evenly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.features import breakpoints, roots
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, X
from gpusticky.solvers.line.finite_differences.bisection import Followed, bisected, usual_size
from gpusticky.solvers.line.finite_differences.curves import Curve
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.regions import Anchor
from gpusticky.solvers.line.finite_differences.singularity import Singularity
from gpusticky.solvers.line.mesh import require_small, through

FEWEST_CELLS = 3  # so that a cubic can be read off a stretch
_GROWTH = 1 / 8  # of a cell's distance from the nearest feature: its size
_FAR_GROWTH = 1 / 4  # the same, far out in a tail or deep beside a singular end
_CORE = 64  # in lengths from the start: beyond it is a tail
_FINE_TAIL = 1 / 4  # in lengths: the widest cell, where the answer comes from a tail
_ACROSS = 24  # cells in the room between two walls, at least
_DRIFT_REFINEMENT = 4  # the most by which a strong drift shrinks cells
_SIGMA_RISE = 3  # a factor that shows a zero of σ close by
_MOST_MARKS = 16
_OFFSETS = np.geomspace(1e-15, 1, 121)  # in lengths: the widths that a layer may have
_DEEPEST = 1e-90  # in lengths: closer than this to a zero of σ, its square underflows
_DEVIATIONS = 7  # of the noise: how far paths go
_DEPTH = 1e-10  # in lengths: how closely cells approach a singular end
# The same, for a pole that turns paths back. The solution is smooth there, and closer cells would add rounding.
_DEPTH_AT_POLE = 1e-5


class Pace(NamedTuple):
    """What the mesh must know of a phase."""

    times: Array  # a few that stand for all of it
    shortest: float  # the least time in which a sharp law must be resolved
    reach: float  # in lengths
    brief_edges: tuple[Curve, ...] = ()  # of a stop that holds in brief windows: cells are fine there between them too
    is_fine_in_tails: bool = False  # for an answer that comes from far out


def probe_points(low: float, high: float, marks: Sequence[float] | Array, nearest: float) -> Array:
    """Points from low to high that close in on each mark, to within `nearest`."""
    decades = max(math.log10((high - low) / nearest), 1)
    offsets = np.geomspace(nearest, high - low, math.ceil(40 * decades))
    x = (np.asarray(marks)[:, None] + np.concatenate([-offsets, [0], offsets])).ravel()
    return np.union1d(np.linspace(low, high, 1025), x[(low < x) & (x < high)])


def depth_beside(equation: Equation, anchor: Anchor, place: float, reach: float) -> float:
    """The width of the last cell beside a singular end."""
    singularity = anchor.singularity
    assert singularity is not None
    depth = _DEPTH
    if anchor.is_cut:
        depth /= reach
    elif _is_shallow(anchor, singularity):
        depth = _DEPTH_AT_POLE
    elif singularity.is_reachable:
        depth = _DEPTH ** (1 / _order_in_depth(anchor, singularity))
    elif singularity.is_at_rest:
        sinking = singularity.noise**2 / 2 * max(1 - singularity.push, 0)
        depth = min(depth, math.exp(-_DEVIATIONS * singularity.noise - sinking))
    furthest = abs(place)
    if anchor.is_moving:
        furthest = max(furthest, equation.length)
    # Further in, floating point cannot tell the finest mesh's nodes apart.
    return max(max(depth, _DEEPEST) * equation.length, 1e-10 * furthest)


def _is_shallow(anchor: Anchor, singularity: Singularity) -> bool:
    """Whether it is a pole at which deep cells do harm: mass piles up in them, or they must be moved at each step."""
    if singularity.is_vanishing or anchor.stops or anchor.absorbs:
        return False
    return singularity.push < 0 or anchor.is_moving


def _order_in_depth(anchor: Anchor, singularity: Singularity) -> float:
    """From the depth d, the time to the end goes like d^(2 − power), and the chance of missing it like d^(1 − push)."""
    if not (anchor.stops or anchor.absorbs) or singularity.is_outward:
        return 1.0
    return min(2 - singularity.power, 1 - singularity.push, 1.0)


def unresolved_share(equation: Equation, anchor: Anchor, place: float, reach: float) -> float:
    """About the share of the answer that the last cell beside a singular end gets wrong on every grid."""
    singularity = anchor.singularity
    if singularity is None or anchor.is_cut or _is_shallow(anchor, singularity):
        return 0.0
    depth = depth_beside(equation, anchor, place, reach) / equation.length
    if singularity.is_reachable:
        return depth ** _order_in_depth(anchor, singularity)
    if not singularity.is_at_rest:
        return 0.0
    # The chance of going that deep and coming back: a factor from the drift, and a normal tail in the log of the depth.
    against_drift = depth ** abs(1 - singularity.push)
    deviations = math.log(depth) / singularity.noise
    return against_drift * math.exp(-(deviations**2) / 2)


def cell_edges(equation: Equation, ends: tuple[Anchor, Anchor], low: float, high: float, pace: Pace) -> Array:
    """For a stretch from low to high. Each kink or jump of the expressions that stands still is an edge."""
    length = equation.length
    starts = np.clip(equation.usual_starts, low, high)
    grid = probe_points(low, high, np.unique([low, *starts, high]), 1e-9 * min(length, high - low))
    breaks = _breaks(equation, grid, pace.times)
    rests = roots(partial(equation.drift, t=pace.times[pace.times.size // 2]), grid)
    marks = np.concatenate(
        [_nearest(equation, breaks), _nearest(equation, rests), starts[starts == equation.usual_starts]]
    )
    depths = {}
    shallow_ends = []
    for anchor, place in zip(ends, (low, high), strict=True):
        if anchor.singularity:
            depths[place] = min(depth_beside(equation, anchor, place, pace.reach), (high - low) / 8)
            if _is_shallow(anchor, anchor.singularity):
                shallow_ends.append(place)
                if not anchor.is_moving:
                    distances = np.abs(breaks - place)
                    depths[place] = distances[distances > _DEPTH * length].min(initial=depths[place])
        elif anchor.wall or anchor.stops or anchor.curve in pace.brief_edges:
            marks = np.append(marks, place)
    marks = np.unique(marks)
    layers = _layer_widths(equation, marks, low, high, pace)
    for place in depths:
        layers[np.abs(marks - place) <= depths[place]] = equation.length

    x = np.union1d(grid, probe_points(low, high, marks, float(layers.min(initial=length)) / 16))
    for place, depth in depths.items():
        x = np.union1d(x, probe_points(low, high, [place], depth / 4))
    middles = (x[:-1] + x[1:]) / 2
    sizes = _sizes(equation, middles, marks, layers, pace)
    for place, depth in depths.items():
        sizes = np.minimum(sizes, depth + _FAR_GROWTH * np.abs(middles - place))
    edges = equidistributed(x, np.diff(x) / np.minimum(sizes, (high - low) / _fewest(ends, pace)))

    if starts[0] == starts[1]:
        breaks = np.append(breaks, starts[0])
    # A start or a kink that is all but on an end would make a cell too thin for floating point.
    clearance = np.minimum(breaks - low, high - breaks)
    breaks = breaks[clearance > 1e-9 * np.abs(breaks)]
    # Beside a pole, a cell that is much thinner than the next would hold paths for good.
    for place in shallow_ends:
        breaks = breaks[np.abs(breaks - place) >= depths[place]]
    edges = through(edges, breaks)

    refined = bisected(edges, _followed(equation, low, high, pace.times), length, equation.distance_from_start)
    # No straight line follows a pole, however narrow the cell beside it is made.
    for place in shallow_ends:
        refined = refined[np.abs(refined - place) > depths[place]]
    return np.union1d(edges, refined)


def equidistributed(x: Array, cells: Array) -> Array:
    """Edges from the first x to the last, given how many cells belong between each x and the next."""
    count = np.append(0, np.cumsum(cells))
    require_small(count[-1])
    edges = np.interp(np.linspace(0, count[-1], max(math.ceil(count[-1]), FEWEST_CELLS) + 1), count, x)
    edges[[0, -1]] = x[[0, -1]]
    return np.unique(edges)


def _fewest(ends: tuple[Anchor, Anchor], pace: Pace) -> int:
    is_closed = all(anchor.wall or anchor.stops or anchor.curve in pace.brief_edges for anchor in ends)
    if is_closed:
        return _ACROSS
    return FEWEST_CELLS + 1


def _nearest(equation: Equation, points: Array) -> Array:
    return points[np.argsort(equation.distance_from_start(points), kind="stable")[:_MOST_MARKS]]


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
    # Further in, floating point cannot tell the finest mesh's nodes apart.
    offsets = np.maximum(_OFFSETS * min(equation.length, high - low), 1e-8 * np.abs(marks)[:, None])
    distance = offsets[..., None]
    widths = np.full(marks.size, equation.length)
    for side in (-1, 1):
        x = marks[:, None] + side * offsets
        at = (x[..., None], pace.times)
        a = equation.a(*at)
        rate = np.abs(equation.drift(*at)) / distance + np.abs(equation.discount(*at)) / 4 + 0.5 / pace.shortest
        # The median over the times passes over a moment at which σ is 0 or the drift is infinite.
        tells = np.median(rate * distance**2 / a, axis=-1) > 1
        tells |= np.median(a / a[:, :1], axis=-1) > _SIGMA_RISE**2
        widths = np.minimum(widths, np.where(tells & (low < x) & (x < high), offsets, np.inf).min(axis=1))
    return np.maximum(widths, offsets[:, 0])


def _sizes(equation: Equation, x: Array, marks: Array, layers: Array, pace: Pace) -> Array:
    from_start = equation.distance_from_start(x)
    scale = equation.length + from_start
    for mark, layer in zip(marks, layers, strict=True):
        scale = np.minimum(scale, layer + np.abs(x - mark))
    sizes = _GROWTH * scale
    # Central differences need cells across which the drift does less than the noise.
    at = (x[:, None], pace.times)
    for_drift = np.median(equation.a(*at) / np.abs(equation.drift(*at)), axis=1)
    sizes = np.fmax(np.minimum(sizes, for_drift), sizes / _DRIFT_REFINEMENT)
    if pace.is_fine_in_tails:
        widest = _FINE_TAIL * equation.length
        return np.minimum(sizes, np.clip(for_drift, widest / _DRIFT_REFINEMENT, widest))
    return np.where(from_start < _CORE * equation.length, sizes, _FAR_GROWTH * scale)


def _followed(equation: Equation, low: float, high: float, times: Array) -> list[Followed]:
    first, last = equation.usual_starts
    length = equation.length
    core = np.linspace(max(first - 2 * length, low), min(last + 2 * length, high), 259)[1:-1].clip(low, high)
    found = []

    def follow(tree: Node, moments: Array, usual: float | None = None) -> None:
        if X not in tree.leaves or tree is X:
            return
        for t in moments if TIME in tree.leaves else [0.0]:
            function = partial(tree, t=t)
            found.append(Followed(function, usual_size(function(core)) if usual is None else usual))

    follow(equation.sigma, times[::2], 0.0)
    follow(equation.drift, times[::2], 0.1 * usual_size(equation.a(core[:, None], times)) / length)
    follow(equation.running, times[::2])
    follow(equation.discount, times[::2])
    if not equation.process.is_endless:
        for tree in equation.observables:
            follow(tree, np.array([equation.model.time]))
    return found
