"""What lies just inside each `lower` and `upper` that paths touch: a drift, an infinite slope, a kink or a jump."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.features import breakpoints
from gpusticky.expressions.tree import Node
from gpusticky.model.model import Model
from gpusticky.model.process import Component
from gpusticky.model.walls import End, Kind
from gpusticky.schemes.warnings import is_touched, tests_the_state

_TIMES = 9  # from 0 to T, at which a coefficient is looked at
_GRID_POINTS = 257  # across the layer, between which kinks and jumps are sought
_SECANT_SHARE = 1 / 16  # of the layer's width: the distance over which the drift's slope is taken
_SLOPE_WEIGHT = 0.7  # of √(T · that slope) in the push, beside the drift's own part

# An expression is taken on the wall, and at one and four times a tiny depth. If it goes as depth^p, its second change
# is 4^p times its first. It is steep if p is from about 0.04 to 0.94.
_PROBE_DEPTHS = np.array([0, 1e-8, 4e-8])
_LEAST_GROWTH = 1.05
_MOST_GROWTH = 3.7
_ROUNDING = 1e-12  # a relative change below this is none


class WallSide(NamedTuple):
    """Distances are in units of σ√(3T), the width of the layer that a single step to T would have."""

    push: float  # how hard the drift there presses into the wall, and how fast it changes, as a pure number
    is_steep: bool  # whether an expression has an infinite slope there, as √x does
    kinks: list[float]  # the distance to each. The start counts as one.
    jumps: list[float]


def touched_ends(model: Model) -> list[tuple[Component, End]]:
    """Each `lower` and `upper` that paths may get to, with its component."""
    touched = []
    for end in model.process.ends:
        if is_touched(model, end):
            touched.append((model.process.components[end.component], end))
    return touched


@lru_cache(maxsize=32)
def wall_sides(model: Model) -> list[WallSide]:
    """One for each touched end at which σ does not vanish."""
    sides = []
    for component, end in touched_ends(model):
        if not end.is_vanishing:
            sides.append(_side_of(model, component, end))
    return sides


def _side_of(model: Model, component: Component, end: End) -> WallSide:
    times = np.linspace(0, model.time, _TIMES)
    sigma = model.process.along(component, component.sigma)
    width = float(sigma(end.at, times).max()) * math.sqrt(3 * model.time)
    if not 0 < width < math.inf:
        return WallSide(push=0.0, is_steep=False, kinks=[], jumps=[])

    trees = _functions_of(model, component)
    kinks = [abs(component.span.x0 - end.at) / width]
    jumps: list[float] = []
    if end.kind is Kind.STICKY:
        depths = np.linspace(0, min(width, component.span.width), _GRID_POINTS)
        grid = np.sort(end.at + end.inward * depths)
        for tree in trees:
            distances = np.abs(breakpoints(tree, grid, model.time) - end.at) / width
            if tests_the_state(tree):
                jumps.extend(distances[distances > 0])
            else:
                kinks.extend(distances[distances > 0])

    is_steep = any(_is_steep(tree, end, width, model.time) for tree in trees)
    return WallSide(_push(model, component, end, width), is_steep, kinks, jumps)


def _functions_of(model: Model, component: Component) -> list[Node]:
    """The problem's expressions that rest on this component, each as a function of it alone."""
    process = model.process
    trees = list(model.question.trees)
    for other in process.components:
        trees += other.coefficients
    return [process.along(component, tree) for tree in trees if component.x in tree.leaves]


def _is_steep(tree: Node, end: End, width: float, time: float) -> bool:
    on_wall, near, farther = tree(end.at + end.inward * width * _PROBE_DEPTHS, time)
    first_change = abs(near - on_wall)
    second_change = abs(farther - on_wall)
    changes = first_change > _ROUNDING * abs(on_wall)
    return bool(changes and _LEAST_GROWTH * first_change < second_change < _MOST_GROWTH * first_change)


def _push(model: Model, component: Component, end: End, width: float) -> float:
    """|b|√T/σ for a drift b that points into the wall, plus a share of √(T |b′|)."""
    drift = model.process.along(component, component.drift)
    times = np.linspace(0, model.time, _TIMES)
    depth = min(width * _SECANT_SHARE, component.span.width / 2)

    # How far the drift would carry a path away from the wall by T.
    shift_on_wall = end.inward * model.time * drift(end.at, times)
    shift_inside = end.inward * model.time * drift(end.at + end.inward * depth, times)

    pressing = max(-shift_on_wall.min(), 0) * math.sqrt(3) / width
    slope = np.abs(shift_inside - shift_on_wall).max() / depth
    return float(np.nan_to_num(pressing + _SLOPE_WEIGHT * np.sqrt(slope), posinf=0))
