"""Time steps through M u′ = A(t) u + g(t), for any discretisation.

`TimeStepper.backward` carries the values u from the end of time to its start. `TimeStepper.forward` applies the
transposes of the same steps to the masses on the nodes. Both give the same expectation:

    masses at the start · u at the start = masses at the end · u at the end + Σₖ occupationₖ · g(tₖ).

So one pass forward serves every observable and every time, and one pass backward serves every start.

Each method is L-stable, so it damps the noise from a jump.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, Protocol

import numpy as np
from numpy.polynomial import Polynomial, legendre

from gpusticky.expressions.operations import Array
from gpusticky.solvers.interface import Check, carry_on
from gpusticky.solvers.system import OwnStages, Stages, System

_ROUNDINGS = 8  # of a step's end: two steps whose lengths differ by fewer are alike


class Steps(Protocol):
    """One step or several, with their matrices factored."""

    def forward(self, masses: Array) -> tuple[Array, Array]:
        """The masses at the end, and the occupations as stages × nodes."""

    def backward(self, u: Array) -> Array:
        """The values at the start, from those at the end."""


class Method(Protocol):
    steps_at_once: int  # how many steps are set up together
    follows_time: bool  # whether A and g may change with time

    def stage_times(self, ends: Array) -> Array:
        """The times at which the steps between these ends need A and g."""

    def steps(self, stages: Stages, lengths: Array) -> Steps: ...


@dataclass(eq=False)
class Advance(Generic[OwnStages]):
    """What one batch of steps did to the masses."""

    stages: OwnStages
    times: Array  # of the stages
    occupations: Array  # stages × nodes: ∫ masses · f dt over the steps is Σₖ occupations[k] · f(times[k])
    masses: Array  # at the end of the last step, discounted

    def gain(self) -> float:
        """The running term over these steps."""
        total = 0.0
        for stage, occupation in enumerate(self.occupations):
            total += float(occupation @ self.stages.source(stage))
        return total


class TimeStepper(Generic[OwnStages]):
    """Steps one system by one method. `ends` are the ends of the steps, in increasing order.

    If the system does not change with time, steps of one length share one factoring, from one call to the next too.
    """

    def __init__(self, system: System[OwnStages], method: Method, check: Check = carry_on) -> None:
        if system.is_moving and not method.follows_time:
            raise ValueError("This method needs a system that does not change with time.")
        self.system = system
        self.method = method
        self.check = check
        self._kept: tuple[OwnStages, Steps] | None = None
        self._kept_length = math.nan

    def forward(self, masses: Array, ends: Array) -> Iterator[Advance[OwnStages]]:
        """Carries the masses from the first of `ends` to the last."""
        for batch in self._batches(ends):
            times, stages, steps = self._set_up(batch)
            masses, occupations = steps.forward(masses)
            yield Advance(stages, times, occupations, masses)

    def backward(self, u: Array, ends: Array) -> Array:
        """The values at the first of `ends`, from those at the last."""
        for batch in reversed(self._batches(ends)):
            _, _, steps = self._set_up(batch)
            u = steps.backward(u)
        return u

    def _batches(self, ends: Array) -> list[Array]:
        count = self.method.steps_at_once
        return [ends[first : first + count + 1] for first in range(0, ends.size - 1, count)]

    def _set_up(self, ends: Array) -> tuple[Array, OwnStages, Steps]:
        self.check()
        last_start, last_end = ends[-2:].tolist()
        times = self.method.stage_times(ends)
        latest = self.system.latest_time(last_start, last_end)
        if latest < last_end:
            times = np.minimum(times, latest)

        length = last_end - last_start
        may_share = ends.size == 2 and not self.system.is_moving
        if may_share and self._kept and abs(length - self._kept_length) < _ROUNDINGS * math.ulp(last_end):
            return times, *self._kept

        stages = self.system.at(times)
        steps = self.method.steps(stages, np.diff(ends))
        if may_share:
            self._kept = (stages, steps)
            self._kept_length = length
        return times, stages, steps


class Pade:
    """The exponential, by its (3, 4) Padé form of order 7, for a system that does not change with time.

    In partial fractions, with complex poles pₖ and weights wₖ, a step of length L is

        u ← Re Σₖ wₖ (pₖ M − L A)⁻¹ (M u + L g / pₖ).

    Unlike a contour method, it is not troubled by the far-from-normal matrices that a strong drift gives. With a finite
    `power`, a step stands for that many explicit ones: for (1 + z/power)^power, in place of exp(z).
    """

    steps_at_once = 1
    follows_time = False

    def __init__(self, power: float = math.inf) -> None:
        self.poles, self.weights = _partial_fractions(power)

    def stage_times(self, ends: Array) -> Array:
        """Any would do."""
        return ends

    def steps(self, stages: Stages, lengths: Array) -> Steps:
        return _PadeStep(stages, lengths[0], self.poles, self.weights)


class _PadeStep:
    def __init__(self, stages: Stages, length: float, poles: Array, weights: Array) -> None:
        self.stages = stages
        self.weights = weights
        self.source_factors = length / poles
        self.factors = stages.factored(poles, np.full(poles.size, length))

    def forward(self, masses: Array) -> tuple[Array, Array]:
        first = self.weights[0] * self.factors.solve(0, masses, True)
        second = self.weights[1] * self.factors.solve(1, masses, True)
        occupations = np.array([self.source_factors[0] * first, self.source_factors[1] * second]).real
        return self.stages.times_mass(first.real + second.real, True), occupations

    def backward(self, u: Array) -> Array:
        weighed = self.stages.times_mass(u)
        total = np.zeros(u.size)
        for stage, weight in enumerate(self.weights):
            right = weighed + self.source_factors[stage] * self.stages.source(stage)
            total += (weight * self.factors.solve(stage, right, False)).real
        return total


@lru_cache(maxsize=64)
def _partial_fractions(power: float) -> tuple[Array, Array]:
    """Poles and weights, with (1 + z/power)^power ≈ Re Σ weight / (pole − z) for real z."""
    numerator = _pade_polynomial(3, 1, power)
    denominator = _pade_polynomial(4, -1, power)
    slope = denominator.deriv()
    poles = denominator.roots()
    poles = poles[poles.imag > 0]  # one of each conjugate pair
    poles = poles - denominator(poles) / slope(poles)  # Newton's method gives the last digits
    weights = -2 * numerator(poles) / slope(poles)
    # The sum is made 1 at z = 0, so that a constant stays as it is.
    return poles, weights / np.sum(weights / poles).real


def _pade_polynomial(degree: int, sign: int, power: float) -> Polynomial:
    """The numerator (sign 1) or the denominator (sign −1) of the Padé form of (1 + z/power)^power."""
    order = 7
    terms = [1.0]
    for j in range(degree):
        of_exponential = terms[-1] * (degree - j) / ((order - j) * (j + 1))
        terms.append(of_exponential * (sign + (order - degree - j) / power))
    return Polynomial(terms)


def _radau_tableau(count: int) -> tuple[Array, Array]:
    """The nodes in (0, 1], and the integral of the j-th Lagrange polynomial from 0 to the i-th node."""
    polynomial = legendre.Legendre.basis(count) - legendre.Legendre.basis(count - 1)
    nodes: Array = np.sort(polynomial.roots().real)
    lagrange = np.linalg.inv(legendre.legvander(nodes, count - 1))
    integrals = legendre.legvander(nodes, count) @ legendre.legint(lagrange, lbnd=-1)
    return (nodes + 1) / 2, integrals / 2


class Radau:
    """Radau IIA with four stages, which has order 7. The stages are solved together."""

    steps_at_once = 1
    follows_time = True
    _NODES, _TABLEAU = _radau_tableau(4)
    _INSIDE = 1e-10  # of a step: its last stage is kept this far inside, on the step's own side of a jump

    def stage_times(self, ends: Array) -> Array:
        """They run from the end toward the start, as the backward equation does."""
        start, end = ends
        times = end - (end - start) * np.minimum(self._NODES, 1 - self._INSIDE)
        return np.maximum(times, math.nextafter(start, end))

    def steps(self, stages: Stages, lengths: Array) -> Steps:
        return _RadauStep(stages, self._TABLEAU * lengths[0])


class _RadauStep:
    """M Uᵢ = M u + Σⱼ weights[i, j] (Aⱼ Uⱼ + gⱼ), and the last U is the new u."""

    def __init__(self, stages: Stages, weights: Array) -> None:
        self.stages = stages
        self.weights = weights
        self.factors = stages.coupled(weights)

    def forward(self, masses: Array) -> tuple[Array, Array]:
        right = np.zeros((masses.size, len(self.weights)))
        right[:, -1] = masses
        parts = self.factors.solve(right, True)
        return self.stages.times_mass(parts.sum(axis=1), True), (parts @ self.weights).T

    def backward(self, u: Array) -> Array:
        sources = np.column_stack([self.stages.source(stage) for stage in range(len(self.weights))])
        right = self.stages.times_mass(u)[:, None] + sources @ self.weights.T
        return self.factors.solve(right, False)[:, -1]


_GAMMA = 1 - math.sqrt(0.5)  # the root in (0, 1) of γ² − 2γ + ½, which gives order 2
_CARRIED = (1 - _GAMMA) / _GAMMA  # the multiple of the first stage's change with which the second starts


class Sdirk:
    """Alexander's diagonally implicit method of order 2. Each step is two of implicit Euler, of γ times its length.

    Its steps are cheap, so many are set up at once.
    """

    follows_time = True
    # The second stage is kept inside its step, on that side of a jump.
    _INSIDE = 1e-9  # of the step
    _INSIDE_OF_TIME = 4e-12  # of the time, if that is more: the time of a jump is known to about 1e-12 of itself
    _MOST_INSIDE = 1e-2  # of the step

    def __init__(self, steps_at_once: int = 1) -> None:
        self.steps_at_once = steps_at_once

    def stage_times(self, ends: Array) -> Array:
        lengths = np.diff(ends)
        inside = np.maximum(self._INSIDE * lengths, self._INSIDE_OF_TIME * ends[1:])
        inside = np.minimum(inside, self._MOST_INSIDE * lengths)
        times = np.empty(2 * lengths.size)
        times[0::2] = ends[:-1] + _GAMMA * lengths
        times[1::2] = ends[1:] - inside
        return times

    def steps(self, stages: Stages, lengths: Array) -> Steps:
        return _SdirkSteps(stages, lengths)


class _SdirkSteps:
    def __init__(self, stages: Stages, lengths: Array) -> None:
        self.stages = stages
        self.weights = np.outer(lengths, [1 - _GAMMA, _GAMMA]).ravel()
        self.factors = stages.factored(np.ones(self.weights.size), np.repeat(_GAMMA * lengths, 2))

    def forward(self, masses: Array) -> tuple[Array, Array]:
        solve = self.factors.solve
        times_mass = self.stages.times_mass
        occupations = np.empty((self.weights.size, masses.size))
        for first in range(0, self.weights.size, 2):
            at_first = solve(first, masses, True)
            change = times_mass(at_first, True) - masses
            at_second = solve(first + 1, masses + _CARRIED * change, True)
            masses = times_mass(at_second, True)
            occupations[first] = at_first
            occupations[first + 1] = at_second
        occupations *= self.weights[:, None]
        return masses, occupations

    def backward(self, u: Array) -> Array:
        for first in reversed(range(0, self.weights.size, 2)):
            at_second = self._solved(first + 1, u)
            at_first = self._solved(first, _CARRIED * at_second)
            u = (1 - _CARRIED) * at_second + at_first
        return u

    def _solved(self, stage: int, u: Array) -> Array:
        right = self.stages.times_mass(u) + self.weights[stage] * self.stages.source(stage)
        return self.factors.solve(stage, right, False)
