"""An endless time with no steps, for when nothing changes with time but payoffs that are polynomials in it.

The moments Mₖ = ∫ tᵏ p(t) dt / k! of the masses solve −Qᵀ M₀ = p(0) and −Qᵀ Mₖ = Mₖ₋₁. The elimination subtracts
nothing, as in Grassmann, Taksar and Heyman's, so even a mean time of 1e100 keeps its digits.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dgttrs

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, ZERO, Node, walk
from gpusticky.solvers.line.finite_differences.chain import Chain, stop_payoffs
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.progress import Progress, inflow, sinks_of, worth
from gpusticky.solvers.line.mesh import Unsolved

_HIGHEST_DEGREE = 8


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
        of_args = [degrees[arg] for arg in node.args]
        if TIME not in node.leaves:
            degrees[node] = 0
        elif node is TIME:
            degrees[node] = 1
        elif node.op in ("+", "-", "neg") or (node.op == "where" and not of_args[0]):
            degrees[node] = max(of_args)
        elif node.op == "*" or (node.op == "/" and not of_args[1]):
            degrees[node] = sum(of_args)
        elif node.op == "^" and node.args[1].is_constant and node.args[1].value in range(1, _HIGHEST_DEGREE + 1):
            degrees[node] = of_args[0] * node.args[1].value
        else:
            degrees[node] = math.inf
    return max(degrees[tree] for tree in trees)


def at_the_end(equation: Equation, mesh: Mesh, progress: Progress) -> Progress:
    """Its masses are those that are held for good, with no discount."""
    zero = np.zeros(1)
    chain = Chain(equation, mesh, zero)
    discount = chain.means(equation.question.discount)
    chain.require_finite(chain.up + chain.down, "--drift or --sigma")
    chain.require_finite(discount, "--discount")
    sinks = sinks_of(mesh)
    is_final = (chain.up[0] == 0) & (chain.down[0] == 0) & (discount[0] == 0)
    is_final[[sink.node for sink in sinks]] = True
    factors = _Factors(chain.up[0], chain.down[0], discount[0], is_final)

    occupation = factors.solve(progress.masses)
    running = chain.means(equation.question.running).T
    gained = progress.gained + worth(occupation, running)
    held = np.where(is_final, progress.masses, 0.0)
    for node in np.flatnonzero(is_final).tolist():
        held[node] += inflow(chain, occupation[None], node)[0]
    escaped = progress.escaped.copy()
    for sink in sinks:
        if mesh.anchors[sink.anchor].is_cut:
            escaped[int(sink.anchor > 0)] += held[sink.node]
        held[sink.node] = 0
    if worth(held, running)[1, 0]:
        raise Unsolved("the expectation is infinite: some paths never stop, and their running term goes on")

    moment = occupation
    payoffs = equation.on_stopping
    for power in range(int(_degree(payoffs)) + 1):
        if power:
            moment = factors.solve(moment)
            payoffs = [derivative(tree, TIME) for tree in payoffs]
        for sink in sinks:
            anchor = mesh.anchors[sink.anchor]
            if not anchor.is_cut and any(tree is not ZERO for tree in payoffs):
                at_stop = stop_payoffs(equation, anchor, zero, payoffs, is_absorbed=sink.is_absorbed)
                gained = gained + worth(inflow(chain, moment[None], sink.node), at_stop)
    return Progress(held, gained, escaped, 0.0)


class _Factors:
    """Of −Qᵀ, on the nodes that paths leave again."""

    def __init__(self, up: Array, down: Array, discount: Array, is_final: Array) -> None:
        self.is_final = is_final
        passed_up = up * np.append(~is_final[1:], False)
        passed_down = down * np.append(False, ~is_final[:-1])
        ending = np.where(is_final, 1.0, discount + (up - passed_up) + (down - passed_down))
        pivots = []
        share = 0.0  # of the paths at the node below that end before they come up
        for rate_up, rate_down, rate in zip(passed_up.tolist(), passed_down.tolist(), ending.tolist(), strict=True):
            leak = rate + rate_down * share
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
        in_order = np.arange(1, size + 1, dtype=np.int32)
        right = np.where(self.is_final, 0.0, right)
        return dgttrs(self.below, self.pivots, self.above, np.zeros(size - 2), in_order, right)[0]
