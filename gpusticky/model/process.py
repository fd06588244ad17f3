"""The process, and the question asked of it. Their expressions hold flags in place of tests of a wall."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, X
from gpusticky.model.correlation import Matrix
from gpusticky.model.domain import Domain, Span, inward

MAX_COMPONENTS = 64


class Kind(Enum):
    OPEN = "no wall"
    MIRROR = "reflecting"
    STICKY = "sticky"  # κ > 0; it absorbs at κ = ∞
    VANISHING = "vanishing"  # σ is 0 there, and the drift decides


@dataclass(frozen=True)
class Wall:
    side: int
    at: float  # from the component's origin; infinite if there is no wall
    place: float  # as the user gave it
    kind: Kind
    kappa: Node = ZERO
    absorbs: bool = False

    @property
    def inward(self) -> int:
        return inward(self.side)

    @property
    def exists(self) -> bool:
        return self.kind is not Kind.OPEN

    @property
    def name(self) -> str:
        return "upper" if self.side else "lower"


@dataclass(frozen=True)
class Component:
    """Its coefficients are those just inside its own walls. They may hold the flags of other components."""

    name: str
    span: Span
    drift: Node
    sigma: Node
    walls: tuple[Wall, Wall]
    start: float  # as the user gave it
    jumping: tuple[str, ...] = ()  # which coefficients were written with a jump at its own walls

    @property
    def x(self) -> Node:
        return self.span.x

    @property
    def is_noisy(self) -> bool:
        return self.sigma is not ZERO

    @property
    def coefficients(self) -> list[Node]:
        return [self.drift, self.sigma, *(wall.kappa for wall in self.walls)]

    def walls_of(self, kind: Kind) -> list[Wall]:
        return [wall for wall in self.walls if wall.kind is kind]

    def place_of(self, x: float) -> float:
        """A point as the user measures it."""
        return next((wall.place for wall in self.walls if wall.at == x and math.isfinite(x)), x + self.span.origin)


@dataclass(frozen=True)
class Process:
    components: tuple[Component, ...]
    time: float
    correlation: Matrix | None = None  # None if the noise is independent

    @cached_property
    def domain(self) -> Domain:
        return Domain(tuple(component.span for component in self.components), self.time)

    @property
    def is_moving(self) -> bool:
        """Whether a coefficient changes with time."""
        return any(TIME in tree.leaves for component in self.components for tree in component.coefficients)

    def along(self, component: Component, tree: Node) -> Node:
        """`tree` as a function of one component, off every wall, with the others at their starts."""
        values: dict[Node, Node | float] = {leaf: 0.0 for leaf in tree.leaves if leaf.op == "switch"}
        values |= {each.x: each.span.x0 for each in self.components}
        return substituted(tree, values | {component.x: X})

    def wall_of(self, flag: Node) -> tuple[Component, Wall]:
        component = self.components[flag.index // 2]
        return component, component.walls[flag.index % 2]


@dataclass(frozen=True)
class Question:
    """E[D(t) φ(X(t)) + ∫ D g], with D = exp(−∫ r), for each observable φ."""

    observables: tuple[Node, ...]
    running: Node = ZERO
    discount: Node = ZERO

    @property
    def trees(self) -> list[Node]:
        return [*self.observables, self.running, self.discount]
