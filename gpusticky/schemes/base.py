"""What all schemes share. A scheme lists the moves of its step, and says which step sizes it can take."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, apply, where
from gpusticky.model.process import Component
from gpusticky.model.starts import first_values
from gpusticky.model.walls import Kind
from gpusticky.schemes.error_models.base import ErrorModel
from gpusticky.stepping.coefficients import Coefficients, Stepper
from gpusticky.stepping.layout import LIVE, Layout, Rows
from gpusticky.stepping.step import Move, Step, layout_of, take_step
from gpusticky.stepping.wall_weights import Draw


@dataclass(frozen=True)
class Check:
    """Something that must hold at every step."""

    component: Component
    holds: Node  # a comparison
    fault: str  # a clause that says what is wrong if it does not
    strain: Node | None = None  # by what factor h is then too large; None if no h would do
    advice: str = ""  # another way out


class TransitionLaw(NamedTuple):
    """The law of one step from each of some points: uniform on stretches, with an atom on each wall."""

    row: Array  # which point each stretch belongs to
    low: Array
    high: Array
    density: Array  # one column if it is uniform, or else its values at Gauss's nodes
    atoms: Array  # walls × points


class Variants(NamedTuple):
    """Walls that one build serves, so that a change among them compiles nothing. Each is a C++ type."""

    types: tuple[str, ...]  # the last can stand for any of them where speed does not matter
    chosen: int
    own: str  # as the trees spell it


class Scheme(Stepper, ABC):
    """The steps of one process at one step size."""

    name: ClassVar[str]
    headers: ClassVar[str]  # in `kernels/`
    takes_correlation: ClassVar[bool]
    layer: ClassVar[float]  # how many widths a sticky wall's layer is deep
    stride: ClassVar[float]  # how many widths the noise can carry a path
    has_sharp_steps: ClassVar[bool]  # whether a step's density jumps at its ends
    error_model: ClassVar[ErrorModel]
    first_format: ClassVar[int]  # the oldest format of a record whose readers know this scheme

    @abstractmethod
    def list_moves(self) -> list[Move]:
        """The parts of a step, in the order in which they act."""

    @property
    @abstractmethod
    def words(self) -> int:
        """How many random words a step takes."""

    @abstractmethod
    def sticking_word(self, component: Component) -> Node:
        """The word that decides whether this component sticks."""

    @abstractmethod
    def theta(self, flag: Node) -> Node:
        """How much of the present state counts as being on a flag's wall."""

    @abstractmethod
    def value(self, tree: Node, draw: Draw) -> Node:
        """One of the model's expressions, in the rows."""

    @abstractmethod
    def outcome(self, tree: Node, draw: Draw) -> Node:
        """The same, for a path that is finished."""

    @abstractmethod
    def sampled_value(self, tree: Node, draw: Draw) -> Node:
        """The same, with each test of a wall either 0 or 1."""

    @abstractmethod
    def limits(self, local: Coefficients) -> Iterator[Check]:
        """This scheme's conditions on h. Those that always hold may be left out."""

    @abstractmethod
    def law(self, x: Array, t: float) -> TransitionLaw:
        """For a process of one component."""

    @cached_property
    def moves(self) -> list[Move]:
        return self.list_moves()

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.moves, first_values(self.process))

    @cached_property
    def rows(self) -> Rows:
        """With their names and starts only. `step` has their updates too."""
        return self.layout.rows()

    @cached_property
    def step(self) -> Step:
        return take_step(self, self.moves, self.layout)

    @property
    def live(self) -> Node | None:
        """The row that is 1 until the path stops, if it can."""
        return self.rows.get(LIVE)

    @property
    def variants(self) -> Variants | None:
        return None

    @cached_property
    def step_coefficients(self) -> list[Coefficients]:
        """Those with which a step moves each component."""
        return self.state_coefficients

    @cached_property
    def checks(self) -> list[Check]:
        """All that a step must meet, but for what bounds show to hold everywhere."""
        checks: list[Check] = []
        for local in self.step_coefficients:
            checks += self._signs(local)
            if local.component.is_noisy:
                checks += self._inward_drifts(local)
                checks += self.limits(local)
        return checks

    def _signs(self, local: Coefficients) -> Iterator[Check]:
        component = local.component
        if not self.least(local.sigma) >= 0:
            yield Check(component, apply(">=", local.sigma, 0), "sigma is negative or not a number")
        for wall in component.walls_of(Kind.STICKY):
            kappa = local.kappas[wall.side]
            if not self.least(kappa) >= 0:
                yield Check(component, apply(">=", kappa, 0), "kappa is negative or not a number")

    def _inward_drifts(self, local: Coefficients) -> Iterator[Check]:
        """A drift that rests on this component and the time alone was checked when the problem was read."""
        if local.shift.leaves <= {local.x, TIME}:
            return
        for wall in local.component.walls_of(Kind.VANISHING):
            if not wall.absorbs:
                push = where(apply("==", local.x, wall.position), local.inward_shift(wall), 0.0)
                fault = "the drift points out through a wall where sigma vanishes"
                yield Check(local.component, apply(">=", push, 0), fault)

    def least(self, tree: Node) -> float:
        """A bound below `tree`, anywhere in the domain."""
        return bounds_of(tree, self.process.domain.box).low

    def most(self, tree: Node) -> float:
        """A bound above it."""
        return bounds_of(tree, self.process.domain.box).high

    def always_fits(self, length: Node, room: Node) -> bool:
        return self.most(length) <= self.least(room)

    def fits(self, local: Coefficients, length: Node, room: Node, fault: str) -> Iterator[Check]:
        """The check that a length of the step is at most `room`. Such a length goes as √h."""
        if not self.always_fits(length, room):
            yield Check(local.component, apply("<=", length, room), fault, apply("^", length / room, 2))
