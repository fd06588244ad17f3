"""What all schemes share: one step of a system as trees, which any backend can evaluate.

A point in a sticky wall's layer acts as being on the wall with the chance θ. So a step first finds each θ, from
coefficients whose wall tests are read off the state. It then draws each wall's flag with the word that decides
whether that component sticks, and moves every component with the flags as the wall tests.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, apply, where
from gpusticky.model.process import Component
from gpusticky.model.reading.wall_tests import flags_in
from gpusticky.model.walls import End, Kind
from gpusticky.schemes.error_models.base import ErrorModel
from gpusticky.stepping.coefficients import Coefficients, Flags, Stepper
from gpusticky.stepping.layout import Rows
from gpusticky.stepping.wall_weights import Draw, theta_weighted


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


@dataclass
class Step:
    """The whole state after a step, and what the sums along a path need to know of it."""

    rows: Rows
    share: Node = ONE  # of the step that passed before the path stopped
    refused: Node = ZERO  # 1 if the path had to stay where it was
    singular: Node = ZERO  # 1 if it met walls that depend on each other
    # By component, increments with the mean 0 that follow its move. A control variate is made of them.
    innovations: list[tuple[Component, Node]] = field(default_factory=list)


class Variants(NamedTuple):
    """Walls that one build serves, so that a change among them compiles nothing. Each is a C++ type."""

    types: tuple[str, ...]  # the last can stand for any of them where speed does not matter
    chosen: int
    own: str  # as the trees spell it


class Scheme(Stepper, ABC):
    """The steps of one process at one step size."""

    name: ClassVar[str]
    headers: ClassVar[str]  # in `kernels/`
    has_exact_contacts: ClassVar[bool] = False  # whether a test of a wall is read off the state
    takes_correlation: ClassVar[bool]
    layer: ClassVar[float]  # how many widths a sticky wall's layer is deep
    stride: ClassVar[float]  # how many widths the noise can carry a path
    has_sharp_steps: ClassVar[bool]  # whether a step's density jumps at its ends
    error_model: ClassVar[ErrorModel]
    first_format: ClassVar[int]  # the oldest format of a record whose readers know this scheme

    @property
    @abstractmethod
    def words(self) -> int:
        """How many random words a step takes."""

    @abstractmethod
    def sticking_word(self, component: Component) -> Node:
        """The word that decides whether this component sticks."""

    @abstractmethod
    def increment(self, component: Component) -> Node:
        """The noise of a step far from any wall, over its width."""

    @abstractmethod
    def weight(self, local: Coefficients, wall: End) -> Node:
        """θ, for a wall that is sticky or reflects."""

    @abstractmethod
    def move(self, local: Coefficients) -> Node:
        """A component with noise, after the step."""

    @abstractmethod
    def limits(self, local: Coefficients) -> Iterator[Check]:
        """This scheme's conditions on h. Those that always hold may be left out."""

    @abstractmethod
    def law(self, x: Array, t: float) -> TransitionLaw:
        """For a process of one component."""

    @cached_property
    def step(self) -> Step:
        rows = self.first_rows()
        for local in self.step_coefficients:
            rows.set(local.x, self.move(local) if local.component.is_noisy else self.carried(rows, local))
        # Only where σ vanishes does a run to a tolerance take these schemes by choice.
        noisy = [local for local in self.step_coefficients if local.component.is_noisy]
        if not any(local.component.walls_of(Kind.VANISHING) for local in noisy):
            return Step(rows)
        unstuck = [local for local in noisy if not local.component.walls_of(Kind.STICKY)]
        moves = [(local.component, local.width * self.increment(local.component)) for local in unstuck]
        return Step(rows, innovations=moves)

    def first_rows(self) -> Rows:
        rows = Rows()
        for each in self.process.components:
            rows.add(each.first_value)
        return rows

    def carried(self, rows: Rows, local: Coefficients) -> Node:
        """A component with no noise. Its steps are alike, so their roundings would add up. A wall stops it."""
        if local.shift is ZERO:
            after = local.x
        else:
            after = rows.plus(local.x, local.shift)[0]
        for wall in local.component.walls:
            if wall.exists:
                beyond = apply(">" if wall.side else "<", after, wall.at)
                after = where(beyond, (after - after) + wall.at, after)
        return after

    @property
    def live(self) -> Node | None:
        """The row that is 1 until the path stops, if it can."""
        return None

    @property
    def variants(self) -> Variants | None:
        return None

    def value(self, tree: Node, draw: Draw) -> Node:
        """One of the model's expressions, in the rows."""
        return theta_weighted(self, tree, draw)

    def outcome(self, tree: Node, draw: Draw) -> Node:
        """The same, for a path that is finished."""
        return self.value(tree, draw)

    def sampled_value(self, tree: Node, draw: Draw) -> Node:
        """The same, with each test of a wall either 0 or 1."""
        owners = {flag: self.process.wall_of(flag)[0] for flag in flags_in(tree)}
        return substituted(tree, {flag: self.drawn(flag, draw(owner)) for flag, owner in owners.items()})

    def theta(self, flag: Node) -> Node:
        """How much of the present state counts as being on a flag's wall."""
        component, wall = self.process.wall_of(flag)
        local = self.state_coefficients[component.span.index]
        if wall.kind is Kind.VANISHING:
            if wall.absorbs:
                held = ONE
            else:
                held = apply("<=", local.inward_shift(wall), 0)
            return apply("==", local.x, wall.at) * held
        # A lone component keeps its θ at κ = 0, so that κ is no reason to compile again.
        is_needless = wall.kind is Kind.MIRROR and len(self.process.components) > 1
        if is_needless:
            return ZERO
        return self.weight(local, wall)

    def drawn(self, flag: Node, word: Node | None = None) -> Node:
        """1 with the chance θ, and otherwise 0. By default it is drawn with the component's deciding word."""
        component, wall = self.process.wall_of(flag)
        if wall.kind is not Kind.STICKY:
            return self.theta(flag)
        return apply(">", word or self.sticking_word(component), 2 - 2 * self.theta(flag))

    @cached_property
    def flags(self) -> Flags:
        tested = {flag for each in self.process.components for tree in each.coefficients for flag in flags_in(tree)}
        return {flag: self.drawn(flag) for flag in tested}

    @cached_property
    def step_coefficients(self) -> list[Coefficients]:
        if not self.flags:
            return self.state_coefficients
        return [self.coefficients(component, self.flags) for component in self.process.components]

    @cached_property
    def checks(self) -> list[Check]:
        """All that a step must meet, but for what bounds show to hold everywhere."""
        checks: list[Check] = []
        for local in self.step_coefficients:
            checks += self._signs(local)
            if local.component.is_noisy:
                checks += self.limits(local)
        return checks

    def _signs(self, local: Coefficients) -> Iterator[Check]:
        component = local.component
        if not self.least(local.sigma) >= 0:
            yield Check(component, apply(">=", local.sigma, 0), "sigma is negative or not a number")
        for wall in component.walls_of(Kind.STICKY):
            if not self.least(local.kappas[wall.side]) >= 0:
                yield Check(component, apply(">=", local.kappas[wall.side], 0), "kappa is negative or not a number")
        for wall in component.walls_of(Kind.VANISHING) if component.is_noisy else ():
            if not wall.absorbs and not local.shift.leaves <= {local.x, TIME}:
                push = where(apply("==", local.x, wall.at), local.inward_shift(wall), 0.0)
                yield Check(component, apply(">=", push, 0), "the drift points out through a wall where sigma vanishes")

    def least(self, tree: Node) -> float:
        """A bound below `tree`, anywhere in the domain."""
        return bounds_of(tree, self.process.domain.box).low

    def most(self, tree: Node) -> float:
        return bounds_of(tree, self.process.domain.box).high

    def fits(self, local: Coefficients, length: Node, room: float, fault: str) -> Iterator[Check]:
        """The check that a length of the step is at most `room`."""
        if not self.most(length) <= room:
            yield Check(local.component, apply("<=", length, room), fault, apply("^", length / room, 2))
