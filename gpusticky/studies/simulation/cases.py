"""One path's values as a `Problem` of its own, which is checked as `gpusticky.paths` would check it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gpusticky.backends.job import Job
from gpusticky.errors import InputError, Warnings, quoted
from gpusticky.model.model import Model
from gpusticky.model.parameters.values import Values
from gpusticky.model.problem import Problem, insides, model_asking, model_of, names_used
from gpusticky.model.refusals import require_supported
from gpusticky.schemes.precision import choose_precision
from gpusticky.schemes.registry import choose_scheme
from gpusticky.studies.inputs.stepping import check_steps

# From a path's number to its components, as the user measures them.
PlaceOf = Callable[[int], Sequence[float]]


@dataclass(frozen=True)
class Setup:
    """What a simulation was asked for."""

    problem: Problem
    job: Job  # for the seed and the step size
    scheme: object  # or "auto"
    precision: str  # or "auto"
    tracked: tuple[str, ...]  # the extremes that each path keeps, such as "highest(x)"
    warnings: Warnings
    steps: int  # up to which the problem is analysed and checked. That may be past its own time.

    @property
    def horizon(self) -> float:
        """The time after those steps."""
        if self.steps == self.job.steps:
            return self.job.model.time
        return self.steps * self.job.h


class Case(NamedTuple):
    problem: Problem
    scheme: str
    precision: str
    length: float  # about how far its slowest component moves


class Cases:
    def __init__(self, setup: Setup, values: Values, place_of: PlaceOf | None) -> None:
        """`place_of` is given once the problem's own start plays no part."""
        self.setup = setup
        self.values = values
        self._place_of = place_of
        self._found: dict[int, Case] = {}

    def __getitem__(self, path: int) -> Case:
        if path not in self._found:
            try:
                self._found[path] = self._checked(self._problem(path))
            except InputError as error:
                raise named_error(error, self.values, path) from None
        return self._found[path]

    def _problem(self, path: int) -> Problem:
        problem = self.setup.problem
        arguments = insides(problem).arguments
        changes: dict[str, Any] = {"param": self.values.of_path(path)}
        if self.setup.steps != self.setup.job.steps:
            changes["time"] = self.setup.horizon
            if "T" in names_used(arguments) and "T" not in (problem.state or ()):
                changes["param"].setdefault("T", problem.time)  # it keeps its meaning
        try:
            return problem.replace(**changes)
        except InputError:
            if self._place_of is None or problem.particles:
                raise
        return problem.replace(**changes, **starting_at(arguments.get("state"), self._place_of(path)))

    def _checked(self, problem: Problem) -> Case:
        setup = self.setup
        model = with_time(model_tracking(problem, setup.tracked), setup.horizon)
        require_supported(model, problem.stop)
        scheme = choose_scheme(setup.scheme, model)
        check_steps([model], scheme, [setup.steps], setup.warnings)
        precision = choose_precision([model], setup.steps, setup.precision, setup.warnings)
        length = min(component.span.length for component in model.process.components)
        return Case(problem, scheme, precision, length)


def starting_at(state: object, place: Sequence[float]) -> dict[str, Any]:
    """The arguments that move a problem's start. `state` is its argument of that name."""
    if not isinstance(state, Mapping):
        return {"x0": float(place[0])}
    tables = {}
    for (name, table), x0 in zip(state.items(), place, strict=False):
        tables[name] = {**table, "x0": float(x0)}
    return {"state": {**state, **tables}}


def model_tracking(problem: Problem, tracked: Sequence[str]) -> Model:
    if not tracked:
        return model_of(problem)
    for text in tracked:  # so that an error names the right argument
        insides(problem).builder.tree(text, f"track {quoted(text)}", of_path=True)
    return model_asking(problem, tracked)


def with_time(model: Model, time: float) -> Model:
    """Where paths run until they stop, a model's time is only a scale, and each path's values give another."""
    if model.time == time:
        return model
    return replace(model, process=replace(model.process, time=time))


def named_error(error: InputError, values: Values, path: int) -> InputError:
    if not values.varying:
        return error
    return InputError(f"For {values.label(path, values.varying)}: {error}")
