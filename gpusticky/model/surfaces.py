"""Points in the region and on its walls, from which walls are checked and their curvature is found."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, state
from gpusticky.model.domain import Domain
from gpusticky.model.geometry import Points, chosen, jacobians, onto, values_at
from gpusticky.model.walls import Surface

_SIZES = (0.02, 0.1, 0.3, 1.0, 3.0)  # of the cloud, in lengths that a path moves
_EACH = 100


class Region:
    """What lies inside every wall."""

    def __init__(self, domain: Domain, surfaces: Sequence[Surface]) -> None:
        self.domain = domain
        self.surfaces = surfaces

    def cloud(self, t: float | None = None) -> Points:
        """Points about the start, inside the region or not, at the time t or at all times."""
        generator = np.random.default_rng(0)
        sizes = np.repeat(_SIZES, _EACH)
        points = {leaf: np.zeros(sizes.size) for leaf in self.domain.box}
        if t is None:
            points[TIME] = generator.uniform(0, self.domain.time, sizes.size)
        else:
            points[TIME] = np.full(sizes.size, t)
        for span in self.domain.spans:
            points[span.x] = np.clip(span.x0 + span.length * sizes * generator.normal(size=sizes.size), *span.ends)
        return points

    def contains(self, points: Points, slack: float = 1e-7) -> Array:
        """`slack` is in lengths. Above 0, a point on a wall counts as inside."""
        found = np.ones(points[TIME].size, bool)
        for span in self.domain.spans:
            low, high = span.ends
            found &= (points[span.x] >= low - slack * span.length) & (points[span.x] <= high + slack * span.length)
        for surface in self.surfaces:
            found &= surface.shape.gap.at(points) >= -slack * self.length(surface)
        return found

    def length(self, surface: Surface) -> float:
        return min(self.domain.spans[index].length for index in surface.pushed)

    def on(self, surface: Surface, *others: Node, t: float | None = None) -> Points:
        """Points of the region on a surface, at which the `others` are 0 too."""
        lengths = np.array([self.domain.spans[index].length for index in surface.pushed])
        points = onto([surface.inside, *others], [state(index) for index in surface.pushed], lengths, self.cloud(t))
        return chosen(points, self.contains(points))

    def is_zero_at(self, tree: Node, points: Points) -> bool:
        """Whether there are such points, and `tree` is 0 at them all, next to its usual size."""
        if not points[TIME].size:
            return False
        usual = np.nanmedian(np.abs(values_at([tree], self.cloud())))
        return bool(usual > 0 and np.all(np.abs(values_at([tree], points)) <= 1e-7 * usual))

    def is_empty(self, t: float) -> bool:
        """A small region may hold no point of the cloud, but then some of its edge is found."""
        return not self.contains(self.cloud(t), 0.0).any() and not any(
            self.on(each, t=t)[TIME].size for each in self.surfaces
        )


def curvatures(surface: Surface, points: Points) -> Array:
    """The largest principal curvature at each point."""
    axes = [state(index) for index in surface.pushed]
    normal = list(surface.shape.normal.values())
    is_flat = all(part.leaves.isdisjoint(axes) for part in normal)
    if len(axes) == 1 or is_flat or not points[TIME].size:
        return np.zeros(points[TIME].size)
    turns = np.nan_to_num(jacobians(normal, axes, points), posinf=0, neginf=0)
    normals = values_at(normal, points).T
    along = np.eye(len(axes)) - normals[:, :, None] * normals[:, None, :]
    if surface.shape.is_exact:  # a sphere's are all the same, so no singular values are needed
        return np.linalg.norm(turns @ along, axis=(1, 2)) / math.sqrt(len(axes) - 1)
    return np.linalg.norm(turns @ along, 2, axis=(1, 2))


def thicknesses(surface: Surface, points: Points, reach: float) -> Array:
    """From each point on a surface, about how far its normal runs, either way, until it meets that surface again.

    It is infinite if that is beyond `reach`.
    """
    normal = dict(zip(map(state, surface.pushed), values_at(list(surface.shape.normal.values()), points), strict=True))
    found = np.full(points[TIME].size, np.inf)
    for distance in np.geomspace(reach, 1e-5 * reach, 48):
        for side in (-1, 1):
            moved = points | {axis: points[axis] + side * distance * part for axis, part in normal.items()}
            found[side * values_at([surface.inside], moved)[0] < 0] = distance
    return found


def normal_sigma(surface: Surface, sigmas: Sequence[Node], correlation: Array, points: Points) -> Array:
    """|σᵀn| at each point."""
    rows = list(surface.pushed)
    parts = values_at([sigmas[index] * normal for index, normal in surface.shape.normal.items()], points)
    return np.sqrt(np.maximum(np.einsum("ip,ij,jp->p", parts, correlation[np.ix_(rows, rows)], parts), 0))


def nearest_power_of_two(value: float) -> float:
    return 2.0 ** round(math.log2(value))
