"""What the solvers say of a study's jobs: true values and predictions, worked out while its paths are drawn."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gpusticky.backends.base import Stopped
from gpusticky.backends.job import Job
from gpusticky.engine.pool import started
from gpusticky.engine.work import Work
from gpusticky.errors import RunError, Warnings, note
from gpusticky.expressions.operations import Array
from gpusticky.model.model import Model
from gpusticky.solvers.choice import has_reference, reference_values
from gpusticky.solvers.line.mesh import Unsolved
from gpusticky.solvers.line.prediction.predict import Prediction, predict, predict_curve, seconds_to_predict
from gpusticky.solvers.line.scales import ReferenceValues
from gpusticky.solvers.line.spectral_elements.grids import Budget
from gpusticky.studies.runs.session import Session

# Whether a prediction is worth its cost rests on these and not on a clock, so that a result repeats.
_NOMINAL_RATE = 1e9  # path-steps a second
_UNNOTICED = 1.0  # seconds
ALONE, ALONGSIDE = 20.0, 6.0  # a reference's budget in nominal seconds, by itself and beside a run
_OVERRUN = 1  # times its budget, by the clock
_CHEAP = 0.1  # of the sampling's time: what a prediction beside a run to a tolerance may take
_FIRST_WORD, _WORD_EVERY = 3.0, 10.0  # seconds


@dataclass(frozen=True)
class ReferenceValue:
    """The backward equation's value, and a bound on its error."""

    value: float
    error: float


def budget_for(what: str, seconds: float, stop: threading.Event | None = None) -> Budget:
    """A solver's allowance. It tells the user when the work drags on, and ends it when told to."""
    start = time.monotonic()
    next_word = _FIRST_WORD

    def check() -> None:
        nonlocal next_word
        elapsed = time.monotonic() - start
        if stop and stop.is_set():
            raise Stopped
        if elapsed > _OVERRUN * seconds:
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
    return job.model.scalar is not None and job.grid is None and job.model.question.average_from is None


class Solutions:
    """A system has none. Warnings wait until a value is asked for, since the solving has its own thread."""

    def __init__(self, warnings: Warnings) -> None:
        self.warnings = warnings
        self.predictions: dict[Job, Prediction] = {}
        self._references: dict[Model, ReferenceValues | RunError] = {}
        self._curves: dict[Job, Array] = {}
        self._stop = threading.Event()

    def solve(self, job: Job) -> None:
        if has_reference(job.model) and _key(job) not in self._references:
            times = [*job.program.clocks.time_at(np.array(job.stops[:-1])).tolist(), job.model.time]
            try:
                self._references[_key(job)] = solve(
                    job.model, times, budget_for("the reference", ALONGSIDE, self._stop)
                )
            except RunError as error:
                self._references[_key(job)] = error

    def references(self, job: Job) -> ReferenceValues | None:
        """The true values at each of a job's stops."""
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
                self.predictions[job] = predict(type(job.scheme)(job.model.process, job.steps), job.model, self._check)
            except Unsolved as why:
                raise RunError(f"The scheme's own value at h = {job.size} is out of reach: {why}.") from None
        return self.predictions[job]

    def predicted_values(self, job: Job) -> Array | None:
        """stops × observables."""
        if job in self.predictions:
            return np.array([[self.predictions[job].value]])
        return self._curves.get(job)

    def _predict_job(self, job: Job) -> None:
        if len(job.stops) == len(job.model.question.observables) == 1:
            self.require_prediction(job)
            return
        with suppress(Unsolved):
            self._curves[job] = predict_curve(
                type(job.scheme)(job.model.process, job.steps), job.model, job.stops, self._check
            )

    def predict_if_cheap(self, works: Sequence[Work]) -> None:
        """All of these, if they take a small share of the time of their sampling."""
        jobs = [work.job for work in works if _is_predictable(work.job)]
        budget = _CHEAP * sum(work.paths * work.job.steps * work.job.effort for work in works) / _NOMINAL_RATE
        if jobs and budget > 0.01 and sum(seconds_to_predict(job.scheme, job.model) for job in jobs) < budget:
            with suppress(RunError):
                for job in jobs:
                    self._predict_job(job)

    def find(self, works: Sequence[Work], *, predicting: bool = True) -> None:
        """The true values, and the predictions that cost no more than their sampling."""
        try:
            for work in works:
                self.solve(work.job)
            if predicting and (works := [work for work in works if _is_predictable(work.job)]):
                self._predict(works)
        except Stopped:
            pass
        except MemoryError:
            note("The solvers ran out of memory, so their values are left out.")

    def _predict(self, works: Sequence[Work]) -> None:
        budget = max(_UNNOTICED, sum(work.paths * work.job.steps for work in works) / _NOMINAL_RATE / len(works))
        dear = []
        for job in (work.job for work in works if work.job not in self.predictions):
            try:
                if seconds_to_predict(job.scheme, job.model) > budget:
                    dear.append(job.size)
                else:
                    self._predict_job(job)
            except RunError as error:
                note(f"{error} The prediction is left out.")
        if dear:
            sizes = ", ".join(dict.fromkeys(dear))
            note(f"The prediction is left out at h = {sizes}: it would cost more than the sampling.")

    def find_during(
        self,
        session: Session,
        sample: Callable[[Callable[[], None]], None],
        *,
        predicting: bool = True,
        seconds_left: Callable[[], float] = lambda: math.inf,
    ) -> None:
        """`sample` is handed a function that starts the solving. Ctrl-C in the wait after it keeps the result."""
        threads: list[threading.Thread] = []

        def begin() -> None:
            works = list(session.state.works)
            threads.append(started(lambda: self.find(works, predicting=predicting)))

        try:
            sample(begin)
            for thread in threads:
                session.wait_for(thread, max(seconds_left(), 0.5))
        finally:
            if any(thread.is_alive() for thread in threads):
                self._stop.set()

    def _check(self) -> None:
        if self._stop.is_set():
            raise Stopped
