"""The line during one stretch of time: where paths live, where they stop, and what each wall does."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, ZERO, Node, constant
from gpusticky.model.walls import End, Level, Surface
from gpusticky.solvers.line.finite_differences.curves import Curve
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.singularity import Singularity, singularity_beside
from gpusticky.solvers.line.finite_differences.zeros import is_tied, resolution, with_ties_at_place
from gpusticky.solvers.line.mesh import Unsolved

Interval = tuple[float, float]
LineWall = End | Surface | Level

_WILD_NOISE = 3  # in the log of a distance: with less, no path gets within rounding of a zero of σ
_SHARES = np.array([1e-3, 0.27, 0.5, 0.81, 0.999])  # of a stretch, in space or in time: where it is sampled


class Zone(Enum):
    LIVE = "paths may be there"
    STOP = "the stop holds there"
    EMPTY = "it is outside the walls, or paths cannot get there"


Beside = dict[int, Zone | None]  # the zones below (−1) and above (1) an anchor, or None where the line ends


@dataclass(frozen=True)
class Anchor:
    """A curve that the mesh follows."""

    curve: Curve
    is_moving: bool
    wall: LineWall | None = None
    is_cut: bool = False  # the mesh ends here, though the line goes on
    absorbs: bool = False  # a path that comes here stays
    stops: bool = False  # a path that comes here ends
    stop_side: int = 0  # where that path is taken to be: just below (−1), just above (1), or on it
    stops_on_wall: bool = False  # whether the wall's flag is 1 for that path
    stops_once_absorbed: bool = False  # for a wall with a reactivity
    singularity: Singularity | None = None

    @property
    def reactivity(self) -> Node | None:
        if isinstance(self.wall, Surface):
            return self.wall.reactivity
        return None

    @property
    def is_passable(self) -> bool:
        return not (self.stops or self.absorbs or self.is_cut or isinstance(self.wall, End | Surface))


class Regions(NamedTuple):
    anchors: tuple[Anchor, ...]
    zones: tuple[Zone, ...]  # between each anchor and the next

    @property
    def is_moving(self) -> bool:
        return any(anchor.is_moving for anchor in self.anchors)

    def places(self, t: Array) -> Array:
        """times × anchors."""
        return np.stack([anchor.curve.place(t) for anchor in self.anchors], axis=-1)

    def is_beside_live(self, index: int) -> bool:
        return Zone.LIVE in self.zones[max(index - 1, 0) : index + 1]


def regions_during(
    equation: Equation,
    curves: Sequence[Curve],
    cuts: Interval,
    times: Array,
    knots: Array,
    occupied: Sequence[Interval],
) -> Regions:
    """No two `curves` cross during `times`, which lie inside one phase. At first paths are in the `occupied` parts.

    The coefficients are smooth between `knots`.
    """
    anchors = _ordered(equation, curves, cuts, times)
    bare = Regions(tuple(anchors), ())
    places = bare.places(times)
    moment = _widest_moment(places)
    t = float(times[moment])
    zones = _zones(equation, places[moment], t)
    # A drift that lasts only a moment still takes paths off a wall.
    all_times = np.union1d(times, (knots[:-1] + knots[1:]) / 2)
    anchors = [
        _described(equation, anchor, float(places[moment, index]), t, _beside(zones, index), all_times)
        for index, anchor in enumerate(anchors)
    ]
    # A wall that starts on the paths has left them behind by the first of the times.
    margin = 1e-8 * equation.length + np.abs(places[1] - places[0]).max() / 4
    widened = [(low - margin, high + margin) for low, high in occupied]
    regions = Regions(tuple(anchors), tuple(_reached(anchors, zones, places[0], widened)))
    _require_live_throughout(equation, regions, places, times)
    return regions


def _widest_moment(places: Array) -> int:
    """Curves that only touch, or a band that is thin at some moment, are told apart when they are furthest apart."""
    widths = np.diff(places, axis=1)
    shares_of_widest = widths / widths.max(axis=0)
    narrowest = shares_of_widest.min(axis=1)
    return int(np.argmax(narrowest))


def _ordered(equation: Equation, curves: Sequence[Curve], cuts: Interval, times: Array) -> list[Anchor]:
    """The curves that lie between the cuts, from below. Of those that coincide, the first stands for all."""
    found: list[tuple[Array, Anchor]] = []
    for curve in curves:
        places = curve.place(times)
        margin = resolution(places, equation.length)
        is_between = (cuts[0] - margin <= places) & (places <= cuts[1] + margin)
        if np.mean(is_between) <= 0.5:
            continue
        if not any(np.all(np.abs(places - other) <= margin) for other, _ in found):
            found.append((places, Anchor(curve, bool(np.ptp(places)))))
    found.sort(key=lambda pair: float(np.mean(pair[0])))
    return [anchor for _, anchor in found]


def _zones(equation: Equation, places: Array, t: float) -> list[Zone]:
    middles = (places[:-1] + places[1:]) / 2
    is_inside = _is_inside(equation, middles, t)
    holds = equation.on(None, equation.stop)(middles, t) == 1
    zones = []
    for inside, stops in zip(is_inside, holds, strict=True):
        if not inside:
            zones.append(Zone.EMPTY)
        elif stops:
            zones.append(Zone.STOP)
        else:
            zones.append(Zone.LIVE)
    return zones


def _is_inside(equation: Equation, x: Array, t: Array | float) -> Array:
    found = np.ones(np.shape(x), bool)
    for surface in equation.process.surfaces:
        found &= surface.inside(x, t) >= 0
    return found


def _beside(zones: Sequence[Zone], index: int) -> Beside:
    padded = [None, *zones, None]
    return {-1: padded[index], 1: padded[index + 1]}


def _wall_at(equation: Equation, x: float, t: float) -> LineWall | None:
    found: list[LineWall] = []
    for wall in equation.process.walls:
        if isinstance(wall, End | Level):
            if abs(wall.at - x) <= 2 * resolution(x, equation.length):
                found.append(wall)
        elif isinstance(wall, Surface) and is_tied(wall.inside, x, equation.length, t):
            found.append(wall)
    holding = [wall for wall in found if wall.holds_paths]
    if len(holding) > 1:
        raise Unsolved(
            f"the walls {holding[0].name} and {holding[1].name} are in one place, and both hold paths. Keep one of them"
        )
    return next(iter(holding + found), None)


def _described(equation: Equation, anchor: Anchor, x: float, t: float, beside: Beside, times: Array) -> Anchor:
    """The anchor at x, with all that it does."""
    wall = _wall_at(equation, x, t)
    is_infinitely_sticky = wall is not None and wall.kappa is constant(math.inf)
    absorbs = is_infinitely_sticky or (isinstance(wall, End) and wall.absorbs)
    anchor = replace(anchor, wall=wall, absorbs=absorbs)
    live_sides = [side for side, zone in beside.items() if zone is Zone.LIVE]
    singularity = _singularity_at(equation, anchor, live_sides, times)
    if singularity:
        if wall is None:
            # A drift that points outward takes paths to where the problem is not defined.
            absorbs = singularity.is_at_rest
        else:
            absorbs = singularity.is_trap or (is_infinitely_sticky and singularity.is_reachable)
        anchor = replace(anchor, singularity=singularity, absorbs=absorbs)
        _require_plain_wall_on_pole(anchor, singularity)
        if not singularity.is_reachable:
            return _out_of_reach(equation, anchor, x, live_sides[0], t)
    anchor = _with_stop(equation, anchor, x, t, beside)
    is_outermost = None in beside.values()
    return replace(anchor, is_cut=is_outermost and wall is None and not (anchor.stops or anchor.absorbs))


def _singularity_at(equation: Equation, anchor: Anchor, live_sides: list[int], times: Array) -> Singularity | None:
    if len(live_sides) == 1:
        return singularity_beside(equation, anchor.curve, live_sides[0], times)
    if not (live_sides and isinstance(anchor.wall, Level)):
        return None
    below, above = (singularity_beside(equation, anchor.curve, side, times) for side in live_sides)
    poles = [found for found in (below, above) if found and found.is_regular_pole]
    if not poles:
        return None
    if len(poles) == 1 or not poles[0].is_like(poles[1]):
        raise Unsolved(
            f"--drift has a pole on the level {anchor.wall.name} that differs from one side to the other, so its skew "
            "has no meaning. Use a wall with inside"
        )
    return poles[0]


def _require_plain_wall_on_pole(anchor: Anchor, singularity: Singularity) -> None:
    """Stickiness and reactivity act by the local time. A pole that repels makes that 0, and one that attracts ∞."""
    wall = anchor.wall
    attracts = singularity.is_regular_pole and singularity.push < 0
    if attracts and isinstance(wall, Surface | Level) and wall.holds_paths and not anchor.absorbs:
        raise Unsolved(
            f"--drift has a pole that draws paths to the wall {wall.name}, where a finite kappa or reactivity has no "
            "meaning. Give it kappa = 0 to reflect, or kappa = inf to absorb"
        )


def _out_of_reach(equation: Equation, anchor: Anchor, x: float, side: int, t: float) -> Anchor:
    """Paths may come as close to this place as they like, but only one that starts there is ever on it."""
    singularity = anchor.singularity
    assert singularity is not None
    hides_a_stop = x == 0 and equation.on(None, equation.stop)(side * 1e-100 * equation.length, t) == 1
    if hides_a_stop and singularity.is_at_rest and (singularity.noise > _WILD_NOISE or equation.process.is_endless):
        raise Unsolved("its stop is too close to where --sigma vanishes. State the problem in log(x)")
    if singularity.is_trap and equation.start_range == (x, x):
        return anchor
    if singularity.is_trap and equation.process.is_endless:
        return replace(anchor, wall=None, absorbs=False, is_cut=True)
    return replace(anchor, wall=None)


def _with_stop(equation: Equation, anchor: Anchor, x: float, t: float, beside: Beside) -> Anchor:
    def holds_on(wall: LineWall | None) -> bool:
        stop = equation.on(wall, equation.stop)
        if anchor.wall is None and stop(x, t) == 1:
            return True
        return bool(with_ties_at_place(stop, x, t, equation.length)(x, t) == 1)

    stop_sides = [side for side, zone in beside.items() if zone is Zone.STOP]
    if anchor.reactivity:
        anchor = replace(anchor, stops_once_absorbed=holds_on(anchor.wall))
        touches = holds_on(None)
    else:
        touches = holds_on(anchor.wall)
    if touches and anchor.wall:
        return replace(anchor, stops=True, stops_on_wall=not anchor.reactivity)
    if touches:
        return replace(anchor, stops=True, stop_side=next(iter(stop_sides), 0))
    # A path that comes to the edge of a stop is in it at once, if it can go that way.
    for side in stop_sides:
        if not (anchor.absorbs or _never_leaves_toward(anchor.wall, side)):
            return replace(anchor, stops=True, stop_side=side)
    # As in the sampler, an inequality whose edge is a wall is met when that wall is.
    if isinstance(anchor.wall, End | Surface) and not stop_sides:
        for side in (side for side, zone in beside.items() if zone is not Zone.LIVE):
            if equation.on(None, equation.stop)(x + side * resolution(x, equation.length), t) == 1:
                return replace(anchor, stops=True, stop_side=side, stops_on_wall=not anchor.reactivity)
    return anchor


def _never_leaves_toward(wall: LineWall | None, side: int) -> bool:
    if not isinstance(wall, Level):
        return False
    # The skew is the chance of leaving upward.
    if side > 0:
        return wall.skew is ZERO
    return wall.skew is ONE


def _reached(anchors: Sequence[Anchor], zones: list[Zone], places: Array, occupied: Sequence[Interval]) -> list[Zone]:
    """`zones`, less the live ones that no path gets to. The coefficients need not be defined there."""
    is_reached = [
        zone is Zone.LIVE and any(low <= end and start <= high for start, end in occupied)
        for zone, (low, high) in zip(zones, pairwise(places), strict=True)
    ]
    for index in range(1, len(zones)):
        is_reached[index] |= is_reached[index - 1] and anchors[index].is_passable and zones[index] is Zone.LIVE
    for index in reversed(range(len(zones) - 1)):
        is_reached[index] |= is_reached[index + 1] and anchors[index + 1].is_passable and zones[index] is Zone.LIVE
    return [
        Zone.EMPTY if zone is Zone.LIVE and not reached else zone
        for zone, reached in zip(zones, is_reached, strict=True)
    ]


def _require_live_throughout(equation: Equation, regions: Regions, places: Array, times: Array) -> None:
    """A check that the curves are all there are. It fails for an edge that has no formula and appears later."""
    shares = np.union1d(np.linspace(0, 1, 130)[1:-1], _SHARES)
    stop = equation.on(None, equation.stop)
    for index, zone in enumerate(regions.zones):
        if zone is not Zone.LIVE:
            continue
        low = places[:, index, None]
        width = places[:, index + 1, None] - low
        x = low + width * shares
        is_clear = _is_inside(equation, x, times[:, None]) & (stop(x, times[:, None]) == 0)
        is_wide = np.abs(width) > 1e4 * resolution(low, equation.length)
        if not np.isfinite(width).all() or np.any(is_wide & ((width < 0) | ~is_clear)):
            raise Unsolved(
                "the edge of a wall or of the stop cannot be followed in time. Write it with the component alone on "
                "one side, as in x >= f(t)"
            )
