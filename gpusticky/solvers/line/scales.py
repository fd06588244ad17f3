"""Where an answer comes from, how large it may be, and so how much rounding it holds.

The cost of a place is about −log of the chance that a path gets there.
"""

from __future__ import annotations

import math

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.scalar.term import Term
from gpusticky.model.walls import End
from gpusticky.solvers.error_estimate import Approximation, Convergence, HighOrder, Tolerance

_RAREST = 250.0  # the cost of the furthest wall that a mesh is stretched to
_LEAST_SHARE = 1e-18  # of an answer: a wall that pays less is lost in rounding
_NOTABLE_SHARE = 1e-6  # of an answer: a wall that pays more needs a mesh that is fine enough for its rarity
_USUAL_RARITY = 12  # above it, time steps are shortened in proportion

_LEAST_SCALE = 1e-3  # of the mean size of an outcome, for a value that is near 0 by cancelling
# Rounding, in a value. A far tail takes more elements and steps, so the first grows as the square of the rarity. At a
# chance of 1e-33, rounding was 5e-11 of the value.
_ROUNDING_OF_VALUE = 2e-12
_RARITY_WHERE_ROUNDING_GROWS = 10
_ROUNDING_OF_SIZE = 2e-15
_ROUNDING_OF_CENTRE = 1e-15


def _cost(scalar: ScalarModel, wall: End) -> float:
    points = scalar.support.points
    if points[0] <= wall.at <= points[-1]:
        return max(float(np.interp(wall.at, points, scalar.support.costs)), 0.0)
    return math.inf


def _worth(scalar: ScalarModel, term: Term, wall: End) -> float:
    """About what a payoff's jump on a wall adds to its mean."""
    if term.jumps[wall.side] is ZERO:
        return 0.0
    jumps = term.jumps[wall.side](0.0, np.append(scalar.times, scalar.time))
    return float(np.abs(jumps).max()) * math.exp(-_cost(scalar, wall))


def _paying_walls(scalar: ScalarModel, share: float) -> list[End]:
    """The walls whose own payoff is over this share of some answer, however rarely they are reached."""
    found = []
    for wall in scalar.walls:
        for term, size in zip(scalar.payoffs, scalar.support.sizes, strict=True):
            if _worth(scalar, term, wall) > share * size and _cost(scalar, wall) < _RAREST:
                found.append(wall)
                break
    return found


def stretch(scalar: ScalarModel, margin: float) -> tuple[float, float]:
    """The ends of a mesh that leaves out about exp(-margin) of any answer."""
    ends = list(scalar.support.within(margin))
    for wall in _paying_walls(scalar, _LEAST_SHARE):
        ends[wall.side] = wall.at
    return ends[0], ends[1]


def rarity(scalar: ScalarModel) -> float:
    """About -log of the chance of the paths that make the rarest answer."""
    rarest = max(scalar.support.rarity, 0.0)
    for wall in _paying_walls(scalar, _NOTABLE_SHARE):
        rarest = max(rarest, _cost(scalar, wall))
    return min(rarest, 2 * _RAREST)


def time_steps_for(scalar: ScalarModel, usual: int) -> int:
    """The usual number of time steps, or more for an answer that comes from a far tail."""
    return math.ceil(usual * max(1.0, rarity(scalar) / _USUAL_RARITY))


def sizes(scalar: ScalarModel) -> Array:
    """For each observable, about the mean size of a path's outcome."""
    found = np.array(scalar.support.sizes)
    for index, term in enumerate(scalar.payoffs):
        for wall in scalar.walls:
            worth = _worth(scalar, term, wall)
            if worth and _cost(scalar, wall) >= _RAREST:
                # The share of a wall that no mesh gets to must fall within the allowance for rounding.
                worth /= _LEAST_SHARE
            found[index] += worth
    of_running_term = found[-1]
    return found[:-1] + scalar.time * of_running_term


def centres(scalar: ScalarModel) -> Array:
    """A constant to take out of each observable, so that its size costs no digits."""
    found = np.zeros(len(scalar.observables))
    if scalar.discount:
        return found
    for index, term in enumerate(scalar.observables):
        at_start = float(term.inside(scalar.x0, scalar.time))
        nearby = term.inside(np.append(scalar.likely, scalar.x0), scalar.time)
        if np.ptp(nearby) < abs(at_start) / 2:
            found[index] = at_start
    return found


class Rounding:
    """What rounding leaves in values that were found less their `centres`, along the last axis."""

    def __init__(self, scalar: ScalarModel) -> None:
        self.centres = centres(scalar)
        self._sizes = np.maximum(sizes(scalar) - np.abs(self.centres), 0.0)
        growth = max(rarity(scalar) / _RARITY_WHERE_ROUNDING_GROWS, 1.0) ** 2
        self._relative = _ROUNDING_OF_VALUE * growth

    def approximation(self, values: Array) -> Approximation:
        scales = np.maximum(np.abs(values), _LEAST_SCALE * self._sizes)
        floor = self._relative * scales + _ROUNDING_OF_SIZE * self._sizes + _ROUNDING_OF_CENTRE * np.abs(self.centres)
        return Approximation(values, scales, floor)


def high_order_convergence(goal: float) -> Convergence:
    """For piecewise polynomials. They aim at this relative error, and warn above 1e-6, unless rounding is more."""
    return Convergence(
        rule=HighOrder(),
        goal=Tolerance(goal, floors=10),
        settled=Tolerance(1e-6, floors=100),
        fewest_grids=HighOrder.grids_needed,
    )
