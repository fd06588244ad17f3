"""Richardson extrapolation from a ladder of three step sizes, and an allowance for the bias that is left.

Let m be the means on the rungs with N/16, N/4 and N steps, and let their error go like hᵖ, with p = 1 or ½. With
r = 4ᵖ,

    R(N) = (r m(N) − m(N/4)) / (r − 1)

has no such term. If what is left falls like h^q, it is |R(N) − R(N/4)| / (4^q − 1). That divisor is 7 for the usual
q = 3/2. Every array has an entry for each outcome. `bench/coverage.py` checks the factors here.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.schemes.error_models.base import FINEST_OVER_COARSEST, HALF_ORDER, RUNG_RATIO, ErrorTerms
from gpusticky.statistics.intervals import Z95

_LAST_DIFFERENCE = np.array([0, -1, 1])  # the weights of m(N) − m(N/4)

# The order is tested: the differences between the means should shrink by 4ᵖ.
_CLEAR_DIFFERENCE = 2  # standard errors from 0, for the last difference to be tested at all
_SLOW_SHARE = 0.75  # of 4ᵖ. Differences that shrink by less get the divisor of order ½.
_SLOW_CERTAINTY = 2  # standard errors
_STALLED_RATIO = 1.5  # differences that shrink by less have hardly begun to close in
_STALLED_CERTAINTY = 4  # standard errors
_DIFFERENCES_TO_COME = 4  # then the bias may be so many times the last difference

# To rule an order out, the differences must shrink by a factor that is a quarter away from its own, which is 2 or 4.
_BEYOND_HALF_ORDER = 2.5
_SHORT_OF_FIRST_ORDER = 3.0

_BIAS_PER_REFUSAL = 3  # the bias, over the spread and the share of the steps that were refused
_SUM_ROUNDING = 1e-13  # of a mean, in float64


class Sample(NamedTuple):
    """What was drawn on one rung."""

    steps: int
    paths: int
    means: Array
    stderrs: Array

    @property
    def spread(self) -> Array:
        """The standard deviation of one path's outcome."""
        return self.stderrs * math.sqrt(self.paths)


class Noisy(NamedTuple):
    value: Array
    stderr: Array


@dataclass(frozen=True, eq=False)
class Fit:
    steps: int  # of the finest rung
    order: float  # p
    mean: Array  # R(N)
    correction: Array  # R(N) − m(N)
    stderr: Array
    bias: Array  # the allowance for it
    spread: Array  # of one path's outcome, as it is sampled
    plain_spread: Array  # the same, with no control variate
    divisor: Array
    change: Noisy  # R(N) − R(N/4)
    least_bias: Array  # what is allowed for from the means alone, even if they show no change
    rounding: Array  # the part of `bias` that comes from the arithmetic
    is_slow: bool  # whether the means close in more slowly than the order says

    @property
    def half_width(self) -> Array:
        return Z95 * self.stderr + self.bias


