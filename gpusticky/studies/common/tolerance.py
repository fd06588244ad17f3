"""A run to a stated tolerance, in stages. Each stage narrows the interval by a set factor.

A stage's plan rests only on the sums of the stages before it, and those are over fixed ranges of paths. So the
answer does not depend on the workers or on timing, and a run in the same folder replays its stages at no cost.
"""

from __future__ import annotations

import bisect
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.engine.run import Progress
from gpusticky.engine.work import Work, path_steps_left
from gpusticky.errors import InputError, StepFault, duration, note
from gpusticky.expressions.numbers import MAX_PATHS
from gpusticky.expressions.operations import Array
from gpusticky.model.model import Model
from gpusticky.model.outcome import is_certain
from gpusticky.schemes.cautions import model_cautions, step_cautions
from gpusticky.schemes.precision import choose_precision
from gpusticky.schemes.regularity import trust
from gpusticky.schemes.validity import fault, most_steps, require_valid
from gpusticky.statistics.extrapolation import MARGIN, Fit, cheapest, informed, ladder, next_stage
from gpusticky.studies.common.accuracy import ROUNDING, Answer, answer_from
from gpusticky.studies.common.session import Session
from gpusticky.studies.common.settings import Averaging
from gpusticky.studies.common.state import Climb, Rung

# The path counts that a level may have: doubling at first, and then eight to a doubling.
FENCES = (*(2**k for k in range(12, 17)), *(round(2 ** (8 + k / 8)) << 8 for k in range(1, 47 * 8)))
_MOST_FAULTS = 10
_FEWEST_STEPS = 8
# In path-steps of sticky Brownian motion.
SEARCH = 2**33  # spent on an event that paths hardly meet, or on telling an answer from 0
_DRY_PILOT = 2**30

MakeJob = Callable[[int, str], Job]  # from the steps and the precision


class _Unmet(Exception):
    """The message is a clause that says why the tolerance cannot be met."""


def rung_work(rung: Rung, make_job: MakeJob) -> Work:
    return Work(make_job(rung.steps, rung.precision), rung.paths, rung.precision, FENCES)


def _fenced(paths: float) -> int:
    return FENCES[min(bisect.bisect_left(FENCES, paths), len(FENCES) - 1)]


