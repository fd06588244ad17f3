"""Whether the drift ever takes a path off a wall where σ vanishes. It may do so only briefly, or only in one place."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.features import sudden_times
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.geometry import Points
from gpusticky.model.surfaces import Region

_TIMES = 2048  # evenly spaced, at which a drift that changes with time is tried
_POINTS = 32  # at which each of those times is tried
# Of the drift's largest size off the wall. A root turns the rounding in a point on the wall into about 1e-8.
_ROUNDING = 1e-5


def lifts_somewhere(drift: Node, points: Points, region: Region) -> bool:
    """`points` lie on a wall that does not move."""
    if not points[TIME].size:
        return False
    on_wall = _largest(drift, points, region)
    return bool(on_wall > _ROUNDING * _largest(drift, region.cloud(), region))


def _largest(drift: Node, points: Points, region: Region) -> float:
    """The largest finite size of the drift at these points, each at its own time, and at a few of them at all times."""
    sizes = np.abs(drift.at(points)).ravel()
    if TIME in drift.leaves:
        stride = max(points[TIME].size // _POINTS, 1)
        few = {leaf: values[::stride, None] for leaf, values in points.items()}
        few[TIME] = _times_to_try(drift, region.domain.time)
        sizes = np.append(sizes, np.abs(drift.at(few)))
    return float(np.max(sizes[np.isfinite(sizes)], initial=0))


def _times_to_try(drift: Node, time: float) -> Array:
    """Times before T: even ones, those at which the drift switches, and one between each two of those."""
    even = np.linspace(0, time, _TIMES)
    switches = sudden_times(drift, even)
    between = (switches[1:] + switches[:-1]) / 2
    times = np.concatenate([even, switches, between])
    return times[times < time]
