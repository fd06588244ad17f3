"""Steps that end on given times, such as those at which a coefficient switches."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusticky.expressions.operations import Array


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
        counts = np.maximum(np.ceil(np.diff(knots) * steps / time - 1e-7), 1).astype(int)
        return cls(steps, tuple(knots.tolist()), tuple(counts.tolist()))

    @cached_property
    def _places(self) -> Array:
        return np.append(0, np.cumsum(self.counts))

    def time_at(self, step: Array | int, steps: int, h: float) -> Array:
        """The time after so many steps, at the step size h = T/`steps`. Past the last knot, steps have that size."""
        places = self._places * (steps // self.steps)
        return np.interp(step, places, self.knots) + h * np.maximum(np.subtract(step, places[-1]), 0)

    def step_at(self, t: float, steps: int) -> int:
        """How many steps end on the knot nearest to t."""
        return int(self._places[np.argmin(np.abs(np.subtract(self.knots, t)))]) * (steps // self.steps)
