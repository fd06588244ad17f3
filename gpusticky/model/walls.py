"""The kinds of wall. Each has a `flag`, which is 1 in an expression while a path is on it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import ClassVar

from gpusticky.expressions.tree import ZERO, Node, contact, state, switch
from gpusticky.model.domain import inward
from gpusticky.model.geometry import Shape, shape_of, slope_direction


class Kind(Enum):
    OPEN = "no wall"
    MIRROR = "reflecting"
    STICKY = "sticky"  # κ > 0; it absorbs at κ = ∞
    VANISHING = "vanishing"  # σ is 0 there, and the drift decides


@dataclass(frozen=True)
class End:
    """A fixed `lower` or `upper` of one component."""

    side: int
    at: float  # from the component's origin; infinite if there is no wall
    place: float  # as the user gave it
    kind: Kind
    kappa: Node = ZERO
    absorbs: bool = False
    component: int = 0

    @property
    def flag(self) -> Node:
        return switch(2 * self.component + self.side)

    @property
    def inward(self) -> int:
        return inward(self.side)

    @property
    def exists(self) -> bool:
        return self.kind is not Kind.OPEN

    @property
    def is_vanishing(self) -> bool:
        return self.kind is Kind.VANISHING

    @property
    def name(self) -> str:
        if self.side:
            return "upper"
        return "lower"

    @property
    def holds_paths(self) -> bool:
        return self.kind is Kind.STICKY or self.absorbs

    @property
    def coefficients(self) -> list[Node]:
        return [self.kappa]

    def as_surface(self) -> Surface:
        x = state(self.component)
        return Surface(self.name, self.flag, self.at - x if self.side else x - self.at, (self.component,), self.kappa)


@dataclass(frozen=True)
class Surface:
    """A wall of any shape: the region is where `inside` is above 0."""

    name: str
    flag: Node
    inside: Node
    pushed: tuple[int, ...]  # the components that its normal has
    kappa: Node = ZERO
    reactivity: Node | None = None
    push: tuple[Node, ...] | None = None  # an entry for each component; None for the normal
    is_vanishing: bool = False  # σ is 0 across it, and the drift decides
    absorbs: bool = False  # and that drift is 0 all along it
    has_no_thickness: bool = False  # as (x − y)² ≤ 0, which has no normal on itself

    @cached_property
    def shape(self) -> Shape:
        shape = shape_of(self.inside, self.pushed)
        if self.has_no_thickness:
            return shape._replace(normal=self.slope_direction)
        return shape

    @cached_property
    def slope_direction(self) -> dict[int, Node]:
        return slope_direction(self.inside, self.pushed)

    @property
    def is_flat(self) -> bool:
        return not any(leaf.op == "x" for part in self.shape.normal.values() for leaf in part.leaves)

    @property
    def is_fixed_value(self) -> bool:
        """Whether it is one value of one component, as x > 2 is."""
        return self.is_flat and len(self.inside.leaves) == 1

    @property
    def involved(self) -> set[int]:
        """The components that it rests on or moves."""
        push = self.push or ()
        read = {leaf.index for tree in (self.inside, *push) for leaf in tree.leaves if leaf.op == "x"}
        moved = {index for index, part in enumerate(push) if part is not ZERO}
        return read | moved

    @property
    def holds_paths(self) -> bool:
        return self.kappa is not ZERO or self.reactivity is not None or self.is_vanishing

    @property
    def coefficients(self) -> list[Node]:
        return [self.inside, self.kappa, self.reactivity or ZERO, *(self.push or ())]


@dataclass(frozen=True)
class Level:
    """A value of one component that sticks from both sides. A path leaves it upward with the chance `skew`."""

    name: str
    flag: Node
    component: int
    at: float  # from the component's origin
    kappa: Node
    skew: Node
    is_vanishing: ClassVar[bool] = False

    @property
    def holds_paths(self) -> bool:
        return self.kappa is not ZERO

    @property
    def coefficients(self) -> list[Node]:
        return [self.kappa, self.skew]

    def as_surface(self) -> Surface:
        return Surface(self.name, self.flag, state(self.component) - self.at, (self.component,), self.kappa)


@dataclass(frozen=True)
class Pair:
    """Two particles, which touch when their centres are `distance` apart. A link has an infinite κ."""

    index: int
    first: int
    second: int
    distance: float
    kappa: float
    is_vanishing: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return f"bonded({self.first}, {self.second})"

    @property
    def flag(self) -> Node:
        return contact(self.index)

    @property
    def holds_paths(self) -> bool:
        return self.kappa > 0

    @property
    def coefficients(self) -> list[Node]:
        return []


Wall = End | Surface | Level | Pair
