"""A whole path as trees: its rows at the start, the rows after a step, and what it is worth at the end.

Every backend runs these same trees. The rows are the components, and then the sums kept along the path.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpusticky.backends.placing import Axis, placements
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import scaled, substituted
from gpusticky.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Node,
    Tape,
    apply,
    constant,
    cost_of,
    state,
    total,
    walk,
    where,
    word,
)
from gpusticky.model.domain import LOWER, UPPER
from gpusticky.model.process import Component, Question
from gpusticky.schemes.base import Scheme, Site
from gpusticky.schemes.weighing import Draw, weighed

_UNPADDED_WORDS = 16
_WHOLE_CLOCK = 2**22  # a table with no more entries is worked out once


class Program:
    def __init__(
        self, scheme: Scheme, question: Question, axes: Sequence[Axis], *, traced: bool, watched: bool
    ) -> None:
        self.scheme, self.components = scheme, scheme.process.components
        self.starts = [component.span.x0 for component in self.components]
        self.updates = [component.x for component in self.components]
        for site in scheme.sites:
            self.updates[site.x.index] = scheme.move(site) if site.component.is_noisy else self._carried(site)
        values = self._values(question)
        self.stuck = [self._steps_stuck(each) for each in self.components] if traced else []
        self.alive = [self._steps_alive(each) for each in self.components] if traced else []
        self.checks = scheme.checks if watched else []
        if self.checks:
            self._raise_alarm()

        # Anything not finite reaches the first outcome, where the host notices it.
        suspects = [*map(state, range(len(self.starts))), *(axis.value(scheme, _closing_word) for axis in axes)]
        values[0] += total(each - each for each in suspects)
        self.outcomes = [self._widened(value) for value in values]
        self.placements = [self._widened(tree) for tree in placements(scheme, axes, _closing_word)]

    def _row(self, start: float = 0.0) -> Node:
        self.starts.append(start)
        self.updates.append(state(len(self.updates)))
        return self.updates[-1]

    def _plus(self, row: Node, term: Node) -> tuple[Node, Node]:
        """row + term by Kahan's summation, and the new row that holds what rounding has added so far."""
        carry = self._row()
        corrected = term - carry
        after = row + corrected
        self.updates[carry.index] = (after - row) - corrected
        return after, carry

    def _sum(self, term: Node, start: float = 0.0) -> Node:
        """`start` plus `term` at each step so far."""
        if term is ZERO:
            return constant(start)
        row = self._row(start)
        self.updates[row.index], carry = self._plus(row, term)
        return row - carry

    def _carried(self, site: Site) -> Node:
        """A component with no noise. Its steps are alike, so their roundings would add up. A wall stops it."""
        after = site.x if site.shift is ZERO else self._plus(site.x, site.shift)[0]
        for wall in site.component.walls:
            if wall.exists:
                beyond = apply(">" if wall.side else "<", after, wall.at)
                after = where(beyond, (after - after) + wall.at, after)
        return after

    def _values(self, question: Question) -> list[Node]:
        """Each outcome. The discount goes by the trapezoid rule, and the running term by each step's start."""
        scheme = self.scheme

        def half_rate(draw: Draw) -> Node:
            rate = weighed(scheme, question.discount, draw)
            return ZERO if rate is ZERO else scaled(rate, scheme.h / 2)

        half = half_rate(scheme.decider)
        at_start = {leaf: self.starts[leaf.index] if leaf.op == "x" else 1.0 for leaf in half.leaves} | {TIME: 0.0}
        exponent = self._sum(ZERO if half is ZERO else half + half, -float(half.at(at_start)))
        gains = self._sum(apply("exp", -(exponent + half)) * weighed(scheme, question.running, scheme.decider))
        discount = apply("exp", -(exponent + half_rate(_closing_word)))
        return [discount * weighed(scheme, tree, _closing_word) + gains * scheme.h for tree in question.observables]

    def _steps_stuck(self, component: Component) -> Node:
        exists = component.walls[LOWER].exists
        return self._sum(self.scheme.theta(component.span.flag(LOWER)) if exists else ZERO)

    def _steps_alive(self, component: Component) -> Node:
        absorbed = total(apply("==", component.x, wall.at) for wall in component.walls if wall.absorbs)
        return ZERO if absorbed is ZERO else self._sum(ONE - absorbed)

    def _raise_alarm(self) -> None:
        """A row that turns infinite at the first step that fails a check."""
        alarm = row = self._row()
        for check in self.checks:
            alarm = where(check.holds, alarm, math.inf)
        self.updates[row.index] = alarm

    def _widened(self, tree: Node) -> Node:
        """`tree` for float64, given rows in the working precision: an upper wall gets its float64 place back."""
        if self.scheme.precision == "float64":
            return tree
        places = {}
        for component in self.components:
            x, upper = component.x, component.walls[UPPER].at
            if component.walls[UPPER].exists or len(self.components) == 1:
                places[x] = where(apply("==", x, float(np.float32(upper))), upper, x)
        return substituted(tree, places)

    @property
    def words(self) -> int:
        """Those of a step. Many are padded to whole blocks of the generator, which spares the kernels registers."""
        words = self.scheme.words
        return words if words <= _UNPADDED_WORDS else words + -words % 4

    @cached_property
    def closing_blocks(self) -> int:
        used = [leaf.index for tree in self.outcomes + self.placements for leaf in tree.leaves if leaf.op == "word"]
        return max(used, default=-1) // 4 + 1

    @cached_property
    def clocks(self) -> list[Node]:
        """The parts of a step that rest on time alone. The host works them out once a step, in float64."""
        nodes = walk(self.updates, lambda node: () if node.leaves == {TIME} else node.args)
        return [node for node in nodes if node.leaves == {TIME}]

    @cached_property
    def cost(self) -> int:
        """About how many instructions a step takes, bar its words."""
        return cost_of(self.updates) - cost_of(self.clocks)

    def time_at(self, step: Array | int) -> Array:
        return np.multiply(step, self.scheme.process.time) / self.scheme.steps

    @property
    def has_short_clock(self) -> bool:
        return self.scheme.steps * len(self.clocks) <= _WHOLE_CLOCK

    def clock_table(self, begin: int, end: int) -> Array:
        """steps × clocks, for the steps [begin, end)."""
        if not self.clocks:
            return np.empty((end - begin, 0), self.scheme.precision)
        return self._whole_table[begin:end] if self.has_short_clock else self._table(begin, end)

    @cached_property
    def _whole_table(self) -> Array:
        return self._table(0, self.scheme.steps)

    def _table(self, begin: int, end: int) -> Array:
        with np.errstate(all="ignore"):
            columns = Tape(self.clocks).run({TIME: self.time_at(np.arange(begin, end))}, np.float64)
            return np.stack(columns, axis=1).astype(self.scheme.precision)


def _closing_word(component: Component) -> Node:
    return word(component.span.index)
