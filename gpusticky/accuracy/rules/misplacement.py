"""A path that ends on a wall or a stop is there only to rounding. That matters where the outcome has no other noise."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusticky.accuracy.findings import Evidence, Finding
from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.tree import STOPPED, apply, total
from gpusticky.model.geometry import chosen, values_at
from gpusticky.schemes.error_models.base import Roughness

_MISS = 1e-5  # of a component's size: ten times the margin by which a path ends beyond a stop in float32
_NEGLIGIBLE = 1e-2  # of the outcome's spread. So small an error is far below the noise of any run that can be afforded.


def misplacement(evidence: Evidence) -> Iterator[Finding]:
    """The error that this makes in each observable that is all but certain, such as x² + y² on a circle."""
    process = evidence.process
    if not (process.stop or process.named_walls):
        return
    last_states = evidence.pilot.last_states()
    if process.is_endless:
        last_states = chosen(last_states, last_states[STOPPED] > 0)

    for observable in evidence.model.question.observables:
        shifts = []
        for component in process.components:
            size = apply("abs", component.x) + component.span.length
            slope = derivative(observable, component.x)
            shifts.append(apply("abs", slope) * size)
        outcomes, errors = values_at([observable, _MISS * total(shifts)], last_states)
        if not (outcomes.size and np.isfinite(errors).all()):
            continue
        error = float(errors.mean())
        if error > _NEGLIGIBLE * outcomes.std():
            yield Finding("rounding in a path's last place", roughness=Roughness(misplacement=error))
