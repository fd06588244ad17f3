"""How sharply each wall bends, next to the noise beside it."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.model.clearances import sigma_across
from gpusticky.model.process import Process
from gpusticky.model.surfaces import curvatures

_SHARE = 0.9  # of a wall's points; its rarest and sharpest bend need not set the step


class Bend(NamedTuple):
    name: str  # of the wall
    sharpness: float  # σ over the radius of curvature. Times √h, it should be small.


@lru_cache(maxsize=32)
def sharpest_bends(process: Process) -> list[Bend]:
    """One for each curved wall."""
    bends = []
    for surface in process.surfaces:
        points = process.region.on(surface)
        sharpness = curvatures(surface, points) * sigma_across(process, surface, points)
        if np.any(sharpness > 0):
            bends.append(Bend(surface.name, float(np.nanquantile(sharpness, _SHARE))))
    return bends
