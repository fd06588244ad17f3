"""Ever finer grids in space and time for the diffusion's own equations, for as long as they are affordable."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusticky.expressions.bounds import Bounds, bounds_of
from gpusticky.expressions.features import roots
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, X
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.walls import Kind
from gpusticky.solvers.interface import Check
from gpusticky.solvers.line.mesh import Unsolved, element_of, following, halved, spaced, through
from gpusticky.solvers.line.scales import rarity, stretch
from gpusticky.solvers.line.spectral_elements.generator import Generator, Nodes
from gpusticky.solvers.time_stepping import Pade, Radau, TimeStep

# The cut moves out with each grid, so the change from one to the next shows its error too.
_MARGINS = (28.0, 36.0, 44.0)
_TIME_STEPS = 12
_SECONDS_PER_NODE = {False: 8e-7, True: 1.2e-5}  # in one time step, by whether the coefficients change with time


@dataclass(frozen=True)
class Budget:
    """`seconds` are nominal: they are counted from the grids' sizes, so that a result repeats."""

    seconds: float = 15.0
    check: Check = lambda: None


@dataclass(frozen=True, eq=False)
class Grid:
    scalar: ScalarModel
    nodes: Nodes
    cuts: list[Array]  # for each time that is asked for, the time steps' ends since the one before
    check: Check

    @cached_property
    def _generator(self) -> Generator:
        return Generator(self.scalar, self.nodes, 0.0)

    def generator(self, t: float) -> Generator:
        """As it is just before t."""
        if self.scalar.is_moving:
            return Generator(self.scalar, self.nodes, t * (1 - 1e-12))
        return self._generator

    def time_steps(self, stretches: Iterator[tuple[float, float]]) -> Iterator[TimeStep]:
        length = math.nan
        time_step = None
        for start, end in stretches:
            self.check()
            if self.scalar.is_moving:
                yield Radau(self.scalar, self.nodes, start, end)
                continue
            if time_step is None or not abs(end - start - length) < 8 * math.ulp(end):
                length = end - start
                time_step = Pade(self._generator, end - start)
            yield time_step

    def march(self) -> Iterator[tuple[Array, float]]:
        """At each time, the discounted masses of the nodes, and the running term gained so far."""
        masses = self.nodes.reading(self.scalar.x0)
        gained = 0.0
        time_steps = self.time_steps(itertools.chain.from_iterable(map(itertools.pairwise, self.cuts)))
        for cuts in self.cuts:
            for time_step in itertools.islice(time_steps, cuts.size - 1):
                masses, gain = time_step.forward(masses)
                gained += gain
            yield masses, gained


def _padded(scalar: ScalarModel, end: float, outward: int) -> float:
    """An end of the stretch, moved further out if a strong drift points that way.

    The false wall there sends a kink toward x0. The true kink stops short, but long time steps smear it.
    """
    travel = min(float(np.max(outward * scalar.drift(end, scalar.times))) * scalar.time, abs(end - scalar.x0))
    if not travel > 20 * scalar.length(end):
        return end
    x = np.linspace(end, np.clip(end + outward * travel / 2, *scalar.ends), 257)
    tame = all(scalar.largest(tree, x).max() <= 10 * scalar.largest(tree, scalar.grid).max() for tree in scalar.trees)
    if tame and scalar.length(x).min() > scalar.length(end) / 10:
        return float(x[-1])
    return end


def _stretch(scalar: ScalarModel, margin: float) -> tuple[float, float]:
    low, high = stretch(scalar, margin)
    if low == high:  # a start that nothing moves
        room = scalar.component.span.length
        return max(low - room, scalar.ends[0]), min(high + room, scalar.ends[1])
    return _padded(scalar, low, -1), _padded(scalar, high, 1)


