"""How far paths get by time T: the stretch on which the expressions and the step size are checked."""

from __future__ import annotations

import math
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
_OFFSETS = np.geomspace(1e-12, 1e40, 4000)  # in lengths
_NEARBY = 1050  # how many of them are tried first
_SPEEDS = np.append(0.0, 2.0 ** np.arange(-3, 14, 0.25))[:, None]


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
        return np.exp(-np.clip(np.interp(x, self.points, self.costs), 0, 2 * NEGLIGIBLE))


class _Side(NamedTuple):
    x: Array
    costs: Array
    is_wild: bool = False


def find_path_range(dynamics: Dynamics) -> PathRange:
    with np.errstate(all="ignore"):
        down, up = (_to_wall(_explore(dynamics, wall), dynamics.x0, wall) for wall in dynamics.component.walls)
    points, first = np.unique(np.concatenate([down.x, up.x]), return_index=True)
    return PathRange(points, np.nan_to_num(np.concatenate([down.costs, up.costs])[first]), down.is_wild or up.is_wild)


def _to_wall(side: _Side, x0: float, wall: End) -> _Side:
    """A wall is left out only when it is far beyond the reach."""
    if 0 < abs(side.x[-1] - wall.at) < abs(x0 - wall.at) / 2 < math.inf:
        return _Side(np.append(side.x, wall.at), np.append(side.costs, side.costs[-1]))
    return side


def points_toward(x0: float, wall: End, offsets: Array) -> tuple[Array, Array]:
    """The distances from x0 that lie before the wall, and the points there. They close in on a vanishing σ."""
    distance = abs(wall.at - x0)
    passes = offsets[-1] >= distance
    offsets = np.append(0.0, offsets[offsets < distance])
    if passes and wall.kind is Kind.VANISHING:
        offsets = np.union1d(offsets, distance * (1 - np.geomspace(1e-13, 0.9, 400)))
    x = x0 - wall.inward * offsets
    if passes:
        return (np.append(offsets, distance), np.append(x, wall.at))
    return (offsets, x)


def _explore(dynamics: Dynamics, wall: End) -> _Side:
    """Points from x0 toward a wall and their costs, up to the first that is negligible or undefined."""
    length = dynamics.component.span.length
    for offsets in (_OFFSETS[:_NEARBY], np.append(_OFFSETS, [abs(wall.at - dynamics.x0) / length] * wall.exists)):
        distances, x = points_toward(dynamics.x0, wall, length * offsets * (1 + 1e-15 * (offsets == offsets[-1])))
        middle = np.append(x[0], x[:-1] + np.diff(x) / 2)
        sigma, drift = outward_coefficients(dynamics, wall, middle)
        action = _action(np.diff(distances, prepend=0.0), sigma, drift, dynamics.time)
        costs = action - _growth(dynamics, x, action)
        stops = np.flatnonzero(~(costs <= NEGLIGIBLE) | np.isinf(costs))
        if stops.size or x[-1] == wall.at:
            break
    if stops.size:
        last = stops[0]
    else:
        last = x.size - 1
    overflowed = np.isinf(drift[last]) or np.isinf(sigma[last]) or distances[last] > 1e20 * length
    if not wall.exists and overflowed and not action[last] > NEGLIGIBLE:
        return _wild_side(dynamics, wall, x[: last + 1], action[: last + 1], sigma[: last + 1])
    if not wall.exists and not (np.isnan(action[last]) or NEGLIGIBLE < costs[last] < math.inf):
        # The question's growth hides the end. `support.py` judges whether its answer is finite.
        costs = action
        last = int(np.argmax(~(action[: last + 1] <= NEGLIGIBLE))) or last
    if np.isnan(action[last]):  # keep the faulty point, for the checks to name
        x[last] = middle[last]
    return _Side(x[: last + 1], costs[: last + 1])


def outward_coefficients(dynamics: Dynamics, wall: End, x: Array) -> tuple[Array, Array]:
    """σ and the drift toward the wall, each at the time that helps a path most."""
    return dynamics.over_time(dynamics.sigma, x).max(0), (-wall.inward * dynamics.over_time(dynamics.drift, x)).max(0)


def _action(dx: Array, sigma: Array, drift: Array, time: float) -> Array:
    dy = np.where(sigma > 0, dx / sigma, np.where(dx == 0, 0.0, np.nan))
    push = np.where((dx == 0) & (sigma == 0), 0.0, drift / sigma)
    return action_along(dy, push, _SPEEDS**2 / (2 * time), time)


def _growth(dynamics: Dynamics, x: Array, action: Array) -> Array:
    """The log of the factor by which a path at x counts for more than a typical one."""
    typical = ~(action > 2) & ~np.isnan(action) | (x == x[0])
    growth = np.zeros_like(x)
    for term in dynamics.payoffs:
        size = dynamics.largest(term.inside, x)
        scale = size[typical & np.isfinite(size)].max(initial=0.0)
        if scale > 0:
            growth = np.maximum(growth, np.log(np.maximum(size / scale, 1.0)))
    gain = -dynamics.time * dynamics.over_time(dynamics.discount.inside, x).min(0)
    return growth + np.maximum(gain - gain[typical & np.isfinite(gain)].max(initial=0.0), 0.0)


def _wild_side(dynamics: Dynamics, wall: End, x: Array, action: Array, sigma: Array) -> _Side:
    """The action stays small all the way out, so Feller's test must decide."""
    if explodes(np.abs(x - x[0]), *outward_coefficients(dynamics, wall, x)):
        raise InputError(
            f"--drift grows so fast that paths from --x0 {dynamics.component.start:g} can blow up to infinity before "
            f"--time {dynamics.time:g}, by Feller's test. Add a wall with --{wall.name}, or shorten --time."
        )
    # Itô's term, which the action leaves out, thins the tail by the growth of σ.
    costs = action + np.log(np.maximum(sigma / sigma[np.argmax(sigma > 0)], 1))
    usable = np.isfinite(costs) & (costs <= NEGLIGIBLE) & (sigma < 1e100)
    if usable.all():
        count = x.size
    else:
        count = max(int(np.argmin(usable)), 1)
    return _Side(x[:count], costs[:count], is_wild=True)
