"""What the solvers say of a study's jobs: true values and predictions, worked out while its paths are drawn."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.backends.legs import Cancelled
from gpusticky.engine.pool import started
from gpusticky.engine.work import Work
from gpusticky.errors import RunError, Warnings, note
from gpusticky.expressions.operations import Array
from gpusticky.model.model import Model
from gpusticky.schemes.base import Scheme
from gpusticky.solvers.choice import has_reference, reference_values
from gpusticky.solvers.interface import Budget, ReferenceValues, Unsolved
from gpusticky.solvers.line.prediction.predict import Prediction, predict, predict_curve, seconds_to_predict
from gpusticky.studies.runs.session import Session

# A reference's budget, in nominal seconds.
ALONE = 20.0
ALONGSIDE = 6.0  # beside a run
_OVERRUN = 1  # times its budget, by the clock
_FIRST_WORD = 3.0  # seconds until the user is told that the work goes on
_WORD_EVERY = 10.0
_LEAST_WAIT = 0.5  # seconds for which the solvers are waited for, once a run's time is up

# Whether a prediction is worth its cost rests on these and not on a clock, so that a result repeats.
_NOMINAL_RATE = 1e9  # path-steps a second
_UNNOTICED = 1.0  # seconds
_CHEAP = 0.1  # of the sampling's time: what a prediction beside a run to a tolerance may take
_QUICKEST_PREDICTION = 0.01  # seconds: with less to spend, its cost is not even worked out


@dataclass(frozen=True)
class ReferenceValue:
    """The backward equation's value, and a bound on its error."""

    value: float
    error: float


def budget_for(what: str, seconds: float, cancelled: threading.Event | None = None, *, by_clock: bool = True) -> Budget:
    """A solver's allowance. It tells the user when the work drags on, and ends it once `cancelled` is set.

    The seconds are nominal. Unless it goes `by_clock` too, a slow or busy machine only takes longer over the same work.
    """
    start = time.monotonic()
    next_word = _FIRST_WORD

    def check() -> None:
        nonlocal next_word
        elapsed = time.monotonic() - start
        if cancelled and cancelled.is_set():
            raise Cancelled
        if by_clock and elapsed > _OVERRUN * seconds:
            raise Unsolved(f"it took over {_OVERRUN * seconds:.0f} s")
        if elapsed > next_word:
            note(f"Still refining {what}: {elapsed:.0f} s, of a budget of about {seconds:.0f} s.")
            next_word += _WORD_EVERY

    return Budget(seconds, check)


def solve(model: Model, times: Sequence[float], budget: Budget) -> ReferenceValues:
    try:
        return reference_values(model, times, budget)
    except Unsolved as why:
        raise RunError(f"The backward equation has no reference value here: {why}.") from None


def warn_if_unsettled(references: ReferenceValues, warnings: Warnings) -> None:
    if not references.is_settled:
        warnings.add(
            f"The reference did not settle on its finest grid, and is good only to about {references.errors.max():.1g}."
        )


def _key(job: Job) -> Model:
    """Where paths run until they stop, the model's time only sets the step size."""
    process = job.model.process
    if process.is_endless:
        return replace(job.model, process=replace(process, time=1.0))
    return job.model


def _is_predictable(job: Job) -> bool:
    has_equal_steps = job.grid is None and not job.has_own_clocks
    return job.model.scalar is not None and has_equal_steps and job.model.question.average_from is None


def _scheme_at_job_step(job: Job) -> Scheme:
    return type(job.scheme)(job.model.process, job.steps)


def _no_time_limit() -> float:
    return math.inf


