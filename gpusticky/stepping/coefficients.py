"""The coefficients of one step, in the units that a scheme works in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.rewriting import scaled, substituted
from gpusticky.expressions.tree import ONE, STEP, TIME, ZERO, Node, apply, constant, where
from gpusticky.model.process import Component, Process
from gpusticky.model.time_grid import TimeGrid
from gpusticky.model.walls import End, Kind

Flags = Mapping[Node, Node]
_MOST_REFLECTING = 1e18  # a step's width over κ; beyond it a wall reflects to the last bit
NARROWEST = {"float32": 1e-9, "float64": 1e-70}  # the kernels form the fourth power of a step's width
INSIDE_STEP = 1e-6  # on a grid, coefficients are taken this share of a step inside it, on its own side of a switch


@dataclass(frozen=True)
class Coefficients:
    """One component's coefficients at the start of a step."""

    component: Component
    sigma: Node
    width: Node  # σ √h, times the scheme's own factor
    shift: Node  # b h
    kappas: tuple[Node, Node]
    inverse_kappa: tuple[Node, Node]  # 1 / κ, kept finite

    @property
    def x(self) -> Node:
        return self.component.x

    @property
    def upper(self) -> Node:
        return constant(self.component.walls[1].at)

    def distance(self, wall: End) -> Node:
        if wall.side:
            return self.upper - self.x
        return self.x

    def inward_shift(self, wall: End) -> Node:
        if wall.side:
            return -self.shift
        return self.shift


class Stepper:
    """A process at one step size. By itself it gives the sizes of a step, from which precision and warnings follow."""

    width_factor: ClassVar[float] = 3.0  # the square of a width, in units of σ² h

    def __init__(
        self,
        process: Process,
        steps: int,
        precision: str = "float64",
        grid: TimeGrid | None = None,
        extremes: tuple[Node, ...] = (),
    ) -> None:
        """With a `grid`, h is only the longest step. `extremes` are those that the question asks for."""
        self.process = process
        self.steps = steps
        self.precision = precision
        self.grid = grid
        self.extremes = extremes
        self.h = process.time / steps
        if grid:
            self.dt = STEP
        else:
            self.dt = constant(self.h)
        self.end_time = TIME + self.dt * (1 - 2 * INSIDE_STEP if grid else 1)

    def times_step(self, tree: Node, factor: float = 1.0) -> Node:
        if tree is ZERO:
            return ZERO
        if self.grid:
            return tree * (STEP * factor)
        return scaled(tree, factor * self.h)

    def coefficients(self, component: Component, flags: Flags) -> Coefficients:
        drift, sigma, *kappas = (substituted(tree, flags) for tree in component.coefficients)
        if self.grid:
            width = sigma * apply("sqrt", STEP * self.width_factor)
        else:
            width = scaled(sigma, math.sqrt(self.width_factor * self.h))
        if component.walls_of(Kind.STICKY) and self._may_stall(component):
            width = self.at_least_narrowest(width)
        lower, upper = (self.inverse_kappa(kappa, component.span.length) for kappa in kappas)
        return Coefficients(component, sigma, width, self.times_step(drift), (kappas[0], kappas[1]), (lower, upper))

    def at_least_narrowest(self, width: Node) -> Node:
        return where(apply("<", width, NARROWEST[self.precision]), NARROWEST[self.precision], width)

    def _may_stall(self, component: Component) -> bool:
        """Whether σ may be 0 beside a sticky wall, through time or another component."""
        own = component.sigma.leaves <= {component.x}
        return not own and not bounds_of(component.sigma, self.process.domain.box).low > 0

    def inverse_kappa(self, kappa: Node, length: float) -> Node:
        """Kept finite. `length` is about how far a path moves."""
        largest = _MOST_REFLECTING / (length * math.sqrt(self.width_factor / self.steps))
        return apply("min", largest, ONE / apply("abs", kappa))

    @cached_property
    def read_off(self) -> Flags:
        """Each wall's flag, from the state."""
        ends = [(each, wall) for each in self.process.components for wall in each.walls if wall.exists]
        return {wall.flag: ZERO if wall.kind is Kind.MIRROR else apply("==", each.x, wall.at) for each, wall in ends}

    @cached_property
    def state_coefficients(self) -> list[Coefficients]:
        return [self.coefficients(component, self.read_off) for component in self.process.components]
