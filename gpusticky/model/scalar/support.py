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
from gpusticky.model.scalar.path_range import count_leading, outward_coefficients, points_toward
from gpusticky.model.scalar.term import Term
from gpusticky.model.walls import End

WIDEST = 46.0  # the largest margin that a solver may ask for
_STILL_MATTERS = -WIDEST + 10  # the log of one point's share. The 10 allows for the many points beyond it.
_MAKES_THE_ANSWER = -8  # the log of a share: the rarity of an answer is that of the points which have more
_LARGEST_DEFICIT = 80  # so that no importance is 0

# Each grid is tried only if paths get beyond the one before. Finer ones would make every problem slower to build.
_NEARBY = np.concatenate([np.geomspace(1e-9, 0.05, 60), np.geomspace(0.06, 70, 280)])  # in lengths
_FURTHER = np.concatenate([_NEARBY, np.geomspace(71, 1e6, 400)])
_FAR = np.concatenate([_FURTHER, np.geomspace(1.1e6, 1e150, 3000)])
_ENERGIES = np.append(0.0, 2.0 ** np.arange(-6, 14, 0.25))[:, None]  # times T
_HIGH_ENERGIES = np.append(_ENERGIES, 2.0 ** np.arange(14, 120, 0.5))[:, None]
_HOPELESS = 1500.0  # a cost that no float64 payoff can make up for
_LENGTHS_TO_A_WALL = 10  # at least, so that the way to a near wall has points enough
_AT_THE_WALL = 1e-6  # of the way there
_PAST_A_JUMP = np.geomspace(1e-6, 0.3, 12)  # in lengths: more points, where a payoff's share may fall fast
_MOST_JUMPS = 200  # a payoff with more gets no points for them
_LARGEST_RISE = 0.7  # of log σ between two points: about log 2

# Whether shares rise is judged over the last few points of a side that has enough of them.
_TREND_POINTS = 10
_LEVEL = 1e-3  # a fall in the log of a share that counts as none

# An answer is called infinite only with some room to spare, since the costs are rough.
_SHORTER = 0.97  # of T
_NEAR_THE_PEAK = 1  # in the log of a share
_OUTER_PLACES = np.array([0.6, 0.8, 1.0])  # evenly spaced shares of the furthest z
_NO_SLOWER = 0.98  # a rise that is this share of the one before has not slowed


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
        first = max(kept[0] - 1, 0)
        last = min(kept[-1] + 1, self.points.size - 1)
        return float(self.points[first]), float(self.points[last])

    def importance(self, x: Array | float) -> Array:
        """About the chance that the paths which make an answer pass x."""
        deficits = np.interp(x, self.points, self.deficits)
        return np.exp(-np.minimum(deficits, _LARGEST_DEFICIT))


class _Side(NamedTuple):
    """Points from x0 outward, as far as all is finite."""

    x: Array
    dz: Array
    costs: Array
    is_open: bool  # whether paths could go on past the last point

    @property
    def log_masses(self) -> Array:
        return np.log(self.dz) - self.costs


class _Shares(NamedTuple):
    """How one expectation is spread over one side. The arrays end early if the payoff overflows."""

    side: _Side
    logs: Array  # of each point's share
    log_payoffs: Array

    @property
    def goes_on(self) -> bool:
        return _goes_on(self.side, self.logs)

    @property
    def rarity(self) -> float:
        """The largest cost among the points that make the answer."""
        costs = self.side.costs[: self.logs.size]
        return np.max(costs[self.logs > _MAKES_THE_ANSWER], initial=0.0)

    def has_variance(self, log_size: float) -> bool:
        """Whether the shares of the payoff's square die away. `log_size` is the log of its mean size."""
        of_square = self.logs + self.log_payoffs
        return not (_goes_on(self.side, of_square - log_size) and _rises(of_square))


