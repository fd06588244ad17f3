"""Which cells of a histogram a finished path adds to, and how much."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, apply, where
from gpusticky.model.domain import SIDES
from gpusticky.model.outcome import components_in
from gpusticky.model.process import Component, Process
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.wall_weights import Draw
from gpusticky.statistics.tally import WEIGHT_UNIT


def rounded_down(x: Array) -> Array:
    return np.floor(x)


class Axis(NamedTuple):
    """Equal bins for an expression. It has an atom where all its components are on their lower walls, or upper.

    Its slots are: below the bins, each bin, above them, on the lower walls, on the upper walls. Each slot has three
    rows: the count, and the weight θ for each atom. The histogram of two axes is the product of theirs.
    """

    tree: Node
    low: float
    high: float
    number: int

    @property
    def shape(self) -> tuple[int, int]:
        return 3, self.number + 4


def wall_slots(process: Process) -> int:
    """A histogram is kept for the paths that are on no named wall, and one for those on each."""
    return 1 if process.particles else 1 + len(process.named_walls)


def walled(process: Process, tree: Node, side: int) -> list[Component]:
    """The components of `tree`, if each has a wall on this side."""
    if any(leaf.op in ("contact", "stopped", "extreme") for leaf in tree.leaves) or (
        process.stop and TIME in tree.leaves
    ):
        return []
    components = components_in(process, [tree])
    return components if all(each.walls[side].exists for each in components) else []


def _product(factors: Sequence[Node]) -> Node:
    return math.prod(factors, start=ONE) if factors else ZERO


def _cells(scheme: Scheme, axis: Axis, draw: Draw) -> list[tuple[Node, Node]]:
    """A cell and a weight for each row."""
    place = (scheme.sampled_value(axis.tree, draw) - axis.low) * (axis.number / (axis.high - axis.low)) + 1
    # In this form a NaN lands in a cell too.
    inside = where(apply(">=", place, 0), where(apply("<", place, axis.number + 1), place, axis.number + 1), 0.0)
    slot, weights = Routine(rounded_down, (), 4)(inside), [ONE]
    for side in SIDES:
        components = walled(scheme.process, axis.tree, side)
        on_walls = _product([apply("==", each.x, each.walls[side].at) for each in components])
        slot = where(on_walls, axis.number + 2 + side, slot)
        weights.append(_product([scheme.theta(each.span.flag(side)) for each in components]))
    return [(slot + row * axis.shape[1], weight) for row, weight in enumerate(weights)]


def placements(scheme: Scheme, axes: Sequence[Axis], draw: Draw) -> list[Node]:
    """Cells and weights by turns. A weight is rounded down when it is added."""
    trees: list[Node] = []
    slot = ZERO  # a path on several walls counts for the first
    for place, wall in reversed(list(enumerate(scheme.process.named_walls[: wall_slots(scheme.process) - 1], 1))):
        slot = where(scheme.sampled_value(wall.flag, draw), place, slot)
    for index, parts in enumerate(itertools.product(*(_cells(scheme, axis, draw) for axis in axes)) if axes else ()):
        cell, weight = slot, _product([weight for _, weight in parts])
        for axis, (own, _) in zip(axes, parts, strict=True):
            cell = cell * math.prod(axis.shape) + own
        if weight is not ZERO:
            trees += [cell, weight * WEIGHT_UNIT + 0.5 if index else ONE]
    return trees
