"""The true value of the expectation, from the backward equation."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpusticky.model.problem import Model
from gpusticky.solvers.evolve import evolve, solving
from gpusticky.solvers.generator import Generator, refinements, typical_size
from gpusticky.solvers.mesh import Unsolved


class Value(NamedTuple):
    value: float
    error: float
    settled: bool  # whether refinement made the error small


def centre(model: Model) -> float:
    """A constant to take out of the observable, so that its size costs no digits."""
    start = float(model.observable.inside(model.x0))
    near = model.observable.inside(model.grid[model.reach.importance(model.grid) > 0.05])
    return start if not model.discount and np.ptp(near) < abs(start) / 2 else 0.0


def settle(model: Model, values: Iterable[float], tolerance: float) -> Value:
    """The limit of ever finer `values`, each less `centre`, taken only as far as need be.

    The error is twice the last change, and at least a hundredth of the change before, since one small
    change can be luck. The values converge far faster than that, so it is a bound more than a guess.
    """
    offset = centre(model)
    size = max(typical_size(model) - abs(offset), 0.0)
    last = change = math.nan
    best = Value(math.nan, math.inf, False)
    for value in values:
        before, change, last = change, abs(value - last), value
        scale = max(abs(value), 1e-3 * size)
        rounding = 2e-12 * scale + 1e-15 * size + 1e-15 * abs(offset)
        error = 2 * change + before / 100 + rounding
        if math.isfinite(error):
            best = Value(value + offset, float(error), bool(error <= 1e-6 * scale + 100 * rounding))
            if error <= tolerance * scale + 10 * rounding:
                break
    if math.isnan(best.value):
        raise Unsolved("its values overflow, or its grids do not converge")
    return best


def _solve(generator: Generator) -> float:
    model = generator.model
    source = generator.average(model.running) * (model.time / generator.strides)
    u = evolve(generator.factors(), generator.average(model.observable, centre(model)), source, generator.strides)
    return float(generator.start() @ u)


def true_value(model: Model) -> Value:
    with solving():
        return settle(model, map(_solve, refinements(model)), 1e-9)
