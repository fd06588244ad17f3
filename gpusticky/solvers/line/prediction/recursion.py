"""The recursion that a scheme's mean obeys, on one mesh.

With P the matrix of one step and D = exp(−h r / 2), it is u ← h g + D P D u. The last step starts at x0.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO, Node
from gpusticky.model.process import Question
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.schemes.base import Scheme
from gpusticky.solvers.interface import Check, Matrix
from gpusticky.solvers.line.prediction.transition import Transition, nodes, transition
from gpusticky.solvers.line.scales import centres
from gpusticky.solvers.system import SparseSystem
from gpusticky.solvers.time_stepping import Pade, TimeStepper

_FEWEST_IN_LONG_STEP = 15  # of the scheme's steps: fewer are cheaper taken one by one


class Moments(NamedTuple):
    """Of one path's outcome, less constants."""

    mean: float
    square: float


class Recursion:
    def __init__(self, scheme: Scheme, scalar: ScalarModel, question: Question, edges: Array, check: Check) -> None:
        self.scheme = scheme
        self.scalar = scalar
        self.edges = edges
        self.check = check
        # x0 is one more node, which nothing steps to.
        self.x = np.append(nodes(edges), scalar.x0)
        self.observables = [scheme.value(tree, scheme.sticking_word) for tree in question.observables]
        self.running = scheme.value(question.running, scheme.sticking_word)
        self.discount = scheme.value(question.discount, scheme.sticking_word)
        # The trapezoid rule is the sum by each step's start, with half of the first step moved to the end.
        self.time_moved = 0.0
        if scheme.has_exact_contacts:
            self.time_moved = scheme.h / 2
        self.gain_moved = self.time_moved * float(self.running(self.x, 0.0)[-1])
        self.first_step = self._transition(0.0)

    def payoff(self, observable: Node, t: float) -> Array:
        return observable(self.x, t) + self.time_moved * self.running(self.x, t)

    def centred_payoff(self) -> Array:
        """Of the first observable, at the end."""
        return self.payoff(self.observables[0], self.scalar.time) - centres(self.scalar)[0]

    def decay(self, t: float) -> Array:
        """D."""
        return np.exp(-self.scheme.h / 2 * self.discount(self.x, t))

    def step_at(self, t: float) -> Transition:
        if t and self.scheme.process.is_moving:
            return self._transition(t)
        return self.first_step

    def _transition(self, t: float) -> Transition:
        step = transition(self.scheme, self.edges, self.x, t)
        to_start = sparse.csr_array((self.x.size, 1))
        return Transition(sparse.hstack([step.matrix, to_start], format="csr"), step.leaks)

    def curve(self, marks: Sequence[int]) -> Array:
        """The mean of each observable after each of these numbers of steps, as marks × observables."""
        h = self.scheme.h
        masses = np.zeros(self.x.size)
        masses[-1] = 1
        gained = -self.gain_moved
        decay = self.decay(0.0)
        transposed = self.first_step.matrix.T.tocsr()
        rows = []
        for step in range(marks[-1]):
            self.check()
            start = step * h
            end = (step + 1) * h
            if step and self.scheme.process.is_moving:
                transposed = self.step_at(start).matrix.T
            if self.running is not ZERO:
                gained += h * float(masses @ self.running(self.x, start))
            masses = transposed @ (decay * masses)
            if self.scalar.discount.is_moving:
                decay = self.decay(end)
            masses *= decay
            if step + 1 in marks:
                rows.append([gained + masses @ self.payoff(observable, end) for observable in self.observables])
        return np.array(rows)


class FixedSteps:
    """Solves a recursion whose steps are all the same. Where they are many, `long_steps` take most of them."""

    def __init__(self, recursion: Recursion, long_steps: int) -> None:
        self.recursion = recursion
        self.long_steps = long_steps
        self.decay = sparse.diags_array(recursion.decay(0.0))
        self.discounted = self.decay @ recursion.first_step.matrix @ self.decay
        self.gain = recursion.scheme.h * recursion.running(recursion.x)
        self.payoff = recursion.centred_payoff()

    def mean(self) -> float:
        return float(self._repeat(self.discounted, self.payoff, self.gain)[-1])

    def chance_of_leaving(self) -> float:
        matrix, leaks = self.recursion.first_step
        if not leaks.any():
            return 0.0
        return float(self._repeat(matrix, np.zeros(leaks.size), leaks)[-1])

    def moments(self) -> Moments:
        """From the recursions for the first two moments, interleaved to keep the matrix banded."""
        mean_to_square = sparse.diags_array(2 * self.gain) @ self.discounted
        square_to_square = self.decay @ self.discounted @ self.decay
        matrix = _interleaved(self.discounted, 0, 0)
        matrix += _interleaved(mean_to_square, 1, 0)
        matrix += _interleaved(square_to_square, 1, 1)
        payoff = np.column_stack([self.payoff, self.payoff**2]).ravel()
        gain = np.column_stack([self.gain, self.gain**2]).ravel()
        mean, square = self._repeat(matrix, payoff, gain)[-2:]
        return Moments(mean, square)

    def _repeat(self, matrix: Matrix, u: Array, source: Array) -> Array:
        """u after u ← matrix u + source, once for each of the scheme's steps."""
        check = self.recursion.check
        steps_left = self.recursion.scheme.steps
        power = (steps_left - 1) // self.long_steps
        if power >= _FEWEST_IN_LONG_STEP:
            # Time is counted in the scheme's steps. The matrix is banded as it stands.
            change = sparse.csc_array(matrix - sparse.eye_array(u.size))
            system = SparseSystem(change, source, ordering="NATURAL")
            ends = power * np.arange(self.long_steps + 1.0)
            u = TimeStepper(system, Pade(power), check).backward(u, ends)
            steps_left -= power * self.long_steps
        for _ in range(steps_left):
            check()
            u = matrix @ u + source
        return u


def _interleaved(block: Matrix, row: int, column: int) -> Matrix:
    """One of the 2 × 2 blocks of a matrix whose two vectors alternate."""
    place = sparse.coo_array(([1.0], ([row], [column])), shape=(2, 2))
    return sparse.kron(block, place, format="csr")


class MovingSteps:
    """Solves a recursion that changes with time. Each step is taken by itself, for all three answers at once."""

    def __init__(self, recursion: Recursion) -> None:
        self.recursion = recursion
        scheme = recursion.scheme
        time = recursion.scalar.time
        mean = recursion.centred_payoff()
        square = mean**2
        chance_of_leaving = np.zeros(mean.size)
        decay_after = recursion.decay(time)
        for step in reversed(range(scheme.steps)):
            recursion.check()
            t = step * time / scheme.steps
            matrix, leaks = recursion.step_at(t)
            decay = recursion.decay(t)
            gain = scheme.h * recursion.running(recursion.x, t)
            rest = decay * (matrix @ (decay_after * mean))
            rest_squared = decay**2 * (matrix @ (decay_after**2 * square))
            mean = gain + rest
            square = gain * (gain + 2 * rest) + rest_squared
            chance_of_leaving = matrix @ chance_of_leaving + leaks
            decay_after = decay
        self._moments = Moments(mean[-1], square[-1])
        self._chance_of_leaving = float(chance_of_leaving[-1])

    def mean(self) -> float:
        return float(self._moments.mean)

    def chance_of_leaving(self) -> float:
        return self._chance_of_leaving

    def moments(self) -> Moments:
        return self._moments
