"""One step size's mean, set against the true value and against the scheme's own."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from gpusticky.errors import Warnings
from gpusticky.model.steps import size_of
from gpusticky.running.work import Work
from gpusticky.solvers.backward import centre
from gpusticky.solvers.prediction import Prediction
from gpusticky.studies.reference import Truth
from gpusticky.studies.result import NOT_IN_JSON

RESOLVED = 3  # standard errors from zero
CLEAR = 10  # times the solvers' own error, for a noise-free error to count
SUSPECT = 5  # standard errors from the prediction
Z95 = 1.959963984540054
_ROUNDING = {"float32": 2e-7, "float64": 1e-13}


@dataclass(frozen=True)
class Level:
    """`error` is the mean less the reference, and `distance` the mean less `predicted` in standard errors.

    A level is `resolved` if its error stands clear of the noise. What a run has too few paths for is None.
    """

    h: float
    steps: int
    paths: int
    mean: float | None
    stderr: float | None
    error: float | None
    predicted: float | None
    predicted_error: float | None  # a bound on the numerical error of `predicted`
    distance: float | None
    resolved: bool
    spread: float = field(metadata=NOT_IN_JSON)  # of one path's outcome, as best known
    noise: float = field(metadata=NOT_IN_JSON)  # of `error`, from all sources


def exact_level(work: Work, truth: Truth, prediction: Prediction) -> Level:
    value, error = prediction.value, prediction.value - truth.value
    noise = prediction.error + truth.error
    resolved = abs(error) > CLEAR * noise
    job = work.job
    return Level(
        job.scheme.h, job.steps, 0, value, 0.0, error, value, prediction.error, None, resolved, prediction.spread, noise
    )


def sampled_level(work: Work, truth: Truth | None, prediction: Prediction | None, warnings: Warnings) -> Level:
    job, tally = work.job, work.tally
    mean, stderr, paths = tally.mean, tally.stderr, tally.paths
    where = f"At h = {size_of(job.steps, job.problem.time)} and kappa = {job.problem.kappa:g}"
    error = None if mean is None or truth is None else mean - truth.value
    spread = prediction.spread if prediction else 0.0
    distance, noise = None, math.inf
    if mean is not None and stderr is not None:
        rounding = _ROUNDING[job.precision] * (spread + abs(mean - centre(job.scheme.model))) + 4 * math.ulp(mean)
        # A sample that has missed the rare paths understates its own noise.
        expected = spread / math.sqrt(paths)
        scatter = expected if expected > 2 * stderr else stderr
        noise = scatter + rounding + (truth.error if truth else 0.0)
        if prediction:
            distance = (mean - prediction.value) / (max(stderr, expected) + prediction.error + rounding)
        elif not stderr and error and abs(error) > noise:
            noise = math.inf
        if (scatter > stderr or noise == math.inf) and not work.missing:
            truly = f"; the true one is {expected:.2g}" if prediction else ""
            warnings.add(
                f"{where}, too few paths met the rare outcomes to trust the standard error{truly}. Raise --paths."
            )
        if distance and abs(distance) > SUSPECT:
            warnings.add(
                f"THE BACKEND IS SUSPECT. {where}, the mean is {abs(distance):.1f} standard errors from the scheme's "
                "predicted value. Do not trust this run: try gpusticky doctor, or another --backend or --precision."
            )
        spread = spread or stderr * math.sqrt(paths)
    resolved = error is not None and abs(error) > RESOLVED * noise
    value, bound = prediction[:2] if prediction else (None, None)
    return Level(job.scheme.h, job.steps, paths, mean, stderr, error, value, bound, distance, resolved, spread, noise)
