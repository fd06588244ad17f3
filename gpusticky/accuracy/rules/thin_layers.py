"""Outcomes that rest on a layer beside a wall that is thinner than a step.

A step that is mirrored in a wall leaves the density flat within a step's width of it. With a drift or a curvature the
true density has a slope there. So what is weighed only in that layer is off by a share √h, until steps resolve it.
"""

from __future__ import annotations

import math

import numpy as np

from gpusticky.expressions.tree import TIME, ZERO, Node, state
from gpusticky.model.clearances import corner_cosines
from gpusticky.model.geometry import Points, chosen, values_at
from gpusticky.model.model import Model
from gpusticky.model.process import Process
from gpusticky.model.stops import always_stops
from gpusticky.model.surfaces import normal_sigma
from gpusticky.model.walls import End, Kind, Surface

_DEPTHS = np.geomspace(1e-4, 1, 29)  # in widths of a step to T
_PLACES = 64  # on each wall
_WITH_DENSITY = (Kind.STICKY, Kind.MIRROR)


def steps_for_layers(model: Model, points: Points) -> float:
    """The number of steps whose width is that of the thinnest such layer, or 0. `points` are the pilot's."""
    process = model.process
    found = [0.0]
    is_even = all(each.drift is ZERO and not each.sigma.leaves for each in process.components)
    ends = [wall.as_surface() for wall in process.walls if isinstance(wall, End) and wall.kind in _WITH_DENSITY]
    for surface in [] if process.particles or not points[TIME].size else [*process.surfaces, *ends]:
        is_flat = len(surface.pushed) == 1 or not any(part.leaves for part in surface.shape.normal.values())
        if not (is_even and is_flat and TIME not in surface.inside.leaves):
            found.append(_steps_beside(model, surface, points))
    return max(found)


def has_sharp_corner(process: Process) -> bool:
    """Whether two walls meet at under 45°. A step that crosses both is thrown far along them."""
    ends = [wall.as_surface() for wall in process.walls if isinstance(wall, End)]
    walls = [each for each in process.surfaces if not always_stops(process, each)]
    for index, a in enumerate(walls if len(process.components) > 1 else ()):
        for b in (*walls[:index], *ends):
            if np.any(corner_cosines(process, a, b) < -math.sqrt(0.5)):
                return True
    return False


def _steps_beside(model: Model, surface: Surface, points: Points) -> float:
    process = model.process
    axes = [state(index) for index in surface.pushed]
    gaps = values_at([surface.shape.gap], points)[0]
    near = chosen(points, np.argsort(gaps, kind="stable")[:_PLACES])
    near |= {surface.flag: 0 * near[TIME]}
    gap, kappa, *normal = values_at([surface.shape.gap, surface.kappa, *surface.shape.normal.values()], near)
    reach = normal_sigma(surface, [each.sigma for each in process.components], process.noise_correlation, near)
    reach = reach * math.sqrt(model.time)
    if not np.any(gap < 0.3 * reach):
        return 0.0

    def thickness(tree: Node) -> float:
        """Over `reach`: the depth by which the tree has made half of the change that it makes over that reach."""
        moved = (
            near | {axis: near[axis] + (depth * reach - gap) * part for axis, part in zip(axes, normal, strict=True)}
            for depth in _DEPTHS
        )
        changes = np.nan_to_num(np.abs(np.diff([values_at([tree], each)[0] for each in moved], axis=0)), posinf=0)
        made = np.cumsum(changes.sum(axis=1))
        if made[-1]:
            return float(_DEPTHS[1:][np.argmax(made >= made[-1] / 2)])
        return math.inf

    depths = [thickness(tree) for tree in model.question.trees if tree.leaves.intersection(axes)]
    is_tested = any(surface.flag in tree.leaves for tree in (*model.question.trees, *process.coefficients))
    if is_tested and np.any(is_sticky := (kappa > 0) & (reach > 0)):
        depths.append(float(np.median(kappa[is_sticky] / reach[is_sticky])))
    return min(depths, default=math.inf) ** -2
