"""Ever finer grids in space and time.

The sizes here trade the cost of the first grid against the number of grids. The stated error does not rest on them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from gpusticky.expressions.bounds import Bounds, bounds_of
from gpusticky.expressions.features import roots
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, X
from gpusticky.model.domain import LOWER
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.walls import End, Kind
from gpusticky.solvers.interface import Budget, Check, Unsolved
from gpusticky.solvers.line.mesh import element_of, halved, through
from gpusticky.solvers.line.resolution import following, spaced
from gpusticky.solvers.line.scales import rarity, stretch, time_steps_for
from gpusticky.solvers.line.spectral_elements.banded import ElementSystem
from gpusticky.solvers.line.spectral_elements.generator import Nodes
from gpusticky.solvers.time_stepping import Method, Pade, Radau, TimeStepper

_MOST_GRIDS = 12
# −log of the share of the answer that the cut leaves out. It moves out with each grid, so the change from one to the
# next shows its error too.
_MARGINS = (28.0, 36.0, 44.0)
_TIME_STEPS = 12  # on the first grid
_LEAST_SHARE_OF_STEPS = 8  # a stretch between two sudden times has at least one in this many of them

_SECONDS_PER_NODE_IF_FIXED = 8e-7  # nominal, in one time step
_SECONDS_PER_NODE_IF_MOVING = 1.2e-5
_THREE_GRIDS = 1 + 4 + 16  # their cost, in units of the first's
_MOST_OVERRUN = 4  # times the budget: what those three may take

_USUAL_DEVIATIONS = 4.5  # an answer from further out gets narrower elements in proportion
_MOST_FIRST_ELEMENTS = 200
_DRIFT_LENGTHS = 15  # in one element, at most. A drift length is σ²/|b|.
_MOST_ZEROS = 8  # of the drift, at which the mesh is graded
_GRADING = 3.0  # the ratio of one element to the next, toward a layer or a wall
_MOST_GRADED = 20  # elements, on one side of a layer
_CLOSEST_TO_WALL = 1e-9  # of its distance from the origin, for floating point to tell the nodes apart

_STRONG_DRIFT = 20  # in lengths: how far it carries a path
_TAME = 10  # the factor by which an expression may differ, on a stretch that is added to the mesh


class Grid:
    """One mesh, with its time steps."""

    def __init__(self, scalar: ScalarModel, nodes: Nodes, step_ends: list[Array], check: Check) -> None:
        self.scalar = scalar
        self.nodes = nodes
        self.step_ends = step_ends  # for each time that is asked for, from the one before
        self.system = ElementSystem(scalar, nodes)
        method: Method
        if scalar.is_moving:
            method = Radau()
            seconds_per_node = _SECONDS_PER_NODE_IF_MOVING
        else:
            method = Pade()
            seconds_per_node = _SECONDS_PER_NODE_IF_FIXED
        self.stepper = TimeStepper(self.system, method, check)
        self.seconds = seconds_per_node * nodes.size * sum(ends.size for ends in step_ends)

    def march(self) -> Iterator[tuple[float, Array, float]]:
        """Each time that is asked for, the discounted masses of the nodes then, and the running term so far."""
        masses = self.nodes.reading(self.scalar.x0)
        gained = 0.0
        for ends in self.step_ends:
            for advance in self.stepper.forward(masses, ends):
                masses = advance.masses
                if self.scalar.running:
                    gained += advance.gain()
            yield ends[-1], masses, gained


def grids(scalar: ScalarModel, times: Sequence[float], budget: Budget) -> Iterator[Grid]:
    """Each is twice as fine as the last, in space and in time."""
    if not scalar.support.is_whole:
        raise Unsolved(_why_out_of_range(scalar))
    cuts = [_cuts(scalar, margin) for margin in _MARGINS]
    edges = _first_mesh(scalar, cuts[-1], times[0] / scalar.time)
    time_steps = time_steps_for(scalar, _TIME_STEPS)
    for halvings in range(_MOST_GRIDS):
        low, high = cuts[min(halvings, len(cuts) - 1)]
        within_cuts = edges[element_of(edges, low) : element_of(edges, high) + 2]
        nodes = Nodes(_graded_to_vanishing_walls(scalar, within_cuts, halvings))
        grid = Grid(scalar, nodes, _step_ends(scalar, times, time_steps), budget.check)
        if halvings == 0 and _THREE_GRIDS * grid.seconds > _MOST_OVERRUN * budget.seconds:
            raise Unsolved(f"its grids would take over {budget.seconds:.0f} s")
        yield grid
        edges = halved(edges)
        time_steps *= 2


def _why_out_of_range(scalar: ScalarModel) -> str:
    box = {X: Bounds(*scalar.ends), TIME: Bounds(0.0, scalar.time)}
    is_bounded = all(math.isfinite(bounds_of(term.inside, box).width) for term in scalar.payoffs)
    if is_bounded and math.isfinite(bounds_of(scalar.discount.inside, box).low):
        return "paths go further than float64 can follow. State the problem in log(x), or shorten --time"
    return "the answer comes from further out than float64 can follow, so it cannot be told whether it is finite"


def _cuts(scalar: ScalarModel, margin: float) -> tuple[float, float]:
    """The ends of the mesh."""
    low, high = stretch(scalar, margin)
    if low == high:  # a start that nothing moves
        room = scalar.component.span.length
        return max(low - room, scalar.ends[0]), min(high + room, scalar.ends[1])
    return _padded(scalar, low, -1), _padded(scalar, high, 1)


def _padded(scalar: ScalarModel, end: float, outward: int) -> float:
    """An end of the mesh, moved further out if a strong drift points that way.

    The false wall there sends a kink toward x0. The true kink stops short, but long time steps smear it.
    """
    speed = float(np.max(outward * scalar.drift(end, scalar.times)))
    travel = min(speed * scalar.time, abs(end - scalar.x0))
    if not travel > _STRONG_DRIFT * scalar.length(end):
        return end
    further = float(np.clip(end + outward * travel / 2, *scalar.ends))
    x = np.linspace(end, further, 257)
    for tree in scalar.trees:
        if not scalar.largest(tree, x).max() <= _TAME * scalar.largest(tree, scalar.grid).max():
            return end
    if not scalar.length(x).min() > scalar.length(end) / _TAME:
        return end
    return further


def _first_mesh(scalar: ScalarModel, cuts: tuple[float, float], earliest: float) -> Array:
    """`earliest` is the first time that is asked for, as a share of the last."""
    deviations = math.sqrt(2 * rarity(scalar))
    fineness = max(1.0, deviations / _USUAL_DEVIATIONS)

    def width(x: Array, drift_lengths: float = _DRIFT_LENGTHS) -> Array:
        for_drift = drift_lengths * scalar.largest(scalar.sigma, x) ** 2 / scalar.largest(scalar.drift, x)
        return np.fmin(scalar.length(x) / fineness, for_drift)

    low, high = cuts
    edges = spaced(scalar, low, high, width, _MOST_FIRST_ELEMENTS * fineness)

    # A strong drift or discount, or a short time, makes thin layers beside some places.
    breaks = scalar.breaks[(low < scalar.breaks) & (scalar.breaks < high)]
    marks = np.concatenate([_noisy_ends(scalar, low, high), breaks, _main_zeros_of_drift(scalar)])
    if earliest < 1:
        marks = np.append(marks, scalar.x0)
    for_discount = 2 * scalar.largest(scalar.sigma, marks) / np.sqrt(scalar.largest(scalar.discount.inside, marks))
    is_sharp_at_first = np.isin(marks, [scalar.x0, *scalar.ends, *breaks])
    for_earliest = np.where(is_sharp_at_first, scalar.length(marks) * math.sqrt(earliest), np.inf)
    layers = np.fmin.reduce([width(marks, 1), for_discount, for_earliest])
    return following(scalar, _graded_to_layers(edges, marks, layers))


def _noisy_ends(scalar: ScalarModel, low: float, high: float) -> list[float]:
    return [end for end in (low, high) if scalar.largest(scalar.sigma, end) > 0]


def _main_zeros_of_drift(scalar: ScalarModel) -> Array:
    zeros = roots(scalar.drift, scalar.grid)
    by_importance = np.argsort(-scalar.path_range.importance(zeros))
    return zeros[by_importance[:_MOST_ZEROS]]


def _graded_to_layers(edges: Array, marks: Array, layers: Array) -> Array:
    """With an edge on each mark, and elements that grow from the width of its layer to that of the mesh there."""
    offsets = layers[:, None] * _GRADING ** np.arange(_MOST_GRADED)
    widths = np.diff(edges)[element_of(edges, marks), None]
    offsets = np.where(offsets < widths / 2, offsets, 0.0)
    below = marks[:, None] - offsets
    above = marks[:, None] + offsets
    return through(edges, np.concatenate([marks, below.ravel(), above.ravel()]))


def _graded_to_vanishing_walls(scalar: ScalarModel, edges: Array, halvings: int) -> Array:
    """`edges`, closing in on each wall where σ vanishes: a solution may go like a fractional power there."""
    for wall in scalar.component.walls_of(Kind.VANISHING):
        if wall.side == LOWER:
            end, neighbour = edges[:2]
        else:
            neighbour, end = edges[-2:]
        if wall.at != end:
            continue
        gaps = abs(neighbour - end) * _GRADING ** -np.arange(1, _graded_elements(wall, halvings))
        gaps = gaps[gaps > _CLOSEST_TO_WALL * abs(wall.at)]
        edges = np.union1d(edges, wall.at + wall.inward * gaps)
    return edges


def _graded_elements(wall: End, halvings: int) -> int:
    """More on each grid, so that the change shows their error. Beside a wall that lets go, thin ones cost digits."""
    if wall.absorbs:
        return min(12 + 12 * halvings, 60)
    return min(8 + 3 * halvings, 20)


def _step_ends(scalar: ScalarModel, times: Sequence[float], time_steps: int) -> list[Array]:
    """A time step is short next to the time gone by, since the law is still sharp at first."""
    found = []
    for start, end in pairwise([0.0, *times]):
        sudden = scalar.sudden_times[(start < scalar.sudden_times) & (scalar.sudden_times < end)]
        fewest = 1
        if sudden.size:
            fewest = time_steps // _LEAST_SHARE_OF_STEPS
        # A coefficient may go like √t after the start or beside a sudden time.
        is_graded = scalar.is_moving and (sudden.size > 0 or start == 0)

        parts = [np.array([start])]
        for low, high in pairwise([start, *sudden, end]):
            share_of_time = (high - low) / end
            count = max(round(time_steps * share_of_time), fewest)
            shares = np.arange(1, count) / count
            if is_graded:
                shares = (1 - np.cos(math.pi * shares)) / 2
            parts.append(np.append(low + (high - low) * shares, high))
        found.append(np.concatenate(parts))
    return found
