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
from gpusticky.expressions.tree import STOPPED, TIME, Node, contact, extreme, state, switch

LOWER, UPPER = SIDES = (0, 1)
_PROBES = 16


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
        end = self.ends[side]
        return end + inward(side) * (3e-7 * abs(end) or 1e-7 * min(self.length, self.width))


@dataclass(frozen=True)
class Domain:
    spans: tuple[Span, ...]
    time: float
    contacts: int = 0  # how many walls it has besides the ends of its spans
    is_endless: bool = False  # paths run until they stop, and `time` is only about how long that takes

    @cached_property
    def box(self) -> dict[Node, Bounds]:
        """Bounds on every leaf."""
        box = {TIME: Bounds(0.0, math.inf if self.is_endless else self.time)}
        box |= dict.fromkeys([STOPPED, *map(contact, range(self.contacts))], Bounds(0.0, 1.0))
        for span in self.spans:
            box |= dict.fromkeys([span.x, *(extreme(span.index, side) for side in SIDES)], Bounds(*span.ends))
            box |= {span.flag(side): Bounds(0.0, 1.0) for side in SIDES}
        return box

    @cached_property
    def _probes(self) -> dict[Node, Array]:
        """All components on their lower walls, all on their upper ones, and then mixtures with points inside."""
        generator = np.random.default_rng(0)
        probes = {TIME: self.time * generator.uniform(0.05, 0.95, _PROBES)}
        for span in self.spans:
            low = max(span.ends[LOWER], span.x0 - span.length)
            high = min(span.ends[UPPER], span.x0 + span.length)
            x = low + (high - low) * generator.uniform(0.05, 0.95, _PROBES)
            sides = np.concatenate([SIDES, generator.integers(3, size=_PROBES - 6), [2] * 4])
            for side in span.walled_sides:
                x[sides == side] = span.ends[side]
            probes |= dict.fromkeys([span.x, *(extreme(span.index, side) for side in SIDES)], x)
            probes |= {span.flag(side): 1.0 * (x == span.ends[side]) for side in SIDES}
        return probes | dict.fromkeys([STOPPED, *map(contact, range(self.contacts))], np.arange(_PROBES) % 2.0)

    def sample(self, tree: Node, fixed: Mapping[Node, float]) -> Array:
        """`tree` at each probe, with some leaves held fixed."""
        values = {leaf: fixed[leaf] if leaf in fixed else self._probes[leaf] for leaf in tree.leaves}
        return np.broadcast_to(tree.at(values), _PROBES)

    def inside(self, tree: Node, span: Span, x: float) -> Array:
        """`tree` at each probe, with one component at x and counted as off its walls."""
        return self.sample(tree, {span.x: x, span.flag(LOWER): 0.0, span.flag(UPPER): 0.0})
