"""Ever finer grids in space and time for the diffusion's own equations, for as long as they are affordable."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusticky.expressions.features import roots
from gpusticky.expressions.operations import Array
from gpusticky.model.line import Line
from gpusticky.model.process import Kind
from gpusticky.solvers.evolve import Check
from gpusticky.solvers.generator import Generator, Nodes
from gpusticky.solvers.mesh import Unsolved, element_of, following, halved, spaced, through
from gpusticky.solvers.scales import rarity, stretch
from gpusticky.solvers.strides import Pade, Radau, Stride

# The cut moves out with each grid, so the change from one to the next shows its error too.
_MARGINS = (28.0, 36.0, 44.0)
_STRIDES = 12
_SECONDS_PER_NODE = {False: 8e-7, True: 1.2e-5}  # in one stride, by whether the coefficients change with time


@dataclass(frozen=True)
class Budget:
    """`seconds` are nominal: they are counted from the grids' sizes, so that a result repeats."""

    seconds: float = 15.0
    check: Check = lambda: None


@dataclass(frozen=True, eq=False)
class Grid:
    line: Line
    nodes: Nodes
    cuts: list[Array]  # for each time that is asked for, the strides' ends since the one before
    check: Check

    @cached_property
    def _generator(self) -> Generator:
        return Generator(self.line, self.nodes, 0.0)

    def generator(self, t: float) -> Generator:
        """As it is just before t."""
        return Generator(self.line, self.nodes, t * (1 - 1e-12)) if self.line.is_moving else self._generator

    def strides(self, stretches: Iterator[tuple[float, float]]) -> Iterator[Stride]:
        length, stride = math.nan, None
        for start, end in stretches:
            self.check()
            if self.line.is_moving:
                yield Radau(self.line, self.nodes, start, end)
                continue
            if stride is None or not abs(end - start - length) < 8 * math.ulp(end):
                length, stride = end - start, Pade(self._generator, end - start)
            yield stride

    def march(self) -> Iterator[tuple[Array, float]]:
        """At each time, the discounted masses of the nodes, and the running term gained so far."""
        masses, gained = self.nodes.reading(self.line.x0), 0.0
        strides = self.strides(itertools.chain.from_iterable(map(itertools.pairwise, self.cuts)))
        for cuts in self.cuts:
            for stride in itertools.islice(strides, cuts.size - 1):
                masses, gain = stride.forward(masses)
                gained += gain
            yield masses, gained


def _padded(line: Line, end: float, outward: int) -> float:
    """An end of the stretch, moved further out if a strong drift points that way.

    The false wall there sends a kink toward x0. The true kink stops short, but long strides smear it.
    """
    travel = min(float(np.max(outward * line.drift(end, line.times))) * line.time, abs(end - line.x0))
    if not travel > 20 * line.length(end):
        return end
    x = np.linspace(end, np.clip(end + outward * travel / 2, *line.ends), 257)
    tame = all(line.largest(tree, x).max() <= 10 * line.largest(tree, line.grid).max() for tree in line.trees)
    return float(x[-1]) if tame and line.length(x).min() > line.length(end) / 10 else end


def _stretch(line: Line, margin: float) -> tuple[float, float]:
    low, high = stretch(line, margin)
    if low == high:  # a start that nothing moves
        room = line.component.span.length
        return max(low - room, line.ends[0]), min(high + room, line.ends[1])
    return _padded(line, low, -1), _padded(line, high, 1)


