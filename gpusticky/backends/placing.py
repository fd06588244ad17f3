"""Which cells of a histogram a finished path adds to, and how much."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, ZERO, Node, Routine, apply, constant, where
from gpusticky.model.domain import SIDES
from gpusticky.model.outcome import components_in
from gpusticky.model.process import Component, Process
from gpusticky.model.wall_tests import flags_in
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.weighing import Draw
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

    def value(self, scheme: Scheme, draw: Draw) -> Node:
        owners = {flag: scheme.process.wall_of(flag)[0] for flag in flags_in(self.tree)}
        return substituted(self.tree, {flag: scheme.drawn(flag, draw(owner)) for flag, owner in owners.items()})


def walled(process: Process, tree: Node, side: int) -> list[Component]:
    """The components of `tree`, if each has a wall on this side."""
    components = components_in(process, [tree])
    return components if all(each.walls[side].exists for each in components) else []


def _product(factors: Sequence[Node]) -> Node:
    return math.prod(factors, start=ONE) if factors else ZERO


def _cells(scheme: Scheme, axis: Axis, draw: Draw) -> list[tuple[Node, Node]]:
    """A cell and a weight for each row."""
    place = (axis.value(scheme, draw) - axis.low) * (axis.number / (axis.high - axis.low)) + 1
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
    for index, parts in enumerate(itertools.product(*(_cells(scheme, axis, draw) for axis in axes)) if axes else ()):
        cell, weight = constant(0), _product([weight for _, weight in parts])
        for axis, (own, _) in zip(axes, parts, strict=True):
            cell = cell * math.prod(axis.shape) + own
        if weight is not ZERO:
            trees += [cell, weight * WEIGHT_UNIT + 0.5 if index else ONE]
    return trees