def _first_mesh(scalar: ScalarModel, earliest: float) -> Array:
    fineness = max(1.0, math.sqrt(2 * rarity(scalar)) / 4.5)

    def scale(x: Array, drift_lengths: float) -> Array:
        sigma = scalar.largest(scalar.sigma, x)
        return np.fmin(scalar.length(x) / fineness, drift_lengths * sigma**2 / scalar.largest(scalar.drift, x))

    low, high = _stretch(scalar, _MARGINS[-1])
    edges = spaced(scalar, low, high, lambda x: scale(x, 15), 200 * fineness)
    # A strong drift or discount makes thin layers beside the walls, the breakpoints and the drift's zeros.
    zeros = roots(scalar.drift, scalar.grid)
    breaks = scalar.breaks[(low < scalar.breaks) & (scalar.breaks < high)]
    ends = [end for end in (low, high) if scalar.largest(scalar.sigma, end) > 0]
    marks = np.concatenate(
        [ends, breaks, zeros[np.argsort(-scalar.path_range.importance(zeros))[:8]], [scalar.x0] * (earliest < 1)]
    )
    killing_scale = 2 * scalar.largest(scalar.sigma, marks) / np.sqrt(scalar.largest(scalar.discount.inside, marks))
    early_scale = np.where(
        np.isin(marks, [scalar.x0, *scalar.ends, *breaks]), scalar.length(marks) * math.sqrt(earliest), np.inf
    )
    offsets = np.fmin.reduce([scale(marks, 1), killing_scale, early_scale])[:, None] * 3.0 ** np.arange(20)
    offsets[~(offsets < np.diff(edges)[element_of(edges, marks), None] / 2)] = 0
    points = np.append(marks, marks[:, None, None] + offsets[:, :, None] * [-1, 1])
    return following(scalar, through(edges, points))


def _graded(scalar: ScalarModel, edges: Array, level: int) -> Array:
    """`edges`, closing in on each wall where σ vanishes: a solution may go like a fractional power there."""
    for wall in scalar.component.walls_of(Kind.VANISHING):
        if wall.at == edges[-wall.side]:
            # Beside a wall that lets go, very thin elements cost digits.
            if wall.absorbs:
                depth = min(12 + 12 * level, 60)
            else:
                depth = min(8 + 3 * level, 20)
            gaps = abs(edges[1 - 3 * wall.side] - wall.at) * 3.0 ** -np.arange(1, depth)
            edges = np.union1d(edges, wall.at + wall.inward * gaps[gaps > 1e-9 * abs(wall.at)])
    return edges


def _cuts(scalar: ScalarModel, times: Sequence[float], time_steps: int) -> list[Array]:
    """A time step is short next to the time gone by, since the law is still sharp at first."""
    found = []
    for start, end in itertools.pairwise([0.0, *times]):
        sudden = scalar.sudden_times[(start < scalar.sudden_times) & (scalar.sudden_times < end)]
        parts = [np.array([start])]
        for low, high in itertools.pairwise([start, *sudden, end]):
            share = (high - low) / end
            count = max(round(time_steps * share), time_steps // 8 if sudden.size else 1)
            steps = np.arange(1, count + 1) / count
            if scalar.is_moving and (sudden.size or not start):  # a coefficient may go like √t at an end
                steps = (1 - np.cos(math.pi * steps)) / 2
            parts.append(np.append(low + (high - low) * steps[:-1], high))
        found.append(np.concatenate(parts))
    return found


def _why_out_of_range(scalar: ScalarModel) -> str:
    box = {X: Bounds(*scalar.ends), TIME: Bounds(0.0, scalar.time)}
    is_bounded = all(math.isfinite(bounds_of(term.inside, box).width) for term in scalar.payoffs)
    if is_bounded and math.isfinite(bounds_of(scalar.discount.inside, box).low):
        return "paths go further than float64 can follow. State the problem in log(x), or shorten --time"
    return "the answer comes from further out than float64 can follow, so it cannot be told whether it is finite"


def refinements(scalar: ScalarModel, times: Sequence[float], budget: Budget) -> Iterator[Grid]:
    """At least three grids, each twice as fine as the last in space and time."""
    if not scalar.support.is_whole:
        raise Unsolved(_why_out_of_range(scalar))
    edges = _first_mesh(scalar, times[0] / scalar.time)
    time_steps = math.ceil(_TIME_STEPS * max(1.0, rarity(scalar) / 12))
    spent = 0.0
    for level in range(12):
        low, high = _stretch(scalar, _MARGINS[min(level, len(_MARGINS) - 1)])
        nodes = Nodes(_graded(scalar, edges[element_of(edges, low) : element_of(edges, high) + 2], level))
        cuts = _cuts(scalar, times, time_steps)
        seconds = _SECONDS_PER_NODE[scalar.is_moving] * nodes.size * sum(each.size for each in cuts)
        if level == 0 and 21 * seconds > 4 * budget.seconds:
            raise Unsolved(f"its grids would take over {budget.seconds:.0f} s")
        spent += seconds
        if level > 2 and spent > budget.seconds:
            return
        yield Grid(scalar, nodes, cuts, budget.check)
        edges = halved(edges)
        time_steps = 2 * time_steps
