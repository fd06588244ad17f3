"""What all schemes share: one step of a system as trees, which any backend can evaluate.

A point in a sticky wall's layer acts as being on the wall with the chance θ. So a step first finds each θ, from
coefficients whose wall tests are read off the state. It then draws each wall's flag with the word that decides
whether that component sticks, and moves every component with the flags as the wall tests.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import scaled, substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, apply, constant, where
from gpusticky.model.process import Component, Kind, Process, Wall
from gpusticky.model.wall_tests import flags_in

Flags = Mapping[Node, Node]
_LOOSEST = 1e18  # a step's width over κ; beyond it a wall reflects to the last bit
_NARROWEST = {"float32": 1e-9, "float64": 1e-70}  # the kernels form the fourth power of a step's width


@dataclass(frozen=True)
class Site:
    """One component's coefficients at the start of a step."""

    component: Component
    sigma: Node
    width: Node  # σ √h, times the scheme's own factor
    shift: Node  # b h
    kappas: tuple[Node, Node]
    looseness: tuple[Node, Node]  # 1 / κ, kept finite

    @property
    def x(self) -> Node:
        return self.component.x

    @property
    def upper(self) -> Node:
        return constant(self.component.walls[1].at)

    def distance(self, wall: Wall) -> Node:
        return self.upper - self.x if wall.side else self.x

    def inward_shift(self, wall: Wall) -> Node:
        return -self.shift if wall.side else self.shift


@dataclass(frozen=True)
class Check:
    """Something that must hold at every step."""

    component: Component
    holds: Node  # a comparison
    fault: str  # a clause that says what is wrong if it does not
    strain: Node | None = None  # by what factor h is then too large; None if no h would do


class Pieces(NamedTuple):
    """The law of one step from each of some points: uniform on stretches, with an atom on each wall."""

    row: Array  # which point each stretch belongs to
    low: Array
    high: Array
    density: Array  # one column if it is uniform, or else its values at Gauss's nodes
    atoms: Array  # walls × points


