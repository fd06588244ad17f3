"""A scheme's own mean and spread, with no sampling: what infinitely many paths would give."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO, Node
from gpusticky.model.model import Model
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.validity import extent
from gpusticky.solvers.interface import Check, Matrix, repeated, solving
from gpusticky.solvers.line.mesh import MAX_ELEMENTS, Unsolved, halved
from gpusticky.solvers.line.prediction.transition import mesh_for, nodes, step_length, transition
from gpusticky.solvers.line.scales import centres, rarity, settle, stretch

# For all the meshes of one prediction, on one core. A block joins two elements that are a step apart.
_SECONDS_PER_ELEMENT = 1.5e-3
_SECONDS_PER_BLOCK = 1e-4
_SHARE_PER_STEP = 0.15  # of those, if each step needs a matrix of its own


class Prediction(NamedTuple):
    value: float
    error: float
    spread: float  # the standard deviation of one path's outcome


class _Chain:
    """The recursion u ← h g + D P D u with D = exp(−h r / 2), on one mesh. The last step starts at x0."""

    def __init__(self, scheme: Scheme, model: Model, edges: Array, check: Check) -> None:
        self.scheme = scheme
        self.scalar = _scalar_of(model)
        self.edges = edges
        self.check = check
        # x0 is one more node, which nothing steps to.
        self.x = np.append(nodes(edges), self.scalar.x0)
        *self.observables, self.running, self.discount = (
            scheme.value(tree, scheme.sticking_word) for tree in model.question.trees
        )
        # The trapezoid rule is the sum by each step's start, with half of the first step moved to the end.
        if scheme.has_exact_contacts:
            self.half = scheme.h / 2
        else:
            self.half = 0.0
        self.moved = self.half * float(self.running(self.x, 0.0)[-1])
        self.final = self.payoff(self.observables[0], model.time) - centres(self.scalar)[0]
        self.move, self.leaks = self._move(0.0)

    def payoff(self, observable: Node, t: float) -> Array:
        return observable(self.x, t) + self.half * self.running(self.x, t)

    def forward(self, marks: Sequence[int]) -> Array:
        """The mean of each observable after each of these numbers of steps, as marks × observables."""
        scheme = self.scheme
        masses = np.zeros(self.x.size)
        gained = -self.moved
        rows = []
        masses[-1] = 1
        decay = self._decay(0.0)
        move = self.move.T.tocsr()
        for k in range(marks[-1]):
            self.check()
            t = k * scheme.h
            later = (k + 1) * scheme.h
            if k and scheme.process.is_moving:
                move = self._move(t)[0].T
            if self.running is not ZERO:
                gained += scheme.h * float(masses @ self.running(self.x, t))
            masses = move @ (decay * masses)
            if self.scalar.discount.is_moving:
                decay = self._decay(later)
            else:
                decay = decay
            masses *= decay
            if k + 1 in marks:
                rows.append([gained + masses @ self.payoff(each, later) for each in self.observables])
        return np.array(rows)

    def _move(self, t: float) -> tuple[Matrix, Array]:
        matrix, leaks = transition(self.scheme, self.edges, self.x, t)
        return sparse.hstack([matrix, sparse.csr_array((self.x.size, 1))], format="csr"), leaks

    def _decay(self, t: float) -> Array:
        return np.exp(-self.scheme.h / 2 * self.discount(self.x, t))


class _FixedChain(_Chain):
    """Every step is the same."""

    def __init__(self, scheme: Scheme, model: Model, edges: Array, check: Check, time_steps: int) -> None:
        super().__init__(scheme, model, edges, check)
        self.time_steps = time_steps
        self.decay = sparse.diags_array(self._decay(0.0))
        self.discounted = self.decay @ self.move @ self.decay
        self.gain = scheme.h * self.running(self.x)

    def mean(self) -> float:
        return float(self._repeat(self.discounted, self.final, self.gain)[-1])

    def chance_of_leaving(self) -> float:
        if self.leaks.any():
            return float(self._repeat(self.move, 0 * self.leaks, self.leaks)[-1])
        return 0.0

    def mean_and_square(self) -> Array:
        """From the recursions for the first two moments, interleaved to keep the matrix banded."""
        blocks = {
            (0, 0): self.discounted,
            (1, 0): sparse.diags_array(2 * self.gain) @ self.discounted,
            (1, 1): self.decay @ self.discounted @ self.decay,
        }
        matrix = sum(
            sparse.kron(block, sparse.coo_array(([1.0], ([i], [j])), shape=(2, 2)), format="csr")
            for (i, j), block in blocks.items()
        )
        final, gain = (np.column_stack([values, values**2]).ravel() for values in (self.final, self.gain))
        return self._repeat(matrix, final, gain)[-2:]

    def _repeat(self, matrix: Matrix, u: Array, source: Array) -> Array:
        """u after all the steps. Where they are many, long time steps take most of them at once."""
        singly = self.scheme.steps
        power = (singly - 1) // self.time_steps
        if power >= 15:
            change = (matrix - sparse.eye_array(u.size)) * power
            u = repeated(change, u, source * power, self.time_steps, power, self.check)
            singly -= power * self.time_steps
        for _ in range(singly):
            self.check()
            u = matrix @ u + source
        return u


class _MovingChain(_Chain):
    """Each step is taken by itself, with all three recursions at once."""

    def __init__(self, scheme: Scheme, model: Model, edges: Array, check: Check, time_steps: int) -> None:
        super().__init__(scheme, model, edges, check)
        mean = self.final
        square = self.final**2
        left = 0 * self.final
        later = self._decay(model.time)
        for k in reversed(range(scheme.steps)):
            check()
            t = k * model.time / scheme.steps
            if scheme.process.is_moving:
                move, leaks = self._move(t)
            else:
                move = self.move
                leaks = self.leaks
            now = self._decay(t)
            gain = scheme.h * self.running(self.x, t)
            rest = now * (move @ (later * mean))
            rest_squared = now**2 * (move @ (later**2 * square))
            mean = gain + rest
            square = gain * (gain + 2 * rest) + rest_squared
            left = move @ left + leaks
            later = now
        self.moments = np.array([mean[-1], square[-1]])
        self.left = float(left[-1])

    def mean(self) -> float:
        return float(self.moments[0])

    def chance_of_leaving(self) -> float:
        return self.left

    def mean_and_square(self) -> Array:
        return self.moments


def _scalar_of(model: Model) -> ScalarModel:
    if model.scalar is None:
        raise Unsolved("it is known only for one component")
    if not model.scalar.support.is_whole:
        raise Unsolved("the answer comes from too far out")
    if model.question.average_from is not None:
        raise Unsolved("it is not known for a mean over time")
    return model.scalar


def _ends(scheme: Scheme, scalar: ScalarModel) -> tuple[float, float]:
    """Coarse steps can go well beyond the diffusion's reach."""
    reached = extent(scheme, scalar)
    needed = stretch(scalar, 30.0)
    low = min(reached[0], needed[0])
    high = max(reached[1], needed[1])
    if scheme.has_exact_contacts and np.any(
        scheme.stride * step_length(scheme, scalar, scalar.likely) > 1.5 * scalar.component.span.width
    ):
        raise Unsolved("a step may cross the whole domain more than once")
    if not 0 < high - low < math.inf:
        raise Unsolved("paths do not move, or go too far")
    return low, high


