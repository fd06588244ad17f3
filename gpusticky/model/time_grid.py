"""Steps that end on given times, such as those at which a coefficient switches."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusticky.expressions.operations import Array

_ROUNDING = 1e-7  # in steps: a stretch that is a whole number of them long must not get one more


@dataclass(frozen=True)
class TimeGrid:
    """At the step size T/`steps`, the stretch from `knots[i]` to the next takes `counts[i]` equal steps.

    None of them is longer than that step size. At a whole fraction of it, each is cut into so many.
    """

    steps: int
    knots: tuple[float, ...]  # from 0
    counts: tuple[int, ...]

    @classmethod
    def through(cls, knots: Array, steps: int, time: float) -> TimeGrid:
        lengths_in_steps = np.diff(knots) * steps / time
        counts = np.maximum(np.ceil(lengths_in_steps - _ROUNDING), 1).astype(int)
        return cls(steps, tuple(knots.tolist()), tuple(counts.tolist()))

    @cached_property
    def _own_steps_to_knots(self) -> Array:
        return np.append(0, np.cumsum(self.counts))

    def _steps_to_knots(self, steps: int) -> Array:
        """How many steps lie before each knot, at the step size T/`steps`."""
        return self._own_steps_to_knots * (steps // self.steps)

    def time_at(self, step: Array | int, steps: int, h: float) -> Array:
        """The time after so many steps, at the step size h = T/`steps`. Past the last knot, steps have that size."""
        to_knots = self._steps_to_knots(steps)
        past_the_last = np.maximum(np.subtract(step, to_knots[-1]), 0)
        return np.interp(step, to_knots, self.knots) + h * past_the_last

    def step_at(self, t: float, steps: int) -> int:
        """How many steps end on the knot nearest to t."""
        distances = np.abs(np.subtract(self.knots, t))
        return int(self._steps_to_knots(steps)[np.argmin(distances)])
