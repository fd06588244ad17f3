"""One κ's levels, and the orders fitted to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpusticky.errors import Warnings
from gpusticky.expressions.numbers import round_up
from gpusticky.expressions.operations import Array
from gpusticky.output.files import NOT_IN_JSON
from gpusticky.statistics.order import Slope, differencing, extrapolating, fit_slope
from gpusticky.studies.means.step_mean import CLEAR, RESOLVED, StepMean, predicted_bias
from gpusticky.studies.results.describe import shown
from gpusticky.studies.runs.solutions import ReferenceValue


class Fitting(NamedTuple):
    targets: Sequence[int]  # the path counts asked for, all 0 if nothing is sampled
    fit_last: int | None = None
    extrapolates: bool = False


@dataclass(frozen=True, eq=False)
class Combined:
    """Errors, or differences that stand for them, each made from neighbouring levels. `predicted` has no noise."""

    h: Array
    error: Array
    stderr: Array
    resolved: Array
    predicted: Array
    slope: Slope | None
    predicted_slope: float | None


@dataclass(frozen=True)
class Study:
    """A sweep at one κ. With no slope, `paths_needed` is a `--paths` that would give one, if any would.

    With no true value, `slope` is that of the `differences`: each level's mean less the next one's.
    `extrapolated` has the errors, or differences, of the values extrapolated from each level and the one before.
    """

    kappa: float | None
    reference: ReferenceValue | None
    true_value: float | None
    levels: list[StepMean]
    slope: Slope | None
    predicted_slope: float | None
    paths_needed: int | None
    differences: Combined | None
    extrapolated: Combined | None
    candidates: int = field(metadata=NOT_IN_JSON)  # how many of the finest levels the fit may use

    @property
    def h(self) -> Array:
        return _column(self.levels, "h")

    @property
    def mean(self) -> Array:
        return _column(self.levels, "mean")

    @property
    def stderr(self) -> Array:
        return _column(self.levels, "stderr")

    @property
    def error(self) -> Array:
        return _column(self.levels, "error")

    @property
    def predicted(self) -> Array:
        return _column(self.levels, "predicted")


def _column(levels: Sequence[StepMean], name: str) -> Array:
    return np.array([getattr(level, name) for level in levels], dtype=float)


def _weighed(weights: Array, values: Array) -> Array:
    """weights × values, where an unknown value counts only in the rows that use it."""
    with np.errstate(invalid="ignore"):
        return np.where(weights == 0, 0, weights * values)


def combine(
    levels: Sequence[StepMean],
    weights: Array,
    shown_at: Sequence[StepMean],
    baseline: ReferenceValue | None,
    fitted: int,
) -> Combined:
    """Each row of `weights` gives one error, at the h of one of `shown_at`. The last `fitted` make the slope."""
    if baseline:
        true = baseline.value
        bound = baseline.error
    else:
        true = 0.0
        bound = 0.0
    h = _column(shown_at, "h")
    steps = np.array([level.steps for level in shown_at])
    is_exact = not any(level.paths for level in levels)
    candidate = np.arange(h.size) >= h.size - fitted

    def fit(errors: Array, noise: Array, used: Array) -> Slope | None:
        used = used & candidate
        return fit_slope(h[used], steps[used].tolist(), errors[used], noise[used])

    error, predicted = (_weighed(weights, _column(levels, name)).sum(axis=1) - true for name in ("mean", "predicted"))
    noise = _weighed(weights, _column(levels, "noise"))
    resolved = np.abs(error) > (CLEAR if is_exact else RESOLVED) * np.linalg.norm(noise, axis=1)
    blur = np.abs(_weighed(weights, _column(levels, "predicted_error"))).sum(axis=1) + bound
    predicted = np.where(np.abs(predicted) > CLEAR * blur, predicted, np.nan)
    free = fit(predicted, 0 * weights, ~np.isnan(predicted))
    stderr = np.linalg.norm(_weighed(weights, _column(levels, "stderr")), axis=1)
    return Combined(h, error, stderr, resolved, predicted, fit(error, noise, resolved), free.value if free else None)


def errors_of(levels: Sequence[StepMean], baseline: ReferenceValue | None, fitted: int) -> Combined:
    """Each level's error or, with no true value, its difference from the next."""
    if baseline:
        return combine(levels, np.eye(len(levels)), levels, baseline, fitted)
    return combine(levels, differencing(_column(levels, "h")), levels[:-1], None, fitted - 1)


def _extrapolated(levels: Sequence[StepMean], baseline: ReferenceValue | None, fitted: int) -> Combined:
    h = _column(levels, "h")
    if baseline:
        return combine(levels, extrapolating(h), levels[1:], baseline, fitted)
    return combine(levels, differencing(h[1:]) @ extrapolating(h), levels[1:-1], None, fitted)


def _paths_needed(levels: Sequence[StepMean], shares: Sequence[float], baseline: ReferenceValue) -> int | None:
    """Enough for two levels to clear the bar by 2 standard errors. `shares` are their paths per `--paths`."""
    needs = []
    for level, share in zip(levels, shares, strict=True):
        bias = predicted_bias(level, baseline)
        if level.predicted is None and level.error is not None:
            bias = max(abs(level.error), level.stderr or 0.0)
        if bias and level.spread:
            needs.append(((RESOLVED + 2) * level.spread / bias) ** 2 / share)
    if len(needs) > 1:
        return round_up(sorted(needs)[1])
    return None


def _paths_for_differences(differences: Combined, paths: int) -> int | None:
    needs = (
        (RESOLVED + 2) * differences.stderr / np.maximum(np.abs(differences.error), differences.stderr + 1e-300)
    ) ** 2
    needs = np.sort(needs[needs > 0])
    if needs.size > 1:
        return round_up(paths * needs[1])
    return None


def make_study(
    kappa: float | None,
    reference: ReferenceValue | None,
    baseline: ReferenceValue | None,
    levels: list[StepMean],
    fitting: Fitting,
    warnings: Warnings,
) -> Study:
    """Errors are measured from `truth`, which is the `reference` unless the user gave another."""
    chosen = levels[-(fitting.fit_last or 0) :]
    targets = fitting.targets
    errors = errors_of(levels, baseline, len(chosen))
    fitted = np.isin([level.steps for level in levels[: errors.h.size]], errors.slope.steps if errors.slope else [])
    if len(set(np.sign(errors.error[fitted]))) > 1:
        if kappa is None:
            where = "The"
        else:
            where = f"At kappa = {shown(kappa)} the"
        warnings.add(f"{where} error changes sign between levels, so the slope is no order. Try finer --h.")
    needed = None
    if errors.slope is None and targets[0] and baseline:
        needed = _paths_needed(chosen, [target / targets[0] for target in targets[-len(chosen) :]], baseline)
    elif errors.slope is None and targets[0]:
        needed = _paths_for_differences(errors, targets[0])
    return Study(
        kappa=kappa,
        reference=reference,
        true_value=baseline.value if baseline and baseline is not reference else None,
        levels=levels,
        slope=errors.slope,
        predicted_slope=errors.predicted_slope,
        paths_needed=needed,
        differences=None if baseline else errors,
        extrapolated=_extrapolated(levels, baseline, len(chosen)) if fitting.extrapolates and len(levels) > 1 else None,
        candidates=len(chosen),
    )


def shown_errors(study: Study) -> Combined:
    if study.true_value is None:
        baseline = study.reference
    else:
        baseline = ReferenceValue(study.true_value, 0.0)
    return study.differences or errors_of(study.levels, baseline, study.candidates)