def find_support(dynamics: Dynamics, length: float) -> Support:
    """`length` is about how far a path moves."""
    with np.errstate(all="ignore"):
        return _find_support(dynamics, length)


def _find_support(dynamics: Dynamics, length: float) -> Support:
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
        by_side, log_size = _shares_of(dynamics, term, sides, chances)
        sizes.append(float(np.exp(log_size)))
        if log_size == -math.inf:
            continue
        if any(shares.goes_on for shares in by_side):
            is_whole = False
            if term is dynamics.running:
                _refuse_if_infinite(dynamics, length, term, "--running grows")
            else:
                _refuse_if_infinite(dynamics, length, term, "--observable grows")
        for shares, deficit in zip(by_side, deficits, strict=True):
            count = shares.logs.size
            deficit[:count] = np.minimum(deficit[:count], _deficit(shares.logs))
            rarity = max(rarity, shares.rarity)
            has_variance &= shares.has_variance(log_size)

    points, first = np.unique(np.concatenate([side.x for side in sides]), return_index=True)
    costs = np.concatenate([side.costs for side in sides])[first]
    deficit = np.concatenate(deficits)[first]
    deficit[points == dynamics.x0] = 0
    return Support(points, costs, deficit, tuple(sizes), float(rarity), is_whole, has_variance)


def _shares_of(dynamics: Dynamics, term: Term, sides: list[_Side], chances: list[Array]) -> tuple[list[_Shares], float]:
    """A payoff's shares on each side, and the log of its mean size. `chances` are logs too."""
    payoffs = [_log_payoffs(dynamics, term, side) for side in sides]
    products = [chance[: payoff.size] + payoff for chance, payoff in zip(chances, payoffs, strict=True)]
    logs, log_size = _normalised(products)
    return list(map(_Shares, sides, logs, payoffs)), log_size


def _normalised(logs: list[Array]) -> tuple[list[Array], float]:
    """Logs of shares that add up to 1, and the log of what they added up to."""
    joined = np.concatenate(logs)
    peak = joined.max(initial=-math.inf)
    if peak == -math.inf:
        return logs, peak
    total = peak + math.log(np.exp(joined - peak).sum())
    return [of_side - total for of_side in logs], total


def _deficit(shares: Array) -> Array:
    """-log of the share at or beyond each point: a path must pass a point to get further."""
    at_or_beyond = np.logaddexp.accumulate(shares[::-1])[::-1]
    return np.minimum(-at_or_beyond, _HOPELESS)


def _goes_on(side: _Side, shares: Array) -> bool:
    """Whether the last usable point still matters."""
    is_cut_short = side.is_open or shares.size < side.x.size
    return bool(is_cut_short and shares.size and shares[-1] > _STILL_MATTERS)


def _rises(logs: Array) -> bool:
    if logs.size <= 2 * _TREND_POINTS:
        return False
    return bool(logs[-1] > logs[-_TREND_POINTS] - _LEVEL)


def _log_payoffs(dynamics: Dynamics, term: Term, side: _Side) -> Array:
    """The log of the largest payoff on the way to each point, up to where it overflows."""
    sizes = dynamics.largest(term.inside, side.x)
    count = count_leading(~np.isinf(sizes))
    largest_so_far = np.fmax.accumulate(np.nan_to_num(sizes[:count]))
    return np.log(largest_so_far)


def _refuse_if_infinite(dynamics: Dynamics, length: float, term: Term, cause: str) -> None:
    """Refuse an expectation whose shares are still rising at the last point, and no slower than before.

    Elsewhere each coefficient is taken at the time that helps paths most. That would call finite answers infinite,
    so here they are averaged over time.
    """
    dynamics = dynamics.averaged
    for wall in dynamics.component.walls:
        side = _explore(dynamics, length, wall, _SHORTER * dynamics.time)
        payoffs = _log_payoffs(dynamics, term, side)
        count = payoffs.size
        shares = side.log_masses[:count] + payoffs
        if wall.exists or not _rises(shares) or shares[-1] < shares.max() - _NEAR_THE_PEAK:
            continue
        z = np.cumsum(side.dz[:count])
        log_densities = payoffs - side.costs[:count]
        first, middle, last = np.interp(z[-1] * _OUTER_PLACES, z, log_densities)
        if last - middle > _NO_SLOWER * (middle - first):
            raise InputError(
                f"{cause} too fast: the expectation is infinite. Bound it with min() or "
                f"max(), shorten --time, or add a wall with --{wall.name}."
            )


