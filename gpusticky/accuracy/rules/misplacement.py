"""A path that ends on a wall or a stop is there only to rounding. That matters where the outcome has no other noise."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.tree import STOPPED, apply, total
from gpusticky.model.geometry import chosen, values_at
from gpusticky.studies.accuracy.pilot import Pilot

_MISS = 1e-5  # of a component's size: ten times the margin by which a path ends beyond a stop in float32
_NEGLIGIBLE = 1e-2  # of the outcome's spread. So small an error is far below the noise of any run that can be afforded.


def misplacement(pilot: Pilot) -> float:
    """The error that this makes in an observable such as x² + y² on a circle, or 0 if none is so nearly certain."""
    model = pilot.job.model
    process = model.process
    if not (process.stop or process.named_walls):
        return 0.0
    ends = pilot.points(slice(-1, None))
    if process.is_endless:
        ends = chosen(ends, ends[STOPPED] > 0)

    errors = [0.0]
    for observable in model.question.observables:
        shifts = []
        for component in process.components:
            size = apply("abs", component.x) + component.span.length
            shifts.append(apply("abs", derivative(observable, component.x)) * size)
        outcomes, changes = values_at([observable, _MISS * total(shifts)], ends)
        if outcomes.size and np.isfinite(changes).all() and changes.mean() > _NEGLIGIBLE * outcomes.std():
            errors.append(float(changes.mean()))
    return max(errors)
