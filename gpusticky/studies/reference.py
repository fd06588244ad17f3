"""`reference`: the true value of an expectation, with no sampling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.numbers import Number
from gpusticky.model.params import Params
from gpusticky.model.problem import AT_ZERO, Components, Correlation, Problem, model_of
from gpusticky.output.layout import Page, with_error
from gpusticky.output.marks import BLACK, Axes, colour, legend_above
from gpusticky.solvers.backward import by_start
from gpusticky.studies.common.arguments import Source, command
from gpusticky.studies.common.describe import describe
from gpusticky.studies.common.request import Request
from gpusticky.studies.common.result import Result
from gpusticky.studies.common.solutions import ALONE, budget_for, solve, warn_if_unsettled


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Reference(Result):
    """`error` is a bound that covers the grid, the cut of an infinite domain, the time steps and rounding."""

    _command = "reference"
    _size = (6.4, 4.2)
    problem: Problem
    value: float
    error: float

    def _page(self) -> Page:
        return Page([describe(self.problem), f"Reference: {with_error(self.value, self.error, 16)}"])

    def _draw(self, axes: Axes) -> None:
        line = model_of(self.problem).line
        assert line is not None
        near = np.append(line.grid[line.reach.importance(line.grid) > 0.01], line.x0)
        x = np.linspace(near.min(), near.max(), 400)
        axes.plot(x + line.component.span.origin, by_start(line, x), color=colour(0), label="backward equation")
        axes.plot(
            line.component.start, self.value, "o", color=BLACK, clip_on=False, label=f"from $x_0$: {self.value:.8g}"
        )
        axes.set(xlabel="start $x$", ylabel="expectation $u(0, x)$")
        axes.margins(x=0)
        legend_above(axes)

    def _caption(self) -> str:
        return f"{describe(self.problem)}."


@command
def reference(
    problem: Source = None,
    *,
    drift: Number | None = None,
    sigma: Number | None = None,
    lower: Number | None = AT_ZERO,
    kappa: Number | None = None,
    upper: Number | None = None,
    upper_kappa: Number | None = None,
    x0: Number | None = None,
    state: Components | None = None,
    correlation: Correlation | None = None,
    time: Number | None = None,
    observable: Number | None = None,
    running: Number | None = None,
    discount: Number | None = None,
    param: Params | None = None,
    name: str | None = None,
) -> Reference:
    """The true value from the backward equation, and a bound on its error. It serves one component."""
    request = Request(locals())
    made = request.problem()
    line = model_of(made).line
    if line is None:
        raise InputError(
            "There is no reference for a system: the backward equation is solved for one component with noise. "
            "Use estimate with --tolerance, whose interval includes the bias."
        )
    limit = solve(line, [made.time], budget_for("the reference", ALONE))
    warn_if_unsettled(limit, request.warnings)
    return Reference(
        problem=made, value=float(limit.values[0, 0]), error=float(limit.errors[0, 0]), warnings=request.warnings
    )