def _first_mesh(line: Line, earliest: float) -> Array:
    fineness = max(1.0, math.sqrt(2 * rarity(line)) / 4.5)

    def scale(x: Array, drift_lengths: float) -> Array:
        sigma = line.largest(line.sigma, x)
        return np.fmin(line.length(x) / fineness, drift_lengths * sigma**2 / line.largest(line.drift, x))

    low, high = _stretch(line, _MARGINS[-1])
    edges = spaced(line, low, high, lambda x: scale(x, 15), 200 * fineness)
    # A strong drift or discount makes thin layers beside the walls, the breakpoints and the drift's zeros.
    zeros = roots(line.drift, line.grid)
    breaks = line.breaks[(low < line.breaks) & (line.breaks < high)]
    ends = [end for end in (low, high) if line.largest(line.sigma, end) > 0]
    marks = np.concatenate(
        [ends, breaks, zeros[np.argsort(-line.reach.importance(zeros))[:8]], [line.x0] * (earliest < 1)]
    )
    killing_scale = 2 * line.largest(line.sigma, marks) / np.sqrt(line.largest(line.discount.inside, marks))
    early_scale = np.where(
        np.isin(marks, [line.x0, *line.ends, *breaks]), line.length(marks) * math.sqrt(earliest), np.inf
    )
    offsets = np.fmin.reduce([scale(marks, 1), killing_scale, early_scale])[:, None] * 3.0 ** np.arange(20)
    offsets[~(offsets < np.diff(edges)[element_of(edges, marks), None] / 2)] = 0
    points = np.append(marks, marks[:, None, None] + offsets[:, :, None] * [-1, 1])
    return following(line, through(edges, points))


def _graded(line: Line, edges: Array, level: int) -> Array:
    """`edges`, closing in on each wall where σ vanishes: a solution may go like a fractional power there."""
    for wall in line.component.walls_of(Kind.VANISHING):
        if wall.at == edges[-wall.side]:
            # Beside a wall that lets go, very thin elements cost digits.
            depth = min(12 + 12 * level, 60) if wall.absorbs else min(8 + 3 * level, 20)
            gaps = abs(edges[1 - 3 * wall.side] - wall.at) * 3.0 ** -np.arange(1, depth)
            edges = np.union1d(edges, wall.at + wall.inward * gaps[gaps > 1e-9 * abs(wall.at)])
    return edges


def _cuts(line: Line, times: Sequence[float], strides: int) -> list[Array]:
    """A stride is short next to the time gone by, since the law is still sharp at first."""
    found = []
    for start, end in itertools.pairwise([0.0, *times]):
        sudden = line.sudden_times[(start < line.sudden_times) & (line.sudden_times < end)]
        parts = [np.array([start])]
        for low, high in itertools.pairwise([start, *sudden, end]):
            share = (high - low) / end
            count = max(round(strides * share), strides // 8 if sudden.size else 1)
            steps = np.arange(1, count + 1) / count
            if line.is_moving and (sudden.size or not start):  # a coefficient may go like √t at an end
                steps = (1 - np.cos(math.pi * steps)) / 2
            parts.append(np.append(low + (high - low) * steps[:-1], high))
        found.append(np.concatenate(parts))
    return found


def refinements(line: Line, times: Sequence[float], budget: Budget) -> Iterator[Grid]:
    """At least three grids, each twice as fine as the last in space and time."""
    if not line.support.is_whole:
        raise Unsolved("the answer comes from so far out that float64 cannot hold it, and may be infinite")
    edges = _first_mesh(line, times[0] / line.time)
    strides, spent = math.ceil(_STRIDES * max(1.0, rarity(line) / 12)), 0.0
    for level in range(12):
        low, high = _stretch(line, _MARGINS[min(level, len(_MARGINS) - 1)])
        nodes = Nodes(_graded(line, edges[element_of(edges, low) : element_of(edges, high) + 2], level))
        cuts = _cuts(line, times, strides)
        seconds = _SECONDS_PER_NODE[line.is_moving] * nodes.size * sum(each.size for each in cuts)
        if level == 0 and 21 * seconds > 4 * budget.seconds:
            raise Unsolved(f"its grids would take over {budget.seconds:.0f} s")
        spent += seconds
        if level > 2 and spent > budget.seconds:
            return
        yield Grid(line, nodes, cuts, budget.check)
        edges, strides = halved(edges), 2 * strides