def ladder_steps(finest: int) -> list[int]:
    """The steps of each rung, coarsest first."""
    return [finest // FINEST_OVER_COARSEST, finest // RUNG_RATIO, finest]


def richardson_weights(order: float) -> Array:
    """Those of R(N) on the three means, coarsest first."""
    ratio = 4.0**order
    return np.array([0, -1, ratio]) / (ratio - 1)


def change_weights(order: float) -> Array:
    """Those of R(N) − R(N/4)."""
    finer = richardson_weights(order)
    coarser = np.roll(finer, -1)
    return finer - coarser


def extrapolate(
    samples: Sequence[Sample],
    terms: ErrorTerms,
    rounding: float,
    plain_spread: Array | None = None,
    refused: float = 0.0,
) -> Fit:
    """R(N), with its standard error and the allowance for its bias.

    Parameters
    ----------
    samples
        The three rungs, coarsest first.
    terms
        What the scheme's error model says of this ladder.
    rounding
        The bias from the arithmetic, over the spread.
    plain_spread
        The spread with no control variate, if the samples have one.
    refused
        The share of the steps that were refused.
    """
    _, middle, finest = samples
    spread = np.maximum(middle.spread, finest.spread)
    if plain_spread is None:
        plain_spread = spread
    arithmetic = rounding * plain_spread + _SUM_ROUNDING * np.abs(finest.means)

    correction = _combined(samples, richardson_weights(terms.order))
    change = _combined(samples, change_weights(terms.order))
    difference = _combined(samples, _LAST_DIFFERENCE)
    difference_size = np.abs(difference.value)

    is_clear = difference_size > _CLEAR_DIFFERENCE * difference.stderr + arithmetic
    is_slow = is_clear & _shrinks_by_less(samples, _SLOW_SHARE * 4**terms.order, _SLOW_CERTAINTY)
    is_stalled = is_clear & _shrinks_by_less(samples, _STALLED_RATIO, _STALLED_CERTAINTY)
    divisor = np.where(is_slow, min(terms.divisor, HALF_ORDER), terms.divisor)

    # Two terms of the error can cancel in the change. So the share 1/√N of the correction of order 1, which is a third
    # of the last difference, is always allowed for.
    share_of_correction = np.maximum(difference_size - difference.stderr, 0) / (3 * math.sqrt(finest.steps))
    still_to_come = np.where(is_stalled, _DIFFERENCES_TO_COME * difference_size, 0)
    least_bias = share_of_correction + still_to_come + _BIAS_PER_REFUSAL * refused * plain_spread
    if terms.doubts_order:
        least_bias = np.maximum(least_bias, _to_other_order(samples, terms.order))

    measured_bias = np.maximum(np.abs(change.value), change.stderr) / divisor
    assumed_bias = least_bias + terms.floor * plain_spread + terms.least
    return Fit(
        steps=finest.steps,
        order=terms.order,
        mean=finest.means + correction.value,
        correction=correction.value,
        stderr=correction.stderr,
        bias=np.maximum(measured_bias, assumed_bias) + arithmetic,
        spread=spread,
        plain_spread=plain_spread,
        divisor=divisor,
        change=change,
        least_bias=least_bias,
        rounding=arithmetic,
        is_slow=bool(is_slow.any()),
    )


def _to_other_order(samples: Sequence[Sample], order: float) -> Array:
    """How far R(N) is from what the other of the orders 1 and ½ would give, where the means leave that order open.

    With d the last difference, those two are m(N) + d/3 and m(N) + d. Only the part of d that is clear of the noise
    counts. The differences shrink fourfold at order 1, and twofold at order ½.
    """
    last = _combined(samples, _LAST_DIFFERENCE)
    clear = np.maximum(np.abs(last.value) - _CLEAR_DIFFERENCE * last.stderr, 0)
    if order == 1:
        is_ruled_out = _shrinks_by_more(samples, _BEYOND_HALF_ORDER, _SLOW_CERTAINTY)
    else:
        is_ruled_out = _shrinks_by_less(samples, _SHORT_OF_FIRST_ORDER, _SLOW_CERTAINTY)
    return np.where(is_ruled_out, 0, 2 / 3 * clear)


def _combined(samples: Sequence[Sample], weights: Array) -> Noisy:
    """Σ weight · (m − m(N)). The finest mean is taken from each first, so that no digits are lost."""
    means = np.array([sample.means for sample in samples])
    stderrs = np.array([sample.stderrs for sample in samples])
    return Noisy(weights @ (means - means[-1]), np.sqrt(weights**2 @ stderrs**2))


def _shrinks_by_less(samples: Sequence[Sample], ratio: float, certainty: float) -> Array:
    """Whether the last difference, times `ratio`, is beyond the first by `certainty` standard errors."""
    return _excess(samples, ratio) > certainty


def _shrinks_by_more(samples: Sequence[Sample], ratio: float, certainty: float) -> Array:
    return _excess(samples, ratio) < -certainty


def _excess(samples: Sequence[Sample], ratio: float) -> Array:
    """ratio · last − first, toward the side of the last difference, in standard errors."""
    last = _combined(samples, _LAST_DIFFERENCE)
    excess = _combined(samples, np.array([1, -1 - ratio, ratio]))
    with np.errstate(all="ignore"):
        return np.sign(last.value) * excess.value / excess.stderr
