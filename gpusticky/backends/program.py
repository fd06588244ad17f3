"""A whole path as trees: its rows at the start, the rows after a step, and what it is worth at the end.

Every backend runs these same trees. The rows are the scheme's, and then the sums kept along the path.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusticky.backends.binning import Axis, placements
from gpusticky.backends.clocks import Clocks
from gpusticky.backends.integrals import Integrals, closing_word
from gpusticky.backends.totals import TotalTrees, add_totals
from gpusticky.expressions.rewriting import parts_in_params, replaced_in_place, substituted
from gpusticky.expressions.tree import ONE, STEP, TIME, ZERO, Node, apply, constant, cost_of, total, where
from gpusticky.model.domain import UPPER
from gpusticky.model.process import Question
from gpusticky.schemes.base import Check, Scheme
from gpusticky.stepping.layout import STOP_TIME, Role, RowName
from gpusticky.stepping.own_clock import OwnClock

_BLOCK = 4  # words, which the generator makes at once
_UNPADDED_WORDS = 16  # a step with more is padded to whole blocks: a few wasted words for fewer registers
_SAME_TIME = 1e-9  # of T: two times that are closer differ only by rounding
_FLOAT32_ROUNDING = 2.0**-24  # of a number's size: the most by which rounding to float32 moves it

_ALARM = RowName(Role.ALARM)
_LAST_STEP = RowName(Role.STEP, "last")

# The names of the diagnostics: outcomes that are tallied beside those of the question.
REFUSED = "refused"
SINGULAR = "singular"
DURATION = "duration"
HALVES = "halves"
STEPS_TAKEN = "steps taken"


def uncontrolled(observable: int) -> str:
    return f"uncontrolled {observable}"


def control_of(observable: int) -> str:
    return f"control {observable}"


def beyond_threshold(observable: int, level: int) -> str:
    return f"beyond {observable} {level}"


class Tail(NamedTuple):
    """The paths are counted whose outcome, with no control, lies further from the centre than each threshold."""

    observable: int
    readout: int  # the one whose counts are read
    centre: float
    thresholds: tuple[float, ...]


class Control(NamedTuple):
    """A sum with the mean 0, which is taken from one observable at one time."""

    observable: int
    time: float | None  # None if the job has one readout
    factors: tuple[Node, ...]  # of each of the step's innovations; none where a stored run is only read


class Probe(NamedTuple):
    """An expression whose mean is tallied as a diagnostic."""

    name: str
    tree: Node


class Extras(NamedTuple):
    """What a run to a tolerance adds to a question."""

    controls: tuple[Control, ...] = ()
    probes: tuple[Probe, ...] = ()
    tails: tuple[Tail, ...] = ()
    traces_all: bool = False  # a trace keeps every row, and after those the innovations of the step


class Program:
    """`rows` has the name of each row, and `starts` and `updates` have its trees in the same order."""

    def __init__(
        self,
        scheme: Scheme,
        question: Question,
        axes: Sequence[Axis],
        extras: Extras,
        *,
        traced: bool,
        watched: bool,
        step_factor: Node | None = None,
    ) -> None:
        """With a `step_factor`, each path keeps its own clock, and the scheme must have been made for that."""
        self.scheme = scheme
        self.process = scheme.process
        self.components = scheme.process.components
        self.rows = scheme.step.rows.copy()
        self.starts = self.rows.starts
        self.updates = self.rows.updates
        self.traced = len(self.components) + len(self.process.named_walls)  # the rows that a trace keeps
        self.running_row = scheme.live  # above 0 for as long as a path moves; None if all paths move to the end

        self.diagnostics = self._counts(has_own_clocks=step_factor is not None)
        own_clock = None
        if step_factor is not None:
            own_clock = OwnClock(scheme, step_factor, self.rows)
            self.running_row = own_clock.step
            self.diagnostics[STEPS_TAKEN] = self.rows.sum(STEPS_TAKEN, ONE)
        plain_values = self._values(question)
        values = self._controlled(list(plain_values), extras.controls)
        for probe in extras.probes:
            self.diagnostics[probe.name] = scheme.outcome(probe.tree, closing_word)
        for tail in extras.tails:
            deviation = apply("abs", apply("-", plain_values[tail.observable], tail.centre))
            for level, threshold in enumerate(tail.thresholds):
                self.diagnostics[beyond_threshold(tail.observable, level)] = apply(">", deviation, threshold)

        self._totals = None
        if traced and not extras.traces_all:
            refused = self.diagnostics.get(REFUSED, ZERO)
            singular = self.diagnostics.get(SINGULAR, ZERO)
            self._totals = add_totals(scheme, self.rows, refused, singular)
        self.checks: list[Check] = []
        if watched and scheme.checks:
            self.checks = scheme.checks
        # These rest on parameters alone, so whoever gives the values checks them, once.
        self.param_checks = [check for check in self.checks if check.holds.params and check.holds.is_fixed]
        if len(self.checks) > len(self.param_checks):
            self._add_alarm()

        values[0] += self._zero_if_finite(axes)
        values += self.diagnostics.values()
        self.outcomes = [self.at_end(tree) for tree in values]
        self.placements = [self.at_end(tree) for tree in placements(scheme, axes, closing_word)]
        if extras.traces_all:
            self._add_innovations()
            self.traced = len(self.starts)
        if own_clock:
            self._follow(own_clock)
        self.state_rows = len(self.starts)  # the rows of parameters come after these
        self.param_rows = self._add_param_rows()
        self.clocks = Clocks(scheme, self.updates)

    @property
    def totals(self) -> TotalTrees:
        assert self._totals is not None, "only a traced program keeps totals"
        return self._totals

    def _counts(self, *, has_own_clocks: bool) -> dict[str, Node]:
        step = self.scheme.step
        weight = ONE
        if has_own_clocks:  # a step counts by its length
            weight = apply("*", STEP, 1 / self.scheme.h)
        counts = {}
        if self.process.particles or self.process.surfaces:
            counts[REFUSED] = self.rows.count(REFUSED, weight * step.refused)
            counts[SINGULAR] = self.rows.count(SINGULAR, weight * step.singular)
        if self.process.stop:
            counts[DURATION] = self.rows[STOP_TIME]
        return counts

    def _values(self, question: Question) -> list[Node]:
        """What a path is worth, for each observable."""
        integrals = Integrals(self.scheme, self.rows, question.discount)
        gains = integrals.gains(question.running)
        if question.average_from is None:
            final = integrals.discounts.final
            return [final * self.scheme.outcome(tree, closing_word) + gains for tree in question.observables]

        # The two halves of the window differ if paths have not yet forgotten their start.
        (observable,) = question.observables
        middle = (question.average_from + self.process.time) / 2
        first = integrals.mean_between("first half", observable, question.average_from, middle)
        second = integrals.mean_between("second half", observable, middle, self.process.time)
        self.diagnostics[HALVES] = first - second
        return [0.5 * (first + second) + gains]

    def _controlled(self, values: list[Node], controls: Sequence[Control]) -> list[Node]:
        """Each value less its controls."""
        if not controls:
            return values
        taken = [ZERO] * len(values)
        for number, control in enumerate(controls):
            row = self.rows.count(f"control {number}", self._control_term(control))
            is_due = ONE
            if control.time is not None:
                is_due = apply("<", apply("abs", TIME - control.time), _SAME_TIME * self.process.time)
            taken[control.observable] += is_due * row

        controlled = []
        for index, value in enumerate(values):
            self.diagnostics[uncontrolled(index)] = value
            self.diagnostics[control_of(index)] = taken[index]
            controlled.append(value - taken[index])
        return controlled

    def _control_term(self, control: Control) -> Node:
        """What one step adds to a control."""
        if not control.factors:
            return ZERO
        scheme = self.scheme
        term = ZERO
        for factor, innovation in zip(control.factors, scheme.step.innovations, strict=True):
            term += scheme.value(factor, scheme.sticking_word) * innovation.tree
        return term

    def _add_alarm(self) -> None:
        """A row that turns infinite at the first step that fails a check."""
        row = self.rows.add(_ALARM)
        alarm = row
        for check in self.checks:
            if check not in self.param_checks:
                alarm = where(check.holds, alarm, math.inf)
        self.rows.set(_ALARM, where(self.scheme.live or ONE, alarm, row))

    def _zero_if_finite(self, axes: Sequence[Axis]) -> Node:
        """NaN if a row or a binned value is not finite. It is added to the first outcome, where the host notices it."""
        suspects = [self.rows[name] for name in self.rows.names]
        suspects += [self.scheme.sampled_value(axis.tree, closing_word) for axis in axes]
        return total(suspect - suspect for suspect in suspects)

    @cached_property
    def _last_step_size(self) -> Node:
        row = self.rows.add(_LAST_STEP, constant(self.scheme.h))
        self.rows.set(_LAST_STEP, STEP)
        return row

    def at_end(self, tree: Node) -> Node:
        """`tree` for a finished path. It is worked out in float64, from rows in the working precision."""
        changes = {}
        if STEP in tree.leaves:
            changes[STEP] = self._last_step_size
        if self.scheme.precision == "float32":
            changes |= self._exact_upper_walls
        return substituted(tree, changes)

    @cached_property
    def _exact_upper_walls(self) -> dict[Node, Node]:
        """For each row that may lie on an upper wall in float32, its value with that wall's float64 place."""
        owners = {component.x: component for component in self.components}
        for extreme in self.scheme.kept_extremes:
            owners[self.rows[extreme.name]] = extreme.component

        exact = {}
        for row, component in owners.items():
            wall = component.walls[UPPER]
            # A lone component has this with no wall too, so that a new wall is no reason to compile again.
            if wall.exists or len(self.components) == 1:
                exact[row] = where(_is_rounded(row, wall.position), wall.position, row)
        return exact

    def _add_innovations(self) -> None:
        for number, innovation in enumerate(self.scheme.step.innovations):
            name = RowName(Role.INNOVATION, str(number))
            self.rows.add(name)
            self.rows.set(name, innovation.tree)

    def _add_param_rows(self) -> dict[Node, Node]:
        """Each largest part that rests on parameters alone becomes a row. Returns those parts, by row.

        They are filled in before the start, in float64, so they round as the constants that they stand for would.
        """
        groups = (self.starts, self.updates, self.outcomes, self.placements)
        if not any(tree.params for trees in groups for tree in trees):
            return {}
        parts = parts_in_params([tree for trees in groups for tree in trees])
        row_of = {}
        for number, part in enumerate(parts):
            row = self.rows.add(RowName(Role.PARAM, str(number)))
            self.starts[row.index] = row
            row_of[part] = row
        for trees in groups:
            trees[:] = replaced_in_place(trees, row_of)
        return {row: part for part, row in row_of.items()}

    def _follow(self, clock: OwnClock) -> None:
        """Put each path's own time and step in all trees."""
        clock.drive_rows()
        self.outcomes = clock.in_rows(self.outcomes)
        self.placements = clock.in_rows(self.placements)
        checks = []
        for check in self.checks:
            holds, strain = clock.in_rows([check.holds, check.strain or ZERO])
            checks.append(replace(check, holds=holds, strain=check.strain and strain))
        self.checks = checks

    @cached_property
    def words(self) -> int:
        """Those of a step. Many are padded to whole blocks of the generator, which spares the kernels registers."""
        words = self.scheme.words
        if words <= _UNPADDED_WORDS:
            return words
        return math.ceil(words / _BLOCK) * _BLOCK

    @property
    def round(self) -> int:
        """The fewest steps whose words are a whole number of the generator's blocks."""
        return _BLOCK // math.gcd(self.words, _BLOCK)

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


def _is_rounded(row: Node, place: Node) -> Node:
    """1 where a row is `place` rounded to float32."""
    if place.is_constant:
        return apply("==", row, float(np.float32(place.value)))
    return apply("<=", apply("abs", row - place), _FLOAT32_ROUNDING * apply("abs", place))


def _blocks_in(trees: Sequence[Node]) -> int:
    """How many of the generator's blocks hold the words that these rest on."""
    blocks = 0
    for tree in trees:
        for leaf in tree.leaves:
            if leaf.op == "word":
                blocks = max(blocks, leaf.index // _BLOCK + 1)
    return blocks
