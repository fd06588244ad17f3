"""The parts of a step that rest on time alone. The host works them out once a step, in float64."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import parts_in
from gpusticky.expressions.tree import STEP, TIME, Node, Tape
from gpusticky.schemes.base import Scheme
from gpusticky.stepping.coefficients import INSIDE_STEP

_AHEAD = 256  # steps. A caller who takes one step at a time then seldom waits for a table.
_WHOLE_TABLE = 2**22  # a table with no more entries is worked out once
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_HALVINGS = 1000  # of the first step, toward a drift that is infinite at t = 0


class _Stretch(NamedTuple):
    begin: int
    table: Array


class Clocks:
    def __init__(self, scheme: Scheme, updates: Sequence[Node]) -> None:
        self.scheme = scheme
        self.trees = parts_in(updates, frozenset([TIME, STEP]))
        self._ahead = _Stretch(0, np.empty((0, len(self.trees))))  # the last table that was worked out
        self._steps_ahead = 0
        if scheme.process.outlasts_time:
            self._steps_ahead = _AHEAD
        self.steps = scheme.steps  # from 0 to T
        if scheme.grid:
            self.steps = scheme.grid.step_at(scheme.grid.knots[-1], scheme.steps)

    def __len__(self) -> int:
        return len(self.trees)

    def time_at(self, step: Array | int) -> Array:
        scheme = self.scheme
        if scheme.grid:
            return scheme.grid.time_at(step, scheme.steps, scheme.h)
        return np.multiply(step, scheme.process.time) / scheme.steps

    def leaves_at(self, begin: int, end: int) -> dict[Node, Array]:
        """The time and the step size, for the steps [begin, end)."""
        times = self.time_at(np.arange(begin, end + 1))
        sizes = np.diff(times)
        starts = times[:-1]
        if self.scheme.grid:
            starts = starts + INSIDE_STEP * sizes
        return {TIME: starts, STEP: sizes}

    @property
    def is_short(self) -> bool:
        """Whether one table holds every step."""
        process = self.scheme.process
        return not (process.is_endless or process.outlasts_time) and self.steps * len(self) <= _WHOLE_TABLE

    def table(self, begin: int, end: int) -> Array:
        """steps × clocks, for the steps [begin, end)."""
        if not self.trees:
            return np.empty((end - begin, 0), self.scheme.precision)
        if self.is_short:
            return self._whole_table[begin:end]
        ahead = self._ahead
        if not (ahead.begin <= begin and end <= ahead.begin + len(ahead.table)):
            ahead = _Stretch(begin, self._table(begin, max(end, begin + self._steps_ahead)))
            self._ahead = ahead
        return ahead.table[begin - ahead.begin : end - ahead.begin]

    @cached_property
    def _whole_table(self) -> Array:
        return self._table(0, self.steps)

    @np.errstate(all="ignore")
    def _table(self, begin: int, end: int) -> Array:
        leaves = self.leaves_at(begin, end)
        columns = Tape(self.trees).run(leaves, np.float64)
        if self.scheme.process.has_singular_start:
            starts = self.time_at(np.arange(begin, end))
            for column, tree in enumerate(self.trees):
                if not np.isfinite(tree.at({TIME: 0.0, STEP: 1.0})):
                    columns[column] = _means_over_steps(tree, starts, leaves[STEP])
        return np.stack(columns, axis=1).astype(self.scheme.precision)


def _gauss_means(tree: Node, starts: Array, lengths: Array, step_sizes: Array) -> Array:
    """Over each stretch of time, by Gauss's rule."""
    times = starts[:, None] + lengths[:, None] * (_NODES + 1) / 2
    return tree.at({TIME: times, STEP: step_sizes[:, None]}) @ _WEIGHTS / 2


def _means_over_steps(tree: Node, starts: Array, sizes: Array) -> Array:
    """Of a tree that is infinite at t = 0. The first step is cut into [h/2, h], [h/4, h/2], and so on."""
    means = _gauss_means(tree, starts, sizes, sizes)
    if starts[0] == 0:
        shares = 0.5 ** np.arange(1, _HALVINGS)
        lengths = sizes[0] * shares
        pieces = _gauss_means(tree, lengths, lengths, sizes[:1])
        means[0] = np.nansum(shares * np.nan_to_num(pieces, posinf=0, neginf=0))
    return means
