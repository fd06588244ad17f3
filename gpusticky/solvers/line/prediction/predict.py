"""A scheme's own mean and spread, with no sampling: what infinitely many paths would give."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.model import Model
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.validity import extent
from gpusticky.solvers.error_estimate import Approximation, HighOrder, Refinement, settle
from gpusticky.solvers.interface import Check, Unsolved, carry_on, solving
from gpusticky.solvers.line.mesh import MAX_ELEMENTS, halved
from gpusticky.solvers.line.prediction.recursion import FixedSteps, Moments, MovingSteps, Recursion
from gpusticky.solvers.line.prediction.transition import ELEMENT_LENGTH, mesh_for, step_length
from gpusticky.solvers.line.scales import Rounding, high_order_convergence, stretch, time_steps_for

_GOAL = 1e-8  # of the answer
_MARGIN = 30.0  # −log of the share of the answer that the mesh may leave out
_RARELY_LEAVES = 1e-12  # the chance that a path steps off the mesh
_MOST_WIDENINGS = 6
_MOST_MESHES = 6
_MOST_ENTRIES = 2e6  # of a matrix that is refined once more
_LONG_STEPS = 16  # on the first mesh
_LONGEST_STEP = 1.5  # times the domain's width
_ROUNDING_PER_STEP = 2e-16  # each row adds up to 1 only to rounding, and that compounds
_LEAST_VARIANCE = 1e-10  # of the mean square: less is rounding

# Nominal seconds for all the meshes of one prediction, on one core. A block joins two elements that are a step apart.
_SECONDS_PER_ELEMENT = 1.5e-3
_SECONDS_PER_BLOCK = 1e-4
_NORMAL_BLOCK = 40  # times the cost of a block of a step whose law is uniform
# If each step needs a matrix of its own:
_SHARE_PER_MATRIX = 0.15  # of those seconds
_SECONDS_PER_MATRIX = 4e-3
# If the steps share a matrix, but must be taken one by one:
_SECONDS_PER_STEP = 3e-4
_SECONDS_PER_STEP_AND_ELEMENT = 2e-5


class Prediction(NamedTuple):
    value: float
    error: float
    spread: float  # the standard deviation of one path's outcome


def predict(scheme: Scheme, model: Model, check: Check = carry_on) -> Prediction:
    """Of the first observable, after all the scheme's steps."""
    with solving():
        meshes = _Meshes(scheme, model, check)
        found = settle(meshes.refinements(), high_order_convergence(_GOAL))
        centred = float(found.values[0])
        error = float(found.errors[0]) + _ROUNDING_PER_STEP * scheme.steps * abs(centred)
        return Prediction(centred + float(meshes.rounding.centres[0]), error, _spread(meshes.first.moments()))


class _Meshes:
    """The recursion on ever finer meshes."""

    def __init__(self, scheme: Scheme, model: Model, check: Check) -> None:
        self.scheme = scheme
        self.scalar = _scalar_of(model)
        self.question = model.question
        self.check = check
        self.rounding = Rounding(self.scalar)
        self.long_steps = time_steps_for(self.scalar, _LONG_STEPS)
        self.first = self._on_wide_enough_mesh()
        self._finest = self.first

    def refinements(self) -> Iterator[Refinement]:
        yield Refinement(self._mean)
        count = _MOST_MESHES
        if self.scheme.process.is_moving:
            count = HighOrder.grids_needed
        for halvings in range(1, count):
            coarser = self._finest.recursion
            edges = _refined(self.scheme, self.scalar, coarser.edges, halvings)
            is_large = edges.size > MAX_ELEMENTS or coarser.first_step.matrix.nnz > _MOST_ENTRIES
            if is_large and halvings >= HighOrder.grids_needed:
                return
            yield Refinement(partial(self._mean_on, edges, halvings))

    def _mean(self) -> Approximation:
        mean = self._finest.mean() - self._finest.recursion.gain_moved
        return self.rounding.approximation(np.array([mean]))

    def _mean_on(self, edges: Array, halvings: int) -> Approximation:
        self._finest = self._steps_on(edges, halvings)
        return self._mean()

    def _steps_on(self, edges: Array, halvings: int) -> FixedSteps | MovingSteps:
        recursion = Recursion(self.scheme, self.scalar, self.question, edges, self.check)
        if self.scalar.is_moving:
            return MovingSteps(recursion)
        return FixedSteps(recursion, self.long_steps * 2**halvings)

    def _on_wide_enough_mesh(self) -> FixedSteps | MovingSteps:
        scheme = self.scheme
        scalar = self.scalar
        low, high = _ends(scheme, scalar)
        for _ in range(_MOST_WIDENINGS):
            low, high = _with_near_walls(scheme, scalar, low, high)
            steps = self._steps_on(mesh_for(scheme, scalar, low, high), 0)
            if abs(steps.chance_of_leaving()) < _RARELY_LEAVES:
                return steps
            width = high - low
            low = max(scalar.ends[0], low - width / 2)
            high = min(scalar.ends[1], high + width)
        raise Unsolved("steps this coarse carry paths far beyond the diffusion's reach")


