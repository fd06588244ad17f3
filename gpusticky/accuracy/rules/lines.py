"""Lines through the pilot's states, one component at a time, along which a coefficient is searched for features."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from gpusticky.accuracy.findings import Evidence, size_quantile
from gpusticky.accuracy.rules.forms import is_curved
from gpusticky.expressions.features import breakpoints
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, X, cost_of
from gpusticky.model.geometry import Points, chosen, values_at
from gpusticky.model.model import Model
from gpusticky.model.process import Component, Process
from gpusticky.model.walls import Surface

# The search's own cost, in instructions summed over the coefficients that have been searched.
_LINES = 3  # for each coefficient and component
_ONE_LINE_FROM = 4000
_NO_LINE_FROM = 40 * _ONE_LINE_FROM

_SAMPLES = 2048  # along a whole line
_FEWEST_SAMPLES = 8  # inside the region, for a grid to count
_RANGE = [0.002, 0.998]  # the quantiles of a component between which a line runs
_USUAL_QUANTILE = 0.9  # over the states, for σ and the drift along a line
_TANGENT_ONE_IN = 10  # of the points on a wall, those where an axis is nearest to a tangent

# Closer looks, about the places where a narrow feature may lie.
_MOST_CENTRES = 6
_ZOOMS = np.array([1e-2, 1e-4, 1e-6])  # the reach to either side, over the line's length
_ZOOM_SAMPLES = 512
_MARGIN = 0.1  # of σ√T: how far beyond the pilot's states a drift is searched
_MARGIN_SAMPLES = 64


class Role(Enum):
    """What a coefficient is, as a message calls it."""

    DRIFT = "drift"
    SIGMA = "sigma"
    KAPPA = "kappa"  # or another of a wall's rates
    RUNNING = "running term"
    DISCOUNT = "discount"


class _Coefficient(NamedTuple):
    tree: Node
    role: Role
    component: Component | None = None  # whose drift or σ it is
    surface: Surface | None = None  # whose rate it is, if that wall has a shape


class Profile(NamedTuple):
    """A coefficient's values at even spacing."""

    values: Array
    spacing: float
    grid: Array


@dataclass(frozen=True, eq=False)
class Line:
    """One coefficient as a function of one component."""

    process: Process
    role: Role
    axis: Component
    is_own_drift: bool  # whether it is the drift of that same component
    is_own_sigma: bool
    is_whole: bool  # whether the coefficient rests on that component alone
    through: dict[Node, float]  # the value of every other leaf
    function: Node  # of X
    visited: Array  # the pilot's values of the component
    grid: Array  # even, over the bulk of those
    sigma: float  # the component's usual σ
    speed: float  # and the usual size of its drift

    def profile(self, grid: Array) -> Profile | None:
        """At the points of an even grid that lie in the region. None if they are few, or a value is not finite."""
        values = self.function(grid)
        if self.process.surfaces and self.role is not Role.KAPPA:
            points = {leaf: np.full(grid.size, value) for leaf, value in self.through.items()}
            points[self.axis.x] = grid
            is_inside = self.process.region.contains(points)
            grid = grid[is_inside]
            values = values[is_inside]
        if grid.size < _FEWEST_SAMPLES or not np.isfinite(values).all():
            return None
        return Profile(values, grid[1] - grid[0], grid)

    def close_grids(self) -> list[Array]:
        """Finer and finer grids about each place where a narrow feature may lie."""
        low = self.grid[0]
        high = self.grid[-1]
        centres = breakpoints(self.function, self.grid)

        if self.is_own_drift:
            # A drift that throws paths back hides its own jump: few of the pilot's states lie beyond it.
            margin = _MARGIN * self.sigma * math.sqrt(self.process.time)
            low, high = np.clip([self.visited.min() - margin, self.visited.max() + margin], *self.axis.span.ends)
            below = np.linspace(low, self.grid[0], _MARGIN_SAMPLES)
            above = np.linspace(self.grid[-1], high, _MARGIN_SAMPLES)
            for edge in (below, above):
                if np.ptp(edge):
                    centres = np.concatenate([centres, breakpoints(self.function, edge)])

        most_visited_first = np.argsort(np.abs(centres - np.median(self.visited)))
        grids = []
        for centre in centres[most_visited_first[:_MOST_CENTRES]]:
            for reach in (high - low) * _ZOOMS:
                grids.append(np.linspace(max(centre - reach, low), min(centre + reach, high), _ZOOM_SAMPLES))
        return grids


