"""An answer from three step sizes, an allowance for its bias, and the cheapest way to a narrower interval.

With m the means at N/16, N/4 and N steps, the answer is R(N) = (4 m(N) − m(N/4)) / 3. If its error falls like hᵖ,
that error is |R(N) − R(N/4)| / (4ᵖ − 1). That divisor is 7 for the usual p = 3/2, and 1 for p = 1/2.
`docs/method.md` has the reasons for the rest. Every array has an entry for each outcome.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.schemes.regularity import Trust
from gpusticky.statistics.intervals import Z95

WEIGHTS = np.array([0, -1, 4]) / 3
_CHANGE = np.array([1, -5, 4]) / 3  # R(N) − R(N/4)
_FINE_STEP = np.array([0, -1, 1])
_LAG = np.array([1, -4, 3])  # has the sign of the fine step if the steps shrink by less than a factor of 3
# Paths for each level, in units of (spread / stderr)². The finer two are in proportion to |weight| / √cost.
_SHARES = np.array([0.5, 1.0, 2.0])
_CHANGE_NOISE = math.sqrt(_CHANGE**2 @ (1 / _SHARES))  # in standard errors of the answer
_USUAL_CHANGE = 20.0  # times the share of the correction that is always allowed for
MARGIN = 0.98  # of a goal, so that a stage seldom just misses

Paths = dict[int, float]  # for each number of steps
Trusting = Callable[[int], Trust]  # from the steps of a ladder's finest level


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
    seen_change: Array  # |R(N) − R(N/4)|, as a plan should take it
    most_change: Array  # and how large it may be
    least_bias: Array  # the share of the correction that is allowed for even if no bias is seen
    rounding: Array
    is_slow: bool  # whether the levels close in more slowly than the expansion says

    @property
    def half_width(self) -> Array:
        return Z95 * self.stderr + self.bias


def ladder(steps: int) -> list[int]:
    return [steps // 16, steps // 4, steps]


def assess(samples: Sequence[Sample], trusting: Trusting, rounding: float) -> Fit:
    """`rounding` is the arithmetic's bias over the spread."""
    means, stderrs = np.array([each.means for each in samples]), np.array([each.stderrs for each in samples])
    steps = samples[-1].steps
    divisor, floor = trusting(steps)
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
    least = np.maximum(np.abs(step) - step_noise, 0) / (3 * math.sqrt(steps))
    bias = np.maximum(np.maximum(np.abs(change), change_noise) / divisors, least + floor * spread) + arithmetic
    # A finer ladder is dear and is never left again, so noise must not send a run there. A change that noise
    # hides is taken to be the usual one for a correction of this size.
    seen = np.sqrt(np.maximum(change**2 - (3 * change_noise) ** 2, 0))
    most, mean = np.abs(change) + change_noise, means[-1] + correction
    seen = np.maximum(seen, np.minimum(_USUAL_CHANGE * least, most))
    return Fit(steps, mean, stderr, bias, spread, divisors, seen, most, least, arithmetic, bool(slow.any()))


def informed(fit: Fit, earlier: Fit) -> Fit:
    """For planning. A change that was clear on a coarser ladder is still there, though noise may hide it."""
    carried = earlier.seen_change * (earlier.steps / fit.steps) ** 2
    return replace(fit, seen_change=np.maximum(fit.seen_change, np.minimum(carried, fit.most_change)))


def _paths_for(fit: Fit, doublings: int, goal: Array, trust: Trust) -> Array | None:
    """For each level of a finer ladder, the paths that would bring every half-width to the goal."""
    divisor = trust.divisor if doublings else fit.divisor
    seen = fit.seen_change / (divisor + 1) ** (doublings / 2) / divisor
    least = fit.least_bias / 2 ** (1.5 * doublings) + trust.floor * fit.spread
    room = goal - fit.rounding
    if np.any(np.maximum(seen, least) > 0.9 * room):
        return None
    # The largest s with Z95 s + hypot(seen, noise s) = room.
    square = Z95**2 - (_CHANGE_NOISE / divisor) ** 2
    with np.errstate(all="ignore"):
        stderr = (room**2 - seen**2) / (Z95 * room + np.sqrt((Z95 * room) ** 2 - square * (room**2 - seen**2)))
        units = np.where(fit.spread > 0, fit.spread / np.minimum(stderr, (room - least) / Z95), 0) ** 2
    return _SHARES * units.max()


def cheapest(fit: Fit, goal: Array, done: Mapping[int, int], steps: range, trusting: Trusting) -> Paths | None:
    """The ladder that reaches `goal` with the least new work, if any does whose finest level is within `steps`."""
    best, least_cost = None, math.inf
    for doublings in range((steps.start // fit.steps).bit_length() - 1, (steps[-1] // fit.steps).bit_length()):
        paths = _paths_for(fit, doublings, goal, trusting(fit.steps << doublings))
        if paths is not None:
            plan = dict(zip(ladder(fit.steps << doublings), paths.tolist(), strict=True))
            cost = sum(steps * max(count - done.get(steps, 0), 0) for steps, count in plan.items())
            if cost < least_cost:
                best, least_cost = plan, cost
    return best


def next_stage(fit: Fit, wanted: Array, done: Mapping[int, int], steps: range, trusting: Trusting) -> Paths:
    """A stage on the way to `wanted`. `steps` starts at the ladder foreseen for the end, so that no work is wasted."""
    # The last stages are short, so that a ladder too coarse is found out before much is spent on it.
    goal = np.maximum(fit.half_width / np.where(fit.half_width > 10 * wanted, 3, 1.4), wanted)
    most = min(steps[-1], 16 * fit.steps)
    stage = cheapest(fit, MARGIN * goal, done, range(min(steps.start, most), most + 1), trusting)
    return stage or dict.fromkeys(ladder(4 * fit.steps), 0)
