"""The cheapest ladder, and its paths, that would narrow an interval to a goal.

More paths cut the standard error, and a finer ladder cuts the bias. The constants here bear on the cost of a run, and
not on whether its interval holds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.schemes.error_models.base import RUNG_RATIO, ErrorTerms
from gpusticky.statistics.extrapolation import Fit, change_weights, ladder_steps, richardson_weights
from gpusticky.statistics.intervals import Z95

_MARGIN = 0.98  # of a goal, so that a stage seldom just misses
_MOST_BIAS = 0.9  # of a goal. A ladder with more bias is passed over, since its paths would grow without bound.
_CLEAR_CHANGE = 3  # standard errors
_USUAL_CHANGE = 20.0  # times the bias that is always allowed for

# By how many times one stage narrows the interval. The last stages are short, so that a ladder too coarse is found out
# before much is spent on it.
_FAR_FROM_GOAL = 10  # times the width that is wanted
_EARLY_NARROWING = 3
_LATE_NARROWING = 1.4
MOST_REFINEMENT = 16  # of the steps, in one stage

Paths = dict[int, float]  # for each number of steps, coarsest first


@dataclass(frozen=True, eq=False)
class Outlook:
    """A fit, with the size of its change R(N) − R(N/4) as a plan should take it."""

    fit: Fit
    change: Array


def outlook_from(fit: Fit, earlier: Outlook | None = None) -> Outlook:
    """A run never returns to a coarser ladder, and a finer one costs more for each path. So noise is not to count.

    The change is its part that stands clear of 0, or else the usual one for such a correction.
    """
    seen = fit.change.value
    noise = fit.change.stderr
    largest = np.abs(seen) + noise
    clear = np.sqrt(np.maximum(seen**2 - (_CLEAR_CHANGE * noise) ** 2, 0))
    change = np.maximum(clear, np.minimum(_USUAL_CHANGE * fit.least_bias, largest))
    if earlier:
        # A change that was clear on a coarser ladder is still there, though noise may hide it. It falls at most as h².
        carried = earlier.change * (earlier.fit.steps / fit.steps) ** 2
        change = np.maximum(change, np.minimum(carried, largest))
    return Outlook(fit, change)


@dataclass(frozen=True, eq=False)
class Planner:
    outlook: Outlook
    terms_for: Callable[[int], ErrorTerms]  # from the steps of a ladder's finest rung
    paths_done: Mapping[int, int]  # for each number of steps
    most_steps: int
    most_refinement: int = MOST_REFINEMENT

    def to_the_end(self, wanted: Array) -> Paths | None:
        """What would bring every half-width to `wanted`, if any ladder within the limit on steps would."""
        return self._cheapest(_MARGIN * wanted, self.outlook.fit.steps, self.most_steps)

    def next_stage(self, wanted: Array, foreseen_steps: int) -> Paths:
        """A stage on the way. It takes the ladder foreseen for the end as soon as it may, so that no work is wasted."""
        fit = self.outlook.fit
        is_far = fit.half_width > _FAR_FROM_GOAL * wanted
        narrowing = np.where(is_far, _EARLY_NARROWING, _LATE_NARROWING)
        goal = np.maximum(fit.half_width / narrowing, wanted)

        most_steps = min(self.most_steps, self.most_refinement * fit.steps)
        stage = self._cheapest(_MARGIN * goal, min(foreseen_steps, most_steps), most_steps)
        if stage is None:
            return dict.fromkeys(ladder_steps(RUNG_RATIO * fit.steps), 0)
        return stage

    def _cheapest(self, goal: Array, fewest_steps: int, most_steps: int) -> Paths | None:
        """The ladder that reaches `goal` with the least new work, of those whose finest rung has such steps."""
        steps_now = self.outlook.fit.steps
        fewest_doublings = (fewest_steps // steps_now).bit_length() - 1
        most_doublings = (most_steps // steps_now).bit_length() - 1

        cheapest = None
        least_cost = math.inf
        for doublings in range(fewest_doublings, most_doublings + 1):
            plan = self._paths_for(goal, doublings)
            if plan is None:
                continue
            cost = 0.0
            for steps, paths in plan.items():
                cost += steps * max(paths - self.paths_done.get(steps, 0), 0)
            if cost < least_cost:
                cheapest = plan
                least_cost = cost
        return cheapest

    def _paths_for(self, goal: Array, doublings: int) -> Paths | None:
        """On the ladder whose steps are doubled so often, the paths that would bring every half-width to the goal."""
        fit = self.outlook.fit
        steps = fit.steps * 2**doublings
        terms = self.terms_for(steps)
        divisor: Array | float = terms.divisor
        if doublings == 0:
            divisor = fit.divisor

        # The bias on that ladder: what its change would show, and what is allowed for in any case. The change shrinks
        # by divisor + 1 for each two doublings, and the least bias as h^(3/2).
        measured = self.outlook.change / (divisor + 1) ** (doublings / 2) / divisor
        assumed = fit.least_bias / 2 ** (1.5 * doublings) + terms.floor * fit.plain_spread + terms.least
        room = goal - fit.rounding
        if np.any(np.maximum(measured, assumed) > _MOST_BIAS * room):
            return None

        # With the standard error s, the measured bias has the noise c·s. The largest s solves
        # Z95 s + √(measured² + c² s²) = room, which is the quadratic a s² − 2 b s + d = 0.
        shares = _path_shares(fit.order)
        c_squared = change_weights(fit.order) ** 2 @ (1 / shares) / divisor**2
        with np.errstate(all="ignore"):
            a = Z95**2 - c_squared
            b = Z95 * room
            d = room**2 - measured**2
            stderr = d / (b + np.sqrt(b**2 - a * d))
            stderr = np.minimum(stderr, (room - assumed) / Z95)
            units = np.where(fit.spread > 0, fit.spread / stderr, 0) ** 2

        paths = shares * units.max()
        return dict(zip(ladder_steps(steps), paths.tolist(), strict=True))


def _path_shares(order: float) -> Array:
    """Paths for each rung, in units of (spread / stderr)². The finer two are in proportion to |weight| / √cost."""
    _, middle, finest = np.abs(richardson_weights(order))
    return np.array([middle, 2 * middle, finest]) * (middle / 2 + finest)
