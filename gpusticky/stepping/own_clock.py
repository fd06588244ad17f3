"""Steps that differ between paths. Each path keeps its own time, and takes steps of the length h·ρ(x, t).

A path's last step is cut to end on T. The length of its next step is then 0, as it is once the path has stopped, and
such a path rests: no row of it changes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import ONE, STEP, TIME, ZERO, Node, apply, constant, where
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.layout import LIVE, Role, RowName, Rows, carry_name, compensated_sum

OWN_TIME = RowName(Role.TIME)
NEXT_STEP = RowName(Role.STEP, "next")
_SLIVER = 1e-3  # of a step: one that would end this close to T runs on to it, so that rounding adds no step


class OwnClock:
    """Trees are first built in the leaves `TIME` and `STEP`, as for a grid. This puts rows in their place."""

    def __init__(self, stepper: Stepper, factor: Node, rows: Rows) -> None:
        """Adds the clock's rows to those of a step. `factor` is ρ, a function of the components and the time."""
        if not factor.leaves <= {TIME, *stepper.place}:
            raise ValueError("the factor of a step may rest only on the components and the time")
        self.stepper = stepper
        self.factor = factor
        self.rows = rows
        self.end = stepper.process.time
        if stepper.process.is_endless:
            self.end = math.inf

        self.first_step = self._length(rows.starts, ZERO, constant(self.end))
        self.time = rows.add(OWN_TIME)
        self.step = rows.add(NEXT_STEP, self._if_live(rows.starts, self.first_step))
        carry = rows.add(carry_name(OWN_TIME))

        is_last = apply(">=", self.step, self._time_left(self.time, carry))
        next_time, next_carry = compensated_sum(self.time, carry, self.step)
        next_step = self._length(rows.updates, next_time, self._time_left(next_time, next_carry))
        rows.set(OWN_TIME, where(is_last, stepper.process.time, next_time))
        rows.set(NEXT_STEP, where(is_last, 0.0, self._if_live(rows.updates, next_step)))
        rows.set(carry_name(OWN_TIME), where(is_last, 0.0, next_carry))

    def _time_left(self, time: Node, carry: Node) -> Node:
        if math.isinf(self.end):
            return constant(math.inf)
        return (self.end - time) + carry

    def _length(self, values: Sequence[Node], time: Node, time_left: Node) -> Node:
        """Of the step from a state whose rows have these values."""
        changes = {x: values[x.index] for x in self.stepper.place}
        changes[TIME] = time
        factor = substituted(self.factor, changes)
        length = self.stepper.h * apply("min", factor, ONE)
        length = where(apply(">", length * (1 + _SLIVER), time_left), time_left, length)
        # A path must not come to rest unnoticed. A row that is not finite is reported as a fault.
        return where(apply(">", factor, 0), length, math.nan)

    def _if_live(self, values: Sequence[Node], length: Node) -> Node:
        live = self.rows.get(LIVE)
        if live is None:
            return length
        return where(values[live.index], length, 0.0)

    def in_rows(self, trees: Sequence[Node]) -> list[Node]:
        """`trees`, with the path's own time and step."""
        return replaced(trees, {TIME: self.time, STEP: self.step})

    def drive_rows(self) -> None:
        """Make every row follow this clock. It is called once, when all rows have been added."""
        rows = self.rows
        is_running = apply(">", self.step, 0)
        for name, update in zip(rows.names, self.in_rows(rows.updates), strict=True):
            rows.set(name, where(is_running, update, rows[name]))
