"""The process, and the question asked of it. Their expressions hold flags in place of tests of a wall."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, X, constant
from gpusticky.model.coordinates import Coordinate
from gpusticky.model.correlation import Matrix
from gpusticky.model.domain import Domain, Span
from gpusticky.model.particles import Particles
from gpusticky.model.surfaces import Region
from gpusticky.model.walls import End, Kind, Level, Place, Surface, Wall

MAX_COMPONENTS = 64
MAX_WALLS = 32

W = TypeVar("W", bound=Wall)


@dataclass(frozen=True)
class Component:
    """Its coefficients are those just inside its own walls. They may hold the flags of other components."""

    name: str
    span: Span
    drift: Node
    sigma: Node
    walls: tuple[End, End]
    start: float  # as the user gave it
    jumping: tuple[str, ...] = ()  # which coefficients were written with a jump at its own walls
    start_law: Node | None = None  # a random start, from the origin, in words of its own; `start` is then its middle
    coordinate: Coordinate | None = None  # set if what is stepped is not x itself
    start_formula: Node | None = None  # of `start`, if that rests on parameters

    @property
    def x(self) -> Node:
        return self.span.x

    @property
    def first_value(self) -> Node:
        """Where a path starts, from the origin."""
        return self.start_law or self.span.x0_formula or constant(self.span.x0)

    @property
    def is_noisy(self) -> bool:
        return self.sigma is not ZERO

    @property
    def coefficients(self) -> list[Node]:
        return [self.drift, self.sigma, *(wall.kappa for wall in self.walls)]

    def walls_of(self, kind: Kind) -> list[End]:
        return [wall for wall in self.walls if wall.kind is kind]

    def place_of(self, x: float) -> float:
        """A point as the user measures it."""
        for wall in self.walls:
            if wall.at == x and math.isfinite(x):
                return wall.place
        return float(self.measured.at({self.x: x}))

    @property
    def measured(self) -> Node:
        """The component as the user measures it."""
        stepped = self.x + self.span.origin_tree
        if self.coordinate:
            return self.coordinate.x(stepped)
        return stepped

    def from_origin(self, place: Node) -> Node:
        """The inverse of `measured`."""
        if self.coordinate:
            place = self.coordinate.stepped(place)
        return place - self.span.origin_tree


@dataclass(frozen=True)
class Process:
    components: tuple[Component, ...]
    time: float
    correlation: Matrix | None = None  # None if the noise is independent
    named_walls: tuple[Wall, ...] = ()  # the j-th has the flag `contact(j)`
    stop: Node | None = None  # the whole path ends when this is first 1
    is_endless: bool = False  # paths run until they stop, and `time` is only about how long that takes
    particles: Particles | None = None
    has_singular_start: bool = False  # a drift is infinite at t = 0, so each step takes its mean
    outlasts_time: bool = False  # paths may be stepped on past `time`

    @cached_property
    def domain(self) -> Domain:
        spans = tuple(component.span for component in self.components)
        return Domain(spans, self.time, len(self.named_walls), self.is_endless, self.outlasts_time)

    @cached_property
    def walls(self) -> list[Wall]:
        return [*self.ends, *self.named_walls]

    def walls_of_kind(self, kind: type[W]) -> list[W]:
        """For the code that handles one kind of wall, such as its move."""
        return [wall for wall in self.walls if isinstance(wall, kind)]

    @cached_property
    def ends(self) -> list[End]:
        return [end for component in self.components for end in component.walls if end.exists]

    @cached_property
    def surfaces(self) -> list[Surface]:
        return self.walls_of_kind(Surface)

    @cached_property
    def levels(self) -> list[Level]:
        return self.walls_of_kind(Level)

    @cached_property
    def inner_places(self) -> list[tuple[Wall, Place]]:
        """Each wall with two sides that lies at one value of one component, as a level does."""
        return [(wall, wall.fixed_place) for wall in self.walls if wall.is_two_sided and wall.fixed_place]

    @cached_property
    def region(self) -> Region:
        return Region(self.domain, self.surfaces)

    @cached_property
    def coefficients(self) -> list[Node]:
        own = [tree for component in self.components for tree in (component.drift, component.sigma)]
        return own + [tree for wall in self.walls for tree in wall.coefficients]

    @cached_property
    def noise_correlation(self) -> Array:
        """With zeros for a component that has no noise."""
        noisy = np.array([component.is_noisy for component in self.components])
        return np.array(self.correlation or np.eye(noisy.size)) * np.outer(noisy, noisy)

    @property
    def has_random_start(self) -> bool:
        return any(component.start_law for component in self.components)

    @property
    def is_moving(self) -> bool:
        """Whether a coefficient changes with time."""
        return any(TIME in tree.leaves for tree in self.coefficients)

    def along(self, component: Component, tree: Node) -> Node:
        """`tree` as a function of one component, off every wall, with the others at their starts."""
        values: dict[Node, Node | float] = {leaf: 0.0 for leaf in tree.leaves if leaf is not TIME}
        values |= {other.x: other.span.x0 for other in self.components}
        return substituted(tree, values | {component.x: X})

    def wall_of(self, flag: Node) -> tuple[Component, End]:
        component = self.components[flag.index // 2]
        return component, component.walls[flag.index % 2]


@dataclass(frozen=True)
class Question:
    """E[D(t) φ(X(t)) + ∫ D g], with D = exp(−∫ r), for each observable φ."""

    observables: tuple[Node, ...]
    running: Node = ZERO
    discount: Node = ZERO
    average_from: float | None = None  # if set, D φ is averaged over the times from then to T

    @property
    def trees(self) -> list[Node]:
        return [*self.observables, self.running, self.discount]
