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
    return histogram.astype(np.int64 if paths <= _NARROW_PATHS else object, copy=False)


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
        """From some groups of paths. For each group and outcome, `sums` has a shift, and then the sum and the
        sum of squares of the values less that shift."""
        exact = Exact.of(np.moveaxis(sums.reshape(len(sizes), -1, 3), -1, 0))
        shift = exact[0]
        total = exact[1]
        squares = exact[2]
        unshifted = total + shift * np.array(sizes, object)[:, None]
        squares += shift * (total + unshifted)
        if histogram is None:
            counts = None
        else:
            counts = as_counts(histogram, sum(sizes))
        return cls(sum(sizes), unshifted.summed(), squares.summed(), counts)

    def __add__(self, other: Tally) -> Tally:
        if not (self.paths and other.paths):
            if self.paths:
                return self
            return other
        paths = self.paths + other.paths
        histogram = None
        if self.histogram is not None and other.histogram is not None:
            histogram = as_counts(self.histogram, paths) + as_counts(other.histogram, paths)
        if self.census is not None and other.census is not None:
            census = merged(self.census, other.census)
        else:
            census = None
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
        return (scatter[their_sum] - scatter[first] - scatter[second]).over(2 * self.paths * (self.paths - 1))

    @property
    def means(self) -> Array:
        if self.paths:
            return self.total.over(self.paths)
        return np.full(1, np.nan)

    @property
    def stderrs(self) -> Array:
        n = self.paths
        if n < 2:
            return np.full(self.total.numerators.size, np.nan)
        return np.sqrt(np.maximum(self._scatter().over(n * n * (n - 1)), 0))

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
