"""One step size's mean, set against the true value and against the scheme's own."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from gpusticky.accuracy.intervals import band_of, rarities
from gpusticky.backends.job import Job
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.output.files import NOT_IN_JSON
from gpusticky.solvers.line.prediction.predict import Prediction
from gpusticky.solvers.line.scales import centres
from gpusticky.statistics.tally import Tally
from gpusticky.studies.runs.solutions import ReferenceValue

RESOLVED = 3  # standard errors from zero
CLEAR = 10  # times the solvers' own error, for a noise-free error to count
SUSPECT = 5  # standard errors from the prediction

_ROUNDING = {"float32": 2e-7, "float64": 1e-13}  # of a mean, over the size and the spread of the outcome
_LAST_PLACES = 4  # units in the last place of the mean itself
_UNSEEN_SPREAD = 2e-5  # of the value: a prediction cannot tell a smaller spread from none
_UNDERSTATED = 2  # a standard error so many times below the predicted one has missed the rare paths
_TINY = 1e-300  # keeps a divisor from 0


@dataclass(frozen=True)
class StepMean:
    """`error` is the mean less the true value, and `distance` the mean less `predicted` in standard errors.

    It is `resolved` if its error stands clear of the noise. What a run has too few paths for is None.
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


def exact_mean(job: Job, reference: ReferenceValue | None, prediction: Prediction) -> StepMean:
    """From the scheme's noise-free value, with no paths."""
    error = None
    noise = prediction.error
    if reference:
        error = prediction.value - reference.value
        noise += reference.error
    return StepMean(
        h=job.h,
        steps=job.steps,
        paths=0,
        mean=prediction.value,
        stderr=0.0,
        error=error,
        predicted=prediction.value,
        predicted_error=prediction.error,
        distance=None,
        resolved=error is not None and abs(error) > CLEAR * noise,
        spread=prediction.spread,
        noise=noise,
    )


def sampled_mean(
    work: Work, reference: ReferenceValue | None, prediction: Prediction | None, warnings: Warnings, whose: str = ""
) -> StepMean:
    """`whose` tells it, in a message, from other means with the same h."""
    job = work.job
    tally = work.tally
    mean = tally.mean
    stderr = tally.stderr
    where = f"At h = {job.size}{whose}"

    error = None
    if mean is not None and reference:
        error = mean - reference.value

    predicted = None
    predicted_error = None
    spread = 0.0
    if prediction:
        predicted = prediction.value
        predicted_error = prediction.error
        spread = prediction.spread

    distance = None
    noise = math.inf
    if mean is not None and stderr is not None:
        rounding = _rounding(job, mean, spread)
        predicted_stderr = spread / math.sqrt(tally.paths)
        doubt = _rare_outcomes(job, tally, predicted_stderr)
        if doubt and not work.missing:
            warnings.add(f"{where}, {doubt}. Raise --paths.")

        # A sample that has missed the rare paths understates its own noise.
        if not doubt:
            noise = stderr + rounding
        elif predicted_stderr:
            noise = predicted_stderr + rounding
        if reference:
            noise += reference.error

        if prediction:
            least_scatter = predicted_stderr or _UNSEEN_SPREAD * abs(prediction.value) / math.sqrt(tally.paths)
            scatter = max(stderr, least_scatter) + prediction.error + rounding + _TINY
            distance = (mean - prediction.value) / scatter
            _warn_if_suspect(distance, where, warnings)
        if not spread:
            spread = stderr * math.sqrt(tally.paths)

    return StepMean(
        h=job.h,
        steps=job.steps,
        paths=tally.paths,
        mean=mean,
        stderr=stderr,
        error=error,
        predicted=predicted,
        predicted_error=predicted_error,
        distance=distance,
        resolved=error is not None and abs(error) > RESOLVED * noise,
        spread=spread,
        noise=noise,
    )


def _rounding(job: Job, mean: float, spread: float) -> float:
    """A bound on what the arithmetic adds to a mean."""
    centre = 0.0
    if job.model.scalar:
        centre = centres(job.model.scalar)[0]
    return _ROUNDING[job.precision] * (spread + abs(mean - centre)) + _LAST_PLACES * math.ulp(mean)


def _warn_if_suspect(distance: float, where: str, warnings: Warnings) -> None:
    if abs(distance) > SUSPECT:
        warnings.add(
            f"THE BACKEND IS SUSPECT. {where}, the mean is {abs(distance):.1f} standard errors from the scheme's "
            "predicted value. Do not trust this run: try gpusticky doctor, or another --backend or --precision."
        )


def _rare_outcomes(job: Job, tally: Tally, predicted_stderr: float) -> str | None:
    """Why the standard error cannot be trusted, if it cannot. `predicted_stderr` is 0 if it is not known."""
    rare = rarities(job, tally)
    if rare.unseen[0]:
        low, high = interval(job, tally)
        if low is None or high is None:
            bound = "nothing bounds them"
        else:
            bound = f"the mean lies in [{low:.8g}, {high:.8g}] (95%)"
        return f"every path gave {tally.mean:.8g}. No path saw the rare outcomes, if there are any; {bound}"

    too_few = "too few paths met the rare outcomes to trust the standard error"
    if predicted_stderr > _UNDERSTATED * tally.stderrs[0]:
        return f"{too_few}; the true one is {predicted_stderr:.2g}"
    if not predicted_stderr and rare.has_few_events(tally.paths)[0]:
        return too_few
    return None


def predicted_bias(step_mean: StepMean, reference: ReferenceValue | None) -> float | None:
    """The noise-free weak error, if it is known and stands clear of the solvers' own."""
    if reference is None or step_mean.predicted is None or step_mean.predicted_error is None:
        return None
    bias = step_mean.predicted - reference.value
    if abs(bias) > CLEAR * (step_mean.predicted_error + reference.error):
        return bias
    return None


def interval(job: Job, tally: Tally) -> tuple[float | None, float | None]:
    """A 95% interval for the scheme's mean. An end is None if nothing bounds it."""
    band = band_of(job, tally)
    return finite_or_none(band.low[0]), finite_or_none(band.high[0])


def finite_or_none(value: float) -> float | None:
    if math.isfinite(value):
        return float(value)
    return None
