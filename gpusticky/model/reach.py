"""How far the process can get by time T: the stretch that is checked, and that the solvers cover."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpusticky.errors import InputError
from gpusticky.model.features import Term
from gpusticky.model.tree import Array

# What lies beyond the reach adds about exp(-40) = 4e-18 to an expectation, relative to its size.
_NEGLIGIBLE = 40.0


@dataclass(frozen=True)
class Reach:
    """Points from `low` to `high`, each with about -log of its share in the expectation."""

    points: Array
    costs: Array

    @property
    def low(self) -> float:
        return float(self.points[0])

    @property
    def high(self) -> float:
        return float(self.points[-1])

    def importance(self, x: Array) -> Array:
        """1 where paths go, falling toward 0 where they all but never do."""
        return np.exp(-np.clip(np.interp(x, self.points, self.costs), 0, 2 * _NEGLIGIBLE))


def find_reach(terms: Mapping[str, Term], x0: float, time: float, upper: float | None) -> Reach:
    with np.errstate(all="ignore"):
        up, up_costs = _explore(terms, x0, time, math.inf if upper is None else upper)
        down, down_costs = _explore(terms, x0, time, 0.0)
    # A wall is left out only when it is far beyond the reach.
    if 0 < down[-1] < x0 / 2:
        down, down_costs = np.append(down, 0.0), np.append(down_costs, down_costs[-1])
    if upper is not None and upper / 2 + x0 / 2 < up[-1] < upper:
        up, up_costs = np.append(up, upper), np.append(up_costs, up_costs[-1])
    points, first = np.unique(np.concatenate([down, up]), return_index=True)
    return Reach(points, np.nan_to_num(np.concatenate([down_costs, up_costs])[first]))


def _explore(terms: Mapping[str, Term], x0: float, time: float, end: float) -> tuple[Array, Array]:
    """Points from x0 toward `end` and their costs, up to the first that is negligible or undefined."""
    direction = 1.0 if end > x0 else -1.0
    length = float(terms["sigma"].inside(x0)) * math.sqrt(time)
    offsets = length * np.geomspace(1e-12, 1e40, 4000)
    offsets = np.append(0.0, offsets[offsets < abs(end - x0)])
    x = x0 + direction * offsets
    if math.isfinite(end):
        offsets, x = np.append(offsets, abs(end - x0)), np.append(x, end)
    middle = np.append(x0, x[:-1] + np.diff(x) / 2)
    sigma = terms["sigma"].inside(middle)
    dy = np.where(sigma > 0, np.diff(offsets, prepend=0.0) / sigma, np.nan)
    drift = direction * terms["drift"].inside(middle) / sigma
    # Freidlin and Wentzell's action for getting this far within the time, in its dual form: every
    # speed v gives a lower bound, so a coarse set of speeds can only widen the reach.
    v = np.append(0.0, 2.0 ** np.arange(-3, 14, 0.25))[:, None] / math.sqrt(time)
    speed = np.hypot(drift, v)
    effort = np.where(drift > 0, v**2 / (speed + drift), speed - drift)
    action = np.max(np.cumsum(effort * dy, axis=1) - v**2 * time / 2, axis=0)
    costs = action - _growth(terms, x, action, time)
    stops = np.flatnonzero(~(costs <= _NEGLIGIBLE) | np.isinf(costs))
    last = stops[0] if stops.size else x.size - 1
    overflowed = np.isinf(drift[last]) or np.isinf(sigma[last]) or offsets[last] > 1e20 * length
    if math.isinf(end) and overflowed and not action[last] > _NEGLIGIBLE:
        raise InputError(
            f"--drift or --sigma grows so fast that paths from --x0 {x0:g} can blow up to infinity "
            f"before --time {time:g}. Add a wall with --upper, or shorten --time."
        )
    if math.isinf(end) and not stops.size:
        raise InputError(
            "--observable, --running or --discount grows too fast for the expectation to be finite. "
            "Bound it with min(), or add a wall with --upper."
        )
    if np.isnan(action[last]):  # keep the faulty point, for the checks to name
        x[last] = middle[last]
    return x[: last + 1], costs[: last + 1]


def _growth(terms: Mapping[str, Term], x: Array, action: Array, time: float) -> Array:
    """The log of the factor by which a path at x counts for more than a typical one."""
    typical = ~(action > 2) & ~np.isnan(action) | (x == x[0])
    growth = np.zeros_like(x)
    for name in ("observable", "running"):
        size = np.abs(terms[name].inside(x))
        scale = size[typical & np.isfinite(size)].max(initial=0.0)
        if scale > 0:
            growth = np.maximum(growth, np.log(np.maximum(size / scale, 1.0)))
    gain = -time * terms["discount"].inside(x)
    return growth + np.maximum(gain - gain[typical & np.isfinite(gain)].max(initial=0.0), 0.0)
