"""Projections on several surfaces at once. `kernels/projection.h` is the same in C++.

Both rest on one update. P starts as the diagonal matrix of the components' weights, and each surface with the normal
n takes its own direction out of it:

    P ← P − (Pn)(Pn)ᵀ / nᵀPn.

Then Pv is the part of v that runs along all of those surfaces. A surface whose pivot nᵀPn is next to 0 depends on the
earlier ones, and is left to follow them. Arrays have a row for each path.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import TIME, ZERO, Node, Routine, Source, Tape, constant, cost_of, parameter, state
from gpusticky.stepping.routines.contacts import LEAST_PIVOT, as_columns

# What a projection asks of one surface.
IGNORE = 0.0
AT_LEAST = 1.0
EXACTLY = 2.0

# Where two surfaces nearly touch, a round of Newton's method only halves the distance to their corner.
_MOST_ROUNDS = 40
_LEAST_NEWTON_PIVOT = 1e-6  # an angle of 1e-3 between two surfaces, which float32 can still tell from 0

_BRANCH = """if (j == {j}) {{
    R found[{count}];
{body}    gap = found[0]; {copies}
}}
"""


class Constraint(NamedTuple):
    gap: Node
    normal: Mapping[int, Node]  # the gap's gradient, by component


class Demand(NamedTuple):
    """That a constraint's gap be `EXACTLY` the target, or `AT_LEAST` that."""

    constraint: Constraint
    mode: Node
    target: Node = ZERO


class Tolerances(NamedTuple):
    miss: Node  # of a target, below which Newton's method ends
    slack: Node  # the miss that still counts as found, since rounding or a dependent surface may allow no less
    reach: Node  # the longest move of one round


class Projected(NamedTuple):
    place: list[Node]  # every component
    is_found: Node  # 0 if the demands cannot all be met near the given place


@dataclass(frozen=True)
class Constraints:
    """As functions of `parameter`s: first the components that they rest on, and then the time."""

    components: tuple[int, ...]
    gaps: tuple[Node, ...]
    normals: tuple[tuple[Node, ...], ...]  # each has an entry for each of the components

    @classmethod
    def of(cls, constraints: Sequence[Constraint], also: Sequence[int] = ()) -> Constraints:
        read = {leaf.index for constraint in constraints for leaf in constraint.gap.leaves if leaf.op == "x"}
        components = sorted(read.union(also))
        leaves = {leaf: parameter(place) for place, leaf in enumerate([*map(state, components), TIME])}
        gaps = replaced([constraint.gap for constraint in constraints], leaves)
        normals = [replaced([normal.get(index, ZERO) for index in components], leaves) for _, normal in constraints]
        return cls(tuple(components), tuple(gaps), tuple(map(tuple, normals)))

    @cached_property
    def _tape(self) -> Tape:
        return Tape([tree for gap, normal in zip(self.gaps, self.normals, strict=True) for tree in (gap, *normal)])

    def at(self, x: Array, t: Array) -> tuple[Array, Array]:
        """The gaps, paths × surfaces, and the normals, paths × surfaces × components."""
        values = {parameter(place): column for place, column in enumerate([*x.T, *t.T])}
        columns = as_columns([*self._tape.run(values, x.dtype), x[:, 0]])[:, :-1]
        by_surface = columns.reshape(len(x), len(self.gaps), -1)
        return by_surface[:, :, 0], by_surface[:, :, 1:]

    def cpp(self, source: Source) -> str:
        """A function that gives the j-th gap, and fills in the entries of its normal that are not 0."""
        given = {parameter(place): f"x[{place}]" for place in range(len(self.components) + 1)}
        branches = []
        for j, (gap, normal) in enumerate(zip(self.gaps, self.normals, strict=True)):
            parts = {place: part for place, part in enumerate(normal) if part is not ZERO}
            body = source.statements([gap, *parts.values()], "found", given)
            copies = " ".join(f"normal[{place}] = found[{k}];" for k, place in enumerate(parts, 1))
            branches.append(_BRANCH.format(j=j, count=len(parts) + 1, body=body, copies=copies))
        return f"[c](int j, const R* x, R& gap, R* normal) {{\n{''.join(branches)}}}"


class _Projector:
    """P, for each path."""

    def __init__(self, weights: Array, least_pivot: float) -> None:
        self.weights = weights
        self.least_pivot = least_pivot
        self.matrix = weights[:, :, None] * np.eye(weights.shape[1], dtype=weights.dtype)

    def times(self, vector: Array) -> Array:
        return np.einsum("pik,pk->pi", self.matrix, vector)

    def take_out(self, normal: Array, is_wanted: Array) -> tuple[Array, Array]:
        """Returns Pn / nᵀPn, the move that widens this gap by 1, and whether the surface is independent."""
        normal = np.where(is_wanted[:, None], normal, 0)
        direction = self.times(normal)
        pivot = np.sum(normal * direction, axis=1)
        is_independent = pivot > self.least_pivot * np.sum(self.weights * normal * normal, axis=1)
        unit_move = np.where(is_independent[:, None], direction / pivot[:, None], 0)
        self.matrix -= unit_move[:, :, None] * np.where(is_independent[:, None], direction, 0)[:, None, :]
        return unit_move, is_independent


