"""Time, cut into phases: in each, the walls and the edges of the stop keep their order and what they do.

A phase ends when two curves cross, when one jumps, and when a part of the stop that rests on time alone changes. A
finite time is one block of phases. An endless time is a series of blocks, each of which doubles it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node
from gpusticky.solvers.interface import Check, Unsolved
from gpusticky.solvers.line.finite_differences.anchors import Zone
from gpusticky.solvers.line.finite_differences.curves import Curve, curves_of, fixed
from gpusticky.solvers.line.finite_differences.dates import brief_windows, clock_changes, during_any
from gpusticky.solvers.line.finite_differences.equation import Equation, Interval
from gpusticky.solvers.line.finite_differences.events import (
    SAME_TIME,
    between,
    crossings_and_jumps,
    jumps,
    knots_between,
    sudden_times_on,
)
from gpusticky.solvers.line.finite_differences.layout import Layout
from gpusticky.solvers.line.finite_differences.regions import Regions, regions_during
from gpusticky.solvers.line.finite_differences.spacing import Pace, probe_grid
from gpusticky.solvers.line.finite_differences.zeros import resolution

# These counts trade time against how narrow a feature is seen.
_SAMPLES = 2**15 + 1  # times at which a block is searched for sudden ones
_LATER_SAMPLES = 2**10 + 1  # the same, after the first few blocks
_FIRST_BLOCKS = 8
_NEAR_START = np.linspace(-8, 8, 8193)  # in lengths: where the stop is searched most closely

_MOST_PHASES = 5000
_BARRIER_DOUBLINGS = 50  # some barriers take 2^50 times as long to cross as the line does
_BRIEF = 1 / 8  # of the longest time between two changes of the stop: a window that needs finer cells
_ROUNDINGS = 16  # by which the moments that stand for a phase keep clear of its ends
_NEAR_END = 1e-7  # of a phase
_MOMENTS = np.concatenate([[_NEAR_END], (np.arange(15) + 0.5) / 15, [1 - _NEAR_END]])  # of a phase: they stand for it
_MOMENTS_PER_MESH_MOMENT = 4
_INSIDE_ZONE = 1e-6  # of its width: paths that are in a zone do not count as being in the next

# A moment just after a phase's start.
_AFTER_OF_START = 4e-12  # the time of a change is known to about 1e-12 of itself
_AFTER_OF_PHASE = 1e-60  # for a start at 0, where a drift may be infinite
_MOST_AFTER = 1e-2  # of the phase


@dataclass(frozen=True, eq=False)
class Phase:
    start: float
    end: float
    layout: Layout
    knots: Array  # from `start` to `end`: the times on which a step must end
    is_sudden: bool  # whether it begins with a change, and not just with the next doubling of an endless time
    ends_block: bool

    @property
    def duration(self) -> float:
        return self.end - self.start

    @property
    def just_after_start(self) -> float:
        """A moment that is in the phase, whatever rounding has done to its start."""
        margin = max(_AFTER_OF_START * self.start, _AFTER_OF_PHASE * self.duration)
        return self.start + min(margin, _MOST_AFTER * self.duration)

    @property
    def just_before_end(self) -> float:
        return self.end - _NEAR_END * self.duration


class _Block(NamedTuple):
    bounds: Array  # of its phases
    knots: Array
    ends_suddenly: bool
    shortest: float  # as in `Pace`
    brief_edges: tuple[Curve, ...]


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

        low, high = self.cuts
        grid = probe_grid(equation, low, high, [*equation.start_range, low, high])
        grid = np.union1d(grid, equation.near_start(_NEAR_START, self.cuts))
        self._own_curves = tuple(curves_of(equation, grid))
        self.curves = list(self._own_curves)
        for lower_cut, upper_cut in cuts:
            self.curves += [fixed(lower_cut), fixed(upper_cut)]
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

    @property
    def first_phase(self) -> Phase:
        return next(iter(self))

    @property
    def has_moving_curve(self) -> bool:
        return any(curve.is_moving for curve in self.curves)

    def stop_at(self, t: float, *, is_last: bool = False) -> Node:
        """Where the stop holds at the time t, or in a window that cannot be told from it. Time may end at t."""
        duration = self.equation.model.time
        margin = 2 * SAME_TIME * max(t, duration)
        latest = t + margin
        if is_last:
            latest = t
        windows = [(start, end) for start, end in self.instant_windows if t - margin <= start < latest]
        return during_any(self.equation.stop, t, windows, duration)

    def _phases(self) -> Iterator[Phase]:
        equation = self.equation
        occupied = [equation.start_range]
        is_sudden = True
        for block in self._blocks():
            for start, end in pairwise(block.bounds):
                self._check()
                knots = between(start, end, block.knots)
                moments = _moments(start, end)
                regions = regions_during(equation, self.curves, self.cuts, moments, knots, occupied)
                if self._made:
                    _require_steady_walls(self._made[-1].layout.regions, start, equation)
                    _require_steady_walls(regions, start, equation)
                mesh_moments = moments[::_MOMENTS_PER_MESH_MOMENT]
                pace = Pace(mesh_moments, block.shortest, self.reach, block.brief_edges, self.is_fine_in_tails)
                ends_block = end == block.bounds[-1]
                yield Phase(start, end, self._layout(regions, pace), knots, is_sudden, ends_block)
                occupied = _occupied(regions, moments[-1])
                is_sudden = block.ends_suddenly or not ends_block

    def _blocks(self) -> Iterator[_Block]:
        time = self.equation.model.time
        yield self._block(0.0, time, _SAMPLES)
        if not self.equation.process.is_endless:
            return
        # Diffusion crosses the line in a time of about reach².
        doublings = 2 * math.ceil(math.log2(self.reach)) + _BARRIER_DOUBLINGS
        for doubling in range(1, doublings + 1):
            samples = _LATER_SAMPLES
            if doubling < _FIRST_BLOCKS:
                samples = _SAMPLES
            yield self._block(time, 2 * time, samples)
            time *= 2

    def _block(self, first: float, last: float, samples: int) -> _Block:
        equation = self.equation
        grid = np.linspace(first, last, samples)
        sudden = sudden_times_on(equation, grid)
        grid = np.union1d(grid, sudden)
        # A date at the very end of the block must not fall off the grid.
        wider = np.append(grid, last * (1 + SAME_TIME / 2))
        dates = clock_changes(equation.stop, wider, equation.model.time)
        self.instant_windows += brief_windows(np.union1d(dates, [first, last]), SAME_TIME * last)
        events = np.union1d(dates, crossings_and_jumps(equation, self.curves, grid, sudden))
        if len(self._made) + events.size > _MOST_PHASES:
            raise Unsolved(f"its walls or its stop change over {_MOST_PHASES:,} times before all paths end")

        knots = knots_between(equation, self.curves, self.cuts, between(first, last, sudden))
        if not equation.process.is_endless:
            knots = np.union1d(knots, self.times)
        bounds = between(first, last, events)
        shortest = self._shortest(bounds, events)
        brief_edges: tuple[Curve, ...] = ()
        windows = np.diff(between(first, last, dates))
        if windows.min() < _BRIEF * windows.max():
            shortest = min(shortest, float(windows.min()))
            brief_edges = self._own_curves
        ends_suddenly = bool(np.any(np.abs(events - last) <= SAME_TIME * last))
        return _Block(bounds, knots, ends_suddenly, shortest, brief_edges)

    def _shortest(self, bounds: Array, events: Array) -> float:
        """The least time from a sharp law to the next event, or to a time that is asked for."""
        if bounds[0] > 0 and not events.size:
            return self.equation.model.time
        usual = float(np.median(np.diff(bounds)))
        if self.equation.process.is_endless:
            return usual
        phase_starts = bounds[np.searchsorted(bounds, self.times * (1 - SAME_TIME)) - 1]
        return min(usual, float(np.min(self.times - phase_starts)))

    def _layout(self, regions: Regions, pace: Pace) -> Layout:
        """A line on which nothing moves keeps its mesh from one phase to the next."""
        if regions.is_moving:
            return Layout.of(self.equation, regions, pace)
        # The fitted powers of a singular end differ a little from one time to another, and so are left out.
        roles = tuple(replace(anchor, singularity=None, is_cut=False) for anchor in regions.anchors)
        key = (roles, regions.zones, regions.places_at(pace.times[0]).tobytes(), pace.brief_edges)
        if key not in self._layouts:
            self._layouts[key] = Layout.of(self.equation, regions, pace)
        return self._layouts[key]


def _moments(start: float, end: float) -> Array:
    margin = _ROUNDINGS * np.spacing(end)
    return np.clip(start + (end - start) * _MOMENTS, start + margin, end - margin)


def _occupied(regions: Regions, t: float) -> list[Interval]:
    """Where paths may be at the time t."""
    found = []
    for zone, (low, high) in zip(regions.zones, pairwise(regions.places_at(t)), strict=True):
        if zone is Zone.LIVE:
            margin = _INSIDE_ZONE * (high - low)
            found.append((low + margin, high - margin))
    return found


def _require_steady_walls(regions: Regions, t: float, equation: Equation) -> None:
    """No wall that paths are beside may jump at the time t, unless it stops them."""
    if t <= resolution(t, equation.model.time):
        return
    for index, anchor in enumerate(regions.anchors):
        wall = anchor.wall
        if wall is None or wall.fixed_place is not None or not regions.is_beside_live(index):
            continue
        is_stop = anchor.stops and not anchor.reactivity
        if not is_stop and jumps(equation, anchor.curve, np.array([t]))[0]:
            raise Unsolved(
                f"the wall {wall.name} jumps at t = {t:.6g}, and nothing says where the paths on it or "
                "behind it go. Move it along a steep ramp"
            )
