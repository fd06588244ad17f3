"""Time, cut into phases: in each, the walls and the edges of the stop keep their order and what they do.

A phase ends when two curves cross, when one jumps, and when a part of the stop that rests on time alone changes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, count, pairwise

import numpy as np

from gpusticky.expressions.features import roots, sudden_times
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, X
from gpusticky.model.walls import Surface
from gpusticky.solvers.interface import Check
from gpusticky.solvers.line.finite_differences.bisection import Followed, bisected, usual_size
from gpusticky.solvers.line.finite_differences.curves import Curve, curves_of, fixed
from gpusticky.solvers.line.finite_differences.dates import brief_windows, clock_changes, during_any
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.layout import Layout
from gpusticky.solvers.line.finite_differences.regions import Interval, Regions, Zone, regions_during
from gpusticky.solvers.line.finite_differences.spacing import Pace, probe_points
from gpusticky.solvers.line.finite_differences.zeros import resolution
from gpusticky.solvers.line.mesh import Unsolved

_SAMPLES = 2**15 + 1  # times at which a block is searched for sudden ones
_LATER_SAMPLES = 2**10 + 1  # the same for each doubling of an endless time, after the first few
_MOST_PHASES = 5000
_SAME_TIME = 1e-11  # of the later one: two times that are closer are one
_BRIEF = 1 / 8  # of the longest time between two changes of the stop: a window that needs finer cells
_ROUNDINGS = 16  # by which the moments that stand for a phase keep clear of its ends
_MOMENTS = np.concatenate([[1e-7], (np.arange(15) + 0.5) / 15, [1 - 1e-7]])  # shares of a phase that stand for it


@dataclass(frozen=True, eq=False)
class Phase:
    start: float
    end: float
    layout: Layout
    knots: Array  # from `start` to `end`: the times on which a step must end
    is_sudden: bool  # whether it begins with a change, and not just with the next doubling of an endless time
    ends_block: bool


class Timeline:
    """The phases on the line between two cuts. They are made as they are asked for, since time may be endless."""

    def __init__(
        self,
        equation: Equation,
        times: Sequence[float],
        cuts: Sequence[Interval],
        reach: float,
        check: Check,
        *,
        is_fine_in_tails: bool = False,
    ) -> None:
        """The last of `cuts` ends the line. The others are edges, so that a shorter line has the same cells."""
        self.equation = equation
        self.times = np.asarray(times)
        self.cuts = cuts[-1]
        self.reach = reach
        self.is_fine_in_tails = is_fine_in_tails
        self.instant_windows: list[Interval] = []  # of the stop, so far: those that are too short to be phases
        self._check = check
        marks = [*equation.start_range, *self.cuts]
        grid = probe_points(*self.cuts, marks, 1e-9 * min(equation.length, self.cuts[1] - self.cuts[0]))
        near = np.clip(equation.component.span.x0 + equation.length * np.linspace(-8, 8, 8193), *self.cuts)
        self._own_curves = tuple(curves_of(equation, np.union1d(grid, near)))
        self.curves = [*self._own_curves, *(fixed(place) for pair in cuts for place in pair)]
        self._layouts: dict[object, Layout] = {}
        self._made: list[Phase] = []
        self._coming = self._phases()

    def __iter__(self) -> Iterator[Phase]:
        for index in count():
            if index == len(self._made):
                phase = next(self._coming, None)
                if phase is None:
                    return
                self._made.append(phase)
            yield self._made[index]

    def stop_at(self, t: float, *, is_last: bool = False) -> Node:
        """Where the stop holds at the time t, or in a window that cannot be told from it. Time may end at t."""
        duration = self.equation.model.time
        margin = 2 * _SAME_TIME * max(t, duration)
        if is_last:
            latest = t
        else:
            latest = t + margin
        windows = [(start, end) for start, end in self.instant_windows if t - margin <= start < latest]
        return during_any(self.equation.stop, t, windows, duration)

    def _blocks(self) -> Iterator[Interval]:
        time = self.equation.model.time
        yield 0.0, time
        if self.equation.process.is_endless:
            # Diffusion crosses the line in a time of about reach², and some barriers take 2^50 times as long.
            for doubling in range(2 * math.ceil(math.log2(self.reach)) + 50):
                yield time * 2.0**doubling, time * 2.0 ** (doubling + 1)

    def _phases(self) -> Iterator[Phase]:
        occupied = [self.equation.start_range]
        is_sudden = True
        for block, (first, last) in enumerate(self._blocks()):
            grid = np.linspace(first, last, _SAMPLES if block < 8 else _LATER_SAMPLES)
            sudden = self._sudden_times(grid)
            grid = np.union1d(grid, sudden)
            # A date at the very end of the block must not fall off the grid.
            wider = np.append(grid, last * (1 + _SAME_TIME / 2))
            dates = clock_changes(self.equation.stop, wider, self.equation.model.time)
            self.instant_windows += brief_windows(np.union1d(dates, [first, last]), _SAME_TIME * last)
            events = np.union1d(dates, self._crossings_and_jumps(grid, sudden))
            if len(self._made) + events.size > _MOST_PHASES:
                raise Unsolved(f"its walls or its stop change over {_MOST_PHASES:,} times before all paths end")
            knots = self._knots(first, last, sudden)
            bounds = _between(first, last, events)
            shortest = self._shortest(bounds, events, block)
            brief_edges: tuple[Curve, ...] = ()
            windows = np.diff(_between(first, last, dates))
            if windows.min() < _BRIEF * windows.max():
                shortest = min(shortest, float(windows.min()))
                brief_edges = self._own_curves
            for start, end in pairwise(bounds):
                self._check()
                own_knots = _between(start, end, knots)
                moments = _moments(start, end)
                regions = regions_during(self.equation, self.curves, self.cuts, moments, own_knots, occupied)
                if self._made:
                    _require_steady_walls(self._made[-1].layout.regions, regions, start, self.equation)
                pace = Pace(moments[::4], shortest, self.reach, brief_edges, self.is_fine_in_tails)
                layout = self._layout(regions, pace)
                yield Phase(start, end, layout, own_knots, is_sudden, end == last)
                occupied = _occupied(regions, moments[-1])
                is_sudden = end < last or bool(np.any(np.abs(events - last) <= _SAME_TIME * last))

    def _shortest(self, bounds: Array, events: Array, block: int) -> float:
        """The least time from a sharp law to the next event, or to a time that is asked for."""
        if block and not events.size:
            return self.equation.model.time
        if self.equation.process.is_endless:
            return float(np.median(np.diff(bounds)))
        since = self.times - bounds[np.searchsorted(bounds, self.times * (1 - _SAME_TIME)) - 1]
        return float(min(np.median(np.diff(bounds)), since.min()))

    def _layout(self, regions: Regions, pace: Pace) -> Layout:
        """A line on which nothing moves keeps its mesh from one phase to the next."""
        if regions.is_moving:
            return Layout.of(self.equation, regions, pace)
        # The fitted powers of a singular end differ a little from one time to another.
        roles = [(anchor.wall, anchor.stops, anchor.stop_side, anchor.absorbs) for anchor in regions.anchors]
        later = [(anchor.stops_once_absorbed, anchor.stops_on_wall, anchor.curve) for anchor in regions.anchors]
        key = (tuple(roles), tuple(later), regions.zones, regions.places(pace.times[:1]).tobytes(), pace.brief_edges)
        if key not in self._layouts:
            self._layouts[key] = Layout.of(self.equation, regions, pace)
        return self._layouts[key]

    def _sudden_times(self, grid: Array) -> Array:
        equation = self.equation
        trees = [*equation.rates, equation.stop]
        if equation.process.stop:
            trees += equation.question.observables
        found = [sudden_times(tree, grid) for tree in trees if TIME in tree.leaves]
        return np.unique(np.concatenate([[], *found]))

    def _crossings_and_jumps(self, grid: Array, sudden: Array) -> Array:
        """The times at which the curves make a phase end."""
        equation = self.equation
        found = []
        moving = [curve for curve in self.curves if curve.is_moving]
        for curve in moving:
            found.append(sudden[_jumps(curve, sudden, equation)])
        for one, other in combinations(self.curves, 2):
            if one.is_moving or other.is_moving:
                found.append(roots(partial(self._order, one, other), grid))
        return np.unique(np.concatenate([[], *found]))

    def _order(self, one: Curve, other: Curve, t: Array) -> Array:
        """The sign of this says which is higher. It is 0 while they coincide, and NaN while one does not exist."""
        place = one.place(t)
        gap = place - other.place(t)
        return np.where(np.abs(gap) <= resolution(place, self.equation.length) / 2, 0.0, gap)

    def _knots(self, first: float, last: float, sudden: Array) -> Array:
        """The sudden times, those that are asked for, and more wherever something changes fast."""
        equation = self.equation
        trees = list(equation.rates)
        if equation.process.stop:
            trees += equation.question.observables
        places = np.clip(equation.component.span.x0 + equation.length * np.array([-0.7, 0.1, 0.9]), *self.cuts)
        functions = [curve.place for curve in self.curves if curve.is_moving]
        for tree in trees:
            if TIME in tree.leaves and not (equation.process.has_singular_start and tree is equation.component.drift):
                inside = equation.on(None, tree, stopped=True)
                functions += [partial(inside, x) for x in (places if X in inside.leaves else places[:1])]
        grid = np.linspace(first, last, 259)[1:-1]
        followed = [Followed(function, usual_size(function(grid))) for function in functions]
        knots = bisected(_between(first, last, sudden), followed, last - first, np.abs)
        if equation.process.is_endless:
            return knots
        return np.union1d(knots, self.times)


def _moments(start: float, end: float) -> Array:
    margin = _ROUNDINGS * np.spacing(end)
    return np.clip(start + (end - start) * _MOMENTS, start + margin, end - margin)


def _between(start: float, end: float, times: Array) -> Array:
    """`start`, the distinct `times` that lie clearly after it and before `end`, and `end`."""
    margin = _SAME_TIME * end
    inner = times[(start + margin < times) & (times < end - margin)]
    inner = inner[np.diff(inner, prepend=start) > _SAME_TIME * inner]
    return np.concatenate([[start], inner, [end]])


def _jumps(curve: Curve, times: Array, equation: Equation) -> Array:
    """Whether a curve jumps at each of these times: its change then does not shrink with the interval."""
    step = resolution(times, equation.model.time)
    close, wide = (np.abs(curve.place(times + k * step) - curve.place(times - k * step)) for k in (1, 100))
    return (close > wide / 2) & (close > 1e-9 * equation.length)


def _occupied(regions: Regions, t: float) -> list[Interval]:
    """Where paths may be at the time t."""
    (places,) = regions.places(np.array([t]))
    found = []
    for zone, (low, high) in zip(regions.zones, pairwise(places), strict=True):
        if zone is Zone.LIVE:
            margin = 1e-6 * (high - low)
            found.append((low + margin, high - margin))
    return found


def _require_steady_walls(before: Regions, after: Regions, t: float, equation: Equation) -> None:
    step = resolution(t, equation.model.time)
    for regions in (before, after):
        for index, anchor in enumerate(regions.anchors):
            if not (isinstance(anchor.wall, Surface) and regions.is_beside_live(index)):
                continue
            is_stop = anchor.stops and not anchor.reactivity
            if _jumps(anchor.curve, np.array([t]), equation)[0] and t > step and not is_stop:
                raise Unsolved(
                    f"the wall {anchor.wall.name} jumps at t = {t:.6g}, and nothing says where the paths on it or "
                    "behind it go. Move it along a steep ramp"
                )
