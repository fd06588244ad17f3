"""Places beside walls that are thinner than a step: a layer on which the outcome rests, and the tip of a corner.

A step that is mirrored in a wall leaves the density flat within a step's width of it. With a drift or a curvature the
true density has a slope there. So what is weighed only in that layer is off by a share √h, until steps resolve it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusticky.accuracy.findings import Evidence, Finding
from gpusticky.expressions.tree import TIME, ZERO, Node, state
from gpusticky.model.clearances import corner_cosines, sigma_across
from gpusticky.model.geometry import Points, chosen, values_at
from gpusticky.model.process import Process
from gpusticky.model.stops import always_stops
from gpusticky.model.walls import Surface
from gpusticky.schemes.error_models.base import Roughness

# Depths are in units of σ√T, the width of a single step to T.
_DEPTHS = np.geomspace(1e-4, 1, 29)  # at which an expression is looked at: seven to a decade
_VISITED = 0.3  # a wall counts if a path of the pilot came this close
_PLACES = 64  # on each wall
_SHARP_COSINE = -math.sqrt(0.5)  # between the normals of two walls that meet at 45°


def thin_layers(evidence: Evidence) -> Iterator[Finding]:
    """Its `layer_steps` is the number of steps whose width is that of the layer."""
    process = evidence.process
    if process.particles or not evidence.has_states:
        return
    ends = [end.as_surface() for end in process.ends if not end.is_vanishing]
    for surface in process.surfaces + ends:
        if _is_mirror_exact(process, surface):
            continue
        depth = _thinnest_layer(evidence, surface)
        if depth < math.inf:
            yield Finding(f"a thin layer at the wall {surface.name}", roughness=Roughness(layer_steps=depth**-2))


def _is_mirror_exact(process: Process, surface: Surface) -> bool:
    """It is for Brownian motion at a fixed plane."""
    is_brownian = all(component.drift is ZERO and not component.sigma.leaves for component in process.components)
    is_plane = len(surface.pushed) == 1 or not any(part.leaves for part in surface.shape.normal.values())
    return is_brownian and is_plane and TIME not in surface.inside.leaves


def _thinnest_layer(evidence: Evidence, surface: Surface) -> float:
    """Its depth, or infinity if the outcome rests on no layer at this wall."""
    process = evidence.process
    question = evidence.model.question
    (all_gaps,) = values_at([surface.shape.gap], evidence.states)
    nearest = chosen(evidence.states, np.argsort(all_gaps, kind="stable")[:_PLACES])
    nearest[surface.flag] = np.zeros_like(nearest[TIME])

    gap, kappa = values_at([surface.shape.gap, surface.kappa], nearest)
    normal = values_at(list(surface.shape.normal.values()), nearest)
    unit = sigma_across(process, surface, nearest) * math.sqrt(process.time)
    if not np.any(gap < _VISITED * unit):
        return math.inf

    # Those states, moved along the normal to each of the depths.
    axes = [state(index) for index in surface.pushed]
    at_depths = []
    for depth in _DEPTHS:
        moved = dict(nearest)
        for axis, part in zip(axes, normal, strict=True):
            moved[axis] = nearest[axis] + (depth * unit - gap) * part
        at_depths.append(moved)

    depths = [_half_depth(tree, at_depths) for tree in question.trees if tree.leaves.intersection(axes)]
    # A sticky wall holds as much as a layer of the depth κ beside it.
    is_tested = any(surface.flag in tree.leaves for tree in question.trees + process.coefficients)
    is_sticky = (kappa > 0) & (unit > 0)
    if is_tested and is_sticky.any():
        depths.append(float(np.median(kappa[is_sticky] / unit[is_sticky])))
    return min(depths, default=math.inf)


def _half_depth(tree: Node, at_depths: list[Points]) -> float:
    """The depth by which `tree` has made half of all the change that it makes over `_DEPTHS`."""
    values = [values_at([tree], points)[0] for points in at_depths]
    changes = np.nan_to_num(np.abs(np.diff(values, axis=0)), posinf=0)
    change_so_far = np.cumsum(changes.sum(axis=1))
    whole_change = change_so_far[-1]
    if not whole_change:
        return math.inf
    halfway = np.argmax(change_so_far >= whole_change / 2)
    return float(_DEPTHS[halfway + 1])


def sharp_corners(evidence: Evidence) -> Iterator[Finding]:
    """Two walls meet at under 45°. A step that crosses both is thrown far along them."""
    process = evidence.process
    if len(process.components) == 1:
        return
    ends = [end.as_surface() for end in process.ends]
    surfaces = [surface for surface in process.surfaces if not always_stops(process, surface)]
    for index, surface in enumerate(surfaces):
        for other in surfaces[:index] + ends:
            if np.any(corner_cosines(process, surface, other) < _SHARP_COSINE):
                cause = f"a sharp corner between the walls {surface.name} and {other.name}"
                yield Finding(cause, roughness=Roughness(has_sharp_corner=True))
                return