def lines_to_search(evidence: Evidence) -> Iterator[Line]:
    """A few for each coefficient and each component in which it curves, as far as the search's cost allows."""
    process = evidence.process
    if process.particles or not evidence.has_states:
        return
    cost = 0
    for coefficient in _coefficients(evidence.model):
        for axis in process.components:
            if not _may_be_stepped_over(coefficient, axis):
                continue
            cost += cost_of([coefficient.tree])
            if cost >= _NO_LINE_FROM:
                return
            count = 1
            if len(coefficient.tree.leaves) > 1 and cost < _ONE_LINE_FROM:
                count = _LINES
            yield from _lines_along(evidence, coefficient, axis, count)


def _coefficients(model: Model) -> list[_Coefficient]:
    """In the order in which they are searched."""
    process = model.process
    coefficients = []
    for component in reversed(process.components):
        coefficients.append(_Coefficient(component.sigma, Role.SIGMA, component))
    for component in reversed(process.components):
        coefficients.append(_Coefficient(component.drift, Role.DRIFT, component))

    surfaces = {surface.flag: surface for surface in process.surfaces}
    for wall in process.walls:
        for tree in wall.rates:
            coefficients.append(_Coefficient(tree, Role.KAPPA, surface=surfaces.get(wall.flag)))

    coefficients.append(_Coefficient(model.question.running, Role.RUNNING))
    coefficients.append(_Coefficient(model.question.discount, Role.DISCOUNT))
    return coefficients


def _is_own_drift(coefficient: _Coefficient, axis: Component) -> bool:
    return coefficient.role is Role.DRIFT and coefficient.component is axis


def _may_be_stepped_over(coefficient: _Coefficient, axis: Component) -> bool:
    """Whether a narrow feature along this axis could bias the answer."""
    if not is_curved(coefficient.tree, axis.x):
        return False
    if coefficient.role in (Role.SIGMA, Role.KAPPA) or _is_own_drift(coefficient, axis):
        return True
    # The rest are only summed along a path. With noise, paths sample a narrow feature of a sum fairly.
    return not axis.is_noisy


def _lines_along(evidence: Evidence, coefficient: _Coefficient, axis: Component, count: int) -> Iterator[Line]:
    visited = evidence.states[axis.x]
    low, high = np.quantile(visited, _RANGE)
    sigma = size_quantile(evidence.sigmas[axis.x.index], _USUAL_QUANTILE)
    speed = size_quantile(evidence.drifts[axis.x.index], _USUAL_QUANTILE)
    if not (high > low and (sigma or speed)):
        return

    anchors = chosen(evidence.states, np.arange(_LINES) % visited.size)
    if coefficient.surface:
        anchors |= _tangent_points(evidence.process, coefficient.surface, axis)

    for index in range(count):
        through = {leaf: float(values[index]) for leaf, values in anchors.items()}
        yield Line(
            process=evidence.process,
            role=coefficient.role,
            axis=axis,
            is_own_drift=_is_own_drift(coefficient, axis),
            is_own_sigma=coefficient.role is Role.SIGMA and coefficient.component is axis,
            is_whole=coefficient.tree.leaves == {axis.x},
            through=through,
            function=substituted(coefficient.tree, {**through, axis.x: X}),
            visited=visited,
            grid=np.linspace(low, high, _SAMPLES),
            sigma=sigma,
            speed=speed,
        )


def _tangent_points(process: Process, wall: Surface, axis: Component) -> Points:
    """The leaves that place a wall, at points on its several sides where it runs along an axis.

    A wall's coefficient counts only on that wall, and may be singular elsewhere, as x/√(x² + y²) is at the centre of a
    disc. So its lines are tangents to the wall.
    """
    on_wall = process.region.on(wall)
    size = on_wall[TIME].size
    if not size:
        return {}
    (along_axis,) = values_at([wall.shape.normal.get(axis.x.index, ZERO)], on_wall)
    tangents = np.argsort(np.abs(along_axis), kind="stable")[: max(size // _TANGENT_ONE_IN, 1)]

    # The sum of the normal's parts tells one side from another.
    sides = values_at(list(wall.shape.normal.values()), on_wall).sum(axis=0)
    by_side = tangents[np.argsort(sides[tangents], kind="stable")]
    picked = by_side[np.linspace(0, by_side.size - 1, _LINES).astype(int)]
    return {leaf: on_wall[leaf][picked] for leaf in wall.inside.leaves}