class Scheme(ABC):
    """The steps of one process at one step size."""

    name: ClassVar[str]
    header: ClassVar[str]  # in `kernels/`
    takes_correlation: ClassVar[bool]
    width_factor: ClassVar[float]  # the square of a width, in units of σ² h
    layer: ClassVar[float]  # how many widths a sticky wall's layer is deep
    stride: ClassVar[float]  # how many widths the noise can carry a path
    has_sharp_steps: ClassVar[bool]  # whether a step's density jumps at its ends

    def __init__(self, process: Process, steps: int, precision: str = "float64") -> None:
        self.process, self.steps, self.precision = process, steps, precision
        self.h = process.time / steps

    @property
    @abstractmethod
    def words(self) -> int:
        """How many random words a step takes."""

    @abstractmethod
    def decider(self, component: Component) -> Node:
        """The word that decides whether this component sticks."""

    @abstractmethod
    def weight(self, site: Site, wall: Wall) -> Node:
        """θ, for a wall that is sticky or reflects."""

    @abstractmethod
    def move(self, site: Site) -> Node:
        """A component with noise, after the step."""

    @abstractmethod
    def limits(self, site: Site) -> Iterator[Check]:
        """This scheme's conditions on h. Those that always hold may be left out."""

    @abstractmethod
    def law(self, x: Array, t: float) -> Pieces:
        """For a process of one component."""

    def site(self, component: Component, flags: Flags) -> Site:
        drift, sigma, *kappas = (substituted(tree, flags) for tree in component.coefficients)
        width = scaled(sigma, math.sqrt(self.width_factor * self.h))
        if component.walls_of(Kind.STICKY) and self._may_stall(component):
            width = where(apply("<", width, _NARROWEST[self.precision]), _NARROWEST[self.precision], width)
        lower, upper = (self._looseness(component, kappa) for kappa in kappas)
        shift = ZERO if drift is ZERO else scaled(drift, self.h)
        return Site(component, sigma, width, shift, (kappas[0], kappas[1]), (lower, upper))

    def _may_stall(self, component: Component) -> bool:
        """Whether σ may be 0 beside a sticky wall, through time or another component."""
        own = component.sigma.leaves <= {component.x}
        return not own and not bounds_of(component.sigma, self.process.domain.box).low > 0

    def _looseness(self, component: Component, kappa: Node) -> Node:
        loosest = _LOOSEST / (component.span.length * math.sqrt(self.width_factor / self.steps))
        return apply("min", loosest, ONE / apply("abs", kappa))

    @cached_property
    def _read_off(self) -> Flags:
        walls = [(each, wall) for each in self.process.components for wall in each.walls if wall.exists]
        return {
            each.span.flag(wall.side): ZERO if wall.kind is Kind.MIRROR else apply("==", each.x, wall.at)
            for each, wall in walls
        }

    @cached_property
    def first_sites(self) -> list[Site]:
        return [self.site(component, self._read_off) for component in self.process.components]

    def theta(self, flag: Node) -> Node:
        """How much of the present state counts as being on a flag's wall."""
        component, wall = self.process.wall_of(flag)
        site = self.first_sites[component.span.index]
        if wall.kind is Kind.VANISHING:
            held = ONE if wall.absorbs else apply("<=", site.inward_shift(wall), 0)
            return apply("==", site.x, wall.at) * held
        # A lone component keeps its θ at κ = 0, so that κ is no reason to compile again.
        is_needless = wall.kind is Kind.MIRROR and len(self.process.components) > 1
        return ZERO if is_needless else self.weight(site, wall)

    def drawn(self, flag: Node, word: Node | None = None) -> Node:
        """1 with the chance θ, and otherwise 0. By default it is drawn with the component's deciding word."""
        component, wall = self.process.wall_of(flag)
        if wall.kind is not Kind.STICKY:
            return self.theta(flag)
        return apply(">", word or self.decider(component), 2 - 2 * self.theta(flag))

    @cached_property
    def flags(self) -> Flags:
        tested = {flag for each in self.process.components for tree in each.coefficients for flag in flags_in(tree)}
        return {flag: self.drawn(flag) for flag in tested}

    @cached_property
    def sites(self) -> list[Site]:
        if not self.flags:
            return self.first_sites
        return [self.site(component, self.flags) for component in self.process.components]

    @cached_property
    def checks(self) -> list[Check]:
        """All that a step must meet, but for what bounds show to hold everywhere."""
        checks: list[Check] = []
        for site in self.sites:
            checks += self._signs(site)
            if site.component.is_noisy:
                checks += self.limits(site)
        return checks

    def _signs(self, site: Site) -> Iterator[Check]:
        component = site.component
        if not self.least(site.sigma) >= 0:
            yield Check(component, apply(">=", site.sigma, 0), "sigma is negative or not a number")
        for wall in component.walls_of(Kind.STICKY):
            if not self.least(site.kappas[wall.side]) >= 0:
                yield Check(component, apply(">=", site.kappas[wall.side], 0), "kappa is negative or not a number")
        for wall in component.walls_of(Kind.VANISHING) if component.is_noisy else ():
            if not wall.absorbs and not site.shift.leaves <= {site.x, TIME}:
                push = where(apply("==", site.x, wall.at), site.inward_shift(wall), 0.0)
                yield Check(component, apply(">=", push, 0), "the drift points out through a wall where sigma vanishes")

    def least(self, tree: Node) -> float:
        """A bound below `tree`, anywhere in the domain."""
        return bounds_of(tree, self.process.domain.box).low

    def most(self, tree: Node) -> float:
        return bounds_of(tree, self.process.domain.box).high

    def fits(self, site: Site, length: Node, room: float, fault: str) -> Iterator[Check]:
        """The check that a length of the step is at most `room`."""
        if not self.most(length) <= room:
            yield Check(site.component, apply("<=", length, room), fault, apply("^", length / room, 2))
