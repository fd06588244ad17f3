"""The scheme's own values for a study's jobs, worked out while its paths are drawn."""

from __future__ import annotations

import threading
from collections.abc import Sequence

from gpusticky.backends.base import Stopped
from gpusticky.backends.job import Job
from gpusticky.errors import RunError, note
from gpusticky.model.steps import size_of
from gpusticky.running.work import Work
from gpusticky.solvers.mesh import Unsolved
from gpusticky.solvers.prediction import Prediction, predict, seconds_to_predict
from gpusticky.studies.session import Session

# Whether a prediction is worth its cost rests on these and not on a clock, so that a result repeats.
_NOMINAL_RATE = 1e9  # path-steps a second
_UNNOTICED = 1.0  # seconds


class Predictions:
    def __init__(self) -> None:
        self.found: dict[Job, Prediction] = {}
        self._stop = threading.Event()

    def require(self, job: Job) -> Prediction:
        if job not in self.found:
            try:
                self.found[job] = predict(job.scheme, self._check)
            except Unsolved as why:
                h = size_of(job.steps, job.problem.time)
                raise RunError(f"The scheme's own value at h = {h} is out of reach: {why}.") from None
        return self.found[job]

    def find(self, works: Sequence[Work]) -> None:
        """Those that cost no more than their sampling. The rest are left out, with a note."""
        budget = max(_UNNOTICED, sum(work.paths * work.job.steps for work in works) / _NOMINAL_RATE / len(works))
        dear = []
        for job in (work.job for work in works if work.job not in self.found):
            try:
                if seconds_to_predict(job.scheme) > budget:
                    dear.append(size_of(job.steps, job.problem.time))
                else:
                    self.require(job)
            except RunError as error:
                note(f"{error} The prediction is left out.")
            except Stopped:
                return
        if dear:
            sizes = ", ".join(dict.fromkeys(dear))
            note(f"The prediction is left out at h = {sizes}: it would cost more than the sampling.")

    def find_during(self, session: Session) -> None:
        """Sample, and predict on a thread of its own meanwhile."""
        thread = threading.Thread(target=self.find, args=(session.state.works,), daemon=True)
        try:
            session.sample(thread.start)
            if session.halt:
                self._stop.set()
            thread.join(0.3 if session.halt else None)
        finally:
            self._stop.set()

    def _check(self) -> None:
        if self._stop.is_set():
            raise Stopped
