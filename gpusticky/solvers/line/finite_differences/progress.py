"""Where the paths are, and what those that have ended were worth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO, Node
from gpusticky.model.domain import LOWER, UPPER
from gpusticky.solvers.line.finite_differences.chain import Chain
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.layout import Sink
from gpusticky.solvers.line.finite_differences.tridiagonal import ChainStages
from gpusticky.solvers.line.finite_differences.zeros import resolution
from gpusticky.solvers.time_stepping import Advance


@dataclass(frozen=True, eq=False)
class Worth:
    """For each observable, a total of masses times payoffs."""

    values: Array
    sizes: Array  # the same with absolute values, which is what errors are held against

    @classmethod
    def of(cls, masses: Array, payoffs: Array) -> Worth:
        """`payoffs` has a row for each mass. It counts only where there is mass, and need not be defined elsewhere."""
        has_mass = masses != 0
        masses = masses[has_mass]
        payoffs = payoffs[has_mass]
        return cls(masses @ payoffs, np.abs(masses) @ np.abs(payoffs))

    @classmethod
    def on(cls, chain: Chain, masses: Array, payoffs: list[Node]) -> Worth:
        """Of the masses on a chain's nodes, at its first time."""
        return cls.of(masses, np.column_stack([chain.means(tree)[0] for tree in payoffs]))

    def __add__(self, other: Worth) -> Worth:
        return Worth(self.values + other.values, self.sizes + other.sizes)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.values).all() and np.isfinite(self.sizes).all())


@dataclass(frozen=True, eq=False)
class Progress:
    masses: Array  # discounted, on the nodes
    gained: Worth  # of the running term, and of the paths that stopped
    escaped: Array  # the discounted mass that left through the lower cut, and through the upper one
    rounding: float = 0.0  # the mass that rounding made or lost


def after(progress: Progress, advance: Advance[ChainStages]) -> Progress:
    """With what some time steps did: the running term, the paths that ended, and the mass that went missing."""
    chain = advance.stages.chain
    equation = chain.equation
    occupations = advance.occupations
    if equation.question.running is not ZERO:
        gains = np.sum(np.where(occupations != 0, occupations * chain.running, 0.0), axis=1)
        running = Worth(np.sum(gains, keepdims=True), np.sum(np.abs(gains), keepdims=True))
        progress = replace(progress, gained=progress.gained + running)

    ended = 0.0
    if equation.question.discount is not ZERO:
        ended += np.sum(occupations * advance.stages.discount)
    for sink in chain.mesh.sinks:
        arrivals = chain.inflow(occupations, sink.node)
        progress = with_arrivals(equation, progress, sink, arrivals, advance.times)
        ended += arrivals.sum()
    missing = abs(progress.masses.sum() - advance.masses.sum() - ended)
    return Progress(advance.masses, progress.gained, progress.escaped, progress.rounding + missing)


def with_arrivals(equation: Equation, progress: Progress, sink: Sink, arrivals: Array, times: Array) -> Progress:
    """With the masses that reach a sink at these times: paid if they stop there, and counted if it is a cut."""
    gained = progress.gained
    escaped = progress.escaped
    if sink.anchor.is_cut:
        escaped = escaped.copy()
        escaped[side_of_cut(sink)] += arrivals.sum()
    elif arrivals.any():
        gained = gained + Worth.of(arrivals, stop_payoffs(equation, sink, times, equation.on_stopping))
    return Progress(progress.masses, gained, escaped, progress.rounding)


def side_of_cut(sink: Sink) -> int:
    if sink.node == 0:
        return LOWER
    return UPPER


def stop_payoffs(equation: Equation, sink: Sink, times: Array, payoffs: list[Node]) -> Array:
    """What a path that ends at a sink is worth, as times × payoffs.

    An inequality of the stop holds where a path ends, as it does just beyond its edge.
    """
    anchor = sink.anchor
    x = anchor.curve.place(times)
    if not sink.is_absorbed:
        x = x + anchor.stop_side * resolution(x, equation.length)
    wall = None
    if anchor.stops_on_wall or sink.is_absorbed:
        wall = anchor.wall
    return np.column_stack([equation.on(wall, tree, stopped=True)(x, times) for tree in payoffs])
