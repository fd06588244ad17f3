"""A simulation's trees, for one form of its problem. New values of the parameters that are leaves leave them as is."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

from gpusticky.backends.job import Job
from gpusticky.errors import InputError, Warnings, quoted
from gpusticky.expressions.rewriting import at_nominal
from gpusticky.expressions.tree import TIME, ZERO, Node, walk
from gpusticky.model.model import Model
from gpusticky.model.parameters.deciding import CheckedRanges, deciding_numbers
from gpusticky.model.parameters.leaves import read_with_leaves
from gpusticky.model.parameters.requirements import Requirement, require, requirements_of
from gpusticky.model.parameters.values import Values
from gpusticky.model.problem import Problem
from gpusticky.model.process import Question
from gpusticky.model.reading.building import Reader
from gpusticky.model.refusals import require_supported
from gpusticky.stepping.placing import place_params
from gpusticky.studies.inputs.stepping import check_steps


@dataclass(frozen=True)
class Setup:
    """What stays the same for the whole of a simulation."""

    problem: Problem
    job: Job  # for its steps, seed, precision and scheme
    tracked: tuple[str, ...]  # the extremes that each path keeps, such as "highest(x)"
    warnings: Warnings


class Build:
    def __init__(self, setup: Setup, nominal: Mapping[str, float], leaves: Set[str]) -> None:
        """The parameters in `leaves` may later take other values. The rest are constants."""
        self.setup = setup
        self.nominal = dict(nominal)
        self.leaves = frozenset(leaves)
        self.reader = self.reader_at(nominal)
        self.process = replace(self.reader.process, time=setup.job.model.time, outlasts_time=True)
        tracked = [self.reader.tree(text, f"track {quoted(text)}", of_path=True) for text in setup.tracked]
        extremes = {leaf for tree in tracked for leaf in tree.leaves if leaf.op == "extreme"}
        question = Question((ZERO, *sorted(extremes, key=lambda leaf: leaf.index)))
        self.job = replace(setup.job, model=Model(self.process, question))

    def reader_at(self, nominal: Mapping[str, float]) -> Reader:
        return read_with_leaves(self.setup.problem, nominal, self.leaves, self.setup.job.model.time)

    @cached_property
    def place_params(self) -> frozenset[str]:
        return place_params(self.process)

    @cached_property
    def start_params(self) -> frozenset[str]:
        return frozenset[str]().union(*(start.param_names for start in self.job.scheme.rows.starts))

    @cached_property
    def _requirements(self) -> list[Requirement]:
        found = requirements_of(self.process)
        for check in self.job.program.param_checks:
            fault = f"at h = {self.job.size}, {check.fault}"
            if check.strain:
                fault += ". Take a shorter h"
            found.append(Requirement(check.holds, fault))
        return found

    @cached_property
    def _checked(self) -> CheckedRanges:
        return CheckedRanges(deciding_numbers(self.process, self.reader.written))

    def require_valid(self, values: Values, changed: Set[str]) -> None:
        require(self._requirements, values, changed)

    def path_of_other_form(self, values: Values, changed: Set[str]) -> int | None:
        """One whose values would give another step than this build's, if there is one."""
        for path in self._checked.paths_to_check(values, changed):
            if checked_build(self.setup, values, path, self.leaves).form != self.form:
                return path
        self._checked.accept(values, changed)
        return None

    @cached_property
    def form(self) -> Hashable:
        """All that the step is, but for its numbers."""
        walls = tuple((wall.is_vanishing, wall.absorbs, wall.as_surface().pushed) for wall in self.process.walls)
        step = self.job.scheme.step.rows
        return walls, tuple(step.names), form_of(step.updates)

    def rounds_as(self, other: Build) -> bool:
        """Whether at the nominal values it takes the very same steps as a build with fewer leaves."""
        ours = self.job.scheme.step.rows
        theirs = other.job.scheme.step.rows
        if at_nominal(ours.starts + ours.updates) != at_nominal(theirs.starts + theirs.updates):
            return False
        added = self.leaves - other.leaves
        for node in walk(ours.updates):
            # A constant power takes no logarithm, and a function of time alone is worked out in float64.
            if node.op == "^" and node.leaves and node.args[1].param_names & added:
                return False
            if node.leaves == {TIME} and node.param_names & added:
                return False
        return True


def checked_build(setup: Setup, values: Values, path: int, leaves: Set[str]) -> Build:
    """With the values of one path as the nominal ones. An error in them names that path."""
    try:
        build = Build(setup, values.of_path(path), leaves)
        model = build.job.model
        require_supported(model, setup.problem.stop)
        check_steps([model], build.job.scheme_name, [build.job.steps], setup.warnings)
    except InputError as error:
        if not values.by_name:
            raise
        raise InputError(f"For {values.label(path, values.varying or values.by_name)}: {error}") from None
    return build


def build_for(setup: Setup, values: Values, needed: Set[str], optional: Set[str]) -> Build:
    """One that serves all paths. The names in `needed` are leaves, and so are the `optional` ones if that is free.

    It is not free where a value such as κ = 0 gives a simpler step, which `paths` would take.
    """
    nominal = values.of_path(0)
    build = checked_build(setup, values, 0, needed)
    if not optional <= needed:
        try:
            wider = Build(setup, nominal, {*needed, *optional})
            require_supported(wider.job.model, setup.problem.stop)
        except InputError:  # one of them must be a number, as the index of a particle must
            pass
        else:
            if wider.rounds_as(build):
                build = wider

    build.require_valid(values, build.leaves)
    other = build.path_of_other_form(values, build.leaves)
    if other is not None:
        raise InputError(
            f"One step cannot serve both {values.label(0, values.varying)}, and {values.label(other, values.varying)}. "
            "Their problems differ in kind: as when sigma vanishes on a wall for one of them only, or a comparison "
            "tests a wall for one only. Give each kind a Simulation of its own."
        )
    return build


def form_of(trees: Sequence[Node]) -> tuple[int, ...]:
    """A hash of each tree that leaves out the values of its constants and parameters."""
    hashes: dict[Node, int] = {}
    for node in walk(trees):
        if node.is_fixed:
            hashes[node] = hash(node.param_names)
        else:
            args = tuple(hashes[arg] for arg in node.args)
            hashes[node] = hash((node.op, node.value, _form_of_routine(node), args))
    return tuple(hashes[tree] for tree in trees)


def _form_of_routine(node: Node) -> Hashable:
    if node.routine is None:
        return None
    switches = tuple(setting for setting in node.routine.settings if _is_switch(setting))
    return node.routine.function.__qualname__, node.routine.results, switches


def _is_switch(setting: object) -> bool:
    if isinstance(setting, tuple):
        return all(map(_is_switch, setting))
    return isinstance(setting, int | Enum)
