"""What the solvers say of a study's jobs: true values and predictions, worked out while its paths are drawn."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gpusticky.backends.base import Stopped
from gpusticky.backends.job import Job
from gpusticky.engine.pool import started
from gpusticky.engine.work import Work
from gpusticky.errors import RunError, Warnings, note
from gpusticky.model.line import Line
from gpusticky.model.model import Model
from gpusticky.solvers.backward import true_values
from gpusticky.solvers.mesh import Unsolved
from gpusticky.solvers.prediction import Prediction, predict, seconds_to_predict
from gpusticky.solvers.refinement import Budget
from gpusticky.solvers.scales import Limit
from gpusticky.studies.common.session import Session

# Whether a prediction is worth its cost rests on these and not on a clock, so that a result repeats.
_NOMINAL_RATE = 1e9  # path-steps a second
_UNNOTICED = 1.0  # seconds
ALONE, ALONGSIDE = 20.0, 6.0  # a reference's budget in nominal seconds, by itself and beside a run
_OVERRUN = 5  # times its budget, by the clock
_FIRST_WORD, _WORD_EVERY = 3.0, 10.0  # seconds


@dataclass(frozen=True)
class Truth:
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


def solve(line: Line, times: Sequence[float], budget: Budget) -> Limit:
    try:
        return true_values(line, times, budget)
    except Unsolved as why:
        raise RunError(f"The backward equation has no reference value here: {why}.") from None


def warn_if_unsettled(limit: Limit, warnings: Warnings) -> None:
    if not limit.is_settled:
        warnings.add(
            f"The reference did not settle on its finest grid, and is good only to about {limit.errors.max():.1g}."
        )


class Solutions:
    """A system has none. Warnings wait until a value is asked for, since the solving has its own thread."""

    def __init__(self, warnings: Warnings) -> None:
        self.warnings = warnings
        self.predictions: dict[Job, Prediction] = {}
        self._limits: dict[Model, Limit | RunError] = {}
        self._stop = threading.Event()

    def solve(self, job: Job) -> None:
        if job.model.line and job.model not in self._limits:
            times = [step * job.model.time / job.steps for step in job.stops[:-1]] + [job.model.time]
            try:
                self._limits[job.model] = solve(
                    job.model.line, times, budget_for("the reference", ALONGSIDE, self._stop)
                )
            except RunError as error:
                self._limits[job.model] = error

    def limit(self, job: Job) -> Limit | None:
        """The true values at each of a job's stops."""
        found = self._limits.get(job.model)
        if isinstance(found, RunError):
            self.warnings.add(f"{found} There is nothing to check the bias from h against.")
            return None
        if found:
            warn_if_unsettled(found, self.warnings)
        return found

    def truth(self, job: Job) -> Truth | None:
        limit = self.limit(job)
        return Truth(float(limit.values[-1, 0]), float(limit.errors[-1, 0])) if limit else None

    def require_prediction(self, job: Job) -> Prediction:
        if job not in self.predictions:
            try:
                self.predictions[job] = predict(type(job.scheme)(job.model.process, job.steps), job.model, self._check)
            except Unsolved as why:
                raise RunError(f"The scheme's own value at h = {job.size} is out of reach: {why}.") from None
        return self.predictions[job]

    def find(self, works: Sequence[Work], *, predicting: bool = True) -> None:
        """The true values, and the predictions that cost no more than their sampling."""
        works = [work for work in works if work.job.model.line]
        try:
            for work in works:
                self.solve(work.job)
            if works and predicting:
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
                    self.require_prediction(job)
            except RunError as error:
                note(f"{error} The prediction is left out.")
        if dear:
            sizes = ", ".join(dict.fromkeys(dear))
            note(f"The prediction is left out at h = {sizes}: it would cost more than the sampling.")

    def find_during(
        self, session: Session, sample: Callable[[Callable[[], None]], None], *, predicting: bool = True
    ) -> None:
        """`sample` is handed a function that starts the solving. Ctrl-C in the wait after it keeps the result."""
        threads: list[threading.Thread] = []

        def begin() -> None:
            works = list(session.state.works)
            threads.append(started(lambda: self.find(works, predicting=predicting)))

        try:
            sample(begin)
            for thread in threads:
                session.wait_for(thread)
        finally:
            if any(thread.is_alive() for thread in threads):
                self._stop.set()

    def _check(self) -> None:
        if self._stop.is_set():
            raise Stopped
