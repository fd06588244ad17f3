"""Where each component lives: its origin, its ends and its start, and about how far it moves."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, apply, if_in_params
from gpusticky.model.coordinates import Coordinate
from gpusticky.model.domain import LOWER, SIDES, UPPER, Span
from gpusticky.model.reading.description import Description
from gpusticky.model.reading.random_start import chance_of, middle_and_spread
from gpusticky.model.walls import SIDE_NAMES

_TIMES = 9  # at which the coefficients are taken, for the length that a path moves


def with_middle(described: Description, law: Node | None) -> Description:
    """With the median of a random start as x0, once the whole law is known to lie between the walls."""
    if law is None:
        return described
    low, high = described.places
    if isinstance(described.start_law, tuple):
        chance = float(np.mean([not low <= start <= high for start in described.start_law]))
    else:
        is_finite = apply("==", law - law, 0)
        chance = chance_of(1 - apply(">=", law, low) * apply("<=", law, high) * is_finite)
    if chance:
        raise InputError(
            f"{described.label('x0')} falls outside the walls, which are at {low:g} and {high:g}, or is not "
            f"finite, with a chance of about {chance:.2g}. Keep it inside, as with uniform(), abs() or clip()."
        )
    middle, _ = middle_and_spread(law)
    return replace(described, x0=middle)


def in_coordinate(described: Description, coordinate: Coordinate | None) -> Description:
    """With the walls and the start in the coordinate that is stepped."""
    if coordinate is None:
        return described
    numbers = {}
    formulas = dict(described.formulas)
    for key in ("x0", *SIDE_NAMES):
        if getattr(described, key) is None:
            continue
        stepped = coordinate.stepped(described.tree(key))
        numbers[key] = stepped.nominal
        formulas.pop(key, None)
        if stepped.params:
            formulas[key] = stepped
    return replace(
        described, x0=numbers["x0"], lower=numbers.get("lower"), upper=numbers.get("upper"), formulas=formulas
    )


def span_of(index: int, described: Description, length: float) -> Span:
    origin = described.origin
    ends = []
    for side in SIDES:
        end = described.position(side)
        if math.isfinite(end.nominal):
            end = end - origin
        ends.append(end)
    x0 = described.tree("x0") - origin
    return Span(
        index,
        origin.nominal,
        (ends[LOWER].nominal, ends[UPPER].nominal),
        x0.nominal,
        length,
        origin_formula=if_in_params(origin),
        end_formulas=(if_in_params(ends[LOWER]), if_in_params(ends[UPPER])),
        x0_formula=if_in_params(x0),
    )


def length_moved(
    described: Description,
    law: Node | None,
    time: float,
    at_start: Mapping[Node, float],
    coefficient: Callable[[str], Node],
) -> float:
    """The first of these that is above 0 and finite: σ√T, bT, the start's spread, the room between the walls, and 1.

    It is at least the start's spread. `coefficient` gives the tree of "sigma" or "drift".
    """

    def largest(tree: Node) -> float:
        if tree.is_constant:
            return abs(tree.value)
        values: dict[Node, Array | float] = dict(at_start)
        if TIME in tree.leaves:
            values[TIME] = np.linspace(0, time, _TIMES)
        return float(np.max(np.abs(tree.at(values))))

    sigma = coefficient("sigma")
    drift = coefficient("drift")
    spread = 0.0
    if law:
        _, spread = middle_and_spread(law)
    length = largest(sigma) * math.sqrt(time)
    if not 0 < length < math.inf:
        low, high = described.places
        others = (largest(drift) * time, spread, high - low, 1.0)
        length = next(other for other in others if 0 < other < math.inf)
    return max(length, spread)


def length_in_coordinate(coordinate: Coordinate, x0: float, length: float) -> float:
    """The stepped length of the stretch that lies within `length` of x0."""
    low, high = np.clip([x0 - length, x0 + length], *coordinate.places)
    return abs(coordinate.stepped(high).nominal - coordinate.stepped(low).nominal)
