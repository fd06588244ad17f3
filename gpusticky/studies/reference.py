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
from gpusticky.solvers.choice import has_reference
from gpusticky.solvers.line.finite_differences.solver import difference_matrix
from gpusticky.solvers.line.mesh import Unsolved
from gpusticky.solvers.line.spectral_elements.solver import by_start, spectral_matrix
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import describe
from gpusticky.studies.results.result import Result
from gpusticky.studies.runs.solutions import ALONE, budget_for, solve, warn_if_unsettled

_SPECTRAL = "spectral elements, with LAPACK's banded LU"
_DIFFERENCES = "finite differences and Richardson extrapolation, with LAPACK's tridiagonal LU"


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
        if model.scalar and self.solver == _SPECTRAL:
            nodes, matrix = spectral_matrix(model.scalar, t)
        else:
            nodes, matrix = difference_matrix(model, t)
        return model.process.components[0].measured(nodes), matrix

    def _page(self) -> Page:
        return Page(
            [describe(self.problem), f"Reference: {with_error(self.value, self.error, 16)}", f"By {self.solver}."]
        )

    def _draw(self, axes: Axes) -> None:
        scalar = model_of(self.problem).scalar
        if scalar is None:
            raise InputError(
                "Only a reference between fixed walls, from a fixed start, can be plotted. Print it instead."
            )
        near = np.append(scalar.grid[scalar.path_range.importance(scalar.grid) > 0.01], scalar.x0)
        x = np.linspace(near.min(), near.max(), 400)
        try:
            values = by_start(scalar, x)
        except Unsolved as why:
            raise InputError(f"This reference cannot be plotted over the starts: {why}. Print it instead.") from None
        axes.plot(scalar.component.measured(x), values, color=colour(0), label="backward equation")
        axes.plot(
            scalar.component.start, self.value, "o", color=BLACK, clip_on=False, label=f"from $x_0$: {self.value:.8g}"
        )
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
        solver=_SPECTRAL if references.is_spectral else _DIFFERENCES,
    )
