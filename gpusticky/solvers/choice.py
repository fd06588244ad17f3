"""Which solver gives a model its reference."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusticky.model.model import Model
from gpusticky.model.walls import Pairing
from gpusticky.solvers.interface import Budget, ReferenceValues, Solver, Unsolved
from gpusticky.solvers.line.finite_differences.solver import FiniteDifferences
from gpusticky.solvers.line.spectral_elements.solver import SpectralElements

SOLVERS: tuple[Solver, ...] = (SpectralElements(), FiniteDifferences())  # in the order in which they are tried

_POOR = 1e-3  # of a value: an error that is worth the time of a second solver


def has_reference(model: Model) -> bool:
    return any(solver.suits(model) for solver in SOLVERS)


def solver_described_as(description: str) -> Solver:
    by_description = {solver.description: solver for solver in SOLVERS}
    return by_description[description]


def reference_values(model: Model, times: Sequence[float], budget: Budget) -> ReferenceValues:
    """From the first solver that suits the model. The next is tried if that one fails, or gives poor values.

    After a failure, poor values are not taken: the first solver's reason is raised.
    """
    for wall in model.process.walls:
        if Pairing.REFERENCE not in wall.pairings:
            raise Unsolved(f"no solver has a condition for the {wall.noun} {wall.name}")
    best = None
    failures = []
    for solver in SOLVERS:
        if not solver.suits(model):
            continue
        try:
            found = solver.values(model, times, budget)
        except Unsolved as failure:
            failures.append(failure)
            continue
        if failures and _is_poor(found):
            continue
        if best is None or found.errors.max() < best.errors.max():
            best = found
        if not _is_poor(best):
            break
    if best is not None:
        return best
    if failures:
        raise failures[0]
    raise Unsolved("no solver takes a problem of its kind")


def _is_poor(found: ReferenceValues) -> bool:
    return not found.is_settled and found.errors.max() > _POOR * np.abs(found.values).max()