def _with_near_walls(scheme: Scheme, scalar: ScalarModel, low: float, high: float) -> tuple[float, float]:
    """A layer's atom needs its wall on the mesh."""
    ends = np.array([low, high])
    near = np.abs(ends - scalar.ends) < 2 * scheme.stride * step_length(scheme, scalar, ends)
    low, high = np.where(near, scalar.ends, ends)
    return float(low), float(high)


def predict(scheme: Scheme, model: Model, check: Check = lambda: None) -> Prediction:
    scalar = _scalar_of(model)
    kind: type[_MovingChain | _FixedChain]
    if scalar.is_moving:
        kind = _MovingChain
    else:
        kind = _FixedChain
    time_steps = math.ceil(16 * max(1.0, rarity(scalar) / 12))

    def means(edges: Array, chain: _MovingChain | _FixedChain) -> Iterator[Array]:
        for level in range(3 if scheme.process.is_moving else 6):
            if level:
                # Kinks lie in tight clusters. The slivers between them are exact already, and halving them
                # would fill the matrix.
                edges = halved(edges, np.diff(edges) > step_length(scheme, scalar, edges[1:]) / 4 / 2**level)
                if level > 2 and (edges.size > MAX_ELEMENTS or chain.move.nnz > 2e6):
                    return
                chain = kind(scheme, model, edges, check, time_steps << level)
            yield np.array([chain.mean() - chain.moved])

    with solving():
        low, high = _ends(scheme, scalar)
        for _ in range(6):
            low, high = _with_near_walls(scheme, scalar, low, high)
            edges = mesh_for(scheme, scalar, low, high)
            chain = kind(scheme, model, edges, check, time_steps)
            if abs(chain.chance_of_leaving()) < 1e-12:
                break
            low, high = max(scalar.ends[0], low - (high - low) / 2), min(scalar.ends[1], high + (high - low))
        else:
            raise Unsolved("steps this coarse carry paths far beyond the diffusion's reach")
        (value,), (error,), *_ = settle(scalar, means(edges, chain), 1e-8)
        mean, square = chain.mean_and_square()
        variance = square - mean**2
        if 1e-10 * square < variance < math.inf:
            spread = math.sqrt(variance)
        else:
            spread = 0.0
        # Each row adds up to 1 only to rounding, and that compounds.
        return Prediction(float(value), float(error + 2e-16 * scheme.steps * abs(value - centres(scalar)[0])), spread)


def predict_curve(scheme: Scheme, model: Model, marks: Sequence[int], check: Check) -> Array:
    """marks × observables, from one fine mesh that reaches well beyond the paths."""
    scalar = _scalar_of(model)
    with solving():
        low, high = _ends(scheme, scalar)
        low, high = max(scalar.ends[0], low - (high - low) / 4), min(scalar.ends[1], high + (high - low) / 4)
        edges = mesh_for(scheme, scalar, *_with_near_walls(scheme, scalar, low, high))
        edges = halved(edges, np.diff(edges) > step_length(scheme, scalar, edges[1:]) / 8)
        return _Chain(scheme, model, edges, check).forward(marks)


def seconds_to_predict(scheme: Scheme, model: Model) -> float:
    """Roughly how long `predict` takes."""
    try:
        scalar = _scalar_of(model)
        with solving():
            edges = mesh_for(scheme, scalar, *_ends(scheme, scalar))
    except Unsolved:
        return math.inf
    reach = scheme.stride * step_length(scheme, scalar, edges)
    blocks = float(np.sum(np.searchsorted(edges, edges + reach) - np.searchsorted(edges, edges - reach)))
    seconds = _SECONDS_PER_ELEMENT * edges.size + _SECONDS_PER_BLOCK * blocks * (1 if scheme.has_sharp_steps else 40)
    if scheme.process.is_moving:
        return (_SHARE_PER_STEP * seconds + 4e-3) * scheme.steps
    return seconds + scalar.is_moving * scheme.steps * (3e-4 + 2e-5 * edges.size)
