"""Where an answer comes from and how large it may be, and the limit of a sequence of ever finer values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.scalar.term import Term
from gpusticky.model.walls import End
from gpusticky.solvers.line.mesh import Unsolved

T = TypeVar("T")
_RAREST = 250.0  # the cost of the furthest wall that a mesh is stretched to


class ReferenceValues(NamedTuple):
    values: Array
    errors: Array
    is_settled: bool  # whether refinement made the errors small
    is_spectral: bool = True  # if not, they are from finite differences


def _cost(scalar: ScalarModel, wall: End) -> float:
    """About -log of the chance to reach a wall."""
    points = scalar.support.points
    if points[0] <= wall.at <= points[-1]:
        return max(float(np.interp(wall.at, points, scalar.support.costs)), 0.0)
    return math.inf


def _jump(scalar: ScalarModel, term: Term, wall: End) -> float:
    return float(np.abs(term.jumps[wall.side](0.0, np.append(scalar.times, scalar.time))).max())


def paying_walls(scalar: ScalarModel) -> list[End]:
    """The walls whose own payoff is a part of some answer, however rarely they are reached."""
    return [
        wall
        for wall in scalar.walls
        for term, size in zip(scalar.payoffs, scalar.support.sizes, strict=True)
        if term.jumps[wall.side] is not ZERO and _cost(scalar, wall) < _RAREST
        if _jump(scalar, term, wall) * math.exp(-_cost(scalar, wall)) > 1e-18 * size
    ]


def stretch(scalar: ScalarModel, margin: float) -> tuple[float, float]:
    """The ends of a mesh that leaves out about exp(-margin) of any answer."""
    ends = list(scalar.support.within(margin))
    for wall in paying_walls(scalar):
        ends[wall.side] = wall.at
    return ends[0], ends[1]


def rarity(scalar: ScalarModel) -> float:
    """About -log of the chance of the paths that make the rarest answer."""
    walls = [0.0]
    for term, size in zip(scalar.payoffs, scalar.support.sizes, strict=True):
        costs = [(_cost(scalar, wall), wall) for wall in paying_walls(scalar)]
        walls += [cost for cost, wall in costs if _jump(scalar, term, wall) * math.exp(-cost) > 1e-6 * size]
    return min(max(scalar.support.rarity, *walls), 2 * _RAREST)


def sizes(scalar: ScalarModel) -> Array:
    """For each observable, about the mean size of a path's outcome."""
    found = np.array(scalar.support.sizes)
    for index, term in enumerate(scalar.payoffs):
        for wall in scalar.walls:
            if term.jumps[wall.side] is not ZERO:
                cost = _cost(scalar, wall)
                # The share of a wall that no mesh gets to must fall within the allowance for rounding.
                found[index] += _jump(scalar, term, wall) * math.exp(-cost) * (1 if cost < _RAREST else 1e18)
    return found[:-1] + scalar.time * found[-1]


def centres(scalar: ScalarModel) -> Array:
    """A constant to take out of each observable, so that its size costs no digits."""
    found = np.zeros(len(scalar.observables))
    for index, term in enumerate(() if scalar.discount else scalar.observables):
        start = float(term.inside(scalar.x0, scalar.time))
        if np.ptp(term.inside(np.append(scalar.likely, scalar.x0), scalar.time)) < abs(start) / 2:
            found[index] = start
    return found


def while_solvable(sequence: Iterable[T]) -> Iterator[T]:
    """A grid that cannot be solved ends the sequence, once there are enough before it to state an error."""
    count = 0
    try:
        for each in sequence:
            count += 1
            yield each
    except Unsolved:
        if count < 3:
            raise


def settle(scalar: ScalarModel, sequence: Iterable[Array], tolerance: float) -> ReferenceValues:
    """The limit of ever finer values, taken only as far as need be. They are less `centres`, along the last axis.

    The error is twice the last change, and at least a hundredth of the change before, since one small change can be
    luck. The values converge far faster than that, so it is a bound more than a guess. If the changes shrink
    slowly, the error is the rest of their geometric series.
    """
    offsets = centres(scalar)
    size = np.maximum(sizes(scalar) - np.abs(offsets), 0.0)
    last = change = np.array(math.nan)
    best = None
    # A far tail takes more elements and steps. At a chance of 1e-33, their rounding was 5e-11 of the value.
    relative_rounding = 2e-12 * float(np.clip(rarity(scalar) / 10, 1, 70)) ** 2
    for values in while_solvable(sequence):
        before = change
        change = np.abs(values - last)
        last = values
        scale = np.maximum(np.abs(values), 1e-3 * size)
        rounding = relative_rounding * scale + 2e-15 * size + 1e-15 * np.abs(offsets)
        ratio = np.where(change > 10 * rounding, np.minimum(change / before, 0.8), 0)
        errors = 2 * change / (1 - ratio) + before / 100 + rounding
        if np.isfinite(errors).all():
            best = ReferenceValues(values + offsets, errors, bool(np.all(errors <= 1e-6 * scale + 100 * rounding)))
            if np.all(errors <= tolerance * scale + 10 * rounding):
                break
    if best is None:
        raise Unsolved("its values overflow, or its grids do not converge")
    return best
