"""Whether the drift ever takes a path off a wall where σ vanishes. It may do so only briefly, or only in one place."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.features import sudden_times
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.geometry import Points
from gpusticky.model.surfaces import Region

_TIMES = 2048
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
    sizes = np.abs(drift.at(points)).ravel()
    if TIME in drift.leaves:
        times = np.linspace(0, region.domain.time, _TIMES)
        switches = sudden_times(drift, times)
        times = np.concatenate([times[:-1], switches, (switches[1:] + switches[:-1]) / 2])
        few = {leaf: values[:: max(values.size // _POINTS, 1), None] for leaf, values in points.items()}
        sizes = np.append(sizes, np.abs(drift.at(few | {TIME: times[times < region.domain.time]})))
    return float(np.max(sizes[np.isfinite(sizes)], initial=0))
