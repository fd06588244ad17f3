"""A run to a tolerance in a session: its workers, its folder, its clock, and what it tells the user."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import partial

from gpusticky.accuracy.findings import Unmet
from gpusticky.accuracy.ladder import Ladder
from gpusticky.accuracy.refinement import Refinement
from gpusticky.accuracy.runner import Goal
from gpusticky.accuracy.survey import Survey
from gpusticky.backends.base import Sampler, Unavailable
from gpusticky.backends.cpu import CpuSampler
from gpusticky.backends.job import Job
from gpusticky.backends.selection import in_background
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.engine.run import Progress
from gpusticky.engine.work import Work, path_steps_left
from gpusticky.errors import InputError, StepFault, duration, note
from gpusticky.schemes.warnings import model_warnings
from gpusticky.studies.runs.session import Session

# In seconds.
_ENOUGH_FOR_A_RATE = 0.03  # of sampling
_WORTH_TELLING = 3  # still to go
_LONG_RUN = 600
_NEAR_ZERO_AFTER = 1  # of sampling

_RETOLD_AT = 3  # times the forecast that was told last


class ToleranceRun:
    """The `Runner` of a `Refinement`."""

    def __init__(self, session: Session, goal: Goal, max_time: float | None) -> None:
        self.session = session
        self.state = session.state
        self.refinement = Refinement(goal, self, self.state.warnings)
        self._max_time = max_time
        self._start = time.monotonic()
        self._told_seconds = 0.0
        self._has_told_near_zero = False
        self._drawn = 0  # path-steps, in this run
        self._compiled: set[str] = set()  # the precisions
        for warning in model_warnings(goal.base.model):
            self.state.warnings.add(warning)

    def run(self, when_ready: Callable[[], None] = lambda: None) -> None:
        """`when_ready` is called once the first stage is compiled."""
        if self.session.stored and not self.is_dry:
            note("Resuming: the paths in the folder are used again as far as they go.")
        self.refinement.run(when_ready)
        if not self.is_halted:
            self.session.save()

    @property
    def is_dry(self) -> bool:
        return self.session.is_dry

    @property
    def is_halted(self) -> bool:
        return self.session.halt is not None

    @property
    def is_compiled(self) -> bool:
        return "numpy" not in self.session.pool.backends

    def local_sampler(self, job: Job) -> Sampler:
        """`--max-time` does not count the compiling."""
        if self.session.workplace.hardware.backend == "numpy":
            return NumpySampler()
        before = time.monotonic()
        try:
            sampler = CpuSampler()
            in_background(partial(sampler.prepare, job))
        except Unavailable:  # the run's own workers say so, if it matters to them
            return NumpySampler()
        finally:
            self._start += time.monotonic() - before
        return sampler

    def add(self, work: Work) -> None:
        self.state.works.append(work)
        self.session.resume([work])

    def record(self, ladder: Ladder) -> None:
        self.state.ladder = ladder

    def compile(self, works: Sequence[Work]) -> None:
        """`--max-time` does not count it."""
        unfinished = [work.job for work in works if work.missing]
        if not unfinished:
            return
        new_jobs = [job for job in unfinished if job.precision not in self._compiled]
        before = time.monotonic()
        self.session.prepare(new_jobs)
        self._start += time.monotonic() - before
        self._compiled.update(job.precision for job in new_jobs)

    def draw(self, works: Sequence[Work], may_restart: bool) -> int | None:
        self.compile(works)
        if not self._meets_invalid_step(works, works, may_restart):
            return None
        # The rungs now go one by one, so that which of them fails does not rest on timing.
        for work in works:
            if self._meets_invalid_step([work], works, may_restart):
                return work.job.steps
            if self.is_halted:
                break
        return None

    def _meets_invalid_step(self, works: Sequence[Work], stage: Sequence[Work], may_restart: bool) -> bool:
        """Draws what these works of a stage lack."""
        left = path_steps_left(works)
        if left:
            self.session.advance(works, self._listener(stage), self.seconds_left())
            self._drawn += left - path_steps_left(works)

        halt = self.session.halt
        if isinstance(halt, StepFault) and halt.steps and may_restart:
            self.session.halt = None
            return True
        if isinstance(halt, InputError):
            raise halt
        return False

    def _listener(self, stage: Sequence[Work]) -> Callable[[Progress], None] | None:
        """It passes on the progress through the whole run, and not through one stage."""
        listener = self.session.workplace.progress
        if listener is None:
            return None
        drawn_before = self._drawn
        seconds_before = self._elapsed()
        total = drawn_before + max(path_steps_left(stage), self.refinement.path_steps_ahead)

        def pass_on(progress: Progress) -> None:
            listener(Progress(drawn_before + progress.done, total, seconds_before + progress.seconds))

        return pass_on

    def _elapsed(self) -> float:
        return time.monotonic() - self._start

    def seconds_left(self) -> float:
        if self._max_time is None:
            return math.inf
        return self._max_time - self._elapsed()

    def require_time(self) -> None:
        if self.seconds_left() < 0:
            raise Unmet(f"--max-time {self._max_time:g} ran out. Raise it, or ask for less")

    def tell_survey(self, survey: Survey) -> None:
        if survey.limit:
            note(f"The step size is held below {survey.limit.longest_step:.2g} by {survey.limit.cause}.")
        if survey.local:
            note("Each path takes short steps only near a narrow feature. Here h is the longest step.")
        if survey.half_order:
            message = f"The error is taken to fall only as √h, since {survey.half_order.cause}. That costs many steps."
            if survey.half_order.advice:
                message += f" {survey.half_order.advice}"
            note(message)

    def tell_alarm(self, checked: Job) -> None:
        note(f"Paths at h = {checked.size} disagree with the coarser ones, so the run goes on from there.")
        self._told_seconds = 0.0

    def tell_forecast(self) -> None:
        effort = self.state.effort
        if self.is_dry or effort.seconds < _ENOUGH_FOR_A_RATE:
            return
        ahead = self.refinement.path_steps_ahead
        seconds = ahead / effort.rate
        if seconds <= max(_RETOLD_AT * self._told_seconds, _WORTH_TELLING):
            return
        message = f"About {duration(seconds)} to go, for {ahead:.2g} more steps."
        if seconds > _LONG_RUN:
            message += f" {self.session.advice_for_long_runs} --max-time stops it early."
        note(message)
        self._told_seconds = seconds

    def tell_near_zero(self) -> None:
        has_spoken = self._has_told_near_zero or self._told_seconds
        if self.state.effort.seconds > _NEAR_ZERO_AFTER and not has_spoken:
            note("The answer is close to 0 so far, which a relative --tolerance may never meet.")
            self._has_told_near_zero = True
