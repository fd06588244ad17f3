"""The true value of an expectation, with no sampling."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

from gpusticky.errors import RunError, Warnings
from gpusticky.model.numbers import Number
from gpusticky.model.problem import Problem, ProblemOptions, model_of
from gpusticky.solvers.backward import true_value
from gpusticky.solvers.mesh import Unsolved
from gpusticky.studies.options import Source
from gpusticky.studies.request import Request
from gpusticky.studies.result import Result


@dataclass(frozen=True)
class Truth:
    """The backward equation's value, and a bound on its error."""

    value: float
    error: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Reference(Result):
    _command = "reference"
    problem: Problem
    value: float
    error: float


def truth_of(problem: Problem, warnings: Warnings) -> Truth:
    try:
        value, error, settled = true_value(model_of(problem))
    except Unsolved as why:
        raise RunError(f"The backward equation has no reference value here: {why}.") from None
    if not settled:
        warnings.add(f"The reference did not settle on its finest grid, and is good only to about {error:.1g}.")
    return Truth(value, error)


def reference(problem: Source = None, *, kappa: Number | None = None, **options: Unpack[ProblemOptions]) -> Reference:
    """The true value from the backward equation, and a bound on its error.

    `problem` is a `Problem`, a preset's name or a TOML file. The other arguments are those of `Problem`,
    and override it.
    """
    request = Request(problem, options, ProblemOptions.__annotations__, kappa=kappa)
    made = request.problem()
    truth = truth_of(made, request.warnings)
    return Reference(problem=made, value=truth.value, error=truth.error, warnings=request.warnings)
