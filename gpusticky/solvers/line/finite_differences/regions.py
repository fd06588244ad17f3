"""The line during one stretch of time: its anchors, and whether paths live or stop between them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.line.finite_differences.anchors import Anchor, Beside, Zone, described
from gpusticky.solvers.line.finite_differences.curves import Curve
from gpusticky.solvers.line.finite_differences.equation import Equation, Interval
from gpusticky.solvers.line.finite_differences.zeros import resolution

_CLOSE = 1e-8  # in lengths: paths that are this close to a stretch are in it
# Of a stretch: where it is checked. They are even, with two near the ends and three that are no round numbers.
_SHARES = np.union1d(np.linspace(0, 1, 130)[1:-1], [1e-3, 0.27, 0.5, 0.81, 0.999])
_THINNEST_CHECKED = 1e4  # times the resolution: in a thinner stretch, rounding could fail the check


class Regions(NamedTuple):
    anchors: tuple[Anchor, ...]
    zones: tuple[Zone, ...]  # between each anchor and the next

    @property
    def is_moving(self) -> bool:
        return any(anchor.is_moving for anchor in self.anchors)

    def is_stretch_moving(self, index: int) -> bool:
        return self.anchors[index].is_moving or self.anchors[index + 1].is_moving

    def places(self, times: Array) -> Array:
        """times × anchors."""
        return _places(self.anchors, times)

    def places_at(self, t: float) -> Array:
        return self.places(np.array([t]))[0]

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
    bare_anchors = _ordered(equation, curves, cuts, times)
    places = _places(bare_anchors, times)
    moment = _widest_moment(places)
    t = float(times[moment])
    zones = _zones(equation, places[moment], t)

    # A drift that lasts only a moment still takes paths off a wall.
    all_times = np.union1d(times, (knots[:-1] + knots[1:]) / 2)
    anchors = []
    for index, anchor in enumerate(bare_anchors):
        anchors.append(described(equation, anchor, float(places[moment, index]), t, _beside(zones, index), all_times))

    # A wall that starts on the paths has left them behind by the first of the times.
    margin = _CLOSE * equation.length + np.abs(places[1] - places[0]).max() / 4
    widened = [(low - margin, high + margin) for low, high in occupied]
    regions = Regions(tuple(anchors), _reached(anchors, zones, places[0], widened))
    _require_live_throughout(equation, regions, places, times)
    return regions


def _places(anchors: Sequence[Anchor], times: Array) -> Array:
    return np.stack([anchor.curve.place(times) for anchor in anchors], axis=-1)


def _widest_moment(places: Array) -> int:
    """Curves that only touch, or a band that is thin at some moment, are told apart when they are furthest apart."""
    widths = np.diff(places, axis=1)
    shares_of_widest = widths / widths.max(axis=0)
    narrowest = shares_of_widest.min(axis=1)
    return int(np.argmax(narrowest))


def _ordered(equation: Equation, curves: Sequence[Curve], cuts: Interval, times: Array) -> list[Anchor]:
    """The curves that lie between the cuts, from below. Of those that coincide, the first stands for all."""
    low, high = cuts
    anchors = []
    tracks: list[Array] = []  # each one's places at the times
    for curve in curves:
        track = curve.place(times)
        margin = resolution(track, equation.length)
        is_between = (low - margin <= track) & (track <= high + margin)
        if np.mean(is_between) <= 0.5:
            continue
        if any(np.all(np.abs(track - other) <= margin) for other in tracks):
            continue
        anchors.append(Anchor(curve, is_moving=bool(np.ptp(track))))
        tracks.append(track)
    order = np.argsort([np.mean(track) for track in tracks], kind="stable")
    return [anchors[index] for index in order]


def _zones(equation: Equation, places: Array, t: float) -> list[Zone]:
    middles = (places[:-1] + places[1:]) / 2
    is_inside = equation.is_inside(middles, t)
    holds = equation.free_stop(middles, t) == 1
    zones = []
    for inside, stops in zip(is_inside, holds, strict=True):
        if not inside:
            zones.append(Zone.EMPTY)
        elif stops:
            zones.append(Zone.STOP)
        else:
            zones.append(Zone.LIVE)
    return zones


def _beside(zones: Sequence[Zone], index: int) -> Beside:
    padded = [None, *zones, None]
    return {-1: padded[index], 1: padded[index + 1]}


def _reached(
    anchors: Sequence[Anchor], zones: list[Zone], places: Array, occupied: Sequence[Interval]
) -> tuple[Zone, ...]:
    """`zones`, less the live ones that no path gets to. The coefficients need not be defined there."""
    is_live = [zone is Zone.LIVE for zone in zones]
    is_reached = []
    for index, (low, high) in enumerate(pairwise(places)):
        has_paths = any(low <= end and start <= high for start, end in occupied)
        is_reached.append(is_live[index] and has_paths)
    # Paths spread upward, and then downward. The anchor below a zone has the zone's index.
    for index in range(1, len(zones)):
        if is_live[index] and is_reached[index - 1] and anchors[index].is_passable:
            is_reached[index] = True
    for index in reversed(range(len(zones) - 1)):
        if is_live[index] and is_reached[index + 1] and anchors[index + 1].is_passable:
            is_reached[index] = True

    found = list(zones)
    for index in range(len(zones)):
        if is_live[index] and not is_reached[index]:
            found[index] = Zone.EMPTY
    return tuple(found)


def _require_live_throughout(equation: Equation, regions: Regions, places: Array, times: Array) -> None:
    """A check that the curves are all there are. It fails for an edge that has no formula and appears later."""
    t = times[:, None]
    for index, zone in enumerate(regions.zones):
        if zone is not Zone.LIVE:
            continue
        low = places[:, index, None]
        width = places[:, index + 1, None] - low
        x = low + width * _SHARES
        is_clear = equation.is_inside(x, t) & (equation.free_stop(x, t) == 0)
        is_wide = np.abs(width) > _THINNEST_CHECKED * resolution(low, equation.length)
        is_wrong = is_wide & ((width < 0) | ~is_clear)
        if not np.isfinite(width).all() or is_wrong.any():
            raise Unsolved(
                "the edge of a wall or of the stop cannot be followed in time. Write it with the component alone on "
                "one side, as in x >= f(t)"
            )
