"""How sharply each wall bends, next to the noise beside it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from gpusticky.model.process import Process
from gpusticky.model.surfaces import curvatures, normal_sigma

_SHARE = 0.9  # of a wall's points; its rarest and sharpest bend need not set the step


@lru_cache(maxsize=32)
def sharpest_bends(process: Process) -> list[tuple[str, float]]:
    """For each curved wall, its name and σ over its radius of curvature. Times √h, that should be small."""
    sigmas = [each.sigma for each in process.components]
    found = []
    for surface in process.surfaces:
        points = process.region.on(surface)
        bends = curvatures(surface, points) * normal_sigma(surface, sigmas, process.noise_correlation, points)
        if np.any(bends > 0):
            found.append((surface.name, float(np.nanquantile(bends, _SHARE))))
    return found
