"""Richardson extrapolation from three step sizes, an allowance for its bias, and the cheapest next stage.

Let m be the means at N/16, N/4 and N steps, and let their error go like hᵖ, with p = 1 or ½. With r = 4ᵖ,

    R(N) = (r m(N) − m(N/4)) / (r − 1)

has no such term. If what is left falls like h^q, it is |R(N) − R(N/4)| / (4^q − 1). That divisor is 7 for the usual
q = 3/2. Every array has an entry for each outcome.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.schemes.regularity import ErrorModel
from gpusticky.statistics.intervals import Z95

_FINE_STEP = np.array([0, -1, 1])
_USUAL_CHANGE = 20.0  # times the share of the correction that is always allowed for
MARGIN = 0.98  # of a goal, so that a stage seldom just misses

Paths = dict[int, float]  # for each number of steps
ErrorModels = Callable[[int], ErrorModel]  # from the steps of a ladder's finest level


def richardson_weights(order: float) -> Array:
    """On the three means, coarsest first."""
    ratio = 4.0**order
    return np.array([0, -1, ratio]) / (ratio - 1)


def _change_weights(order: float) -> Array:
    """Those of R(N) − R(N/4)."""
    weights = richardson_weights(order)
    return weights - np.roll(weights, -1)


def _shares(order: float) -> Array:
    """Paths for each level, in units of (spread / stderr)². The finer two are in proportion to |weight| / √cost."""
    _, middle, finest = np.abs(richardson_weights(order))
    return np.array([middle, 2 * middle, finest]) * (middle / 2 + finest)


def _lag_weights(ratio: float) -> Array:
    """They give the sign of the finer step between means if the steps shrink by less than `ratio`."""
    return np.array([1, -1 - ratio, ratio])


class Sample(NamedTuple):
    steps: int
    paths: int
    means: Array
    stderrs: Array


@dataclass(frozen=True, eq=False)
class Fit:
    steps: int  # of the finest level
    order: float
    mean: Array
    stderr: Array
    bias: Array  # the allowance for it
    spread: Array  # of one path's outcome, as it is sampled
    scale: Array  # the same, with no control variate
    divisor: Array
    seen_change: Array  # |R(N) − R(N/4)|, as a plan should take it
    most_change: Array  # and how large it may be
    least_bias: Array  # the share of the correction that is allowed for even if no bias is seen
    rounding: Array
    is_slow: bool  # whether the levels close in more slowly than the order says

    @property
    def half_width(self) -> Array:
        return Z95 * self.stderr + self.bias


def ladder_steps(steps: int) -> list[int]:
    return [steps // 16, steps // 4, steps]


def assess(
    samples: Sequence[Sample],
    error_models: ErrorModels,
    rounding: float,
    scale: Array | None = None,
    refused: float = 0.0,
) -> Fit:
    """`rounding` is the arithmetic's bias over the spread. `refused` is the share of the steps that were."""
    means = np.array([each.means for each in samples])
    stderrs = np.array([each.stderrs for each in samples])
    steps = samples[-1].steps
    divisor, floor, order, least_of_all = error_models(steps)
    spread = np.max([each.stderrs * math.sqrt(each.paths) for each in samples[1:]], axis=0)
    if scale is None:
        scale = spread
    else:
        scale = scale

    def combined(weights: Array) -> tuple[Array, Array]:
        return weights @ (means - means[-1]), np.sqrt(weights**2 @ stderrs**2)

    correction, stderr = combined(richardson_weights(order))
    change, change_noise = combined(_change_weights(order))
    step, step_noise = combined(_FINE_STEP)
    arithmetic = rounding * scale + 1e-13 * np.abs(means[-1])

    def shrinks_by_less_than(ratio: float, errors: float) -> Array:
        """By so many standard errors."""
        lag, lag_noise = combined(_lag_weights(ratio))
        return (np.abs(step) > 2 * step_noise + arithmetic) & (np.sign(step) * lag > errors * lag_noise)

    # The order is tested: the steps between the means should shrink by 4ᵖ. If they shrink by less, the divisor is
    # that of order ½. If they hardly shrink, as much again as four such steps may be still to come.
    slow = shrinks_by_less_than(0.75 * 4**order, 2)
    divisors = np.where(slow, min(divisor, 1.0), divisor)
    stalled = np.where(shrinks_by_less_than(1.5, 4), 4 * np.abs(step), 0)
    # Two terms of the error can cancel in the change. So some share of the correction, and of the spread, stays.
    least = np.maximum(np.abs(step) - step_noise, 0) / (3 * math.sqrt(steps)) + stalled + 3 * refused * scale
    bias = (
        np.maximum(np.maximum(np.abs(change), change_noise) / divisors, least + floor * scale + least_of_all)
        + arithmetic
    )
    # The planner never returns to a coarser ladder, and a finer one costs more for each path. So it counts only the
    # part of the change that stands 3 standard errors clear of 0, or else the usual change for such a correction.
    seen = np.sqrt(np.maximum(change**2 - (3 * change_noise) ** 2, 0))
    most = np.abs(change) + change_noise
    mean = means[-1] + correction
    seen = np.maximum(seen, np.minimum(_USUAL_CHANGE * least, most))
    return Fit(
        steps, order, mean, stderr, bias, spread, scale, divisors, seen, most, least, arithmetic, bool(slow.any())
    )