def _explore(dynamics: Dynamics, length: float, wall: End, time: float) -> _Side:
    """Points from x0 toward a wall, until their cost is hopeless or undefined."""
    to_wall = abs(wall.at - dynamics.x0)
    longest = to_wall / _LENGTHS_TO_A_WALL
    if longest:
        length = min(length, longest)
    for offsets, energies in ((_NEARBY, _ENERGIES), (_FURTHER, _ENERGIES), (_FAR, _HIGH_ENERGIES)):
        x = _points(dynamics, length, wall, offsets)
        dz, costs = _costs(dynamics, wall, x, energies / time, time)
        count = count_leading(costs < _HOPELESS)
        if count < x.size or x[-1] == wall.at:
            break
    count = max(count, 1)

    # Costs are measured from the rate at x0, so a path gains that much merely by getting to where the rate is 0.
    rate_at_start = float(dynamics.largest(dynamics.discount.inside, dynamics.x0))
    killing = max(rate_at_start * time, 0.0)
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
    reached = x[:count]
    is_closed = wall.exists and abs(reached[-1] - wall.at) <= _AT_THE_WALL * to_wall
    if is_closed and count > 1:
        reached = np.append(reached[:-1], wall.at)
    return _Side(reached, dz[:count], np.nan_to_num(costs[:count]), is_open=not is_closed)


def _points(dynamics: Dynamics, length: float, wall: End, offsets: Array) -> Array:
    """From x0 outward, with points at and between the payoffs' jumps, so that no narrow window is missed."""
    _, x = points_toward(dynamics.x0, wall, length * offsets)
    x = np.unique(x)
    by_payoff = [breakpoints(term.inside, x, dynamics.time) for term in dynamics.payoffs]
    jumps = np.unique(np.concatenate(by_payoff))
    if 0 < jumps.size < _MOST_JUMPS:
        between = (jumps[:-1] + jumps[1:]) / 2
        past = jumps[:, None] - wall.inward * length * _PAST_A_JUMP
        extra = np.concatenate([jumps, between, past.ravel()])
        x = np.union1d(x, extra[(x[0] < extra) & (extra < x[-1])])
    return x[:: -wall.inward]


def _costs(dynamics: Dynamics, wall: End, x: Array, energies: Array, time: float) -> tuple[Array, Array]:
    """The last step in z, and the cost, at each point."""
    dx = np.diff(x)
    middle = x[:-1] + dx / 2
    sigma, drift = outward_coefficients(dynamics, wall, middle)
    dz = np.abs(dx) / sigma

    # σ′ is the slope of log σ in z. A jump of σ moves no path, so a stretch adds no more than if σ doubled in it.
    log_sigma = np.log(dynamics.largest(dynamics.sigma, x))
    rise = np.clip(np.nan_to_num(np.diff(log_sigma)), -_LARGEST_RISE, _LARGEST_RISE)
    push = drift / sigma - rise / dz / 2

    gain: Array | float = 0.0
    if not dynamics.discount.inside.is_constant:
        rate = dynamics.over_time(dynamics.discount.inside, np.append(x[0], middle)).min(axis=0)
        gain = 2 * np.minimum(np.nan_to_num(rate[1:] - rate[0]), 0)
    costs = action_along(np.where(dz > 0, dz, np.nan), push, energies, time, gain)
    return np.append(0.0, dz), np.append(0.0, costs)
