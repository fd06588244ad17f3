"""A simulation's trees, for one form of its problem. New values of the parameters that are leaves leave them as is."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.rewriting import at_nominal
from gpusticky.expressions.tree import TIME, ZERO, Node, walk
from gpusticky.model.model import Model
from gpusticky.model.parameters.deciding import CheckedRanges, deciding_numbers
from gpusticky.model.parameters.leaves import read_with_leaves
from gpusticky.model.parameters.requirements import Requirement, general_cases, is_met, require, requirements_of
from gpusticky.model.parameters.values import Values
from gpusticky.model.process import Question
from gpusticky.model.reading.building import Reader
from gpusticky.model.refusals import require_supported
from gpusticky.stepping.placing import place_params
from gpusticky.studies.simulation.cases import Case, Cases, Setup
from gpusticky.studies.simulation.form import Form, form_of

# A step's tolerances are shares of the length that a path moves at the nominal values. They serve any path that moves
# further, and one that moves less by up to this factor.
_SHORTER = 16


class Build:
    def __init__(self, setup: Setup, case: Case, leaves: Set[str], precision: str) -> None:
        """The parameters in `leaves` have the case's values as their nominal ones. The rest are constants."""
        self.setup = setup
        self.case = case
        self.leaves = frozenset(leaves)
        self.reader = self.reader_for(case)
        self.process = replace(self.reader.process, time=setup.horizon, outlasts_time=True)
        tracked = [self.reader.tree(text, "track", of_path=True) for text in setup.tracked]
        extremes = {leaf for tree in tracked for leaf in tree.leaves if leaf.op == "extreme"}
        model = Model(self.process, Question((ZERO, *sorted(extremes, key=lambda leaf: leaf.index))))
        require_supported(model, setup.problem.stop)
        self.job = replace(
            setup.job,
            model=model,
            steps=setup.steps,
            stream=setup.job.steps,
            scheme_name=case.scheme,
            precision=precision,
        )

    def reader_for(self, case: Case) -> Reader:
        return read_with_leaves(case.problem, self.leaves, self.setup.horizon)

    @cached_property
    def form(self) -> Form:
        return form_of(self.job)

    @cached_property
    def place_params(self) -> frozenset[str]:
        return place_params(self.process)

    @cached_property
    def start_params(self) -> frozenset[str]:
        return frozenset[str]().union(*(start.param_names for start in self.job.scheme.rows.starts))

    @cached_property
    def parts_in_time(self) -> list[Node]:
        """Those of the step that rest on the time and on parameters alone. Without those, the host works them out."""
        return [node for node in walk(self.job.scheme.step.rows.updates) if node.leaves == {TIME} and node.params]

    @cached_property
    def requirements(self) -> list[Requirement]:
        found = requirements_of(self.process)
        for check in self.job.program.param_checks:
            fault = f"at h = {self.job.size}, {check.fault}"
            if check.strain:
                fault += ". Take a shorter h"
            found.append(Requirement(check.holds, fault))
        return found

    @cached_property
    def general_cases(self) -> list[Requirement]:
        return general_cases(self.process)

    @cached_property
    def checked(self) -> CheckedRanges:
        return CheckedRanges(deciding_numbers(self.process, self.reader.written))

    def serves(self, cases: Cases, changed: Set[str]) -> bool:
        """Whether it needs no change for new values of these parameters. Values that are not valid are an error."""
        values = cases.values
        if not (changed | values.varying) <= self.leaves:
            return False
        require(self.requirements, values, changed)
        if not is_met(self.general_cases, values, changed):
            return False
        if not all(self.suits(cases[path]) for path in self.checked.paths_to_check(values, changed)):
            return False
        self.checked.accept(values, changed)
        return True

    def suits(self, case: Case) -> bool:
        precision = self.job.precision
        if case.precision == "float64" and precision == "float32":
            return False
        if _SHORTER * case.length < self.case.length:
            return False
        return Build(self.setup, case, self.leaves, precision).form == self.form

    def rounds_as(self, other: Build) -> bool:
        """Whether at the nominal values it takes the very same steps as a build with fewer leaves."""
        ours = self.job.scheme.step.rows
        theirs = other.job.scheme.step.rows
        if at_nominal(ours.starts + ours.updates) != at_nominal(theirs.starts + theirs.updates):
            return False
        # A constant power takes no logarithm, and a function of time alone is worked out in float64.
        powers = [node.args[1] for node in walk(ours.updates) if node.op == "^" and node.leaves]
        added = self.leaves - other.leaves
        return all(part.param_names.isdisjoint(added) for part in powers + self.parts_in_time)


