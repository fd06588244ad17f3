"""A problem in one component, as functions of x and t."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpusticky.expressions.features import sudden_times
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, Node, apply, total
from gpusticky.model.process import Component
from gpusticky.model.scalar.term import Term
from gpusticky.model.walls import End

# These counts trade the cost of making a problem against the briefest change in time that is noticed.
_AVERAGED_TIMES = 16
_SPREAD_TIMES = 48
_SEARCHED_TIMES = 4097  # between which sudden changes are looked for
MOST_SUDDEN_TIMES = 64  # later ones are not looked at one by one

_ROUNDING = 1e-12  # of T: a change this near to 0 or T is taken to be there
_NEARLY_THE_END = 0.999  # of T. T itself is left out, since a bridge's drift blows up there.


@dataclass(frozen=True)
class Dynamics:
    component: Component
    time: float
    observables: tuple[Term, ...]
    running: Term
    discount: Term

    @property
    def drift(self) -> Node:
        return self.component.drift

    @property
    def sigma(self) -> Node:
        return self.component.sigma

    @property
    def x0(self) -> float:
        return self.component.span.x0

    @property
    def ends(self) -> tuple[float, float]:
        return self.component.span.ends

    @property
    def walls(self) -> list[End]:
        return [wall for wall in self.component.walls if wall.exists]

    @property
    def payoffs(self) -> list[Term]:
        return [*self.observables, self.running]

    @property
    def trees(self) -> list[Node]:
        terms = [*self.payoffs, self.discount]
        return [self.drift, self.sigma, *(term.inside for term in terms)]

    @cached_property
    def is_moving(self) -> bool:
        """Whether anything but an observable changes with time."""
        own = any(TIME in tree.leaves for tree in self.component.coefficients)
        return own or self.running.is_moving or self.discount.is_moving

    @cached_property
    def sudden_times(self) -> Array:
        """The times between 0 and T at which something may not be smooth."""
        grid = np.linspace(0, self.time, _SEARCHED_TIMES)
        found = np.empty(0)
        for tree in (*self.component.coefficients, *self.running.trees, *self.discount.trees):
            if TIME in tree.leaves:
                found = np.append(found, sudden_times(tree, grid))
        is_inside = (found > _ROUNDING * self.time) & (found < (1 - _ROUNDING) * self.time)
        return np.unique(found[is_inside])

    @cached_property
    def times(self) -> Array:
        """Times that stand for all: spread unevenly over [0, T), and within each stretch between sudden ones."""
        if not any(TIME in tree.leaves for tree in (*self.trees, *self.component.coefficients)):
            return np.zeros(1)
        # Multiples of the golden ratio fall in step with no period.
        fractions = np.arange(_SPREAD_TIMES) * (math.sqrt(5) - 1) / 2 % 1
        cuts = np.concatenate([[0], self.sudden_times[:MOST_SUDDEN_TIMES], [self.time]])
        middles = (cuts[:-1] + cuts[1:]) / 2
        return np.unique(np.concatenate([fractions * self.time, middles, [self.time * _NEARLY_THE_END]]))

    @cached_property
    def averaged(self) -> Dynamics:
        """With the drift, σ² and the discount replaced by their means over time."""
        times = (np.arange(_AVERAGED_TIMES) + 0.5) / _AVERAGED_TIMES * self.time

        def mean(tree: Node) -> Node:
            if TIME not in tree.leaves:
                return tree
            return total(substituted(tree, {TIME: float(t)}) for t in times) / _AVERAGED_TIMES

        sigma = self.sigma
        if TIME in sigma.leaves:
            sigma = apply("sqrt", mean(sigma * sigma))
        component = replace(self.component, drift=mean(self.drift), sigma=sigma)
        return Dynamics(component, self.time, self.observables, self.running, Term(mean(self.discount.inside)))

    def over_time(self, tree: Node, x: Array) -> Array:
        """A row of values for each of `times`, or one row if time plays no part."""
        if TIME in tree.leaves:
            return tree(x, self.times[:, None])
        return tree(x)[None]

    def largest(self, tree: Node, x: Array | float) -> Array:
        """The largest size that `tree` has at each x, at any time."""
        if TIME not in tree.leaves:
            return np.abs(tree(x))
        return np.abs(tree(np.asarray(x)[..., None], self.times)).max(axis=-1)

    def length(self, x: Array | float) -> Array:
        """How far diffusion at x carries a path over the whole time."""
        return self.largest(self.sigma, x) * math.sqrt(self.time)