class Solutions:
    """A system has none. Warnings wait until a value is asked for, since the solving has its own thread."""

    def __init__(self, warnings: Warnings) -> None:
        self.warnings = warnings
        self.goes_by_clock = True  # whether a reference that takes too long is given up
        self.predictions: dict[Job, Prediction] = {}
        self._references: dict[Model, ReferenceValues | RunError] = {}
        self._curves: dict[Job, Array] = {}
        self._cancelled = threading.Event()

    def solve(self, job: Job) -> None:
        key = _key(job)
        if not has_reference(job.model) or key in self._references:
            return
        earlier_times = job.program.clocks.time_at(np.array(job.readouts[:-1]))
        times = [*earlier_times.tolist(), job.model.time]
        budget = budget_for("the reference", ALONGSIDE, self._cancelled, by_clock=self.goes_by_clock)
        try:
            self._references[key] = solve(job.model, times, budget)
        except RunError as error:
            self._references[key] = error

    def references(self, job: Job) -> ReferenceValues | None:
        """The true values at each of a job's readouts."""
        found = self._references.get(_key(job))
        if isinstance(found, RunError):
            self.warnings.add(f"{found} There is nothing to check the bias from h against.")
            return None
        if found:
            warn_if_unsettled(found, self.warnings)
        return found

    def reference(self, job: Job) -> ReferenceValue | None:
        references = self.references(job)
        if references:
            return ReferenceValue(float(references.values[-1, 0]), float(references.errors[-1, 0]))
        return None

    def require_prediction(self, job: Job) -> Prediction:
        if job not in self.predictions:
            try:
                self.predictions[job] = predict(_scheme_at_job_step(job), job.model, self._check)
            except Unsolved as why:
                raise RunError(f"The scheme's own value at h = {job.size} is out of reach: {why}.") from None
        return self.predictions[job]

    def predicted_values(self, job: Job) -> Array | None:
        """readouts × observables."""
        if job in self.predictions:
            return np.array([[self.predictions[job].value]])
        return self._curves.get(job)

    def _predict_job(self, job: Job) -> None:
        if len(job.readouts) == len(job.model.question.observables) == 1:
            self.require_prediction(job)
            return
        with suppress(Unsolved):
            self._curves[job] = predict_curve(_scheme_at_job_step(job), job.model, job.readouts, self._check)

    def predict_if_cheap(self, works: Sequence[Work]) -> None:
        """All of these, if they take a small share of the time of their sampling."""
        jobs = [work.job for work in works if _is_predictable(work.job)]
        effort = sum(work.paths * work.job.steps * work.job.effort for work in works)
        allowed = _CHEAP * effort / _NOMINAL_RATE
        if allowed <= _QUICKEST_PREDICTION:
            return
        needed = sum(seconds_to_predict(job.scheme, job.model) for job in jobs)
        if needed >= allowed:
            return
        with suppress(RunError):
            for job in jobs:
                self._predict_job(job)

    def find(self, works: Sequence[Work], *, predicting: bool = True) -> None:
        """The true values, and the predictions that cost no more than their sampling."""
        try:
            for work in works:
                self.solve(work.job)
            predictable = [work for work in works if _is_predictable(work.job)]
            if predicting and predictable:
                self._predict(predictable)
        except Cancelled:
            pass
        except MemoryError:
            note("The solvers ran out of memory, so their values are left out.")

    def _predict(self, works: Sequence[Work]) -> None:
        path_steps = sum(work.paths * work.job.steps for work in works)
        allowed = max(_UNNOTICED, path_steps / _NOMINAL_RATE / len(works))
        costly_sizes = []
        for work in works:
            job = work.job
            if job in self.predictions:
                continue
            try:
                if seconds_to_predict(job.scheme, job.model) > allowed:
                    costly_sizes.append(job.size)
                else:
                    self._predict_job(job)
            except RunError as error:
                note(f"{error} The prediction is left out.")
        if costly_sizes:
            sizes = ", ".join(dict.fromkeys(costly_sizes))
            note(f"The prediction is left out at h = {sizes}: it would cost more than the sampling.")

    def find_during(
        self,
        session: Session,
        sample: Callable[[Callable[[], None]], None],
        *,
        predicting: bool = True,
        seconds_left: Callable[[], float] = _no_time_limit,
    ) -> None:
        """`sample` is handed a function that starts the solving. Ctrl-C in the wait after it keeps the result."""
        threads: list[threading.Thread] = []

        def begin() -> None:
            works = list(session.state.works)
            threads.append(started(partial(self.find, works, predicting=predicting)))

        try:
            sample(begin)
            for thread in threads:
                session.wait_for(thread, max(seconds_left(), _LEAST_WAIT))
        finally:
            if any(thread.is_alive() for thread in threads):
                self._cancelled.set()

    def _check(self) -> None:
        if self._cancelled.is_set():
            raise Cancelled
