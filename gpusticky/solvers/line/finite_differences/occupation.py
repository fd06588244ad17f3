"""An endless time with no steps, for when nothing changes with time but payoffs that are polynomials in it.

The moments Mₖ = ∫ tᵏ p(t) dt / k! of the masses solve −Qᵀ M₀ = p(0) and −Qᵀ Mₖ = Mₖ₋₁. The elimination subtracts
nothing, as in Grassmann, Taksar and Heyman's, so even a mean time of 1e100 keeps its digits.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dgttrs

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, ZERO, Node, walk
from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.line.finite_differences.chain import Chain
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.progress import Progress, Worth, side_of_cut, stop_payoffs
from gpusticky.solvers.line.finite_differences.tridiagonal import ChainStages

_HIGHEST_DEGREE = 8  # each degree costs a solve, and a derivative of the payoffs


class Unbounded(Unsolved):
    """The values on one grid are not finite. Its cells far out may be to blame."""


def is_steady(equation: Equation) -> bool:
    """Whether `at_the_end` serves."""
    if not equation.process.is_endless or equation.is_moving or TIME in equation.stop.leaves:
        return False
    return _degree(equation.on_stopping) <= _HIGHEST_DEGREE


def _degree(trees: list[Node]) -> float:
    """In t. It is infinite unless all are polynomials."""
    degrees: dict[Node, float] = {}
    for node in walk(trees):
        degrees[node] = _degree_of(node, [degrees[arg] for arg in node.args])
    return max(degrees[tree] for tree in trees)


def _degree_of(node: Node, of_args: list[float]) -> float:
    if TIME not in node.leaves:
        return 0
    if node is TIME:
        return 1
    if node.op in ("+", "-", "neg"):
        return max(of_args)
    if node.op == "where" and of_args[0] == 0:
        return max(of_args)
    if node.op == "*":
        return sum(of_args)
    if node.op == "/" and of_args[1] == 0:
        return of_args[0]
    if node.op == "^":
        exponent = node.args[1]
        if exponent.is_constant and exponent.value in range(1, _HIGHEST_DEGREE + 1):
            return of_args[0] * exponent.value
    return math.inf


def at_the_end(equation: Equation, mesh: Mesh, progress: Progress) -> Progress:
    """Its masses are those that are held for good, with no discount."""
    chain = Chain(equation, mesh, np.zeros(1))
    stages = ChainStages(chain)
    up = chain.up[0]
    down = chain.down[0]
    discount = stages.discount[0]
    is_final = (up == 0) & (down == 0) & (discount == 0)
    is_final[stages.sink_nodes] = True
    factors = _Factors(up, down, discount, is_final)
    occupation = factors.solve(progress.masses)

    held = np.where(is_final, progress.masses, 0.0)
    for node in np.flatnonzero(is_final).tolist():
        held[node] += chain.inflow(occupation[None], node)[0]
    escaped = progress.escaped.copy()
    for sink in mesh.sinks:
        if sink.anchor.is_cut:
            escaped[side_of_cut(sink)] += held[sink.node]
        held[sink.node] = 0

    running = chain.running.T
    if Worth.of(held, running).sizes.any():
        raise Unsolved("the expectation is infinite: some paths never stop, and their running term goes on")
    gained = progress.gained + Worth.of(occupation, running)
    for worth in _worth_of_stopping(chain, factors, occupation):
        gained = gained + worth
    return Progress(held, gained, escaped)


def _worth_of_stopping(chain: Chain, factors: _Factors, occupation: Array) -> Iterator[Worth]:
    """By Taylor's series in t: the k-th derivative of the payoffs at 0, times the flow of Mₖ into each stop."""
    equation = chain.equation
    moment = occupation
    payoffs = equation.on_stopping
    for power in range(int(_degree(payoffs)) + 1):
        if power:
            moment = factors.solve(moment)
            payoffs = [derivative(tree, TIME) for tree in payoffs]
        if all(tree is ZERO for tree in payoffs):
            continue
        for sink in chain.mesh.sinks:
            if not sink.anchor.is_cut:
                flow = chain.inflow(moment[None], sink.node)
                yield Worth.of(flow, stop_payoffs(equation, sink, chain.times, payoffs))


class _Factors:
    """Of −Qᵀ, on the nodes that paths leave again."""

    def __init__(self, up: Array, down: Array, discount: Array, is_final: Array) -> None:
        self.is_final = is_final
        # A jump to a final node ends a path, as the discount does. Any other passes it on.
        passed_up = up * np.append(~is_final[1:], False)
        passed_down = down * np.append(False, ~is_final[:-1])
        ending = np.where(is_final, 1.0, discount + (up - passed_up) + (down - passed_down))
        pivots = []
        share = 0.0  # of the paths at the node below that end before they come up
        rates = zip(passed_up.tolist(), passed_down.tolist(), ending.tolist(), strict=True)
        for rate_up, rate_down, rate_of_ending in rates:
            leak = rate_of_ending + rate_down * share
            pivot = leak + rate_up
            if pivot < 0:
                raise Unbounded("the expectation is infinite: a negative --discount outgrows the stopping")
            if pivot == 0:
                raise Unsolved("some paths never stop, or take longer than float64 can follow. Give a finite --time")
            pivots.append(pivot)
            share = leak / pivot
        self.pivots = np.array(pivots)
        self.below = -passed_up[:-1] / self.pivots[:-1]
        self.above = -passed_down[1:]

    def solve(self, right: Array) -> Array:
        size = right.size
        # LAPACK's factors may swap rows, which fills a second band above. These swap none.
        rows_in_order = np.arange(1, size + 1, dtype=np.int32)
        second_band = np.zeros(size - 2)
        right = np.where(self.is_final, 0.0, right)
        solution, _ = dgttrs(self.below, self.pivots, self.above, second_band, rows_in_order, right)
        return solution
