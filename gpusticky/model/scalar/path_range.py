"""How far paths get by time T: the stretch on which the expressions and the step size are checked."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.operations import Array
from gpusticky.model.scalar.action import action_along
from gpusticky.model.scalar.dynamics import Dynamics
from gpusticky.model.scalar.explosion import explodes
from gpusticky.model.walls import End, Kind

# A path gets beyond the reach with a chance of about exp(-40) = 4e-18.
NEGLIGIBLE = 40.0
_TYPICAL_ACTION = 2  # Brownian motion has it at two standard deviations

# The grids trade the cost of making a problem against how closely the reach is found. Distances are in lengths.
_OFFSETS = np.geomspace(1e-12, 1e40, 4000)
_NEARBY = _OFFSETS[:1050]  # to about 40 lengths, which is enough for most problems
_TOWARD_VANISHING = 1 - np.geomspace(1e-13, 0.9, 400)  # shares of the way to a wall at which σ is 0
_SPEEDS = np.append(0.0, 2.0 ** np.arange(-3, 14, 0.25))[:, None]  # √(2ET), for each energy E

_PAST_ROUNDING = 1 + 1e-15  # so that an offset meant for a wall does not round to short of it
_UNBOUNDED = 1e20  # lengths: paths that get so far may be on their way to infinity
_LARGEST_SIGMA = 1e100  # so that σ² is well within float64


@dataclass(frozen=True, eq=False)
class PathRange:
    """Points from `low` to `high`, each with about -log of how much it counts."""

    points: Array
    costs: Array
    is_wild: bool = False  # the coefficients grow so fast that paths go very far, though not to infinity

    @property
    def low(self) -> float:
        return float(self.points[0])

    @property
    def high(self) -> float:
        return float(self.points[-1])

    def importance(self, x: Array | float) -> Array:
        """1 where paths go, falling toward 0 where they all but never do."""
        costs = np.interp(x, self.points, self.costs)
        return np.exp(-np.clip(costs, 0, 2 * NEGLIGIBLE))


class _Side(NamedTuple):
    """Points from x0 toward one wall."""

    x: Array
    costs: Array
    is_wild: bool = False


def find_path_range(dynamics: Dynamics) -> PathRange:
    lower, upper = dynamics.component.walls
    with np.errstate(all="ignore"):
        down = _to_wall(_explore(dynamics, lower), dynamics.x0, lower)
        up = _to_wall(_explore(dynamics, upper), dynamics.x0, upper)
    points, first = np.unique(np.concatenate([down.x, up.x]), return_index=True)
    costs = np.concatenate([down.costs, up.costs])[first]
    return PathRange(points, np.nan_to_num(costs), down.is_wild or up.is_wild)


def _to_wall(side: _Side, x0: float, wall: End) -> _Side:
    """The side with its wall added, if paths get more than half of the way there."""
    left = abs(side.x[-1] - wall.at)
    half_way = abs(x0 - wall.at) / 2
    if 0 < left < half_way < math.inf:
        return _Side(np.append(side.x, wall.at), np.append(side.costs, side.costs[-1]))
    return side


def points_toward(x0: float, wall: End, offsets: Array) -> tuple[Array, Array]:
    """The distances from x0 that lie before the wall, and the points there. They close in on a vanishing σ."""
    to_wall = abs(wall.at - x0)
    passes_wall = offsets[-1] >= to_wall
    distances = np.append(0.0, offsets[offsets < to_wall])
    if passes_wall and wall.kind is Kind.VANISHING:
        distances = np.union1d(distances, to_wall * _TOWARD_VANISHING)
    x = x0 - wall.inward * distances
    if passes_wall:
        return np.append(distances, to_wall), np.append(x, wall.at)
    return distances, x


def _offsets_to_try(dynamics: Dynamics, wall: End) -> Iterator[Array]:
    """In lengths: first those nearby, and then all, with one more for the wall."""
    yield _NEARBY
    if wall.exists:
        yield np.append(_OFFSETS, abs(wall.at - dynamics.x0) / dynamics.component.span.length)
    else:
        yield _OFFSETS


def _explore(dynamics: Dynamics, wall: End) -> _Side:
    """Points from x0 toward a wall and their costs, up to the first that is negligible or undefined."""
    length = dynamics.component.span.length
    for offsets in _offsets_to_try(dynamics, wall):
        wanted = length * offsets
        wanted[offsets == offsets[-1]] *= _PAST_ROUNDING
        distances, x = points_toward(dynamics.x0, wall, wanted)
        middle = np.append(x[0], x[:-1] + np.diff(x) / 2)
        sigma, drift = outward_coefficients(dynamics, wall, middle)
        action = _action(np.diff(distances, prepend=0.0), sigma, drift, dynamics.time)
        costs = action - _growth(dynamics, x, action)
        counts = np.isfinite(costs) & (costs <= NEGLIGIBLE)
        if not counts.all() or x[-1] == wall.at:
            break
    last = min(count_leading(counts), x.size - 1)

    if not wall.exists:
        has_overflowed = np.isinf(drift[last]) or np.isinf(sigma[last]) or distances[last] > _UNBOUNDED * length
        is_unreached = action[last] > NEGLIGIBLE
        if has_overflowed and not is_unreached:
            return _wild_side(dynamics, wall, x[: last + 1], action[: last + 1], sigma[: last + 1])
        has_ended = NEGLIGIBLE < costs[last] < math.inf
        if not has_ended and not np.isnan(action[last]):
            # The question's growth hides the end. `support.py` judges whether its answer is finite.
            costs = action
            reached = count_leading(action[:last] <= NEGLIGIBLE)
            if reached:
                last = reached
    if np.isnan(action[last]):  # keep the faulty point, for the checks to name
        x[last] = middle[last]
    return _Side(x[: last + 1], costs[: last + 1])


def count_leading(holds: Array) -> int:
    """How many entries are true before the first that is false."""
    if holds.all():
        return holds.size
    return int(np.argmin(holds))


def outward_coefficients(dynamics: Dynamics, wall: End, x: Array) -> tuple[Array, Array]:
    """σ and the drift toward the wall, each at the time that helps a path most."""
    sigma = dynamics.over_time(dynamics.sigma, x)
    drift = -wall.inward * dynamics.over_time(dynamics.drift, x)
    return sigma.max(axis=0), drift.max(axis=0)


def _action(dx: Array, sigma: Array, drift: Array, time: float) -> Array:
    """It is NaN from where σ is not positive, except at the start, which may be on a wall where σ is 0."""
    is_start = dx == 0
    without_noise = np.where(is_start, 0.0, np.nan)
    dz = np.where(sigma > 0, dx / sigma, without_noise)
    push = np.where(is_start & (sigma == 0), 0.0, drift / sigma)
    return action_along(dz, push, _SPEEDS**2 / (2 * time), time)


def _growth(dynamics: Dynamics, x: Array, action: Array) -> Array:
    """The log of the factor by which a path at x counts for more than a typical one."""
    is_typical = (action <= _TYPICAL_ACTION) | (x == x[0])

    def typical(values: Array) -> float:
        return values[is_typical & np.isfinite(values)].max(initial=0.0)

    by_payoffs = np.zeros_like(x)
    for term in dynamics.payoffs:
        size = dynamics.largest(term.inside, x)
        scale = typical(size)
        if scale > 0:
            by_payoffs = np.maximum(by_payoffs, np.log(np.maximum(size / scale, 1.0)))

    lowest_rate = dynamics.over_time(dynamics.discount.inside, x).min(axis=0)
    gain = -dynamics.time * lowest_rate
    by_discount = np.maximum(gain - typical(gain), 0.0)
    return by_payoffs + by_discount


def _wild_side(dynamics: Dynamics, wall: End, x: Array, action: Array, sigma: Array) -> _Side:
    """The action stays small all the way out, so Feller's test must decide."""
    if explodes(np.abs(x - x[0]), *outward_coefficients(dynamics, wall, x)):
        raise InputError(
            f"--drift grows so fast that paths from --x0 {dynamics.component.start:g} can blow up to infinity before "
            f"--time {dynamics.time:g}, by Feller's test. Add a wall with --{wall.name}, or shorten --time."
        )
    # Itô's term, which the action leaves out, thins the tail by the growth of σ.
    first_positive = sigma[np.argmax(sigma > 0)]
    costs = action + np.log(np.maximum(sigma / first_positive, 1))
    is_usable = np.isfinite(costs) & (costs <= NEGLIGIBLE) & (sigma < _LARGEST_SIGMA)
    count = max(count_leading(is_usable), 1)
    return _Side(x[:count], costs[:count], is_wild=True)
