"""From ever finer grids to a value, a stated error and a verdict, within a budget.

A solver offers its grids as `Refinement`s. `settle` solves them one by one, until the error meets the goal or the next
grid costs too much. The error has two parts: the `Rule`'s, from the changes between grids, and the solver's own floor.

The factors here were chosen, and are not proved. The tests hold the stated errors against closed forms.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.interface import NoValue, Unsolved

_SAFETY = 2  # on the sum of the changes that are still to come
_NOT_SHRINKING = 0.97  # the ratio of one change to the last, above which values are taken to have no limit
_LARGE_CHANGE = 1e-2  # of the scale: a change that is too large to be noise
_NO_DIGIT = 10  # times the largest scale: an error that leaves nothing of the value


class Approximation(NamedTuple):
    """What one grid gives."""

    values: Array
    scales: Array | float  # what each error is held against: about the value's size, unless that is 0 by cancelling
    floor: Array | float  # the part of each error that changes between grids do not show, such as rounding
    least_scales: Array | float = 0.0  # for the verdict alone, where a value near 0 need not have many digits


class Refinement(NamedTuple):
    """A grid that has not been solved yet."""

    solve: Callable[[], Approximation]
    seconds: float = 0.0  # nominal: a forecast of what `solve` takes


class Estimate(NamedTuple):
    values: Array
    errors: Array
    is_settled: bool
    grids: int  # how many it rests on


class Tolerance(NamedTuple):
    """An error of `relative` times the scale, plus `floors` times the floor."""

    relative: float
    floors: float = 0.0

    def is_met(self, errors: Array, scales: Array | float, floor: Array | float) -> bool:
        return bool(np.all(errors <= self.relative * scales + self.floors * floor))


class Rule(Protocol):
    """How values are taken to converge."""

    grids_needed: int

    def limit(self, values: Array, floor: Array | float) -> tuple[Array, Array]:
        """The best values and their errors, less the floor. `values` has a row for each grid, the coarsest first."""


class LastChange:
    """The error is four times the last change. That holds if each grid takes a fifth or more off the error."""

    grids_needed = 2
    _FACTOR = 4

    def limit(self, values: Array, floor: Array | float) -> tuple[Array, Array]:
        return values[-1], self._FACTOR * np.abs(values[-1] - values[-2])


class HighOrder:
    """For a method that converges far faster than its last change suggests, so that the error is all but a bound.

    The error is twice the last change, or more if the changes shrink slowly. A hundredth of the change before is
    added, since one small change can be luck.
    """

    grids_needed = 3
    _SLOWEST = 0.8  # the largest ratio of one change to the last that is believed
    _SHARE_OF_EARLIER = 1 / 100
    _NOISE = 10  # times the floor: a smaller change says nothing of the ratio

    def limit(self, values: Array, floor: Array | float) -> tuple[Array, Array]:
        before, last = np.abs(np.diff(values[-3:], axis=0))
        errors = _rest_of_series(before, last, self._SLOWEST, self._NOISE * floor)
        return values[-1], errors + self._SHARE_OF_EARLIER * before


class Richardson:
    """For a method of order 2 whose cells and steps are halved: (4 fine − coarse) / 3 removes the leading error.

    The error is from the changes of those extrapolated values, with shares of the earlier changes in case of luck.
    """

    grids_needed = 4  # which give three extrapolated values, and so two changes
    _SLOWEST = 0.9
    _SHARE_OF_EARLIER = 1 / 4
    _SHARE_OF_EARLIEST = 1 / 64
    # What extrapolation leaves has order 3 or 4, so its changes shrink by 1/8 or 1/16. These enclose both.
    _LEAST_REGULAR_RATIO = 1 / 20
    _MOST_REGULAR_RATIO = 1 / 6

    def limit(self, values: Array, floor: Array | float) -> tuple[Array, Array]:
        extrapolated = (4 * values[1:] - values[:-1]) / 3
        signed = np.diff(extrapolated, axis=0)
        changes = np.abs(signed)
        errors = _rest_of_series(changes[-2], changes[-1], self._SLOWEST, 0.0)
        errors = errors + self._SHARE_OF_EARLIER * changes[-2]
        if len(changes) < 3:
            return extrapolated[-1], errors

        errors = errors + self._SHARE_OF_EARLIEST * changes[-3]
        # Two regular ratios in a row are no luck. The rest of the series is then at most a fifth of the last change.
        ratios = signed[-2:] / signed[-3:-1]
        is_regular = np.all((ratios > self._LEAST_REGULAR_RATIO) & (ratios < self._MOST_REGULAR_RATIO), axis=0)
        return extrapolated[-1], np.where(is_regular, changes[-1], errors)


def _rest_of_series(before: Array, last: Array, slowest: float, noise: Array | float) -> Array:
    """The last change and all that follow it, if they go on shrinking as they did, times a safety factor."""
    ratio = np.where(last > noise, np.minimum(last / before, slowest), 0.0)
    return _SAFETY * last / (1 - ratio)


class Shares(NamedTuple):
    """The share of the budget that the next grid may take. It is less as the values get better."""

    while_unsettled: float
    once_settled: float
    once_good: float
    good: Tolerance


@dataclass(frozen=True, kw_only=True)
class Convergence:
    """A solver's settings for `settle`."""

    rule: Rule
    goal: Tolerance  # an error that ends the refinement
    settled: Tolerance  # a larger error gets a warning
    fewest_grids: int  # which must be solved, whatever they cost, unless the goal is met sooner
    shares: Shares | None = None  # without them, the grids together may take the whole budget
    refuses_divergence: bool = False  # for a solver that has not ruled out an infinite expectation beforehand


