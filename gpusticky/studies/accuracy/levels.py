"""One step size's mean, set against the true value and against the scheme's own."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from gpusticky.backends.job import Job
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.output.files import NOT_IN_JSON
from gpusticky.solvers.line.prediction.predict import Prediction
from gpusticky.solvers.line.scales import centres
from gpusticky.statistics.tally import Tally
from gpusticky.studies.accuracy.intervals import FEW_EVENTS, band_of, rarities
from gpusticky.studies.runs.solutions import ReferenceValue

RESOLVED = 3  # standard errors from zero
CLEAR = 10  # times the solvers' own error, for a noise-free error to count
SUSPECT = 5  # standard errors from the prediction
_ROUNDING = {"float32": 2e-7, "float64": 1e-13}
_UNSEEN_SPREAD = 2e-5  # of the value: a prediction cannot tell a smaller spread from none


@dataclass(frozen=True)
class Level:
    """`error` is the mean less the true value, and `distance` the mean less `predicted` in standard errors.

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


def exact_level(job: Job, reference: ReferenceValue | None, prediction: Prediction) -> Level:
    value, bound, spread = prediction
    if reference:
        error = value - reference.value
        noise = bound + reference.error
    else:
        error = None
        noise = bound
    resolved = error is not None and abs(error) > CLEAR * noise
    return Level(job.h, job.steps, 0, value, 0.0, error, value, bound, None, resolved, spread, noise)


def predicted_bias(level: Level, reference: ReferenceValue | None) -> float | None:
    """The noise-free weak error, if it is known and stands clear of the solvers' own."""
    if reference is None or level.predicted is None or level.predicted_error is None:
        return None
    bias = level.predicted - reference.value
    if abs(bias) > CLEAR * (level.predicted_error + reference.error):
        return bias
    return None


def interval(job: Job, tally: Tally) -> tuple[float | None, float | None]:
    """A 95% interval for the scheme's mean. An end is None if nothing bounds it."""
    band = band_of(job, tally)
    low, high = (float(end[0]) if math.isfinite(end[0]) else None for end in (band.low, band.high))
    return low, high


def _rare_outcomes(job: Job, tally: Tally, expected: float) -> str | None:
    """Why the standard error cannot be trusted. `expected` is the prediction's, or 0."""
    rare = rarities(job, tally)
    if rare.unseen[0]:
        low, high = interval(job, tally)
        if low is None or high is None:
            bound = "nothing bounds them"
        else:
            bound = f"the mean lies in [{low:.8g}, {high:.8g}] (95%)"
        return f"every path gave {tally.mean:.8g}. No path saw the rare outcomes, if there are any; {bound}"
    if expected:
        is_thin = expected > 2 * tally.stderrs[0]
    else:
        is_thin = rare.events[0] < min(FEW_EVENTS, tally.paths / 10)
    if expected:
        truly = f"; the true one is {expected:.2g}"
    else:
        truly = ""
    if is_thin:
        return f"too few paths met the rare outcomes to trust the standard error{truly}"
    return None


def sampled_level(
    work: Work, reference: ReferenceValue | None, prediction: Prediction | None, warnings: Warnings, whose: str = ""
) -> Level:
    """`whose` tells it, in a message, from other levels with the same h."""
    job = work.job
    tally = work.tally
    mean = tally.mean
    stderr = tally.stderr
    paths = tally.paths
    where = f"At h = {job.size}{whose}"
    if mean is None or reference is None:
        error = None
    else:
        error = mean - reference.value
    if prediction:
        spread = prediction.spread
    else:
        spread = 0.0
    distance = None
    noise = math.inf
    if mean is not None and stderr is not None:
        size = abs(mean - (centres(job.model.scalar)[0] if job.model.scalar else 0.0))
        rounding = _ROUNDING[job.precision] * (spread + size) + 4 * math.ulp(mean)
        expected = spread / math.sqrt(paths)
        rarity = _rare_outcomes(job, tally, expected)
        # A sample that has missed the rare paths understates its own noise.
        if not rarity or expected:
            noise = (expected if rarity else stderr) + rounding + (reference.error if reference else 0.0)
        if rarity and not work.missing:
            warnings.add(f"{where}, {rarity}. Raise --paths.")
        if prediction:
            scatter = max(stderr, expected or _UNSEEN_SPREAD * abs(prediction.value) / math.sqrt(paths))
            distance = (mean - prediction.value) / (scatter + prediction.error + rounding + 1e-300)
        if distance and abs(distance) > SUSPECT:
            warnings.add(
                f"THE BACKEND IS SUSPECT. {where}, the mean is {abs(distance):.1f} standard errors from the scheme's "
                "predicted value. Do not trust this run: try gpusticky doctor, or another --backend or --precision."
            )
        spread = spread or stderr * math.sqrt(paths)
    resolved = error is not None and abs(error) > RESOLVED * noise
    if prediction:
        value, bound = prediction[:2]
    else:
        value = None
        bound = None
    return Level(job.h, job.steps, paths, mean, stderr, error, value, bound, distance, resolved, spread, noise)
