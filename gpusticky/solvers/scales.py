"""Where an answer comes from and how large it may be, and the limit of a sequence of ever finer values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO
from gpusticky.model.line import Line
from gpusticky.model.process import Wall
from gpusticky.model.term import Term
from gpusticky.solvers.mesh import Unsolved

T = TypeVar("T")
_RAREST = 250.0  # the cost of the furthest wall that a mesh is stretched to


class Limit(NamedTuple):
    values: Array
    errors: Array
    is_settled: bool  # whether refinement made the errors small


def _cost(line: Line, wall: Wall) -> float:
    """About -log of the chance to reach a wall."""
    points = line.support.points
    return (
        max(float(np.interp(wall.at, points, line.support.costs)), 0.0)
        if points[0] <= wall.at <= points[-1]
        else math.inf
    )


def _jump(line: Line, term: Term, wall: Wall) -> float:
    return float(np.abs(term.jumps[wall.side](0.0, np.append(line.times, line.time))).max())


def paying_walls(line: Line) -> list[Wall]:
    """The walls whose own payoff is a part of some answer, however rarely they are reached."""
    return [
        wall
        for wall in line.walls
        for term, size in zip(line.payoffs, line.support.sizes, strict=True)
        if term.jumps[wall.side] is not ZERO and _cost(line, wall) < _RAREST
        if _jump(line, term, wall) * math.exp(-_cost(line, wall)) > 1e-18 * size
    ]


def stretch(line: Line, margin: float) -> tuple[float, float]:
    """The ends of a mesh that leaves out about exp(-margin) of any answer."""
    ends = list(line.support.within(margin))
    for wall in paying_walls(line):
        ends[wall.side] = wall.at
    return ends[0], ends[1]


def rarity(line: Line) -> float:
    """About -log of the chance of the paths that make the rarest answer."""
    walls = [0.0]
    for term, size in zip(line.payoffs, line.support.sizes, strict=True):
        costs = [(_cost(line, wall), wall) for wall in paying_walls(line)]
        walls += [cost for cost, wall in costs if _jump(line, term, wall) * math.exp(-cost) > 1e-6 * size]
    return min(max(line.support.rarity, *walls), 2 * _RAREST)


def sizes(line: Line) -> Array:
    """For each observable, about the mean size of a path's outcome."""
    found = np.array(line.support.sizes)
    for index, term in enumerate(line.payoffs):
        for wall in line.walls:
            if term.jumps[wall.side] is not ZERO:
                cost = _cost(line, wall)
                # The share of a wall that no mesh gets to must fall within the allowance for rounding.
                found[index] += _jump(line, term, wall) * math.exp(-cost) * (1 if cost < _RAREST else 1e18)
    return found[:-1] + line.time * found[-1]


def centres(line: Line) -> Array:
    """A constant to take out of each observable, so that its size costs no digits."""
    found = np.zeros(len(line.observables))
    for index, term in enumerate(() if line.discount else line.observables):
        start = float(term.inside(line.x0, line.time))
        if np.ptp(term.inside(np.append(line.likely, line.x0), line.time)) < abs(start) / 2:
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


def settle(line: Line, sequence: Iterable[Array], tolerance: float) -> Limit:
    """The limit of ever finer values, taken only as far as need be. They are less `centres`, along the last axis.

    The error is twice the last change, and at least a hundredth of the change before, since one small change can be
    luck. The values converge far faster than that, so it is a bound more than a guess. If the changes shrink
    slowly, the error is the rest of their geometric series.
    """
    offsets = centres(line)
    size = np.maximum(sizes(line) - np.abs(offsets), 0.0)
    last = change = np.array(math.nan)
    best = None
    for values in while_solvable(sequence):
        before, change, last = change, np.abs(values - last), values
        scale = np.maximum(np.abs(values), 1e-3 * size)
        rounding = 2e-12 * scale + 2e-15 * size + 1e-15 * np.abs(offsets)
        ratio = np.where(change > 10 * rounding, np.minimum(change / before, 0.8), 0)
        errors = 2 * change / (1 - ratio) + before / 100 + rounding
        if np.isfinite(errors).all():
            best = Limit(values + offsets, errors, bool(np.all(errors <= 1e-6 * scale + 100 * rounding)))
            if np.all(errors <= tolerance * scale + 10 * rounding):
                break
    if best is None:
        raise Unsolved("its values overflow, or its grids do not converge")
    return best
