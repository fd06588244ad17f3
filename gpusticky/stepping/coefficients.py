"""A process at one step size: the coefficients of a step, and the tests of its walls."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.rewriting import scaled, substituted
from gpusticky.expressions.tree import ONE, STEP, TIME, ZERO, Node, apply, constant, state, where
from gpusticky.model.domain import LOWER, UPPER
from gpusticky.model.process import Component, Process
from gpusticky.model.stops import always_stops
from gpusticky.model.time_grid import TimeGrid
from gpusticky.model.walls import End, Kind, Surface
from gpusticky.stepping.extreme import Extreme

Flags = Mapping[Node, Node]  # what stands in for each wall's flag
_MOST_REFLECTING = 1e18  # a step's width over κ; beyond it a wall reflects to the last bit
NARROWEST = {"float32": 1e-9, "float64": 1e-70}  # the kernels form the fourth power of a step's width
INSIDE_STEP = 1e-6  # on a grid, coefficients are taken this share of a step inside it, on its own side of a switch


@dataclass(frozen=True)
class Coefficients:
    """One component's coefficients at the start of a step. Pairs are for the lower wall and the upper."""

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
        """The place of the upper wall, which is infinite if there is none. A lower wall is always at 0."""
        return self.component.walls[UPPER].position

    def distance(self, wall: End) -> Node:
        if wall.side == UPPER:
            return self.upper - self.x
        return self.x

    def inward_shift(self, wall: End) -> Node:
        if wall.side == UPPER:
            return -self.shift
        return self.shift


class Stepper:
    """All that a move knows of its scheme. By itself it gives the sizes of a step, for precision and warnings."""

    width_factor: ClassVar[float] = 3.0  # the square of a width, in units of σ² h
    has_exact_contacts: ClassVar[bool] = False  # whether a test of a wall is read off the state, and not drawn

    def __init__(
        self,
        process: Process,
        steps: int,
        precision: str = "float64",
        grid: TimeGrid | None = None,
        extremes: tuple[Node, ...] = (),
        *,
        has_own_clocks: bool = False,
    ) -> None:
        """`extremes` are those that the question asks for.

        With a `grid`, or where paths keep their own clocks, h is only the longest step. Trees then hold the leaf
        `STEP` for the length of the present one.
        """
        self.process = process
        self.steps = steps
        self.precision = precision
        self.grid = grid
        self.extremes = extremes
        self.kept_extremes = [Extreme.of(process, leaf) for leaf in extremes]
        self.h = process.time / steps
        self.has_equal_steps = grid is None and not has_own_clocks
        self.place = [component.x for component in process.components]

        self.dt = STEP
        if self.has_equal_steps:
            self.dt = constant(self.h)
        self.end_time = TIME + self.dt
        if grid:
            self.end_time = TIME + self.dt * (1 - 2 * INSIDE_STEP)

    def times_step(self, tree: Node, factor: float = 1.0) -> Node:
        """tree × factor × the step's length."""
        if tree is ZERO:
            return ZERO
        if self.has_equal_steps:
            return scaled(tree, factor * self.h)
        return tree * (STEP * factor)

    def coefficients(self, component: Component, flags: Flags) -> Coefficients:
        sigma = substituted(component.sigma, flags)
        if self.has_equal_steps:
            width = scaled(sigma, math.sqrt(self.width_factor * self.h))
        else:
            width = sigma * apply("sqrt", STEP * self.width_factor)
        if component.walls_of(Kind.STICKY) and self.may_stall(component):
            width = self.at_least_narrowest(width)
        shift = self.times_step(substituted(component.drift, flags))

        lower_kappa = substituted(component.walls[LOWER].kappa, flags)
        upper_kappa = substituted(component.walls[UPPER].kappa, flags)
        length = component.span.length
        inverse_kappa = (self.inverse_kappa(lower_kappa, length), self.inverse_kappa(upper_kappa, length))
        return Coefficients(component, sigma, width, shift, (lower_kappa, upper_kappa), inverse_kappa)

    def at_least_narrowest(self, width: Node) -> Node:
        narrowest = NARROWEST[self.precision]
        return where(apply("<", width, narrowest), narrowest, width)

    def may_stall(self, component: Component) -> bool:
        """Whether σ may be 0 beside a sticky wall, through time or another component."""
        if component.sigma.leaves <= {component.x}:
            return False
        return not bounds_of(component.sigma, self.process.domain.box).low > 0

    def inverse_kappa(self, kappa: Node, length: float) -> Node:
        """1/κ, kept finite. `length` is about how far a path moves."""
        usual_width = length * math.sqrt(self.width_factor / self.steps)
        return apply("min", _MOST_REFLECTING / usual_width, ONE / apply("abs", kappa))

    @cached_property
    def gap_rows(self) -> dict[Node, Node]:
        """Each named wall's gap, by its flag. Those rows follow the components, in the order of the walls."""
        first = len(self.process.components)
        return {wall.flag: state(row) for row, wall in enumerate(self.process.named_walls, first)}

    @cached_property
    def read_off(self) -> Flags:
        """Each wall's flag, from the state. Only a scheme with exact contacts has rows that tell of named walls."""
        flags = {}
        for end in self.process.ends:
            if end.kind is Kind.MIRROR and not self.has_exact_contacts:
                flags[end.flag] = ZERO
            else:
                flags[end.flag] = apply("==", self.place[end.component], end.position)
        if self.has_exact_contacts:
            for flag, gap in self.gap_rows.items():
                flags[flag] = apply("==", gap, 0)
        return flags

    @cached_property
    def state_coefficients(self) -> list[Coefficients]:
        """With each test of a wall read off the state."""
        return [self.coefficients(component, self.read_off) for component in self.process.components]

    def flags_off_levels(self, component: Component) -> dict[Node, Node]:
        """`read_off`, but for the levels of this component, which the path is taken to be just off."""
        flags = dict(self.read_off)
        for level in self.process.levels:
            if level.component == component.x.index:
                flags[level.flag] = ZERO
        return flags

    @cached_property
    def free_coefficients(self) -> list[Coefficients]:
        """Those of a move that heeds no wall."""
        return [self.coefficients(component, self.flags_off_levels(component)) for component in self.process.components]

    @cached_property
    def pushing(self) -> list[Surface]:
        """The walls of any shape, but for those that end every path that meets them, and so need not push any."""
        return [wall for wall in self.process.surfaces if not always_stops(self.process, wall)]

    @cached_property
    def shaped(self) -> list[int]:
        """The components that those walls rest on or move. Their own ends are stepped with those walls."""
        indices: set[int] = set()
        for wall in self.pushing:
            indices |= wall.involved
        return sorted(indices)
