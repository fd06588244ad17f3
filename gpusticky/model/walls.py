"""The kinds of wall. Other code asks a wall what it does, through the members of `Wall`, and not what its class is."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import ClassVar, NamedTuple

from gpusticky.expressions.tree import ZERO, Node, apply, constant, contact, state, switch
from gpusticky.model.domain import UPPER, inward
from gpusticky.model.geometry import Shape, shape_of, slope_direction

SIDE_NAMES = ("lower", "upper")


class Kind(Enum):
    OPEN = "no wall"
    MIRROR = "reflecting"
    STICKY = "sticky"  # κ > 0; it absorbs at κ = ∞
    VANISHING = "vanishing"  # σ is 0 there, and the drift decides


class Pairing(Enum):
    """What may be combined with a wall. Each takes code outside the wall's own move."""

    REFERENCE = "the reference"  # solvers/line/finite_differences/
    STOP = "a stop"  # stepping/moves/meetings.py
    EXTREMES = "highest or lowest"  # stepping/moves/extremes.py
    SINGULAR_DRIFT = "a drift that is infinite on a wall"  # model/reading/stepped_walls.py
    NAMED_WALLS = "another named wall"  # stepping/moves/corners.py
    VALUES_BY_PATH = "parameters that are given at run time"  # model/parameters/requirements.py


class Place(NamedTuple):
    """One value of one component, from that component's origin."""

    component: int
    at: float
    position: Node  # `at` as a tree, for a step to use. It may rest on parameters.


class Wall(ABC):
    """What every wall tells of itself. The defaults are those of a wall that only reflects or sticks."""

    name: str
    flag: Node  # 1 in an expression while a path is on the wall
    kappa: Node
    reactivity: Node | None = None  # set if the wall absorbs in part
    push: tuple[Node, ...] | None = None  # an entry for each component; None for the normal
    is_vanishing: bool = False  # σ is 0 across it, and the drift decides
    absorbs: bool = False  # it is known never to let a path go

    noun: ClassVar[str] = "wall"  # what a message calls it
    is_named: ClassVar[bool] = True  # whether it stands in `Process.named_walls`, and not among a component's ends
    is_two_sided: ClassVar[bool] = False  # whether paths pass through it
    is_between_particles: ClassVar[bool] = False
    pairings: ClassVar[frozenset[Pairing]] = frozenset()  # any other is refused, so a new kind starts out safe

    @property
    def holds_paths(self) -> bool:
        """Whether a path can spend time on it."""
        return self.kappa is not ZERO

    @property
    def fixed_place(self) -> Place | None:
        """Set if a path is on it exactly when one component has one value."""
        return None

    @property
    def upward_chance(self) -> Node | None:
        """Set for a wall with two sides: the chance that a path leaves it upward."""
        return None

    @property
    def rates(self) -> list[Node]:
        """The expressions that say what it does to a path, such as κ."""
        return [self.kappa]

    @property
    def coefficients(self) -> list[Node]:
        """All its expressions."""
        return self.rates

    @abstractmethod
    def as_surface(self) -> Surface:
        """With its gap and its normal. Of a wall with two sides, the upper one is the inside."""


@dataclass(frozen=True)
class End(Wall):
    """A fixed `lower` or `upper` of one component."""

    side: int
    at: float  # from the component's origin; infinite if there is no wall
    place: float  # as the user gave it
    kind: Kind
    kappa: Node = ZERO
    absorbs: bool = False
    component: int = 0
    formula: Node | None = None  # of `at`, if that rests on parameters
    place_formula: Node | None = None

    name: str = field(init=False, compare=False)
    flag: Node = field(init=False, compare=False)
    is_vanishing: bool = field(init=False, compare=False)

    is_named = False
    pairings = frozenset(Pairing)

    def __post_init__(self) -> None:
        vars(self)["name"] = SIDE_NAMES[self.side]
        vars(self)["flag"] = switch(2 * self.component + self.side)
        vars(self)["is_vanishing"] = self.kind is Kind.VANISHING

    @property
    def inward(self) -> int:
        return inward(self.side)

    @property
    def exists(self) -> bool:
        return self.kind is not Kind.OPEN

    @property
    def position(self) -> Node:
        return self.formula or constant(self.at)

    @property
    def user_position(self) -> Node:
        """`place`, as a tree."""
        return self.place_formula or constant(self.place)

    @property
    def fixed_place(self) -> Place:
        return Place(self.component, self.at, self.position)

    @property
    def holds_paths(self) -> bool:
        return self.kind is Kind.STICKY or self.absorbs

    def as_surface(self) -> Surface:
        x = state(self.component)
        if self.side == UPPER:
            inside = self.position - x
        else:
            inside = x - self.position
        return Surface(self.name, self.flag, inside, (self.component,), self.kappa)


@dataclass(frozen=True)
class Surface(Wall):
    """A wall of any shape: the region is where `inside` is above 0."""

    name: str
    flag: Node
    inside: Node
    pushed: tuple[int, ...]  # the components that its normal has
    kappa: Node = ZERO
    reactivity: Node | None = None
    push: tuple[Node, ...] | None = None
    is_vanishing: bool = False
    absorbs: bool = False  # σ vanishes across it, and the drift is 0 all along it
    has_no_thickness: bool = False  # as (x − y)² ≤ 0, which has no normal on itself

    pairings = frozenset(Pairing)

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
    def rates(self) -> list[Node]:
        return [self.kappa, self.reactivity or ZERO, *(self.push or ())]

    @property
    def coefficients(self) -> list[Node]:
        return [self.inside, *self.rates]

    def as_surface(self) -> Surface:
        return self


@dataclass(frozen=True)
class Level(Wall):
    """A value of one component that sticks from both sides. A path leaves it upward with the chance `skew`."""

    name: str
    flag: Node
    component: int
    at: float  # from the component's origin
    kappa: Node
    skew: Node
    formula: Node | None = None  # of `at`, if that rests on parameters

    noun = "level"
    is_two_sided = True
    pairings = frozenset(Pairing)

    @property
    def position(self) -> Node:
        return self.formula or constant(self.at)

    @property
    def fixed_place(self) -> Place:
        return Place(self.component, self.at, self.position)

    @property
    def upward_chance(self) -> Node:
        return self.skew

    @property
    def rates(self) -> list[Node]:
        return [self.kappa, self.skew]

    def as_surface(self) -> Surface:
        return Surface(self.name, self.flag, state(self.component) - self.position, (self.component,), self.kappa)


@dataclass(frozen=True)
class Pair(Wall):
    """Two particles, which touch when their centres are `distance` apart. A link has an infinite κ."""

    index: int
    first: int
    second: int
    distance: float
    kappa: Node
    squared_distance: Node  # between their centres

    name: str = field(init=False, compare=False)
    flag: Node = field(init=False, compare=False)

    is_between_particles = True
    pairings = frozenset(Pairing)

    def __post_init__(self) -> None:
        vars(self)["name"] = f"bonded({self.first}, {self.second})"
        vars(self)["flag"] = contact(self.index)

    @property
    def never_parts(self) -> bool:
        return self.kappa is constant(math.inf)

    @cached_property
    def gap(self) -> Node:
        return apply("sqrt", self.squared_distance) - self.distance

    def as_surface(self) -> Surface:
        inside = self.squared_distance - self.distance**2
        coordinates = tuple(sorted(leaf.index for leaf in inside.leaves))
        return Surface(self.name, self.flag, inside, coordinates, self.kappa)
