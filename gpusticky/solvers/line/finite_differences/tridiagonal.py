"""The chain as a system for the time stepper, with its solves by LAPACK's tridiagonal LU.

The rates are already divided by the nodes' masses, so M is the identity. A path that jumps to a sink leaves the system.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgtsv

from gpusticky.expressions.operations import Array
from gpusticky.solvers.interface import Matrix
from gpusticky.solvers.line.finite_differences.chain import Chain
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.system import Factors, Stages, System

_BEFORE_COLLAPSE = 1e-3  # of a step: any closer to where anchors meet, rounding swamps the rates of their cells
_STIFF = 1e6  # a step times a rate of jumping, above which rounding in the solve is corrected


class ChainStages(Stages):
    """The chain has a row for each stage, or one that stands for all."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.discount = chain.means(chain.equation.question.discount)
        chain.require_finite(chain.up + chain.down, "--drift or --sigma")
        chain.require_finite(self.discount, "--discount")
        self.sink_nodes = [sink.node for sink in chain.mesh.sinks]
        self.is_open = np.ones(chain.mesh.size, bool)
        self.is_open[self.sink_nodes] = False

    def matrix(self, stage: int) -> Matrix:
        up = _row(self.chain.up, stage)
        down = _row(self.chain.down, stage)
        diagonal = -(up + down + _row(self.discount, stage))
        bands = [down[1:] * self.is_open[:-1], diagonal, up[:-1] * self.is_open[1:]]
        return sparse.diags_array(bands, offsets=[-1, 0, 1])

    def source(self, stage: int) -> Array:
        return _row(self.chain.running, stage)

    def factored(self, shifts: Array, lengths: Array) -> Factors:
        if np.iscomplexobj(shifts):
            return super().factored(shifts, lengths)
        return _Tridiagonals(self, shifts, lengths)


def _row(rows: Array, stage: int) -> Array:
    return rows[min(stage, len(rows) - 1)]


class ChainSystem(System[ChainStages]):
    """On one mesh, during a phase that holds the time t."""

    def __init__(self, equation: Equation, mesh: Mesh, t: float) -> None:
        self.equation = equation
        self.mesh = mesh
        self.is_moving = equation.is_moving or mesh.regions.is_moving
        self._fixed = None
        if not self.is_moving:
            self._fixed = ChainStages(Chain(equation, mesh, np.array([t])))

    def at(self, times: Array) -> ChainStages:
        if self._fixed is not None:
            return self._fixed
        return ChainStages(Chain(self.equation, self.mesh, times))

    def latest_time(self, start: float, end: float) -> float:
        if self._collapses(start, end):
            return end - _BEFORE_COLLAPSE * (end - start)
        return end

    def _collapses(self, start: float, end: float) -> bool:
        """Whether two anchors meet at the end of a step. A stop drains the cells beside it, so it does not count."""
        regions = self.mesh.regions
        if not regions.is_moving:
            return False
        gaps_before, gaps_after = np.diff(regions.places(np.array([start, end])), axis=1)
        is_closed = [not (low.stops or high.stops) for low, high in pairwise(regions.anchors)]
        return bool(np.any((gaps_after < _BEFORE_COLLAPSE * gaps_before) & is_closed))


class _Tridiagonals:
    """shift − length × A for each stage. Each is used once, so it is factored as it is solved."""

    def __init__(self, stages: ChainStages, shifts: Array, lengths: Array) -> None:
        # All are stages × nodes.
        self.up = lengths[:, None] * stages.chain.up
        self.down = lengths[:, None] * stages.chain.down
        self.row_sums = np.broadcast_to(shifts[:, None] + lengths[:, None] * stages.discount, self.up.shape)
        self.diagonal = self.row_sums + self.up + self.down
        self.above = -self.up[:, :-1] * stages.is_open[1:]
        self.below = -self.down[:, 1:] * stages.is_open[:-1]
        self.sink_nodes = stages.sink_nodes
        self.is_stiff = (self.diagonal.max(axis=1) > _STIFF).tolist()

    def solve(self, stage: int, right: Array, transposed: bool) -> Array:
        below = self.below[stage]
        diagonal = self.diagonal[stage]
        above = self.above[stage]
        if not transposed:
            return _solved(below, diagonal, above, right)
        masses = _solved(above, diagonal, below, right)
        if self.is_stiff[stage]:
            masses += _solved(above, diagonal, below, self._residual(stage, masses, right))
        return masses

    def _residual(self, stage: int, masses: Array, right: Array) -> Array:
        """From the flow across each cell, in which form rounding makes no mass."""
        upward = self.up[stage, :-1] * masses[:-1] - self.down[stage, 1:] * masses[1:]
        outflow = np.append(upward, 0.0)
        outflow[1:] -= upward
        residual = right - self.row_sums[stage] * masses - outflow
        residual[self.sink_nodes] = 0
        return residual


def _solved(below: Array, diagonal: Array, above: Array, right: Array) -> Array:
    _, _, _, solution, _ = dgtsv(below, diagonal, above, right)
    return solution
