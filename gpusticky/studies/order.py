"""The order of convergence that a set of levels shows, and how sure that is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpusticky.errors import Warnings
from gpusticky.model.numbers import round_up
from gpusticky.model.tree import Array
from gpusticky.studies.levels import CLEAR, RESOLVED, Z95, Level
from gpusticky.studies.reference import Truth
from gpusticky.studies.result import NOT_IN_JSON


@dataclass(frozen=True)
class Slope:
    """The least-squares line log |error| = intercept + value · log h, with a 95% interval for `value`."""

    value: float
    low: float
    high: float
    intercept: float
    steps: list[int]  # of the levels fitted


@dataclass(frozen=True)
class Study:
    """A sweep at one κ. With no slope, `paths_needed` is a `--paths` that would give one, if any would."""

    kappa: float
    reference: Truth
    levels: list[Level]
    slope: Slope | None
    predicted_slope: float | None
    paths_needed: int | None
    candidates: int = field(metadata=NOT_IN_JSON)  # how many of the finest levels the fit may use

    def _column(self, name: str) -> Array:
        return np.array([getattr(level, name) for level in self.levels], dtype=float)

    @property
    def h(self) -> Array:
        return self._column("h")

    @property
    def mean(self) -> Array:
        return self._column("mean")

    @property
    def stderr(self) -> Array:
        return self._column("stderr")

    @property
    def error(self) -> Array:
        return self._column("error")

    @property
    def predicted(self) -> Array:
        return self._column("predicted")


def _fit(levels: Sequence[Level], errors: Sequence[float | None], noise: Sequence[float]) -> Slope | None:
    if len(levels) < 2:
        return None
    size = np.abs(np.array(errors, dtype=float))
    x, y = np.log([level.h for level in levels]), np.log(size)
    weights = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    # The levels are independent, and log |error| moves by noise / |error|.
    value, half = float(weights @ y), Z95 * float(np.linalg.norm(weights * noise / size))
    return Slope(
        value, value - half, value + half, float(y.mean() - value * x.mean()), [level.steps for level in levels]
    )


def predicted_bias(level: Level, truth: Truth) -> float | None:
    """The noise-free weak error, if it is known and stands clear of the solvers' own."""
    if level.predicted is None or level.predicted_error is None:
        return None
    bias = level.predicted - truth.value
    return bias if abs(bias) > CLEAR * (level.predicted_error + truth.error) else None


def _paths_needed(levels: Sequence[Level], shares: Sequence[float], truth: Truth) -> int | None:
    """Enough for two levels to clear the bar by 2 standard errors. `shares` are their paths per `--paths`."""
    needs = []
    for level, share in zip(levels, shares, strict=True):
        bias = predicted_bias(level, truth)
        if level.predicted is None and level.error is not None:
            bias = max(abs(level.error), level.stderr or 0.0)
        if bias and level.spread:
            needs.append(((RESOLVED + 2) * level.spread / bias) ** 2 / share)
    return round_up(sorted(needs)[1]) if len(needs) > 1 else None


def make_study(
    kappa: float, truth: Truth, levels: list[Level], targets: Sequence[int], fit_last: int | None, warnings: Warnings
) -> Study:
    """`targets` are the path counts asked for, all 0 if nothing is sampled."""
    chosen = levels[-(fit_last or 0) :]
    fitted = [level for level in chosen if level.resolved]
    slope = _fit(fitted, [level.error for level in fitted], [level.noise for level in fitted])
    if len({(level.error or 0) > 0 for level in fitted}) > 1:
        warnings.add(
            f"At kappa = {kappa:g} the error changes sign between levels, so the slope is no order. Try finer --h."
        )
    known = [level for level in chosen if predicted_bias(level, truth)]
    predicted = _fit(known, [predicted_bias(level, truth) for level in known], [0.0] * len(known))
    needed = None
    if slope is None and targets[0]:
        needed = _paths_needed(chosen, [target / targets[0] for target in targets[-len(chosen) :]], truth)
    return Study(kappa, truth, levels, slope, predicted.value if predicted else None, needed, len(chosen))