def tangent_part(constraints: Constraints, *inputs: Any) -> list[Array]:
    """Pv over the weights. The inputs are the point and the time, the weights, v, and whether each surface holds."""
    size = len(constraints.components)
    x, t, weights, vector, holds = np.split(as_columns(inputs), np.cumsum([size, 1, size, size]), axis=1)
    _, normals = constraints.at(x, t)
    projector = _Projector(weights, LEAST_PIVOT)
    for j in np.flatnonzero(holds.any(axis=0)):
        projector.take_out(normals[:, j], holds[:, j] > 0)
    return list((projector.times(vector) / weights).T)


def nearest_point(constraints: Constraints, *inputs: Any) -> list[Array]:
    """A point that meets the demands, by Newton's method, and whether one was found.

    The inputs are the point and the time, the weights, each surface's mode, each one's target, the `Tolerances`, and
    whether the path needs this at all.
    """
    size = len(constraints.components)
    count = len(constraints.gaps)
    cuts = np.cumsum([size, 1, size, count, count, 3])
    x, t, weights, modes, targets, tolerances, is_needed = np.split(as_columns(inputs), cuts, axis=1)
    is_active = modes == EXACTLY
    is_found = np.ones(len(x), bool)
    paths = np.flatnonzero(is_needed[:, 0] > 0)  # those that are still off
    for _ in range(_MOST_ROUNDS):
        if not paths.size:
            break
        miss, slack, reach = tolerances[paths].T
        gaps, normals = constraints.at(x[paths], t[paths])
        shortfalls = targets[paths] - gaps
        is_active[paths] |= (modes[paths] == AT_LEAST) & (shortfalls > miss[:, None])

        projector = _Projector(weights[paths], _LEAST_NEWTON_PIVOT)
        move = np.zeros_like(x[paths])
        is_off = np.zeros(paths.size, bool)
        is_found[paths] = np.all(~is_active[paths] | (np.abs(shortfalls) <= slack[:, None]), axis=1)
        for j in np.flatnonzero(is_active[paths].any(axis=0)):
            unit_move, is_independent = projector.take_out(normals[:, j], is_active[paths, j])
            left = shortfalls[:, j] - np.sum(normals[:, j] * move, axis=1)
            move += unit_move * np.where(is_independent, left, 0)[:, None]
            is_off |= is_active[paths, j] & ~(np.abs(shortfalls[:, j]) <= np.where(is_independent, miss, slack))

        length = np.sqrt(np.sum(move * move, axis=1))
        move *= np.where(length > reach, reach / length, 1)[:, None]
        paths = paths[is_off]
        x[paths] += move[is_off]
    return [*x.T, is_found.astype(x.dtype)]


@dataclass(frozen=True)
class _OnConstraints(Routine):
    def cpp(self, arguments: Sequence[str], source: Source) -> str:
        (constraints,) = self.settings
        assert isinstance(constraints, Constraints)
        sizes = f"{len(constraints.components)}, {len(constraints.gaps)}"
        return f"{self.function.__name__}<{sizes}>({arguments[0]}, {arguments[1]}, {constraints.cpp(source)})"


def along_surfaces(
    held: Mapping[Node, Node], constraints: Mapping[Node, Constraint], vector: Mapping[int, Node], weights: list[float]
) -> dict[int, Node]:
    """The part of a vector that is left to a path at the start of a step.

    `held` and `constraints` go by each surface's flag. `weights` has one for every component.
    """
    table = Constraints.of(list(constraints.values()), also=list(vector))
    inputs = [*map(state, table.components), TIME]
    inputs += [constant(weights[index]) for index in table.components]
    inputs += [vector.get(index, ZERO) for index in table.components]
    inputs += [held[flag] for flag in constraints]
    size = len(table.components)
    routine = _OnConstraints(
        tangent_part, (table,), cost_of(table.gaps) + size * size * min(len(constraints), size), size
    )
    return dict(zip(table.components, routine.each_result(*inputs), strict=True))


def projected(
    place: Sequence[Node],
    t: Node,
    demands: Sequence[Demand],
    weights: list[float],
    tolerances: Tolerances,
    is_needed: Node,
) -> Projected:
    """`place`, moved until it meets the demands. Of two that depend on each other, the earlier one stands."""
    table = Constraints.of([demand.constraint for demand in demands])
    inputs = [*(place[index] for index in table.components), t]
    inputs += [constant(weights[index]) for index in table.components]
    inputs += [demand.mode for demand in demands]
    inputs += [demand.target for demand in demands]
    inputs += [*tolerances, is_needed]
    routine = _OnConstraints(nearest_point, (table,), cost_of(table.gaps), len(table.components) + 1)
    *moved, is_found = routine.each_result(*inputs)

    found = list(place)
    for index, x in zip(table.components, moved, strict=True):
        found[index] = x
    return Projected(found, is_found)
