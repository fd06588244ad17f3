"""Projections on several surfaces at once. `kernels/projection.h` is the same in C++.

Both rest on one update. P starts as the diagonal matrix of the components' weights, and each surface with the normal
n takes its own direction out of it:

    P ← P − (Pn)(Pn)ᵀ / nᵀPn.

Then Pv is the part of v that runs along all of those surfaces. A surface whose pivot nᵀPn is next to 0 depends on the
earlier ones, and is left to follow them.

There are N components and M surfaces. Arrays have a row for each path.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, ZERO, Node, Routine, Source, constant, cost_of, state
from gpusticky.stepping.routines.constraint_functions import Constraint as Constraint
from gpusticky.stepping.routines.constraint_functions import Constraints
from gpusticky.stepping.routines.packing import Packed, as_columns
from gpusticky.stepping.routines.pinned import LEAST_PIVOT

# What a projection asks of one surface.
IGNORE = 0.0
AT_LEAST = 1.0
EXACTLY = 2.0

# Where two surfaces nearly touch, a round of Newton's method only halves the distance to their corner.
MOST_NEWTON_ROUNDS = 40
LEAST_NEWTON_PIVOT = 1e-6  # an angle of 1e-3 between two surfaces, which float32 can still tell from 0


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
class TangentInputs(Packed):
    point: Annotated[Sequence[Node], "POINT"]  # as `Constraints` takes it
    weights: Annotated[Sequence[Node], "N"]
    vector: Annotated[Sequence[Node], "N"]  # v
    holds: Annotated[Sequence[Node], "M"]  # whether each surface holds the path


@dataclass(frozen=True)
class TangentResults(Packed):
    vector: Annotated[Sequence[Node], "N"]  # Pv over the weights


@dataclass(frozen=True)
class NearestInputs(Packed):
    point: Annotated[Sequence[Node], "POINT"]  # as `Constraints` takes it
    weights: Annotated[Sequence[Node], "N"]
    modes: Annotated[Sequence[Node], "M"]  # these two are those of the `Demand`s
    targets: Annotated[Sequence[Node], "M"]
    miss: Node  # these three are the `Tolerances`
    slack: Node
    reach: Node
    is_needed: Node  # 0 if the path is to stay where it is


@dataclass(frozen=True)
class NearestResults(Packed):
    place: Annotated[Sequence[Node], "N"]
    is_found: Node


def _weights_of(components: Sequence[int], weights: Sequence[float]) -> list[Node]:
    return [constant(weights[index]) for index in components]


def along_surfaces(
    held: Mapping[Node, Node], constraints: Mapping[Node, Constraint], vector: Mapping[int, Node], weights: list[float]
) -> dict[int, Node]:
    """The part of a vector that is left to a path at the start of a step.

    `held` and `constraints` go by each surface's flag. `weights` has one for every component.
    """
    functions = Constraints.of(list(constraints.values()), also=list(vector))
    components = functions.components
    start = [state(index) for index in components]
    inputs = TangentInputs(
        point=functions.point(start, TIME),
        weights=_weights_of(components, weights),
        vector=[vector.get(index, ZERO) for index in components],
        holds=[held[flag] for flag in constraints],
    )

    # Each independent surface changes every entry of P.
    most_independent = min(len(constraints), len(components))
    cost = cost_of(functions.gaps) + most_independent * len(components) ** 2
    sizes = functions.sizes
    routine = _OnConstraints(tangent_part, (functions,), cost, TangentResults.size(sizes))
    results = TangentResults.from_flat(routine.each_result(*inputs.flat(sizes)), sizes)
    return dict(zip(components, results.vector, strict=True))


def projected(
    place: Sequence[Node],
    t: Node,
    demands: Sequence[Demand],
    weights: list[float],
    tolerances: Tolerances,
    is_needed: Node,
) -> Projected:
    """`place`, moved until it meets the demands. Of two that depend on each other, the earlier one stands."""
    functions = Constraints.of([demand.constraint for demand in demands])
    components = functions.components
    own_place = [place[index] for index in components]
    inputs = NearestInputs(
        point=functions.point(own_place, t),
        weights=_weights_of(components, weights),
        modes=[demand.mode for demand in demands],
        targets=[demand.target for demand in demands],
        miss=tolerances.miss,
        slack=tolerances.slack,
        reach=tolerances.reach,
        is_needed=is_needed,
    )
    sizes = functions.sizes
    routine = _OnConstraints(nearest_point, (functions,), cost_of(functions.gaps), NearestResults.size(sizes))
    results = NearestResults.from_flat(routine.each_result(*inputs.flat(sizes)), sizes)

    found = list(place)
    for index, x in zip(components, results.place, strict=True):
        found[index] = x
    return Projected(found, results.is_found)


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
        pivot_alone = np.sum(self.weights * normal * normal, axis=1)
        is_independent = pivot > self.least_pivot * pivot_alone

        unit_move = np.where(is_independent[:, None], direction / pivot[:, None], 0)
        direction = np.where(is_independent[:, None], direction, 0)
        self.matrix -= unit_move[:, :, None] * direction[:, None, :]
        return unit_move, is_independent


def tangent_part(constraints: Constraints, *values: Any) -> list[Array]:
    """From the `TangentInputs` to the `TangentResults`."""
    inputs = TangentInputs.read_arrays(as_columns(values), constraints.sizes)
    _, normals = constraints.at(inputs.point)
    projector = _Projector(inputs.weights, LEAST_PIVOT)
    for j in np.flatnonzero(inputs.holds.any(axis=0)):
        projector.take_out(normals[:, j], inputs.holds[:, j] > 0)
    left = projector.times(inputs.vector) / inputs.weights
    return TangentResults.write_arrays(left.dtype, vector=left)


def _newton_move(weights: Array, normals: Array, shortfalls: Array, is_active: Array) -> tuple[Array, Array]:
    """The shortest move that would close the active surfaces' shortfalls if they were flat, and which it closes.

    Each surface adds a move along all the earlier ones, for what their moves have left of its shortfall.
    """
    projector = _Projector(weights, LEAST_NEWTON_PIVOT)
    move = np.zeros_like(weights)
    is_independent = np.zeros_like(is_active)
    for j in np.flatnonzero(is_active.any(axis=0)):
        unit_move, is_independent[:, j] = projector.take_out(normals[:, j], is_active[:, j])
        left = shortfalls[:, j] - np.sum(normals[:, j] * move, axis=1)
        left = np.where(is_independent[:, j], left, 0)
        move += unit_move * left[:, None]
    return move, is_independent


def nearest_point(constraints: Constraints, *values: Any) -> list[Array]:
    """From the `NearestInputs` to the `NearestResults`, by Newton's method.

    A surface that asks for `AT_LEAST` its target becomes active once the point falls short of it, and stays so.
    """
    inputs = NearestInputs.read_arrays(as_columns(values), constraints.sizes)
    place = inputs.point[:, : len(constraints.components)]  # a view, so the point moves with it
    is_active = inputs.modes == EXACTLY
    is_found = np.ones(len(place), bool)
    paths = np.flatnonzero(inputs.is_needed > 0)  # those that are still off
    for _ in range(MOST_NEWTON_ROUNDS):
        if not paths.size:
            break
        miss = inputs.miss[paths, None]
        slack = inputs.slack[paths, None]
        reach = inputs.reach[paths]

        gaps, normals = constraints.at(inputs.point[paths])
        shortfalls = inputs.targets[paths] - gaps
        is_active[paths] |= (inputs.modes[paths] == AT_LEAST) & (shortfalls > miss)
        move, is_independent = _newton_move(inputs.weights[paths], normals, shortfalls, is_active[paths])

        is_close = np.abs(shortfalls) <= slack
        is_met = np.abs(shortfalls) <= np.where(is_independent, miss, slack)
        is_found[paths] = np.all(is_close | ~is_active[paths], axis=1)
        is_off = np.any(is_active[paths] & ~is_met, axis=1)

        length = np.sqrt(np.sum(move * move, axis=1))
        share = np.where(length > reach, reach / length, 1)
        move *= share[:, None]
        paths = paths[is_off]
        place[paths] += move[is_off]
    return NearestResults.write_arrays(place.dtype, place=place, is_found=is_found)


@dataclass(frozen=True)
class _OnConstraints(Routine):
    def cpp(self, arguments: Sequence[str], source: Source) -> str:
        (constraints,) = self.settings
        assert isinstance(constraints, Constraints)
        sizes = "ConstraintSizes<{N}, {M}, {POINT}>".format_map(constraints.sizes)
        inputs, results, _ = arguments
        return f"{self.function.__name__}<{sizes}>({inputs}, {results}, {constraints.cpp(source)})"