class Climber:
    """The answer so far is always that of `state.climb`."""

    def __init__(self, session: Session, model: Model, make_job: MakeJob, unit: int) -> None:
        """Every number of steps is a multiple of `unit`."""
        self.session, self.state, self.model, self.make_job = session, session.state, model, make_job
        self.settings: Averaging = session.state.settings
        assert self.settings.tolerance is not None
        self.tolerance = self.settings.tolerance
        self.coarsest, self.faults = self._first_steps(unit), 0
        self.wants_float64 = all(is_certain(model, tree) for tree in model.question.observables)
        self.works: dict[tuple[int, str], Work] = {}
        self.answer: Answer | None = None
        self.planned_from: Fit | None = None
        self.final_plan: dict[int, int] = {}  # the paths for each number of steps, as far as can be foreseen
        self.start, self.before, self.told = time.monotonic(), replace(self.state.effort), 0.0
        for caution in model_cautions(model):
            self.state.warnings.add(caution)

    def _first_steps(self, unit: int) -> int:
        """The fewest that are valid and not plainly coarse."""
        least = unit << max(0, _FEWEST_STEPS.bit_length() - unit.bit_length())
        tries = [least << k for k in range(28) if 16 * least << k <= most_steps(self.model, self.settings.scheme)]
        first = next((steps for steps in tries if not fault(self.model, self.settings.scheme, steps)), None)
        if first is None:
            require_valid([self.model], self.settings.scheme, least)
            raise InputError("--tolerance needs three step sizes, and the finest would pass the limit on steps.")
        fine = (steps for steps in tries if first <= steps <= first << 10 and not any(step_cautions(self.model, steps)))
        return next(fine, first)

    @property
    def path_steps(self) -> int:
        return sum((work.paths - work.missing) * work.job.steps for work in self.works.values())

    @property
    def effort(self) -> float:
        return self.path_steps * self.state.works[-1].job.effort

    def work_at(self, steps: int) -> Work:
        asked = "float64" if self.wants_float64 and self.settings.precision == "auto" else self.settings.precision
        precision = choose_precision([self.model], steps, asked, self.state.warnings)
        if (steps, precision) not in self.works:
            work = self.works[steps, precision] = rung_work(Rung(steps, precision, 0), self.make_job)
            self.state.works.append(work)
            self.session.resume([work])
        return self.works[steps, precision]

    def run(self, alongside: Callable[[], None] = lambda: None) -> None:
        """`alongside` is called once all is ready."""
        if self.session.stored and not self.session.is_dry:
            note("Resuming: the paths in the folder are used again as far as they go.")
        plan: Mapping[int, int] | None = self._pilot()
        self._adopt(self._works_for(self._pilot()))
        alongside()
        try:
            while plan:
                plan = self._stage(self._works_for(plan))
        except _Unmet as why:
            self.state.warnings.add(f"--tolerance {self.tolerance} was not met: {why}.")
        if self.state.climb and not self.session.halt:
            self.state.climb = replace(self.state.climb, is_over=True)
            self.session.save()

    def _pilot(self) -> dict[int, int]:
        return dict.fromkeys(ladder(16 * self.coarsest), FENCES[0])

    def _works_for(self, plan: Mapping[int, int]) -> list[Work]:
        works = [self.work_at(steps) for steps in plan]
        for work, paths in zip(works, plan.values(), strict=True):
            work.paths = max(work.paths, paths)
        return works

    def _stage(self, works: list[Work]) -> dict[int, int] | None:
        """Returns the plan for the next, if there is to be one."""
        if failed := self._sample(works):
            return self._plan_above(failed, works)
        if not (self.session.halt or any(work.missing for work in works)):
            self._adopt(works)
            return self._next_plan(works)
        self._adopt_if_better(works)
        if not self.session.halt:
            self._require_time()
        return None

    def _sample(self, works: list[Work]) -> int | None:
        """The steps of the coarsest level that proves invalid, if any does."""
        for work in works:
            if fault(self.model, self.settings.scheme, work.job.steps):
                return work.job.steps
        # After a fault the levels go one by one, so that which of them fails does not rest on timing.
        for group in (works, *([work] for work in works)):
            is_pilot = all(work.paths == FENCES[0] for work in works)
            seconds = math.inf if is_pilot else (self.settings.max_time or math.inf) - self._elapsed
            if path_steps_left(group):
                self.session.advance(group, self._progress(path_steps_left(works)), seconds)
            halt = self.session.halt
            if isinstance(halt, StepFault) and halt.steps and self.faults < _MOST_FAULTS:
                self.session.halt = None
                if len(group) == 1:
                    return group[0].job.steps
            elif isinstance(halt, InputError):
                raise halt
            elif halt or group is works:
                break
        return None

    def _plan_above(self, failed: int, works: list[Work]) -> dict[int, int]:
        self.faults += 1
        self.coarsest = 2 * failed
        require_valid([self.model], self.settings.scheme, 16 * self.coarsest)
        # How far these had got rests on timing, so they count for nothing in later plans.
        for work in works:
            work.paths = 0
        self._adopt(self._works_for(self._pilot()))
        return self._pilot()

    def _adopt(self, works: list[Work]) -> None:
        self.answer = answer_from(works, self.tolerance)
        self.state.climb = Climb(
            [Rung(work.job.steps, work.job.precision, work.paths) for work in works], self.path_steps
        )

    def _adopt_if_better(self, works: list[Work]) -> None:
        found = answer_from(works, self.tolerance)
        if self.answer is None or (found and found.half_width.max() < self.answer.half_width.max()):
            self._adopt(works)
        elif self.state.climb:
            self.state.climb = replace(self.state.climb, path_steps=self.path_steps)

    def _next_plan(self, works: list[Work]) -> dict[int, int] | None:
        answer = self.answer
        assert answer is not None
        self.final_plan = {work.job.steps: work.paths for work in works}
        if answer.is_converged:
            return None
        self._require_time()
        if not answer.lacks_events:
            return self._unless_dry(self._narrower(answer))
        if self.effort > SEARCH:
            raise _Unmet(f"{'too few paths met' if answer.thin.any() else 'no path saw'} the rare outcomes")
        return self._unless_dry({work.job.steps: _fenced(4 * work.paths) for work in works})

    def _narrower(self, answer: Answer) -> dict[int, int]:
        """The next stage. On the way, it foresees the last."""
        fit = self.planned_from = informed(answer.fit, self.planned_from or answer.fit)
        wanted = np.where(answer.unseen, np.inf, answer.allowed)
        done = {work.job.steps: work.paths for work in self.works.values()}
        limit, trusting = most_steps(self.model, self.settings.scheme), partial(trust, self.model)
        if isinstance(self.tolerance, str) and np.any((np.abs(fit.mean) < answer.half_width) & ~answer.unseen):
            self._mind_zero()
            self.final_plan = {}
        else:
            fit = self._with_enough_digits(fit, wanted)
            final = cheapest(fit, MARGIN * wanted, done, range(fit.steps, limit + 1), trusting)
            if final is None or max(final.values()) > MAX_PATHS / 2:
                raise _Unmet(
                    f"it is finer than {self.state.members()['precision']} and the limits on steps and paths allow"
                )
            self.final_plan = {steps: _fenced(paths) for steps, paths in final.items()}
            self._tell_time()

        stage = next_stage(fit, wanted, done, range(max([fit.steps, *self.final_plan]), limit + 1), trusting)
        plan = {steps: _fenced(paths) for steps, paths in stage.items()}
        if max(plan) == fit.steps and all(paths <= done[steps] for steps, paths in plan.items()):
            return {steps: _fenced(done[steps] + 1) for steps in plan}
        return plan

    def _mind_zero(self) -> None:
        if self.effort > SEARCH:
            raise _Unmet("the answer cannot be told from 0, so no share of it can be met; give a plain number")
        if self.state.effort.seconds > 1 and not self.told:
            note("The answer is close to 0 so far, which a relative --tolerance may never meet.")
            self.told = 1.0

    def _with_enough_digits(self, fit: Fit, wanted: Array) -> Fit:
        """Later stages go to float64 if float32's rounding would take up much of the tolerance."""
        if self.settings.precision != "auto" or not np.any(wanted < 20 * ROUNDING["float32"] * fit.spread):
            return fit
        self.wants_float64 = True
        return replace(fit, rounding=ROUNDING["float64"] * (fit.spread + np.abs(fit.mean)))

    def _require_time(self) -> None:
        if self._elapsed > (self.settings.max_time or math.inf):
            raise _Unmet(f"--max-time {self.settings.max_time:g} ran out")

    def _unless_dry(self, plan: dict[int, int]) -> dict[int, int] | None:
        """A dry run takes only the first, cheap stages."""
        cost = sum(steps * paths for steps, paths in plan.items()) * self.state.works[-1].job.effort
        return None if self.session.is_dry and (cost > _DRY_PILOT or plan == self.final_plan) else plan

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self.start

    @property
    def path_steps_ahead(self) -> int:
        done = {work.job.steps: work.paths - work.missing for work in self.works.values()}
        return sum(steps * max(paths - done.get(steps, 0), 0) for steps, paths in self.final_plan.items())

    def _tell_time(self) -> None:
        effort = self.state.effort
        if self.session.is_dry or effort.seconds < 0.03:
            return
        seconds = self.path_steps_ahead / effort.rate
        if seconds > max(3 * self.told, 3):
            advice = f" {self.session.advice_for_long_runs} --max-time stops it early." * (seconds > 600)
            note(f"About {duration(seconds)} to go, for {self.path_steps_ahead:.2g} more steps.{advice}")
            self.told = seconds

    def _progress(self, left: int) -> Callable[[Progress], None] | None:
        """Progress through the whole run, and not through one stage."""
        listener, earlier = self.session.workplace.progress, self.state.effort.path_steps - self.before.path_steps
        total, seconds = earlier + max(left, self.path_steps_ahead), self._elapsed
        if listener is None:
            return None
        return lambda stage: listener(Progress(earlier + stage.done, total, seconds + stage.seconds))