def settle(refinements: Iterable[Refinement], convergence: Convergence, seconds: float = np.inf) -> Estimate:
    """The limit of ever finer grids, taken only as far as need be and as the nominal `seconds` allow.

    A grid that cannot be solved ends the refinement, once there are enough before it to state an error.
    """
    history: list[Approximation] = []
    best = None
    spent = 0.0
    for refinement in refinements:
        has_enough = len(history) >= convergence.fewest_grids
        if has_enough and refinement.seconds > _allowance(convergence, seconds, spent, best, history[-1]):
            break
        spent += refinement.seconds
        try:
            finest = refinement.solve()
        except Unsolved as failure:
            if best is None or not has_enough or isinstance(failure, NoValue):
                raise
            break
        history.append(finest)

        estimate = _estimate(history, convergence)
        if estimate is None:
            continue
        best = estimate
        if best.is_settled and convergence.goal.is_met(best.errors, finest.scales, finest.floor):
            break

    if best is None:
        raise Unsolved("its values overflow, or its grids do not converge")
    if convergence.refuses_divergence and not best.is_settled:
        _require_convergence(history, best)
    return best


def _estimate(history: list[Approximation], convergence: Convergence) -> Estimate | None:
    """None if the grids are too few, or their values are not finite."""
    if len(history) < convergence.rule.grids_needed:
        return None
    finest = history[-1]
    with np.errstate(all="ignore"):
        values, errors = convergence.rule.limit(np.array([grid.values for grid in history]), finest.floor)
    errors = errors + finest.floor
    if not np.isfinite(errors).all():
        return None
    scales = np.maximum(finest.scales, finest.least_scales)
    return Estimate(values, errors, convergence.settled.is_met(errors, scales, finest.floor), len(history))


def _allowance(
    convergence: Convergence, seconds: float, spent: float, best: Estimate | None, finest: Approximation
) -> float:
    """The nominal seconds that the next grid may take."""
    shares = convergence.shares
    if shares is None:
        return seconds - spent
    if best is None or not best.is_settled:
        return shares.while_unsettled * seconds
    if shares.good.is_met(best.errors, finest.scales, finest.floor):
        return shares.once_good * seconds
    return shares.once_settled * seconds


def _require_convergence(history: list[Approximation], best: Estimate) -> None:
    scales = history[-1].scales
    changes = np.abs(np.diff([grid.values for grid in history[-4:]], axis=0))
    is_growing = np.all(changes[1:] > _NOT_SHRINKING * changes[:-1], axis=0)
    if np.any(is_growing & (changes[-1] > _LARGE_CHANGE * scales)):
        raise Unsolved("its value goes on growing as the grid is refined, as an infinite expectation does")
    if np.any(best.errors > _NO_DIGIT * np.max(scales)):
        raise Unsolved("its values do not settle, even to one digit")
