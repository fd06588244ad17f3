"""What the finite differences solve, as functions of x and t."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import STOPPED, TIME, ZERO, Node, apply
from gpusticky.model.model import Model, as_running_term
from gpusticky.model.process import Component, Process, Question
from gpusticky.model.walls import Wall
from gpusticky.solvers.line.finite_differences.starts import Sample, start_sample
from gpusticky.stepping.stopping import with_rounded_equalities

Interval = tuple[float, float]

_TAIL = 0.01  # of the start's law, on each side
_LEAST_VARIANCE = 1e-200  # so that 1/a is finite where σ vanishes


@dataclass(frozen=True, eq=False)
class Equation:
    """Unless it says otherwise, each tree is for a path that is off the walls and has not stopped.

    Distances "in lengths" are in units of `length`.
    """

    model: Model

    @property
    def process(self) -> Process:
        return self.model.process

    @property
    def component(self) -> Component:
        return self.process.components[0]

    @property
    def length(self) -> float:
        """About how far a path moves."""
        return self.component.span.length

    @property
    def stop(self) -> Node:
        """With the walls' flags in it."""
        return self.process.stop or ZERO

    @cached_property
    def question(self) -> Question:
        """With the walls' flags in it."""
        return as_running_term(self.model.question, self.model.time)

    @cached_property
    def start(self) -> Sample:
        return start_sample(self.component)

    @cached_property
    def start_range(self) -> Interval:
        return float(self.start.x.min()), float(self.start.x.max())

    def on(self, wall: Wall | None, tree: Node, *, stopped: bool = False) -> Node:
        """`tree` for a path that is on this wall, or on none."""
        flags = {other.flag: float(other is wall) for other in self.process.walls}
        return substituted(tree, flags | {STOPPED: float(stopped)})

    @cached_property
    def free_stop(self) -> Node:
        return self.on(None, self.stop)

    @cached_property
    def drift(self) -> Node:
        return self.on(None, self.component.drift)

    @cached_property
    def sigma(self) -> Node:
        return self.on(None, self.component.sigma)

    @cached_property
    def a(self) -> Node:
        return half_square(self.sigma)

    @cached_property
    def running(self) -> Node:
        return self.on(None, self.question.running)

    @cached_property
    def discount(self) -> Node:
        return self.on(None, self.question.discount)

    @cached_property
    def observables(self) -> list[Node]:
        return [self.on(None, tree) for tree in self.question.observables]

    @property
    def payoffs(self) -> list[Node]:
        return [*self.observables, self.running]

    @cached_property
    def on_stopping(self) -> list[Node]:
        """The observables for a path that ends on a stop, to within rounding. The flags are still in them."""
        return [with_rounded_equalities(tree, self.process, ZERO, "float64") for tree in self.question.observables]

    @cached_property
    def coefficients(self) -> list[Node]:
        """All that the generator and the running term rest on, with the flags in them."""
        return [*self.process.coefficients, self.question.running, self.question.discount]

    @cached_property
    def is_moving(self) -> bool:
        """Whether any of `coefficients` changes with time."""
        return any(TIME in tree.leaves for tree in self.coefficients)

    @cached_property
    def usual_starts(self) -> Interval:
        """The range of the start's law, less its tails."""
        order = np.argsort(self.start.x, kind="stable")
        below = np.cumsum(self.start.weights[order])
        low, high = self.start.x[order][np.searchsorted(below, [_TAIL, 1 - _TAIL])]
        return float(low), float(high)

    def near_start(self, lengths: Array, cuts: Interval) -> Array:
        """The places so many lengths from the start, kept between the cuts."""
        low, high = cuts
        return np.clip(self.component.span.x0 + self.length * lengths, low, high)

    def is_inside(self, x: Array, t: Array | float) -> Array:
        """Whether each x is on the inner side of every wall that has a formula."""
        found = np.ones(np.shape(x), bool)
        for surface in self.process.surfaces:
            found &= surface.inside(x, t) >= 0
        return found

    def distance_from_start(self, x: Array) -> Array:
        low, high = self.usual_starts
        return np.maximum(np.maximum(low - x, x - high), 0)


def half_square(sigma: Node) -> Node:
    """a = σ²/2."""
    return apply("max", 0.5 * sigma * sigma, _LEAST_VARIANCE)
