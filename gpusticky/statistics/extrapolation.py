"""An answer from three step sizes, an allowance for its bias, and the cheapest way to a narrower interval.

With m the means at N/16, N/4 and N steps, the answer is R(N) = (4 m(N) − m(N/4)) / 3. If its error falls like hᵖ,
that error is |R(N) − R(N/4)| / (4ᵖ − 1). That divisor is 7 for the usual p = 3/2, and 1 for p = 1/2.
`docs/method.md` has the reasons for the rest. Every array has an entry for each outcome.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.statistics.intervals import Z95

WEIGHTS = np.array([0, -1, 4]) / 3
_CHANGE = np.array([1, -5, 4]) / 3  # R(N) − R(N/4)
_FINE_STEP = np.array([0, -1, 1])
_LAG = np.array([1, -4, 3])  # has the sign of the fine step if the steps shrink by less than a factor of 3
# Paths for each level, in units of (spread / stderr)². The finer two are in proportion to |weight| / √cost.
_SHARES = np.array([0.5, 1.0, 2.0])
_CHANGE_NOISE = math.sqrt(_CHANGE**2 @ (1 / _SHARES))  # in standard errors of the answer


class Sample(NamedTuple):
    steps: int
    paths: int
    means: Array
    stderrs: Array


@dataclass(frozen=True, eq=False)
class Fit:
    steps: int  # of the finest level
    mean: Array
    stderr: Array
    bias: Array  # the allowance for it
    spread: Array  # of one path's outcome
    divisor: Array
    seen_bias: Array  # the part of the allowance that stands clear of noise
    least_bias: Array  # what is allowed for even if none is seen
    rounding: Array
    is_slow: bool  # whether the levels close in more slowly than the expansion says

    @property
    def half_width(self) -> Array:
        return Z95 * self.stderr + self.bias


def ladder(steps: int) -> list[int]:
    return [steps // 16, steps // 4, steps]


def assess(samples: Sequence[Sample], divisor: float, rounding: float) -> Fit:
    """`divisor` is the most that the problem's form allows, and `rounding` the arithmetic's bias over the spread."""
    means, stderrs = np.array([each.means for each in samples]), np.array([each.stderrs for each in samples])
    steps = samples[-1].steps
    spread = np.max([each.stderrs * math.sqrt(each.paths) for each in samples[1:]], axis=0)

    def combined(weights: Array) -> tuple[Array, Array]:
        return weights @ (means - means[-1]), np.sqrt(weights**2 @ stderrs**2)

    correction, stderr = combined(WEIGHTS)
    change, change_noise = combined(_CHANGE)
    step, step_noise = combined(_FINE_STEP)
    lag, lag_noise = combined(_LAG)
    arithmetic = rounding * spread + 1e-13 * np.abs(means[-1])
    slow = (np.abs(step) > 2 * step_noise + arithmetic) & (np.sign(step) * lag > 2 * lag_noise)
    divisors = np.where(slow, min(divisor, 1.0), divisor)
    # Two terms of the error can cancel in the change. So some share of the correction, and of the spread, stays.
    least = np.maximum(np.abs(step) - step_noise, 0) / (3 * math.sqrt(steps)) + 0.05 * spread / steps**1.5
    bias = np.maximum(np.maximum(np.abs(change), change_noise) / divisors, least) + arithmetic
    seen = np.sqrt(np.maximum(change**2 - change_noise**2, 0)) / divisors
    return Fit(steps, means[-1] + correction, stderr, bias, spread, divisors, seen, least, arithmetic, bool(slow.any()))


def _paths_for(fit: Fit, doublings: int, goal: Array) -> Array | None:
    """For each level of a finer ladder, the paths that would bring every half-width to the goal."""
    seen = fit.seen_bias / (fit.divisor + 1) ** (doublings / 2)
    least = fit.least_bias / 2 ** (1.5 * doublings)
    room = goal - fit.rounding
    if np.any(np.maximum(seen, least) > 0.9 * room):
        return None
    # The largest s with Z95 s + hypot(seen, noise s) = room.
    square = Z95**2 - (_CHANGE_NOISE / fit.divisor) ** 2
    with np.errstate(all="ignore"):
        stderr = (room**2 - seen**2) / (Z95 * room + np.sqrt((Z95 * room) ** 2 - square * (room**2 - seen**2)))
        units = np.where(fit.spread > 0, fit.spread / np.minimum(stderr, (room - least) / Z95), 0) ** 2
    return _SHARES * units.max()


def cheapest(fit: Fit, goal: Array, done: Mapping[int, int], most_steps: int) -> dict[int, float] | None:
    """The paths for each of three numbers of steps that reach `goal` with the least new work, if any do."""
    best, least_cost = None, math.inf
    for doublings in range((most_steps // fit.steps).bit_length()):
        paths = _paths_for(fit, doublings, goal)
        if paths is not None:
            plan = dict(zip(ladder(fit.steps << doublings), paths.tolist(), strict=True))
            cost = sum(steps * max(count - done.get(steps, 0), 0) for steps, count in plan.items())
            if cost < least_cost:
                best, least_cost = plan, cost
    return best
