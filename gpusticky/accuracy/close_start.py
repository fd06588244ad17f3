"""A start that lies close to a stop, with far more room on its other side.

Most paths then stop at once, within about (gap/σ)². About one in room/gap gets away, and lives for about (room/σ)². So
steps begin short and grow with the time, and there must be paths enough to see those that get away.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.tree import TIME, state
from gpusticky.model.clearances import drift_across, sigma_across
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import starting_points
from gpusticky.model.stops import crossings_of
from gpusticky.model.walls import Surface

_CLOSE = 1 / 8  # of the room. A start that is further from the stop is an ordinary one.
_DISTANCES = np.geomspace(1, 1e9, 181)  # in gaps: where the end of the room is looked for


class CloseStart(NamedTuple):
    first_time: float  # (gap/σ)²
    last_time: float  # the same for the room
    escape: float  # about the chance of getting that far


def close_start(process: Process) -> CloseStart | None:
    if process.particles or process.has_random_start:
        return None
    start = starting_points(process)
    nearest = None
    least_time = math.inf
    for crossing in crossings_of(process):
        gap = abs(float(values_at([crossing.surface.shape.gap], start)[0, 0]))
        sigma = float(sigma_across(process, crossing.surface, start)[0])
        if gap > 0 and sigma > 0 and (gap / sigma) ** 2 < least_time:
            nearest = crossing.surface
            least_time = (gap / sigma) ** 2
    if nearest is None:
        return None

    room = _room_in_gaps(process, nearest, start)
    if not process.is_endless:
        room = min(room, math.sqrt(process.time / least_time))
    if not 1 / _CLOSE < room < math.inf:
        return None
    return CloseStart(least_time, room**2 * least_time, 1 / room)


def _room_in_gaps(process: Process, surface: Surface, start: Points) -> float:
    """Half the way along the normal from the start to another wall or stop, or to where the drift turns paths back."""
    signed_gap = float(values_at([surface.shape.gap], start)[0, 0])
    normal = values_at(list(surface.shape.normal.values()), start)[:, 0]
    ray = {leaf: np.full(_DISTANCES.size, values[0]) for leaf, values in start.items()}
    for index, part in zip(surface.shape.normal, normal, strict=True):
        ray[state(index)] += signed_gap * part * _DISTANCES
    ray[TIME][:] = 0

    is_inside = process.region.contains(ray, 0.0)
    for crossing in crossings_of(process):
        sides = values_at([crossing.surface.inside], ray)[0]
        is_inside &= sides * values_at([crossing.surface.inside], start)[0, 0] >= 0

    # A path gets to the distance y against the drift b with a chance that falls like exp(−2by/σ²).
    with np.errstate(all="ignore"):
        back = -math.copysign(1, signed_gap) * values_at([drift_across(process, surface)], ray)[0]
        costs = np.cumsum(2 * back / sigma_across(process, surface, ray) ** 2 * np.gradient(_DISTANCES))
    is_inside &= abs(signed_gap) * costs < 1
    if is_inside.all():
        return math.inf
    return float(_DISTANCES[np.argmin(is_inside)]) / 2
