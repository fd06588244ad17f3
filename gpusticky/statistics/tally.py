"""Sums over paths, and the means and standard errors that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.statistics.census import Census, merged
from gpusticky.statistics.exact import Exact

WEIGHT_UNIT = 2**24  # a histogram holds θ in multiples of 1 / this
_NARROW_PATHS = 2**38  # the weights of more would overflow 64 bits


def _nothing() -> Exact:
    return Exact(np.zeros(1, object), 0)


def as_counts(histogram: Array, paths: int) -> Array:
    """A histogram in a type that can hold the weights of so many paths."""
    if paths <= _NARROW_PATHS:
        return histogram.astype(np.int64, copy=False)
    return histogram.astype(object, copy=False)


@dataclass(frozen=True)
class Tally:
    """The sum and the sum of squares of each outcome."""

    paths: int = 0
    total: Exact = field(default_factory=_nothing)
    squares: Exact = field(default_factory=_nothing)
    histogram: Array | None = None
    census: Census | None = None

    @classmethod
    def of(cls, sizes: Sequence[int], sums: Array, histogram: Array | None = None) -> Tally:
        """From groups of paths, of these `sizes`. For each group and outcome, `sums` has c, Σ(x − c) and Σ(x − c)².

        Then Σx = Σ(x − c) + n c, and Σx² = Σ(x − c)² + c (Σ(x − c) + Σx).
        """
        by_group = sums.reshape(len(sizes), -1, 3)
        exact = Exact.of(np.moveaxis(by_group, -1, 0))
        shift = exact[0]
        shifted_total = exact[1]
        shifted_squares = exact[2]
        total = shifted_total + shift * np.array(sizes, object)[:, None]
        squares = shifted_squares + shift * (shifted_total + total)

        paths = sum(sizes)
        if histogram is not None:
            histogram = as_counts(histogram, paths)
        return cls(paths, total.summed(), squares.summed(), histogram)

    def __add__(self, other: Tally) -> Tally:
        if not self.paths:
            return other
        if not other.paths:
            return self
        paths = self.paths + other.paths
        histogram = None
        if self.histogram is not None and other.histogram is not None:
            histogram = as_counts(self.histogram, paths) + as_counts(other.histogram, paths)
        census = None
        if self.census is not None and other.census is not None:
            census = merged(self.census, other.census)
        return Tally(paths, self.total + other.total, self.squares + other.squares, histogram, census)

    @property
    def width(self) -> int:
        """How many outcomes it has."""
        return self.total.numerators.size

    def columns(self, which: Array) -> Tally:
        return replace(self, total=self.total[which], squares=self.squares[which])

    def _scatter(self) -> Exact:
        """n (n − 1) times each variance."""
        return self.squares * self.paths - self.total * self.total

    def covariances(self, first: Array, second: Array, their_sum: Array) -> Array:
        """Of pairs of outcomes whose sum is an outcome too: Cov(a, b) = (Var(a + b) − Var a − Var b) / 2, exactly."""
        scatter = self._scatter()
        excess = scatter[their_sum] - scatter[first] - scatter[second]
        return excess.over(2 * self.paths * (self.paths - 1))

    @property
    def means(self) -> Array:
        if self.paths:
            return self.total.over(self.paths)
        return np.full(1, np.nan)

    @property
    def stderrs(self) -> Array:
        n = self.paths
        if n < 2:
            return np.full(self.width, np.nan)
        variances_of_means = self._scatter().over(n * n * (n - 1))
        return np.sqrt(np.maximum(variances_of_means, 0))

    @property
    def mean(self) -> float | None:
        """Of the first outcome."""
        if self.paths:
            return float(self.means[0])
        return None

    @property
    def stderr(self) -> float | None:
        if self.paths > 1:
            return float(self.stderrs[0])
        return None