def informed(fit: Fit, earlier: Fit) -> Fit:
    """For planning. A change that was clear on a coarser ladder is still there, though noise may hide it."""
    carried = earlier.seen_change * (earlier.steps / fit.steps) ** 2
    return replace(fit, seen_change=np.maximum(fit.seen_change, np.minimum(carried, fit.most_change)))


def _paths_for(fit: Fit, doublings: int, goal: Array, errors: ErrorModel) -> Array | None:
    """For each level of a finer ladder, the paths that would bring every half-width to the goal."""
    divisor: float | Array
    if doublings:
        divisor = errors.divisor
    else:
        divisor = fit.divisor
    seen = fit.seen_change / (divisor + 1) ** (doublings / 2) / divisor
    least = fit.least_bias / 2 ** (1.5 * doublings) + errors.floor * fit.scale + errors.least
    room = goal - fit.rounding
    if np.any(np.maximum(seen, least) > 0.9 * room):
        return None
    # The largest standard error s with Z95 s + hypot(seen, noise s) = room, where noise s is that of the bias.
    shares = _shares(fit.order)
    square = Z95**2 - _change_weights(fit.order) ** 2 @ (1 / shares) / divisor**2
    with np.errstate(all="ignore"):
        stderr = (room**2 - seen**2) / (Z95 * room + np.sqrt((Z95 * room) ** 2 - square * (room**2 - seen**2)))
        units = np.where(fit.spread > 0, fit.spread / np.minimum(stderr, (room - least) / Z95), 0) ** 2
    return shares * units.max()


def cheapest(fit: Fit, goal: Array, done: Mapping[int, int], steps: range, error_models: ErrorModels) -> Paths | None:
    """The ladder that reaches `goal` with the least new work, if any does whose finest level is within `steps`."""
    best = None
    least_cost = math.inf
    for doublings in range((steps.start // fit.steps).bit_length() - 1, (steps[-1] // fit.steps).bit_length()):
        paths = _paths_for(fit, doublings, goal, error_models(fit.steps << doublings))
        if paths is not None:
            plan = dict(zip(ladder_steps(fit.steps << doublings), paths.tolist(), strict=True))
            cost = sum(steps * max(count - done.get(steps, 0), 0) for steps, count in plan.items())
            if cost < least_cost:
                best = plan
                least_cost = cost
    return best


def next_stage(fit: Fit, wanted: Array, done: Mapping[int, int], steps: range, error_models: ErrorModels) -> Paths:
    """A stage on the way to `wanted`. `steps` starts at the ladder foreseen for the end, so that no work is wasted."""
    # The last stages are short, so that a ladder too coarse is found out before much is spent on it.
    goal = np.maximum(fit.half_width / np.where(fit.half_width > 10 * wanted, 3, 1.4), wanted)
    most = min(steps[-1], 16 * fit.steps)
    stage = cheapest(fit, MARGIN * goal, done, range(min(steps.start, most), most + 1), error_models)
    return stage or dict.fromkeys(ladder_steps(4 * fit.steps), 0)