def build_for(cases: Cases, shared: Set[str], least_precision: str = "float32") -> Build:
    """One that serves all paths. A parameter with an array is a leaf, and so is any other where that is free.

    It is not free where its value gives a simpler step, as κ = 0 does, or for the names in `shared`.
    """
    setup = cases.setup
    values = cases.values
    build = Build(setup, cases[0], values.varying, least_precision)
    require(build.requirements + build.general_cases, values, values.varying)
    _require_regular_start(build)

    paths = sorted({*values.extreme_paths(), *build.checked.paths_to_check(values, values.varying)})
    nominal = 0
    shortest = min(paths, key=lambda path: cases[path].length)
    if _SHORTER * cases[shortest].length < cases[0].length:
        nominal = shortest
    precision = least_precision
    if any(cases[path].precision == "float64" for path in paths) or _needs_float64_for_time(build):
        precision = "float64"

    build = Build(setup, cases[nominal], values.varying, precision)
    build = _with_free_leaves(build, values.by_name.keys() - values.varying - shared)
    for path in paths:
        if path != nominal and not build.suits(cases[path]):
            raise _of_two_kinds(values, nominal, path)
    build.checked.accept(values, build.leaves)
    return build


def _with_free_leaves(build: Build, names: Set[str]) -> Build:
    """All of these at once, or else each that is free by itself."""
    if not names:
        return build
    widest = _wider(build, names)
    if widest:
        return widest
    if len(names) > 1:
        for name in sorted(names):
            build = _wider(build, {name}) or build
    return build


def _wider(build: Build, names: Set[str]) -> Build | None:
    try:
        wider = Build(build.setup, build.case, build.leaves | names, build.job.precision)
    except InputError:  # one of them must be a number, as the index of a particle must
        return None
    is_general = all(requirement.holds.nominal for requirement in wider.general_cases)
    if is_general and wider.rounds_as(build):
        return wider
    return None


def _needs_float64_for_time(build: Build) -> bool:
    """A test such as mod(t, c) < 1e-6 is beyond float32, and with a value for each path it is made in the kernel."""
    if not build.parts_in_time:
        return False
    if build.setup.precision != "float32":
        return True
    name = min(build.parts_in_time[0].param_names)
    build.setup.warnings.add(
        f"The parameter {quoted(name)} stands beside t, and has a value for each path. That is worked out in float32, "
        "to 7 digits, so a set date may be missed. --precision float64 would not miss it."
    )
    return False


def _require_regular_start(build: Build) -> None:
    """The host averages a part that is infinite at t = 0 over each step, for all paths at once."""
    if not build.process.has_singular_start:
        return
    for part in build.parts_in_time:
        if _is_singular_by_a_parameter(part):
            raise InputError(
                f"The parameter {quoted(min(part.param_names))} is in a part of the drift that is infinite at t = 0, "
                "which all paths share. Give it one number."
            )


def _is_singular_by_a_parameter(part: Node) -> bool:
    """As t^p is. In c*(1/sqrt(t)) the infinite factor has no parameter."""
    arguments = np.array([arg(0.0, 0.0) for arg in part.args], float)
    return bool(np.isfinite(arguments).all() and not np.isfinite(part(0.0, 0.0)))


def _of_two_kinds(values: Values, first: int, second: int) -> InputError:
    return InputError(
        f"One step cannot serve both {values.label(first, values.varying)}, and "
        f"{values.label(second, values.varying)}. Their problems differ in kind: as when sigma vanishes on a wall for "
        "one of them only, or a comparison tests a wall for one only. Give each kind a Simulation of its own."
    )