def _refined(scheme: Scheme, scalar: ScalarModel, edges: Array, halvings: int) -> Array:
    """Kinks lie in tight clusters. The slivers between them are exact already, and halving them fills the matrix."""
    sliver = step_length(scheme, scalar, edges[1:]) / ELEMENT_LENGTH / 2**halvings
    return halved(edges, np.diff(edges) > sliver)


def _spread(moments: Moments) -> float:
    variance = moments.square - moments.mean**2
    if _LEAST_VARIANCE * moments.square < variance < math.inf:
        return math.sqrt(variance)
    return 0.0


def predict_curve(scheme: Scheme, model: Model, marks: Sequence[int], check: Check) -> Array:
    """marks × observables, from one fine mesh that reaches well beyond the paths."""
    scalar = _scalar_of(model)
    with solving():
        low, high = _ends(scheme, scalar)
        margin = (high - low) / 4
        low = max(scalar.ends[0], low - margin)
        high = min(scalar.ends[1], high + margin)
        low, high = _with_near_walls(scheme, scalar, low, high)
        edges = _refined(scheme, scalar, mesh_for(scheme, scalar, low, high), 1)
        return Recursion(scheme, scalar, model.question, edges, check).curve(marks)


def seconds_to_predict(scheme: Scheme, model: Model) -> float:
    """Roughly how long `predict` takes."""
    try:
        scalar = _scalar_of(model)
        with solving():
            low, high = _ends(scheme, scalar)
            edges = mesh_for(scheme, scalar, low, high)
    except Unsolved:
        return math.inf
    reach = scheme.stride * step_length(scheme, scalar, edges)
    blocks = float(np.sum(np.searchsorted(edges, edges + reach) - np.searchsorted(edges, edges - reach)))
    if not scheme.has_sharp_steps:
        blocks *= _NORMAL_BLOCK
    seconds = _SECONDS_PER_ELEMENT * edges.size + _SECONDS_PER_BLOCK * blocks
    if scheme.process.is_moving:
        return scheme.steps * (_SHARE_PER_MATRIX * seconds + _SECONDS_PER_MATRIX)
    if scalar.is_moving:
        return seconds + scheme.steps * (_SECONDS_PER_STEP + _SECONDS_PER_STEP_AND_ELEMENT * edges.size)
    return seconds


def _scalar_of(model: Model) -> ScalarModel:
    if model.scalar is None:
        raise Unsolved("it is known only for one component")
    if not model.scalar.support.is_whole:
        raise Unsolved("the answer comes from too far out")
    if model.question.average_from is not None:
        raise Unsolved("it is not known for a mean over time")
    return model.scalar


def _ends(scheme: Scheme, scalar: ScalarModel) -> tuple[float, float]:
    """Of the first mesh. Coarse steps can go well beyond the diffusion's reach."""
    reached_low, reached_high = extent(scheme, scalar)
    needed_low, needed_high = stretch(scalar, _MARGIN)
    low = min(reached_low, needed_low)
    high = max(reached_high, needed_high)
    if scheme.has_exact_contacts:
        reach = scheme.stride * step_length(scheme, scalar, scalar.likely)
        if np.any(reach > _LONGEST_STEP * scalar.component.span.width):
            raise Unsolved("a step may cross the whole domain more than once")
    if not 0 < high - low < math.inf:
        raise Unsolved("paths do not move, or go too far")
    return low, high


def _with_near_walls(scheme: Scheme, scalar: ScalarModel, low: float, high: float) -> tuple[float, float]:
    """Each end, moved on to its wall if that is within two steps. A layer's atom needs its wall on the mesh."""
    ends = np.array([low, high])
    is_near = np.abs(ends - scalar.ends) < 2 * scheme.stride * step_length(scheme, scalar, ends)
    low, high = np.where(is_near, scalar.ends, ends)
    return float(low), float(high)
