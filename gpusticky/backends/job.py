"""What a backend is asked to do, and what it gives back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError
from gpusticky.model.layer import Scheme
from gpusticky.model.problem import Problem, model_of
from gpusticky.model.steps import size_of
from gpusticky.model.tree import Array

WEIGHT_UNIT = 2**24  # a histogram holds θ in multiples of 1 / this
_COSTS = {"sin": 14, "cos": 16, "tan": 40, "exp": 20, "log": 35, "tanh": 25, "^": 60, "x": 0, "const": 0}


class Bins(NamedTuple):
    """Equal bins. A histogram's slots are: below, the bins, above, at 0, at the upper wall."""

    low: float
    high: float
    number: int

    @property
    def shape(self) -> tuple[int, int]:
        """The rows are the counts, the lower wall's weights and the upper wall's."""
        return 3, self.number + 4


@dataclass(frozen=True)
class Job:
    """All that decides a path, bar its index. With `every`, the states are kept at that spacing."""

    problem: Problem
    steps: int
    seed: int
    precision: str
    bins: Bins | None = None
    every: int = 0

    @cached_property
    def scheme(self) -> Scheme:
        return Scheme(model_of(self.problem), self.steps)

    @cached_property
    def effort(self) -> float:
        """Roughly the cost of a step, in steps of sticky Brownian motion."""
        model = self.scheme.model
        terms = (model.drift, model.sigma, model.running, model.discount)
        return 1 + sum(_COSTS.get(node.op, 2) for term in terms for node in term.inside.walk()) / 40


class Batch(NamedTuple):
    """The paths [first, first + size) of a job. Their indices share the high 32 bits."""

    job: Job
    first: int
    size: int


@dataclass(frozen=True)
class Tally:
    """Sums over paths. They are exact rationals, so merging is free of rounding and of order."""

    paths: int = 0
    total: Fraction = Fraction(0)
    squares: Fraction = Fraction(0)
    histogram: Array | None = None

    @classmethod
    def of(cls, batch: Batch, sums: Array, histogram: Array | None = None) -> Tally:
        """From a shift, and the sum and the sum of squares of the outcomes less that shift."""
        require_finite(batch, sums)
        shift, total, squares = (Fraction(float(value)) for value in sums)
        # Python's integers, since the weights of 1e12 paths would overflow 64 bits.
        counts = None if histogram is None else histogram.astype(object)
        n = batch.size
        return cls(n, n * shift + total, squares + shift * (2 * total + n * shift), counts)

    def __add__(self, other: Tally) -> Tally:
        if not (self.paths and other.paths):
            return self if self.paths else other
        histogram = None if self.histogram is None else self.histogram + other.histogram
        return Tally(self.paths + other.paths, self.total + other.total, self.squares + other.squares, histogram)

    @property
    def mean(self) -> float | None:
        return float(self.total / self.paths) if self.paths else None

    @property
    def stderr(self) -> float | None:
        if self.paths < 2:
            return None
        scatter = max(self.squares - self.total**2 / self.paths, Fraction(0))
        return math.sqrt(scatter / (self.paths * (self.paths - 1)))


class Trace(NamedTuple):
    """Trajectories. A backend fills in the arrays that it is handed."""

    x: Array  # paths × kept states, the start left out
    last: Array  # the state at T
    running: Array  # each path's sum of g
    alive: Array  # the number of steps that each path began off an absorbing wall


def require_finite(batch: Batch, values: Array) -> None:
    if not np.all(np.isfinite(values)):
        h = size_of(batch.job.steps, batch.job.problem.time)
        raise InputError(
            f"At h = {h}, a path between {batch.first} and {batch.first + batch.size - 1} blew up: its state "
            "or its value is not finite. Try a smaller --h, --precision float64, or a wall with --upper."
        )
