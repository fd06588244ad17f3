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

_MARGIN = 2  # standard errors: the paths that are advised take a level so far beyond `RESOLVED`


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


def _fit(shown_at: Sequence[StepMean], errors: Array, noise: Array, is_used: Array) -> Slope | None:
    h = _column(shown_at, "h")
    steps = np.array([level.steps for level in shown_at])
    return fit_slope(h[is_used], steps[is_used].tolist(), errors[is_used], noise[is_used])


def combine(
    levels: Sequence[StepMean],
    weights: Array,
    shown_at: Sequence[StepMean],
    baseline: ReferenceValue | None,
    fitted: int,
) -> Combined:
    """Error i is Σⱼ weights[i, j] · meanⱼ − baseline, and stands at the h of `shown_at[i]`.

    The slope is fitted to those of the last `fitted` errors that stand clear of their noise.
    """
    if baseline is None:
        baseline = ReferenceValue(0.0, 0.0)
    h = _column(shown_at, "h")
    is_candidate = np.arange(h.size) >= h.size - fitted

    def terms(name: str) -> Array:
        """errors × levels."""
        return _weighed(weights, _column(levels, name))

    # The levels are independent, so their noises add as squares.
    error = terms("mean").sum(axis=1) - baseline.value
    stderr = np.linalg.norm(terms("stderr"), axis=1)
    noise = terms("noise")
    if any(level.paths for level in levels):
        threshold = RESOLVED
    else:
        threshold = CLEAR
    resolved = np.abs(error) > threshold * np.linalg.norm(noise, axis=1)
    slope = _fit(shown_at, error, noise, resolved & is_candidate)

    # The solvers' errors are bounds, so they add as they are.
    predicted = terms("predicted").sum(axis=1) - baseline.value
    solver_error = np.abs(terms("predicted_error")).sum(axis=1) + baseline.error
    is_clear = np.abs(predicted) > CLEAR * solver_error
    predicted = np.where(is_clear, predicted, np.nan)
    noise_free_fit = _fit(shown_at, predicted, np.zeros_like(weights), is_clear & is_candidate)
    predicted_slope = None
    if noise_free_fit:
        predicted_slope = noise_free_fit.value
    return Combined(h, error, stderr, resolved, predicted, slope, predicted_slope)


def errors_of(levels: Sequence[StepMean], baseline: ReferenceValue | None, fitted: int) -> Combined:
    """Each level's error or, with no true value, its difference from the next."""
    if baseline:
        return combine(levels, np.eye(len(levels)), levels, baseline, fitted)
    weights = differencing(_column(levels, "h"))
    return combine(levels, weights, levels[:-1], None, fitted - 1)


def _extrapolated(levels: Sequence[StepMean], baseline: ReferenceValue | None, fitted: int) -> Combined:
    h = _column(levels, "h")
    if baseline:
        return combine(levels, extrapolating(h), levels[1:], baseline, fitted)
    weights = differencing(h[1:]) @ extrapolating(h)
    return combine(levels, weights, levels[1:-1], None, fitted)


def _enough_for_two(needs: Sequence[float]) -> int | None:
    """A slope takes two errors, so it needs the second least of what each one needs."""
    if len(needs) < 2:
        return None
    return round_up(sorted(needs)[1])


def _paths_for_errors(levels: Sequence[StepMean], targets: Sequence[int], baseline: ReferenceValue) -> int | None:
    """The `--paths` for a slope. `levels` are the finest, and `targets` the path counts of all."""
    needs = []
    for level, target in zip(levels, targets[-len(levels) :], strict=True):
        bias = predicted_bias(level, baseline)
        if level.predicted is None and level.error is not None:
            bias = max(abs(level.error), level.stderr or 0.0)
        if bias and level.spread:
            own_paths = ((RESOLVED + _MARGIN) * level.spread / bias) ** 2
            growth = target / targets[0]
            needs.append(own_paths / growth)
    return _enough_for_two(needs)


def _paths_for_differences(differences: Combined, paths: int) -> int | None:
    """The `--paths` for a slope. A difference that is lost in its noise is taken to be one standard error."""
    sizes = np.maximum(np.abs(differences.error), differences.stderr + 1e-300)
    factors = ((RESOLVED + _MARGIN) * differences.stderr / sizes) ** 2
    needs = paths * factors[factors > 0]
    return _enough_for_two(needs.tolist())


def _warn_if_sign_changes(
    kappa: float | None, levels: Sequence[StepMean], errors: Combined, warnings: Warnings
) -> None:
    if errors.slope is None:
        return
    signs = set()
    for level, error in zip(levels, errors.error, strict=False):
        if level.steps in errors.slope.steps:
            signs.add(np.sign(error))
    if len(signs) < 2:
        return
    message = "error changes sign between levels, so the slope is no order. Try finer --h."
    if kappa is None:
        warnings.add(f"The {message}")
    else:
        warnings.add(f"At kappa = {shown(kappa)} the {message}")


def make_study(
    kappa: float | None,
    reference: ReferenceValue | None,
    baseline: ReferenceValue | None,
    levels: list[StepMean],
    fitting: Fitting,
    warnings: Warnings,
) -> Study:
    """Errors are measured from `baseline`, which is the `reference` unless the user gave another value."""
    candidates = levels
    if fitting.fit_last:
        candidates = levels[-fitting.fit_last :]
    errors = errors_of(levels, baseline, len(candidates))
    _warn_if_sign_changes(kappa, levels, errors, warnings)

    true_value = None
    differences = None
    if baseline is None:
        differences = errors
    elif baseline is not reference:
        true_value = baseline.value

    paths_needed = None
    coarsest_paths = fitting.targets[0]
    if errors.slope is None and coarsest_paths:
        if baseline:
            paths_needed = _paths_for_errors(candidates, fitting.targets, baseline)
        else:
            paths_needed = _paths_for_differences(errors, coarsest_paths)

    extrapolated = None
    if fitting.extrapolates and len(levels) > 1:
        extrapolated = _extrapolated(levels, baseline, len(candidates))
    return Study(
        kappa=kappa,
        reference=reference,
        true_value=true_value,
        levels=levels,
        slope=errors.slope,
        predicted_slope=errors.predicted_slope,
        paths_needed=paths_needed,
        differences=differences,
        extrapolated=extrapolated,
        candidates=len(candidates),
    )


def shown_errors(study: Study) -> Combined:
    """The errors that a figure shows, or the differences that stand for them."""
    if study.differences:
        return study.differences
    baseline = study.reference
    if study.true_value is not None:
        baseline = ReferenceValue(study.true_value, 0.0)
    return errors_of(study.levels, baseline, study.candidates)
