"""Time steps of the forward equation, by Alexander's two-stage method. It is L-stable, and has order 2."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO
from gpusticky.solvers.line.finite_differences.chain import Chain, stop_payoffs
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.layout import Mesh

_GAMMA = 1 - math.sqrt(0.5)
_BEFORE_COLLAPSE = 1e-3  # of a step: any closer to where anchors meet, rounding swamps the rates of their cells
_STIFF = 1e6  # a step times a rate of jumping, above which rounding in the solve is corrected


class Progress(NamedTuple):
    masses: Array  # discounted, on the nodes
    gained: Array  # the `worth` of the running term and of the paths that stopped
    escaped: Array  # the discounted mass that left through the lower cut, and through the upper one
    rounding: float  # the mass that rounding made or lost


class Sink(NamedTuple):
    """A node at which paths end."""

    node: int
    anchor: int
    is_absorbed: bool  # whether it is the second node of a reactive wall


def worth(masses: Array, payoffs: Array) -> Array:
    """Two rows: the total of each column of payoffs, and of their sizes, which is what errors are held against.

    A payoff counts only where there is mass. Elsewhere it need not be defined.
    """
    has_mass = masses != 0
    masses = masses[has_mass]
    payoffs = payoffs[has_mass]
    return np.array([masses @ payoffs, np.abs(masses) @ np.abs(payoffs)])


def sinks_of(mesh: Mesh) -> list[Sink]:
    found = []
    for index, anchor in enumerate(mesh.anchors):
        if anchor.stops or anchor.is_cut:
            found.append(Sink(mesh.nodes[index], index, False))
        if anchor.stops_once_absorbed:
            found.append(Sink(mesh.absorbed[index], index, True))
    return found


def collected(equation: Equation, mesh: Mesh, sink: Sink, arrivals: Array, times: Array) -> tuple[Array, Array]:
    """What the masses that reach a sink at these times add to `gained`, and to `escaped`."""
    anchor = mesh.anchors[sink.anchor]
    gained = np.zeros((2, len(equation.observables)))
    escaped = np.zeros(2)
    if anchor.is_cut:
        escaped[int(sink.anchor > 0)] = arrivals.sum()
    elif arrivals.any():
        payoffs = stop_payoffs(equation, anchor, times, equation.on_stopping, is_absorbed=sink.is_absorbed)
        gained = worth(arrivals, payoffs)
    return gained, escaped


def advanced(equation: Equation, mesh: Mesh, progress: Progress, ends: Array, fixed: Chain | None) -> Progress:
    """After the steps from each of `ends` to the next. `fixed` is the chain, if it does not change with time."""
    lengths = np.diff(ends)
    # The second stage is kept just inside its step, on that side of a jump.
    inside = np.minimum(np.maximum(1e-9 * lengths, 4e-12 * ends[1:]), lengths / 100)
    if _collapses(mesh, ends[-2:]):
        inside[-1] = max(inside[-1], _BEFORE_COLLAPSE * lengths[-1])
    times = np.stack([ends[:-1] + _GAMMA * lengths, ends[1:] - inside], axis=1).ravel()
    weights = (lengths[:, None] * [1 - _GAMMA, _GAMMA]).ravel()
    factors = np.repeat(_GAMMA * lengths, 2)[:, None]

    chain = fixed or Chain(equation, mesh, times)
    discount = chain.means(equation.question.discount)
    chain.require_finite(chain.up + chain.down, "--drift or --sigma")
    chain.require_finite(discount, "--discount")
    sinks = sinks_of(mesh)
    system = _Systems(factors * chain.up, factors * chain.down, factors * discount, [sink.node for sink in sinks])

    stages = np.empty((times.size, mesh.size))
    masses = progress.masses
    for first in range(0, times.size, 2):
        stages[first] = system.solve(first, masses)
        masses = system.solve(first + 1, masses + (stages[first] - masses) * ((1 - _GAMMA) / _GAMMA))
        stages[first + 1] = masses

    gained = progress.gained
    escaped = progress.escaped
    ended = 0.0
    if equation.question.running is not ZERO:
        running = chain.means(equation.question.running)
        rates = np.sum(np.where(stages != 0, stages * running, 0.0), axis=1)
        gained = gained + worth(weights, rates[:, None])
    for sink in sinks:
        arrivals = weights * inflow(chain, stages, sink.node)
        more_gained, more_escaped = collected(equation, mesh, sink, arrivals, times)
        gained = gained + more_gained
        escaped = escaped + more_escaped
        ended += arrivals.sum()
    ended += weights @ np.sum(stages * discount, axis=1)
    return Progress(masses, gained, escaped, progress.rounding + abs(progress.masses.sum() - masses.sum() - ended))


def _collapses(mesh: Mesh, step: Array) -> bool:
    """Whether two anchors meet at the end of this step. A stop drains the cells beside it, so it does not count."""
    if not mesh.regions.is_moving:
        return False
    before, after = np.diff(mesh.regions.places(step), axis=1)
    is_closed = [not (low.stops or high.stops) for low, high in pairwise(mesh.anchors)]
    return bool(np.any((after < _BEFORE_COLLAPSE * before) & is_closed))


def inflow(chain: Chain, stages: Array, node: int) -> Array:
    """The rate at which each row of masses jumps to a node."""
    rate = np.zeros(len(stages))
    if node > 0:
        rate += stages[:, node - 1] * chain.up[:, node - 1]
    if node < stages.shape[1] - 1:
        rate += stages[:, node + 1] * chain.down[:, node + 1]
    return rate


class _Systems:
    """For each stage, 1 − γ dt Qᵀ. The arguments are rates times γ dt, as stages × nodes."""

    def __init__(self, up: Array, down: Array, discount: Array, sinks: list[int]) -> None:
        self.up = up
        self.down = down
        self.kept = np.broadcast_to(1 + discount, up.shape)
        self.sinks = sinks
        self.diagonal = self.kept + up + down
        is_open = np.ones(up.shape[1])
        is_open[sinks] = 0
        self.below = -up[:, :-1] * is_open[1:]
        self.above = -down[:, 1:] * is_open[:-1]
        self.is_stiff = (self.diagonal.max(axis=1) > _STIFF).tolist()

    def solve(self, stage: int, right: Array) -> Array:
        bands = self.below[stage], self.diagonal[stage], self.above[stage]
        masses = dgtsv(*bands, right)[3]
        if self.is_stiff[stage]:
            masses += dgtsv(*bands, self._residual(stage, masses, right))[3]
        return masses

    def _residual(self, stage: int, masses: Array, right: Array) -> Array:
        """From the flow across each cell, in which form rounding makes no mass."""
        upward = self.up[stage, :-1] * masses[:-1] - self.down[stage, 1:] * masses[1:]
        outflow = np.append(upward, 0.0)
        outflow[1:] -= upward
        residual = right - self.kept[stage] * masses - outflow
        residual[self.sinks] = 0
        return residual
