"""95% intervals for a mean, also when few paths or none met the outcomes that matter."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.operations import Array

Z95 = 1.959963984540054
_UNSEEN = 3.0  # an event that n paths missed has a chance below this / n, with 95% confidence


def is_unseen(means: Array, stderrs: Array, paths: int) -> Array:
    """Whether all paths had the same outcome, to rounding."""
    return stderrs * np.sqrt(paths) <= 1e-14 * np.abs(means)


def events_seen(means: Array, stderrs: Array, low: Array, high: Array) -> Array:
    """About how many paths make up a mean that lies close to a bound of the outcome."""
    with np.errstate(all="ignore"):
        return np.nan_to_num((np.minimum(means - low, high - means) / stderrs) ** 2, posinf=np.inf)


def unseen_reach(means: Array, paths: int, low: Array, high: Array) -> tuple[Array, Array]:
    """How far below and above the mean the outcomes that no path saw could move it. Infinite if they are unbounded."""
    share = min(_UNSEEN / paths, 1.0)
    return share * np.maximum(means - low, 0), share * np.maximum(high - means, 0)
