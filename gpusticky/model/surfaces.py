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
_POINTS_OF_EACH_SIZE = 100
_ROUNDING = 1e-7  # in a point that was moved onto a wall, or in a value there, next to its usual size
# A thickness is looked for at so many distances, evenly spaced in their logarithm: each is 0.78 of the last.
_DISTANCES = 48
_THINNEST = 1e-5  # of the largest of them


class Region:
    """What lies inside every wall."""

    def __init__(self, domain: Domain, surfaces: Sequence[Surface]) -> None:
        self.domain = domain
        self.surfaces = surfaces

    def cloud(self, t: float | None = None) -> Points:
        """Points about the start, inside the region or not, at the time t or at all times."""
        generator = np.random.default_rng(0)
        sizes = np.repeat(_SIZES, _POINTS_OF_EACH_SIZE)
        points = {leaf: np.zeros(sizes.size) for leaf in self.domain.box}
        if t is None:
            points[TIME] = generator.uniform(0, self.domain.time, sizes.size)
        else:
            points[TIME] = np.full(sizes.size, t)
        for span in self.domain.spans:
            moves = span.length * sizes * generator.normal(size=sizes.size)
            points[span.x] = np.clip(span.x0 + moves, *span.ends)
        return points

    def contains(self, points: Points, slack: float = _ROUNDING) -> Array:
        """`slack` is in lengths. Above 0, a point on a wall counts as inside."""
        is_inside = np.ones(points[TIME].size, bool)
        for span in self.domain.spans:
            low, high = span.ends
            margin = slack * span.length
            is_inside &= points[span.x] >= low - margin
            is_inside &= points[span.x] <= high + margin
        for surface in self.surfaces:
            is_inside &= surface.shape.gap.at(points) >= -slack * self.length(surface)
        return is_inside

    def length(self, surface: Surface) -> float:
        """About how far a path moves across a surface: the least for any component of its normal."""
        return min(self.domain.spans[index].length for index in surface.pushed)

    def on(self, surface: Surface, *others: Node, t: float | None = None) -> Points:
        """Points of the region on a surface, at which the `others` are 0 too."""
        return self.projected(self.cloud(t), surface, others)

    def projected(self, points: Points, surface: Surface, others: Sequence[Node] = (), runs: int = 1) -> Points:
        """`points`, moved onto a surface. Those that do not get there, or that leave the region, are dropped."""
        spans = [self.domain.spans[index] for index in surface.pushed]
        axes = [span.x for span in spans]
        lengths = np.array([span.length for span in spans])
        moved = onto([surface.inside, *others], axes, lengths, points, runs)
        return chosen(moved, self.contains(moved))

    def is_zero_at(self, tree: Node, points: Points) -> bool:
        """Whether there are such points, and `tree` is 0 at them all, next to its usual size."""
        if not points[TIME].size:
            return False
        usual = np.nanmedian(np.abs(values_at([tree], self.cloud())))
        sizes = np.abs(values_at([tree], points))
        return bool(usual > 0 and np.all(sizes <= _ROUNDING * usual))

    def is_empty(self, t: float) -> bool:
        if self.contains(self.cloud(t), slack=0.0).any():
            return False
        # A small region may hold no point of the cloud, but then some of its edge is found.
        return not any(self.on(surface, t=t)[TIME].size for surface in self.surfaces)


def curvatures(surface: Surface, points: Points) -> Array:
    """The largest principal curvature at each point: the 2-norm of ∇n (I − n nᵀ), for the normal n."""
    axes = [state(index) for index in surface.pushed]
    normal = list(surface.shape.normal.values())
    is_flat = all(part.leaves.isdisjoint(axes) for part in normal)
    if len(axes) == 1 or is_flat or not points[TIME].size:
        return np.zeros(points[TIME].size)

    normal_gradients = np.nan_to_num(jacobians(normal, axes, points), posinf=0, neginf=0)
    normals = values_at(normal, points).T
    onto_tangents = np.eye(len(axes)) - normals[:, :, None] * normals[:, None, :]
    shape_operators = normal_gradients @ onto_tangents
    if surface.shape.is_exact:  # a sphere's are all the same, so no singular values are needed
        return np.linalg.norm(shape_operators, "fro", axis=(1, 2)) / math.sqrt(len(axes) - 1)
    return np.linalg.norm(shape_operators, 2, axis=(1, 2))


def thicknesses(surface: Surface, points: Points, reach: float) -> Array:
    """From each point on a surface, about how far its normal runs, either way, until it meets that surface again.

    It is infinite if that is beyond `reach`.
    """
    axes = [state(index) for index in surface.pushed]
    normal = values_at(list(surface.shape.normal.values()), points)
    thickness = np.full(points[TIME].size, np.inf)
    for distance in np.geomspace(reach, _THINNEST * reach, _DISTANCES):
        for side in (-1, 1):
            moved = dict(points)
            for axis, part in zip(axes, normal, strict=True):
                moved[axis] = points[axis] + side * distance * part
            (inside,) = values_at([surface.inside], moved)
            has_crossed_again = side * inside < 0
            thickness[has_crossed_again] = distance
    return thickness


def normal_sigma(surface: Surface, sigmas: Sequence[Node], correlation: Array, points: Points) -> Array:
    """|σᵀn| at each point. Its square is the sum of σᵢnᵢ ρᵢⱼ σⱼnⱼ, for the correlation ρ."""
    parts = values_at([sigmas[index] * normal for index, normal in surface.shape.normal.items()], points)
    rho = correlation[np.ix_(surface.pushed, surface.pushed)]
    variance = np.einsum("ip,ij,jp->p", parts, rho, parts)
    return np.sqrt(np.maximum(variance, 0))


def nearest_power_of_two(value: float) -> float:
    return 2.0 ** round(math.log2(value))
