"""Where the components live, and a few points at which to try an expression there.

Inside the package each component is measured from its origin: its lower wall, or else its upper one, or else 0.
So a wall far from 0 costs no digits.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusticky.expressions.bounds import Bounds
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import STOPPED, TIME, Node, apply, constant, contact, extreme, state, switch, where

LOWER = 0
UPPER = 1
SIDES = (LOWER, UPPER)

_PROBES = 16  # enough for a few points of each sort, and few enough to cost next to nothing
_PROBES_INSIDE = 4  # the last ones, at which no component is on a wall
_INSIDE = 2  # what stands for no side
_PROBED_SHARES = (0.05, 0.95)  # of a range. They keep clear of its ends.
# A point just inside a wall is this share of the wall's place away: five roundings of float32.
_NEAR_BY_PLACE = 3e-7
_NEAR_BY_LENGTH = 1e-7  # for a wall at 0, of the length that a path moves


def inward(side: int) -> int:
    if side == UPPER:
        return -1
    return 1


@dataclass(frozen=True)
class Span:
    """One component's stretch. An end with no wall is infinite."""

    index: int
    origin: float
    ends: tuple[float, float]
    x0: float
    length: float  # about how far a path moves
    # Where one of those numbers rests on parameters, it is nominal, and this is its tree.
    origin_formula: Node | None = None
    end_formulas: tuple[Node | None, Node | None] = (None, None)
    x0_formula: Node | None = None

    @property
    def origin_tree(self) -> Node:
        return self.origin_formula or constant(self.origin)

    def position(self, side: int) -> Node:
        """One of the `ends`, as a tree."""
        return self.end_formulas[side] or constant(self.ends[side])

    @property
    def x(self) -> Node:
        return state(self.index)

    @property
    def width(self) -> float:
        return self.ends[UPPER] - self.ends[LOWER]

    @property
    def walled_sides(self) -> list[int]:
        return [side for side in SIDES if math.isfinite(self.ends[side])]

    def flag(self, side: int) -> Node:
        """What stands in an expression for "this component is on that wall"."""
        return switch(2 * self.index + side)

    def near(self, side: int) -> float:
        """A point just inside a wall, which float32 too can tell from it."""
        return self.near_position(side).nominal

    def near_position(self, side: int) -> Node:
        end = self.position(side)
        by_place = _NEAR_BY_PLACE * apply("abs", end)
        by_length = _NEAR_BY_LENGTH * min(self.length, self.width)
        return end + inward(side) * where(apply(">", by_place, 0), by_place, by_length)


@dataclass(frozen=True)
class Domain:
    spans: tuple[Span, ...]
    time: float
    contacts: int = 0  # how many walls it has besides the ends of its spans
    is_endless: bool = False  # paths run until they stop, and `time` is only about how long that takes
    outlasts_time: bool = False  # paths may be stepped on past `time`

    @cached_property
    def box(self) -> dict[Node, Bounds]:
        """Bounds on every leaf."""
        if self.is_endless or self.outlasts_time:
            box = {TIME: Bounds(0.0, math.inf)}
        else:
            box = {TIME: Bounds(0.0, self.time)}
        box |= dict.fromkeys(self._path_flags, Bounds(0.0, 1.0))
        for span in self.spans:
            box |= dict.fromkeys(_places_of(span), Bounds(*span.ends))
            if span.end_formulas[UPPER]:  # the lower end is the origin, wherever that is
                box |= dict.fromkeys(_places_of(span), Bounds(span.ends[LOWER], math.inf))
            for side in SIDES:
                box[span.flag(side)] = Bounds(0.0, 1.0)
        return box

    @property
    def _path_flags(self) -> list[Node]:
        return [STOPPED, *map(contact, range(self.contacts))]

    @cached_property
    def _probes(self) -> dict[Node, Array]:
        """All components on their lower walls, all on their upper ones, and then mixtures with points inside."""
        generator = np.random.default_rng(0)
        probes = {TIME: self.time * generator.uniform(*_PROBED_SHARES, _PROBES)}
        mixtures = _PROBES - len(SIDES) - _PROBES_INSIDE
        for span in self.spans:
            low = max(span.ends[LOWER], span.x0 - span.length)
            high = min(span.ends[UPPER], span.x0 + span.length)
            x = low + (high - low) * generator.uniform(*_PROBED_SHARES, _PROBES)
            mixed_sides = generator.integers(_INSIDE + 1, size=mixtures)
            sides = np.concatenate([SIDES, mixed_sides, np.full(_PROBES_INSIDE, _INSIDE)])
            for side in span.walled_sides:
                x[sides == side] = span.ends[side]
            probes |= dict.fromkeys(_places_of(span), x)
            for side in SIDES:
                probes[span.flag(side)] = (x == span.ends[side]).astype(float)
        return probes | dict.fromkeys(self._path_flags, np.arange(_PROBES) % 2.0)

    def sample(self, tree: Node, fixed: Mapping[Node, float]) -> Array:
        """`tree` at each probe, with some leaves held fixed."""
        values: dict[Node, Array | float] = {}
        for leaf in tree.leaves:
            if leaf in fixed:
                values[leaf] = fixed[leaf]
            else:
                values[leaf] = self._probes[leaf]
        return np.full(_PROBES, tree.at(values))

    def inside(self, tree: Node, span: Span, x: float) -> Array:
        """`tree` at each probe, with one component at x and counted as off its walls."""
        return self.sample(tree, {span.x: x, span.flag(LOWER): 0.0, span.flag(UPPER): 0.0})


def _places_of(span: Span) -> list[Node]:
    """The leaves that lie between its ends: the component and its extremes."""
    return [span.x, extreme(span.index, LOWER), extreme(span.index, UPPER)]
