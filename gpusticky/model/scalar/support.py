"""Where an expectation comes from, which may be far from where paths usually go.

In z = ∫ dx/σ the process has unit noise and the drift μ = b/σ − σ′/2. The chance of getting to z, with what a
falling discount rate adds on the way, is about exp(−cost), where

    cost = max over E ≥ 0 of  ∫ (√(μ² + 2(r − r(x0))⁻ + 2E) − μ) dz − E T.

A point's share of the answer is that chance, times dz, times the largest payoff on the way to it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.features import breakpoints
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, TIME
from gpusticky.model.scalar.action import action_along
from gpusticky.model.scalar.dynamics import Dynamics
from gpusticky.model.scalar.path_range import outward_coefficients, points_toward
from gpusticky.model.scalar.term import Term
from gpusticky.model.walls import End

WIDEST = 46.0  # the largest margin that a solver may ask for
_NEARBY = np.concatenate([np.geomspace(1e-9, 0.05, 60), np.geomspace(0.06, 70, 280)])  # in lengths
_FURTHER = np.concatenate([_NEARBY, np.geomspace(71, 1e6, 400)])
_FAR = np.concatenate([_FURTHER, np.geomspace(1.1e6, 1e150, 3000)])
_ENERGIES = np.append(0.0, 2.0 ** np.arange(-6, 14, 0.25))[:, None]  # times T
_HIGH_ENERGIES = np.append(_ENERGIES, 2.0 ** np.arange(14, 120, 0.5))[:, None]
_HOPELESS = 1500.0  # a cost that no float64 payoff can make up for


@dataclass(frozen=True, eq=False)
class Support:
    points: Array
    costs: Array
    deficits: Array  # -log of each point's share of the answer to which it matters most
    sizes: tuple[float, ...]  # about the mean size of each payoff
    rarity: float  # the cost at the place that an answer comes from
    is_whole: bool  # if not, an answer comes from beyond what float64 can hold
    has_variance: bool

    def within(self, margin: float) -> tuple[float, float]:
        """The ends of the stretch beyond which lies less than exp(-margin) of any answer."""
        kept = np.flatnonzero(self.deficits <= margin)
        return float(self.points[max(kept[0] - 1, 0)]), float(self.points[min(kept[-1] + 1, self.points.size - 1)])

    def importance(self, x: Array | float) -> Array:
        """About the chance that the paths which make an answer pass x."""
        return np.exp(-np.minimum(np.interp(x, self.points, self.deficits), 80))


class _Side(NamedTuple):
    """Points from x0 outward, as far as all is finite."""

    x: Array
    dz: Array
    costs: Array
    is_open: bool  # whether paths could go on past the last point

    @property
    def log_masses(self) -> Array:
        return np.log(self.dz) - self.costs


def find_support(dynamics: Dynamics, length: float) -> Support:
    """`length` is about how far a path moves."""
    with np.errstate(all="ignore"):
        sides = [_explore(dynamics, length, wall, dynamics.time) for wall in dynamics.component.walls]
        chances, _ = _normalised([side.log_masses for side in sides])
        deficits = [_deficit(chance) for chance in chances]
        is_whole = not any(_goes_on(side, chance) for side, chance in zip(sides, chances, strict=True))
        if not is_whole and dynamics.discount:
            _refuse_if_infinite(dynamics, length, Term(ONE), "--discount falls")
        sizes = []
        rarity = 0.0
        has_variance = True
        for term in dynamics.payoffs:
            logs = [_log_payoffs(dynamics, term, side) for side in sides]
            shares, size = _normalised([chance[: log.size] + log for chance, log in zip(chances, logs, strict=True)])
            sizes.append(float(np.exp(size)))
            if size == -math.inf:
                continue
            if any(_goes_on(side, share) for side, share in zip(sides, shares, strict=True)):
                is_whole = False
                _refuse_if_infinite(dynamics, length, term, "--running grows" if term is dynamics.running else None)
            for side, deficit, share, log in zip(sides, deficits, shares, logs, strict=True):
                deficit[: share.size] = np.minimum(deficit[: share.size], _deficit(share))
                rarity = max(rarity, np.max(side.costs[: share.size][share > -8], initial=0.0))
                has_variance &= not (_goes_on(side, share + log - size) and _rises(share + log))
    points, first = np.unique(np.concatenate([side.x for side in sides]), return_index=True)
    costs = np.concatenate([side.costs for side in sides])[first]
    deficit = np.concatenate(deficits)[first]
    deficit[points == dynamics.x0] = 0
    return Support(points, costs, deficit, tuple(sizes), float(rarity), is_whole, has_variance)


def _normalised(logs: list[Array]) -> tuple[list[Array], float]:
    """Logs of shares that add up to 1, and the log of what they added up to."""
    every = np.concatenate(logs)
    peak = every.max(initial=-math.inf)
    if peak == -math.inf:
        return logs, peak
    total = peak + math.log(np.exp(every - peak).sum())
    return [each - total for each in logs], total


def _deficit(shares: Array) -> Array:
    """-log of the share at or beyond each point: a path must pass a point to get further."""
    return np.minimum(-np.logaddexp.accumulate(shares[::-1])[::-1], _HOPELESS)


def _goes_on(side: _Side, shares: Array) -> bool:
    """Whether the last usable point still matters."""
    cut_short = side.is_open or shares.size < side.x.size
    return bool(cut_short and shares.size and shares[-1] > -WIDEST + 10)


def _rises(logs: Array) -> bool:
    return bool(logs.size > 20 and logs[-1] > logs[-10] - 1e-3)


def _log_payoffs(dynamics: Dynamics, term: Term, side: _Side) -> Array:
    """The log of the largest payoff on the way to each point, up to where it overflows."""
    sizes = dynamics.largest(term.inside, side.x)
    overflow = np.flatnonzero(np.isinf(sizes))
    return np.log(np.fmax.accumulate(np.nan_to_num(sizes[: overflow[0] if overflow.size else None])))


def _refuse_if_infinite(dynamics: Dynamics, length: float, term: Term, cause: str | None) -> None:
    """Shares that rise ever faster go on rising. A shorter time must show it too, since the costs are rough.

    Elsewhere each coefficient is taken at the time that helps paths most. That would call finite answers infinite.
    """
    dynamics = dynamics.averaged
    for wall in dynamics.component.walls:
        side = _explore(dynamics, length, wall, 0.97 * dynamics.time)
        payoffs = _log_payoffs(dynamics, term, side)
        logs = payoffs - side.costs[: payoffs.size]
        z = np.cumsum(side.dz[: payoffs.size])
        shares = side.log_masses[: payoffs.size] + payoffs
        if wall.exists or not _rises(shares) or shares[-1] < shares.max() - 1:
            continue
        first, middle, last = np.interp(z[-1] * np.array([0.6, 0.8, 1.0]), z, logs)
        if last - middle > 0.98 * (middle - first):
            raise InputError(
                f"{cause or '--observable grows'} too fast: the expectation is infinite. Bound it with min() or "
                f"max(), shorten --time, or add a wall with --{wall.name}."
            )


def _explore(dynamics: Dynamics, length: float, wall: End, time: float) -> _Side:
    length = min(length, abs(wall.at - dynamics.x0) / 10 or length)
    killing = max(float(dynamics.largest(dynamics.discount.inside, dynamics.x0)) * time, 0.0)
    for offsets, energies in ((_NEARBY, _ENERGIES), (_FURTHER, _ENERGIES), (_FAR, _HIGH_ENERGIES)):
        x = _points(dynamics, length, wall, offsets)
        dz, costs = _costs(dynamics, wall, x, energies / time, time)
        stops = np.flatnonzero(~(costs < _HOPELESS))
        if stops.size or x[-1] == wall.at:
            break
    if stops.size:
        count = max(stops[0], 1)
    else:
        count = x.size
    if costs[:count].min() < -_HOPELESS - 2 * killing:
        if TIME in dynamics.discount.inside.leaves:
            # The rate may be that low for only a moment. The mean rate refuses it if need be.
            _explore(dynamics.averaged, length, wall, time)
            count = max(int(np.argmax(costs < -_HOPELESS)), 1)
            return _Side(x[:count], dz[:count], np.nan_to_num(costs[:count]), is_open=True)
        raise InputError(
            "--discount falls too fast: the expectation is infinite, or too large for float64. Bound it with max(), "
            f"shorten --time, or bring a wall closer with --{wall.name}."
        )
    # Where σ vanishes, rounding may end the points a hair before the wall. The last one then stands for it.
    is_closed = wall.exists and abs(x[count - 1] - wall.at) <= 1e-6 * abs(dynamics.x0 - wall.at)
    if is_closed and count > 1:
        reached = np.append(x[: count - 1], wall.at)
    else:
        reached = x[:count]
    return _Side(reached, dz[:count], np.nan_to_num(costs[:count]), is_open=not is_closed)


def _points(dynamics: Dynamics, length: float, wall: End, offsets: Array) -> Array:
    """From x0 outward, with points at and between the payoffs' jumps, so that no narrow window is missed."""
    x = np.unique(points_toward(dynamics.x0, wall, length * offsets)[1])
    found = np.unique(np.concatenate([breakpoints(term.inside, x, dynamics.time) for term in dynamics.payoffs]))
    if 0 < found.size < 200:
        past = found[:, None] - wall.inward * length * np.geomspace(1e-6, 0.3, 12)
        extra = np.concatenate([found, (found[:-1] + found[1:]) / 2, past.ravel()])
        x = np.union1d(x, extra[(x[0] < extra) & (extra < x[-1])])
    return x[:: -wall.inward]


def _costs(dynamics: Dynamics, wall: End, x: Array, energies: Array, time: float) -> tuple[Array, Array]:
    """The last step in z, and the cost, at each point."""
    middle = x[:-1] + np.diff(x) / 2
    sigma, drift = outward_coefficients(dynamics, wall, middle)
    dz = np.abs(np.diff(x)) / sigma
    at_points = dynamics.largest(dynamics.sigma, x)
    # A jump of σ moves no path, so a stretch in which it doubles adds no more than that.
    rise = np.clip(np.nan_to_num(np.diff(np.log(at_points))), -0.7, 0.7)
    push = drift / sigma - rise / dz / 2
    rate = dynamics.over_time(dynamics.discount.inside, np.append(x[0], middle)).min(0)
    gain = 2 * np.minimum(np.nan_to_num(rate[1:] - rate[0]), 0)
    costs = action_along(np.where(dz > 0, dz, np.nan), push, energies, time, gain)
    return np.append(0.0, dz), np.append(0.0, costs)
