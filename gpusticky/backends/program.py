"""A whole path as trees: its rows at the start, the rows after a step, and what it is worth at the end.

Every backend runs these same trees. The rows are the scheme's, and then the sums kept along the path.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusticky.backends.binning import Axis, placements
from gpusticky.backends.clocks import Clocks
from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import ONE, STEP, TIME, ZERO, Node, apply, cost_of, state, total, where, word
from gpusticky.model.domain import LOWER, UPPER
from gpusticky.model.process import Component, Question
from gpusticky.model.walls import Pair
from gpusticky.schemes.base import Scheme

_UNPADDED_WORDS = 16

# The names of the diagnostics: outcomes that are tallied beside those of the question.
REFUSED = "refused"
SINGULAR = "singular"
DURATION = "duration"
HALVES = "halves"


def uncontrolled(observable: int) -> str:
    return f"uncontrolled {observable}"


def control_of(observable: int) -> str:
    return f"control {observable}"


class Control(NamedTuple):
    """A sum with the mean 0, which is taken from one observable at one time."""

    observable: int
    time: float | None  # None if the job has one stop
    factors: tuple[Node, ...]  # of each of the step's innovations; none where a stored run is only read


class Probe(NamedTuple):
    """An expression whose mean is tallied as a diagnostic."""

    name: str
    tree: Node


class Extras(NamedTuple):
    """What a run to a tolerance adds to a question."""

    controls: tuple[Control, ...] = ()
    probes: tuple[Probe, ...] = ()


class Program:
    def __init__(
        self, scheme: Scheme, question: Question, axes: Sequence[Axis], extras: Extras, *, traced: bool, watched: bool
    ) -> None:
        self.scheme = scheme
        self.process = scheme.process
        self.components = scheme.process.components
        self.rows = scheme.step.rows.copy()
        self.starts = self.rows.starts
        self.updates = self.rows.updates
        self.traced = len(self.components) + len(self.process.named_walls)  # the rows that a trace keeps
        # The paper's sums take g at the start of each step. The others use the trapezoid rule.
        self.is_trapezoid = scheme.has_exact_contacts or scheme.grid is not None
        self._after_step = {state(index): update for index, update in enumerate(self.updates)} | {TIME: scheme.end_time}
        self.diagnostics = self._counts()
        values = self._controlled(self._values(question), extras.controls)
        self.diagnostics |= {name: scheme.outcome(tree, _closing_word) for name, tree in extras.probes}
        if traced:
            self.totals = self._totals()
        else:
            self.totals = []
        if watched:
            self.checks = scheme.checks
        else:
            self.checks = []
        if self.checks:
            self._raise_alarm()
        # Anything not finite reaches the first outcome, where the host notices it.
        suspects = [
            *map(state, range(len(self.starts))),
            *(scheme.sampled_value(axis.tree, _closing_word) for axis in axes),
        ]
        values[0] += total(each - each for each in suspects)
        self.outcomes = [self._at_end(value) for value in (*values, *self.diagnostics.values())]
        self.placements = [self._at_end(tree) for tree in placements(scheme, axes, _closing_word)]
        self.clocks = Clocks(scheme, self.updates)

    def _counts(self) -> dict[str, Node]:
        step = self.scheme.step
        live = self.scheme.live
        counts = {}
        if self.process.particles or self.process.surfaces:
            counts = {REFUSED: self.rows.count(step.refused), SINGULAR: self.rows.count(step.singular)}
        return counts | ({DURATION: state(live.index + 1)} if live else {})

    def _ends_of(self, tree: Node) -> tuple[Node, Node]:
        """One of the model's expressions at the start of a step, and at its end."""
        now = self.scheme.value(tree, self.scheme.sticking_word)
        return now, replaced([now], self._after_step)[0]

    def _over_step(self, mean: Node) -> Node:
        """The integral over as much of the step as the path lives."""
        share = self.scheme.step.share
        whole = self.scheme.times_step(mean)
        if share is ONE or whole is ZERO:
            return whole
        return where(apply(">", share, 0), share * whole, 0.0)

    def _discounts(self, rate: Node) -> tuple[Node, Node, Node]:
        """D at the start of a step, at its end, and for a finished path. The rate goes by the trapezoid rule."""
        scheme = self.scheme
        now, later = self._ends_of(rate)
        if self.is_trapezoid:
            part = self._over_step(0.5 * (now + later))
            exponent = self.rows.sum(part)
            discount = apply("exp", -exponent)
            return discount, apply("exp", -(exponent + part)), discount
        half = scheme.times_step(now, 0.5)
        at_start = {leaf: self.starts[leaf.index] if leaf.op == "x" else ONE for leaf in half.leaves} | {TIME: ZERO}
        exponent = self.rows.sum(ZERO if half is ZERO else half + half, -substituted(half, at_start))
        last_half = scheme.times_step(scheme.outcome(rate, _closing_word), 0.5)
        return apply("exp", -(exponent + half)), ZERO, apply("exp", -(exponent + last_half))

    def _values(self, question: Question) -> list[Node]:
        scheme = self.scheme
        discount, later_discount, final_discount = self._discounts(question.discount)

        def mean_in_step(tree: Node) -> Node:
            now, later = self._ends_of(tree)
            if self.is_trapezoid:
                return 0.5 * (discount * now + later_discount * later)
            return discount * now

        if self.is_trapezoid:
            gains = self.rows.sum(self._over_step(mean_in_step(question.running)))
        else:
            gains = self.rows.sum(mean_in_step(question.running)) * scheme.h
        if question.average_from is None:
            return [final_discount * scheme.outcome(tree, _closing_word) + gains for tree in question.observables]
        (observable,) = question.observables
        start = question.average_from
        end = self.process.time
        first, second = (
            self.rows.sum(self._weight_within(*half) * mean_in_step(observable))
            for half in ((start, (start + end) / 2), ((start + end) / 2, end))
        )
        self.diagnostics[HALVES] = first - second
        return [0.5 * (first + second) + gains]

    def _weight_within(self, start: float, end: float) -> Node:
        """The share of the times from `start` to `end` that lies in this step."""
        overlap = apply("min", TIME + self.scheme.dt, end) - apply("max", TIME, start)
        return apply("max", overlap, 0) / (end - start)

    def _controlled(self, values: list[Node], controls: Sequence[Control]) -> list[Node]:
        scheme = self.scheme
        taken = [ZERO] * len(values)
        for observable, time, factors in controls:
            pairs = zip(factors, scheme.step.innovations, strict=bool(factors))
            row = self.rows.count(
                total(scheme.value(factor, scheme.sticking_word) * each for factor, (_, each) in pairs)
            )
            if time is None:
                is_due = ONE
            else:
                is_due = apply("<", apply("abs", TIME - time), 1e-9 * self.process.time)
            taken[observable] += is_due * row
        for index, value in enumerate(values if controls else ()):
            self.diagnostics |= {uncontrolled(index): value, control_of(index): taken[index]}
        return [value - each for value, each in zip(values, taken, strict=True)]

    def _totals(self) -> list[Node]:
        """Those that a `Trace` has."""
        scheme = self.scheme
        lived = self.scheme.step.share

        def steps_on(flag: Node) -> Node:
            return self.rows.sum(lived * scheme.theta(flag))

        stuck = [steps_on(each.walls[LOWER].flag) if each.walls[LOWER].exists else ZERO for each in self.components]
        alive = [self._steps_alive(each) for each in self.components]
        named = [steps_on(wall.flag) for wall in self.process.named_walls if not isinstance(wall, Pair)]
        if scheme.live:
            stopped_at = where(scheme.live, math.nan, state(scheme.live.index + 1))
        else:
            stopped_at = ZERO + math.nan
        return [
            *stuck,
            *alive,
            stopped_at,
            self.diagnostics.get(REFUSED, ZERO),
            self.diagnostics.get(SINGULAR, ZERO),
            *named,
        ]

    def _steps_alive(self, component: Component) -> Node:
        absorbed = total(apply("==", component.x, wall.at) for wall in component.walls if wall.absorbs)
        if absorbed is ZERO:
            return ZERO
        return self.rows.sum(ONE - absorbed)

    def _raise_alarm(self) -> None:
        """A row that turns infinite at the first step that fails a check."""
        alarm = row = self.rows.add()
        for check in self.checks:
            alarm = where(check.holds, alarm, math.inf)
        self.rows.set(row, where(self.scheme.live or ONE, alarm, row))

    @cached_property
    def _last_step_size(self) -> Node:
        row = self.rows.add(ZERO + self.scheme.h)
        self.rows.set(row, STEP)
        return row

    def _at_end(self, tree: Node) -> Node:
        """`tree` for float64, given rows in the working precision: an upper wall gets its float64 place back."""
        if STEP in tree.leaves:
            places = {STEP: self._last_step_size}
        else:
            places = {}
        if self.scheme.precision == "float32":
            extremes = enumerate(self.scheme.extremes, self.traced + 2 * bool(self.scheme.live))
            owners = [*enumerate(self.components), *((row, self.components[leaf.index // 2]) for row, leaf in extremes)]
            for row, component in owners:
                x = state(row)
                upper = component.walls[UPPER].at
                if component.walls[UPPER].exists or len(self.components) == 1:
                    places[x] = where(apply("==", x, float(np.float32(upper))), upper, x)
        return substituted(tree, places)

    @cached_property
    def words(self) -> int:
        """Those of a step. Many are padded to whole blocks of the generator, which spares the kernels registers."""
        words = self.scheme.words
        if words <= _UNPADDED_WORDS:
            return words
        return words + -words % 4

    @property
    def round(self) -> int:
        """The fewest steps whose words are a whole number of the generator's blocks."""
        return 4 // math.gcd(self.words, 4)

    @cached_property
    def opening_blocks(self) -> int:
        return _blocks_in(self.starts)

    @cached_property
    def closing_blocks(self) -> int:
        return _blocks_in(self.outcomes + self.placements)

    @cached_property
    def cost(self) -> int:
        """About how many instructions a step takes, bar its words."""
        return cost_of(self.updates) - cost_of(self.clocks.trees)


def _blocks_in(trees: Sequence[Node]) -> int:
    return max((leaf.index for tree in trees for leaf in tree.leaves if leaf.op == "word"), default=-1) // 4 + 1


def _closing_word(component: Component) -> Node:
    return word(component.span.index)
