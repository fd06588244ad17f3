"""Which solver gives a model its reference."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gpusticky.model.model import Model
from gpusticky.solvers.line.finite_differences.solver import difference_values
from gpusticky.solvers.line.mesh import Unsolved
from gpusticky.solvers.line.scales import ReferenceValues
from gpusticky.solvers.line.spectral_elements.grids import Budget
from gpusticky.solvers.line.spectral_elements.solver import true_values

# Spectral elements need about ten steps of order 7 between two sudden times, and a node for each power between two
# kinks. Beyond these counts that takes seconds, and finite differences are sooner.
_MOST_SUDDEN_TIMES = 64
_MOST_BREAKS = {False: 3000, True: 64}  # by whether the coefficients change with time
_POOR = 1e-3  # of a value: an error that is worth a second opinion


def has_reference(model: Model) -> bool:
    components = model.process.components
    return len(components) == 1 and components[0].is_noisy and not model.extremes


def reference_values(model: Model, times: Sequence[float], budget: Budget) -> ReferenceValues:
    """By spectral elements where they serve, and otherwise by finite differences. It is times × observables."""
    scalar = model.scalar
    if scalar is None:
        return difference_values(model, times, budget)
    if scalar.sudden_times.size > _MOST_SUDDEN_TIMES or scalar.breaks.size > _MOST_BREAKS[scalar.is_moving]:
        return difference_values(model, times, budget)
    try:
        found = true_values(scalar, times, budget)
    except Unsolved:
        with suppress(Unsolved):
            other = difference_values(model, times, budget)
            if not _is_poor(other):
                return other
        raise
    if _is_poor(found):
        with suppress(Unsolved):
            other = difference_values(model, times, budget)
            if other.errors.max() < found.errors.max():
                return other
    return found


def _is_poor(found: ReferenceValues) -> bool:
    return not found.is_settled and found.errors.max() > _POOR * np.abs(found.values).max()
