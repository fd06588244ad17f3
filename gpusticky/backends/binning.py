"""Which cells of a histogram a finished path adds to, and how much."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, apply, total, where
from gpusticky.model.domain import SIDES, UPPER
from gpusticky.model.outcome import components_in
from gpusticky.model.process import Component, Process
from gpusticky.schemes.base import Scheme
from gpusticky.statistics.tally import WEIGHT_UNIT
from gpusticky.stepping.wall_weights import Draw

# In bins. Rounding must not take a value that is on an edge, such as a count of bonds, into the bin below.
_ROUNDING = 1e-9
# A path is put on a wall or a stop's surface only to about 1e-5 of its size. One that misses the range by so little
# counts as inside it. The allowance is never more than a small share of a bin.
_MISS = 2e-5
_MOST_MISS_IN_BINS = 5e-3
_FLOOR_COST = 4  # about how many instructions
_ROWS = 1 + len(SIDES)  # the count, and the weight of each atom


def rounded_down(x: Array) -> Array:
    return np.floor(x)


class Axis(NamedTuple):
    """Equal bins for an expression. It has an atom where all its components are on their lower walls, or upper.

    Its slots are: below the bins, each bin, above them, on the lower walls, on the upper walls. Each slot has three
    rows: the count, and the weight θ for each atom. The histogram of two axes is the product of theirs.
    The last bin holds its upper edge. For the time of a stop, the upper atom is of the paths that outlast T.
    """

    tree: Node
    low: float
    high: float
    number: int

    @property
    def shape(self) -> tuple[int, int]:
        return _ROWS, self.first_atom + len(SIDES)

    @property
    def above(self) -> int:
        """The slot for values above the bins."""
        return self.number + 1

    @property
    def first_atom(self) -> int:
        """The slot for the lower walls. That for the upper ones follows it."""
        return self.above + 1


class _Entry(NamedTuple):
    """What a path adds to one cell."""

    cell: Node
    weight: Node


class _Atom(NamedTuple):
    is_on: Node  # whether a path is exactly on it
    weight: Node  # how much of the path counts for it


def wall_slots(process: Process) -> int:
    """A histogram is kept for the paths that are on no named wall, and one for those on each."""
    if process.particles:
        return 1
    return 1 + len(process.named_walls)


def rests_on_the_past(process: Process, tree: Node) -> bool:
    """Whether `tree` asks when or whether a path stopped, or how far it went."""
    if process.stop and TIME in tree.leaves:
        return True
    return any(leaf.op in ("stopped", "extreme") for leaf in tree.leaves)


def has_atom_at_end(process: Process, tree: Node) -> bool:
    """Whether `tree` rests on the time of a stop alone, and paths may outlast T."""
    return process.stop is not None and not process.is_endless and tree.leaves == {TIME}


def walled(process: Process, tree: Node, side: int) -> list[Component]:
    """The components of `tree`, if each has a wall on this side."""
    if rests_on_the_past(process, tree) or any(leaf.op == "contact" for leaf in tree.leaves):
        return []
    components = components_in(process, [tree])
    if all(component.walls[side].exists for component in components):
        return components
    return []


def _product(factors: Sequence[Node]) -> Node:
    return math.prod(factors, start=ONE)


def _is_on_a_surface(scheme: Scheme, draw: Draw) -> Node:
    """Above 0 for a path that has stopped, or is on a named wall."""
    on_walls = total(scheme.sampled_value(wall.flag, draw) for wall in scheme.process.named_walls)
    if scheme.live is None:
        return on_walls
    return on_walls + (1 - scheme.live)


def _bin(scheme: Scheme, axis: Axis, draw: Draw) -> Node:
    """0 below the bins, 1 for the first, and so on, up to one past the last."""
    bins_per_unit = axis.number / (axis.high - axis.low)
    value = scheme.sampled_value(axis.tree, draw)
    place = (value - axis.low) * bins_per_unit + (1 + _ROUNDING)
    clipped = apply("min", apply("max", place, 1), axis.number)
    nearest_bin = Routine(rounded_down, cost=_FLOOR_COST)(clipped)

    size = max(abs(axis.low), abs(axis.high))
    miss = min(_MISS * size * bins_per_unit, _MOST_MISS_IN_BINS)
    slack = where(_is_on_a_surface(scheme, draw), miss, 0.0)

    # A NaN fails both tests, so it lands in a cell too.
    is_not_below = apply(">=", place + slack, 1)
    is_not_above = apply("<=", place - slack, axis.above + 2 * _ROUNDING)
    return where(is_not_below, where(is_not_above, nearest_bin, axis.above), 0.0)


def _atom(scheme: Scheme, tree: Node, side: int, draw: Draw) -> _Atom:
    if side == UPPER and scheme.live and has_atom_at_end(scheme.process, tree):
        return _Atom(scheme.live, scheme.live)
    components = walled(scheme.process, tree, side)
    if not components:
        return _Atom(ZERO, ZERO)

    flags = [component.span.flag(side) for component in components]
    on_walls = _product([apply("==", component.x, component.walls[side].position) for component in components])
    if tree.leaves.isdisjoint(flags):
        return _Atom(on_walls, _product([scheme.theta(flag) for flag in flags]))
    # The value jumps with the flags that were drawn for it. So those decide, or one path would count at both values.
    drawn = _product([scheme.sampled_value(flag, draw) for flag in flags])
    return _Atom(on_walls * drawn, drawn)


def _entries(scheme: Scheme, axis: Axis, draw: Draw) -> list[_Entry]:
    """One for each row of an axis's own histogram."""
    slot = _bin(scheme, axis, draw)
    weights = [ONE]
    for side in SIDES:
        atom = _atom(scheme, axis.tree, side, draw)
        slot = where(atom.is_on, axis.first_atom + side, slot)
        weights.append(atom.weight)
    _, slots_in_a_row = axis.shape
    return [_Entry(slot + row * slots_in_a_row, weight) for row, weight in enumerate(weights)]


def _wall_slot(scheme: Scheme, draw: Draw) -> Node:
    """0 for a path on no named wall, and else the number from 1 of the first that it is on."""
    slot = ZERO
    for number in reversed(range(1, wall_slots(scheme.process))):
        wall = scheme.process.named_walls[number - 1]
        slot = where(scheme.sampled_value(wall.flag, draw), number, slot)
    return slot


def placements(scheme: Scheme, axes: Sequence[Axis], draw: Draw) -> list[Node]:
    """Cells and weights by turns. A weight is rounded down when it is added."""
    wall_slot = _wall_slot(scheme, draw)
    if not axes:
        return []
    entries_by_axis = [_entries(scheme, axis, draw) for axis in axes]

    trees = []
    for index, entries in enumerate(itertools.product(*entries_by_axis)):
        cell = wall_slot
        for axis, entry in zip(axes, entries, strict=True):
            cell = cell * math.prod(axis.shape) + entry.cell
        weight = _product([entry.weight for entry in entries])
        is_the_count = index == 0
        if is_the_count:
            trees += [cell, ONE]
        elif weight is not ZERO:
            trees += [cell, weight * WEIGHT_UNIT + 0.5]
    return trees
