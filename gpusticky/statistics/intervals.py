"""95% intervals for a mean, also when few paths or none met the outcomes that matter."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.operations import Array

Z95 = 1.959963984540054
_UNSEEN = 3.0  # an event that n paths missed has a chance below this / n, with 95% confidence
_ROUNDING = 1e-14  # of a mean: a spread below this is rounding in float64


def binomial_stderr(share: Array, paths: int) -> Array:
    """√(p (1 − p) / n), the standard error of a share p of n paths. Rounding may have taken p just past 0 or 1."""
    return np.sqrt(np.abs(share * (1 - share)) / max(paths, 1))


def is_unseen(means: Array, stderrs: Array, paths: int) -> Array:
    """Whether all paths had the same outcome, to rounding."""
    spreads = stderrs * np.sqrt(paths)
    return spreads <= _ROUNDING * np.abs(means)


def events_seen(means: Array, stderrs: Array, low: Array, high: Array) -> Array:
    """About how many paths make up a mean that lies close to a bound of the outcome."""
    # If k rare paths each lie a from the bound, the mean lies k a / n from it, with a standard error of √k a / n.
    with np.errstate(all="ignore"):
        to_nearer_bound = np.minimum(means - low, high - means)
        return np.nan_to_num((to_nearer_bound / stderrs) ** 2, posinf=np.inf)


def unseen_reach(means: Array, paths: int, low: Array, high: Array) -> tuple[Array, Array]:
    """How far below and above the mean the outcomes that no path saw could move it. Infinite if they are unbounded."""
    share = min(_UNSEEN / paths, 1.0)
    below = share * np.maximum(means - low, 0)
    above = share * np.maximum(high - means, 0)
    return below, above
