"""`reference`: the true value of an expectation, with no sampling."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.operations import Array
from gpusticky.model.problem import Problem, model_of
from gpusticky.options import ProblemOptions
from gpusticky.output.layout import Page, with_error
from gpusticky.output.marks import BLACK, Axes, colour, legend_above
from gpusticky.solvers.choice import has_reference, solver_described_as
from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.line.spectral_elements.solver import by_start
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import describe
from gpusticky.studies.results.result import Result
from gpusticky.studies.runs.solutions import ALONE, budget_for, solve, warn_if_unsettled

_LEAST_IMPORTANCE = 0.01  # a plot shows the starts where paths are at least this likely to go
_PLOTTED_STARTS = 400
_DIGITS = 16  # all that float64 has: the error decides how many are shown


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Reference(Result):
    """`error` is a bound that covers the grid, the cut of an infinite domain, the time steps and rounding."""

    _command = "reference"
    _size = (6.4, 4.2)
    problem: Problem
    value: float
    error: float
    solver: str

    def matrix(self, t: float = 0.0) -> tuple[Array, Any]:
        """Nodes x, and a `scipy.sparse` array Q on them: (Qu)(x) is b u′ + a u″ − r u at the time t, walls included."""
        model = model_of(self.problem)
        nodes, matrix = solver_described_as(self.solver).matrix(model, t)
        return model.process.components[0].measured(nodes), matrix

    def _page(self) -> Page:
        value = with_error(self.value, self.error, _DIGITS)
        return Page([describe(self.problem), f"Reference: {value}", f"By {self.solver}."])

    def _draw(self, axes: Axes) -> None:
        scalar = model_of(self.problem).scalar
        if scalar is None:
            raise InputError(
                "Only a reference between fixed walls, from a fixed start, can be plotted. Print it instead."
            )
        is_likely = scalar.path_range.importance(scalar.grid) > _LEAST_IMPORTANCE
        likely = np.append(scalar.grid[is_likely], scalar.x0)
        x = np.linspace(likely.min(), likely.max(), _PLOTTED_STARTS)
        try:
            values = by_start(scalar, x)
        except Unsolved as why:
            raise InputError(f"This reference cannot be plotted over the starts: {why}. Print it instead.") from None
        axes.plot(scalar.component.measured(x), values, color=colour(0), label="backward equation")
        label = f"from $x_0$: {self.value:.8g}"
        axes.plot(scalar.component.start, self.value, "o", color=BLACK, clip_on=False, label=label)
        axes.set(xlabel="start $x$", ylabel="expectation $u(0, x)$")
        axes.margins(x=0)
        legend_above(axes)

    def _caption(self) -> str:
        return f"{in_sentences(self.problem)}."


@command
def reference(problem: Source = None, **options: Unpack[ProblemOptions]) -> Reference:
    """The true value from the backward equation, and a bound on its error. It serves one component.

    Returns
    -------
    Reference
        With `value` and `error`. Its `matrix()` is the generator, as a `scipy.sparse` array.

    Examples
    --------
    >>> import gpusticky
    >>> round(gpusticky.reference(kappa=1, observable="x == 0").value, 6)
    0.523157
    """
    request = Request(problem, options, samples=False)
    made = request.problem()
    model = model_of(made)
    if not has_reference(model):
        raise InputError(
            "There is no reference for a system, or for highest and lowest: the backward equation is solved for one "
            "component with noise. "
            "Use estimate with --tolerance, whose interval includes the bias."
        )
    references = solve(model, [model.time], budget_for("the reference", ALONE))
    warn_if_unsettled(references, request.warnings)
    return Reference(
        problem=made,
        value=float(references.values[0, 0]),
        error=float(references.errors[0, 0]),
        warnings=request.warnings,
        solver=references.solver,
    )
