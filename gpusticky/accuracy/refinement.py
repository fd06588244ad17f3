"""A run to a stated tolerance, in stages. Each stage narrows the interval by a set factor.

A stage's plan rests only on the sums of the stages before it, and those are over fixed ranges of paths. So the
answer does not depend on the workers or on timing, and a run in the same folder replays its stages at no cost.
"""

from __future__ import annotations

import bisect
import hashlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpusticky.backends.base import power_of_two
from gpusticky.backends.job import Job
from gpusticky.backends.program import REFUSED
from gpusticky.engine.run import Progress
from gpusticky.engine.work import Work, path_steps_left
from gpusticky.errors import InputError, StepFault, duration, note
from gpusticky.expressions.numbers import MAX_PATHS
from gpusticky.expressions.operations import Array
from gpusticky.model.outcome import is_certain
from gpusticky.schemes.precision import choose_precision
from gpusticky.schemes.validity import fault, most_steps, require_valid
from gpusticky.schemes.warnings import model_warnings
from gpusticky.statistics.extrapolation import MARGIN, Fit, cheapest, informed, ladder_steps, next_stage
from gpusticky.studies.accuracy.intervals import FEWEST_PATHS, ROUNDING, Answer, answer_from
from gpusticky.studies.accuracy.low_order import PROPER_WALL, faked_barriers
from gpusticky.studies.accuracy.survey import Survey, Unmet, take_survey, too_short
from gpusticky.studies.inputs.settings import Averaging
from gpusticky.studies.runs.diagnostics import is_singular, share_of_steps
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.state import Ladder, LevelPlan

# The path counts that a level may have: doubling at first, and then eight to a doubling.
PATH_COUNTS = (*(2**k for k in range(8, 17)), *(round(2 ** (8 + k / 8)) << 8 for k in range(1, 47 * 8)))
_FIRST_PATHS = 2**12
_MOST_FAULTS = 10
_MOST_REFUSED = 0.02  # of the finest level's steps. The allowance for bias counts the share up to this.
_REFUSALS_FALL = 0.9  # at least, as h is cut to a quarter. At a thin wall they fall as √h.
# In path-steps of sticky Brownian motion.
SEARCH = 2**33  # spent on an event that paths hardly meet, or on telling an answer from 0
_DRY_PILOT = 2**30
_FIRST_STAGE = 2**30
_OUT_OF_REACH = 2**42  # for the first stage: hours on a processor


def level_work(level: LevelPlan, base: Job, survey: Survey, times: Sequence[float]) -> Work:
    """Its label sets it apart from levels whose sums have another meaning."""
    job = survey.job(replace(base, precision=level.precision), level.steps, times)
    form = (job.grid, tuple(job.program.diagnostics))
    label = level.precision + (f" {hashlib.sha256(repr(form).encode()).hexdigest()[:8]}" if any(form) else "")
    return Work(job, level.paths, label, PATH_COUNTS)


def _refused(work: Work) -> float:
    return share_of_steps([work], REFUSED) or 0.0


def _allowed_count(paths: float) -> int:
    return PATH_COUNTS[min(bisect.bisect_left(PATH_COUNTS, paths), len(PATH_COUNTS) - 1)]


class Refinement:
    """The answer so far is always that of `state.ladder`."""

    def __init__(self, session: Session, base: Job, times: Sequence[float], unit: int) -> None:
        """`base` has the model, the seed and the scheme. Equal steps fit the `times` if `unit` divides their number."""
        self.session = session
        self.state = session.state
        self.base = base
        self.model = base.model
        self.times = times
        self.unit = unit
        self.settings: Averaging = session.state.settings
        assert self.settings.tolerance is not None
        self.tolerance = self.settings.tolerance
        self.survey = Survey(unit)
        self.coarsest = unit
        self.faults = 0
        self.wants_float64 = all(is_certain(self.model, tree) for tree in self.model.question.observables)
        self.works: dict[tuple[int, str], Work] = {}
        self.answer: Answer | None = None
        self.planned_from: Fit | None = None
        self.final_plan: dict[int, int] = {}  # the paths for each number of steps, as far as can be foreseen
        self.start = time.monotonic()
        self.told = 0.0
        self.drawn = 0  # path-steps, in this run
        self.compiled: set[str] = set()  # the precisions
        for warning in model_warnings(self.model):
            self.state.warnings.add(warning)

    def _take_survey(self) -> None:
        survey = take_survey(
            self.base, self.times, self.unit, not self.settings.no_variance_reduction, self._require_time
        )
        if 16 * survey.coarsest > most_steps(self.model, self.settings.scheme):
            raise InputError("--tolerance needs three step sizes, and the finest would pass the limit on steps.")
        require_valid([self.model], self.settings.scheme, survey.coarsest)
        self.survey = survey
        self.coarsest = survey.coarsest
        if limit := survey.limit:
            if self._first_stage_effort * FEWEST_PATHS > _OUT_OF_REACH:
                raise too_short(limit)
            note(f"The step size is held below {limit.h:.2g} by {limit.cause}.")
        for cause in survey.causes[:1]:
            is_faked = survey.roughness.barrier or faked_barriers(self.model)
            note(
                f"The error is taken to fall only as √h, since {cause}. That costs many "
                f"steps.{f' {PROPER_WALL}' if is_faked else ''}"
            )

    @property
    def _first_stage_effort(self) -> float:
        """For each path."""
        job = self.survey.job(self.base, 16 * self.coarsest, self.times)
        return job.length * job.effort

    @property
    def path_steps(self) -> int:
        return sum(work.path_steps for work in self.works.values())

    @property
    def effort(self) -> float:
        return self.path_steps * self.state.works[-1].job.effort

    def work_at(self, steps: int) -> Work:
        if self.wants_float64 and self.settings.precision == "auto":
            asked = "float64"
        else:
            asked = self.settings.precision
        precision = choose_precision([self.model], steps, asked, self.state.warnings)
        if (steps, precision) not in self.works:
            work = self.works[steps, precision] = level_work(
                LevelPlan(steps, precision, 0), self.base, self.survey, self.times
            )
            self.state.works.append(work)
            self.session.resume([work])
        return self.works[steps, precision]

    def run(self, alongside: Callable[[], None] = lambda: None) -> None:
        """`alongside` is called once all is ready."""
        if self.session.stored and not self.session.is_dry:
            note("Resuming: the paths in the folder are used again as far as they go.")
        reason = None
        try:
            self._take_survey()
            plan: Mapping[int, int] | None = self._pilot()
            self._adopt(self._works_for(self._pilot()))
            self._compile(self.state.works)
            alongside()
            while plan:
                plan = self._stage(self._works_for(plan))
        except Unmet as why:
            if not self.state.ladder:
                self._adopt(self._works_for(dict.fromkeys(ladder_steps(16 * self.coarsest), 0)))
            reason = f"{why}. Nothing bounds the error"
            if self._is_bounded:
                reason = f"{why}. The wider interval still allows for the bias"
            self.state.warnings.add(f"--tolerance {self.tolerance} was not met: {reason}.")
        if self.state.ladder and not self.session.halt:
            self.state.ladder = replace(self.state.ladder, is_over=True, reason=reason)
            self.session.save()

    @property
    def _is_bounded(self) -> bool:
        """Whether the interval so far holds."""
        if self.answer is None or self.answer.is_heavy or is_singular(self.state.works):
            return False
        assert self.state.ladder is not None
        finest = self.state.ladder.level_plans[-1]
        return _refused(self.works[finest.steps, finest.precision]) <= _MOST_REFUSED

    def _compile(self, works: Sequence[Work]) -> None:
        """`--max-time` does not count it."""
        if any(work.missing for work in works):
            new = [work.job for work in works if work.missing and work.job.precision not in self.compiled]
            before = time.monotonic()
            self.session.prepare(new)
            self.compiled |= {job.precision for job in new}
            self.start += time.monotonic() - before

    def _pilot(self) -> dict[int, int]:
        paths = power_of_two(_FIRST_STAGE / self._first_stage_effort, FEWEST_PATHS, _FIRST_PATHS)
        return dict.fromkeys(ladder_steps(16 * self.coarsest), paths)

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
        self._compile(works)
        # After a fault the levels go one by one, so that which of them fails does not rest on timing.
        for group in (works, *([work] for work in works)):
            if left := path_steps_left(group):
                self.session.advance(group, self._progress(path_steps_left(works)), self.seconds_left)
                self.drawn += left - path_steps_left(group)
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
        self.answer = answer_from(works, self.tolerance, self.survey)
        plans = [LevelPlan(work.job.steps, work.job.precision, work.paths) for work in works]
        self.state.ladder = Ladder(plans, self.path_steps, survey=self.survey.to_record(works[-1].job))

    def _adopt_if_better(self, works: list[Work]) -> None:
        found = answer_from(works, self.tolerance, self.survey)
        if self.answer is None or (found and found.half_width.max() < self.answer.half_width.max()):
            self._adopt(works)
        elif self.state.ladder:
            self.state.ladder = replace(self.state.ladder, path_steps=self.path_steps)

    def _next_plan(self, works: list[Work]) -> dict[int, int] | None:
        answer = self.answer
        assert answer is not None
        self.final_plan = {work.job.steps: work.paths for work in works}
        if is_singular(works[1:]):
            raise Unmet("paths met singular clusters, whose chance has no limit as h falls. Give --h instead")
        if _refused(works[-1]) > _MOST_REFUSED:
            return self._unless_dry(self._with_fewer_refusals(works))
        if answer.is_converged:
            return None
        self._require_time()
        if not answer.lacks_events:
            return self._unless_dry(self._narrower(answer))
        if self.effort > SEARCH:
            raise Unmet(self._what_is_rare(answer))
        return self._unless_dry({work.job.steps: _allowed_count(4 * work.paths) for work in works})

    def _with_fewer_refusals(self, works: list[Work]) -> dict[int, int]:
        """Paths that hardly move agree with each other at any step size, so such levels say nothing of the answer."""
        _, middle, finest = works
        if _refused(finest) > _REFUSALS_FALL * _refused(middle):
            raise Unmet(
                f"{_refused(finest):.0%} of the steps were refused, and shorter steps do not lower that. The walls or "
                "bonds leave a path no room to move"
            )
        self._require_time()
        return self._plan_above(middle.job.steps // 2, works)

    def _what_is_rare(self, answer: Answer) -> str:
        if answer.is_heavy:
            return (
                "a handful of paths make up the variance, so its tail is too heavy for a standard error. Bound it "
                "with min()"
            )
        if answer.lacks_branch and not (answer.unseen | answer.thin).any():
            worth = max(branch.worth for branch in self.survey.branches.values())
            return (
                f"a branch of the observable that is worth about {worth:.1g} was seen too seldom to bound its share. "
                "Estimate that term apart"
            )
        return f"{'too few paths met' if answer.thin.any() else 'no path saw'} the rare outcomes"

    def _narrower(self, answer: Answer) -> dict[int, int]:
        """The paths of the next stage. It also sets `final_plan`, the forecast of what the tolerance will need."""
        fit = self.planned_from = informed(answer.fit, self.planned_from or answer.fit)
        wanted = np.where(answer.unseen, np.inf, np.maximum(answer.allowed - answer.hidden / 2, answer.allowed / 2))
        done = {work.job.steps: work.paths for work in self.works.values()}
        limit = most_steps(self.model, self.settings.scheme)
        error_models = partial(self.survey.errors, self.base)
        if isinstance(self.tolerance, str) and np.any((np.abs(fit.mean) < answer.half_width) & ~answer.unseen):
            self._mind_zero()
            self.final_plan = {}
        else:
            fit = self._with_enough_digits(fit, wanted)
            final = cheapest(fit, MARGIN * wanted, done, range(fit.steps, limit + 1), error_models)
            if final is None or max(final.values()) > MAX_PATHS / 2:
                raise Unmet(
                    f"it is finer than {self.state.works[-1].job.precision} and the limits on steps and paths allow"
                )
            self.final_plan = {steps: _allowed_count(paths) for steps, paths in final.items()}
            self._tell_time()

        stage = next_stage(fit, wanted, done, range(max([fit.steps, *self.final_plan]), limit + 1), error_models)
        plan = {steps: _allowed_count(paths) for steps, paths in stage.items()}
        if max(plan) == fit.steps and all(paths <= done[steps] for steps, paths in plan.items()):
            return {steps: _allowed_count(done[steps] + 1) for steps in plan}
        return plan

    def _mind_zero(self) -> None:
        if self.effort > SEARCH:
            raise Unmet("the answer cannot be told from 0, so no share of it can be met; give a plain number")
        if self.state.effort.seconds > 1 and not self.told:
            note("The answer is close to 0 so far, which a relative --tolerance may never meet.")
            self.told = 1.0

    def _with_enough_digits(self, fit: Fit, wanted: Array) -> Fit:
        """Later stages go to float64 if float32's rounding would take up much of the tolerance."""
        if self.settings.precision != "auto" or not np.any(wanted < 20 * ROUNDING["float32"] * fit.scale):
            return fit
        self.wants_float64 = True
        return replace(fit, rounding=ROUNDING["float64"] * (fit.scale + np.abs(fit.mean)))

    def _require_time(self) -> None:
        if self.seconds_left < 0:
            raise Unmet(f"--max-time {self.settings.max_time:g} ran out. Raise it, or ask for less")

    def _unless_dry(self, plan: dict[int, int]) -> dict[int, int] | None:
        """A dry run takes only the first, cheap stages."""
        stage, whole = (sum(steps * paths for steps, paths in each.items()) for each in (plan, self.final_plan))
        is_costly = stage * self.state.works[-1].job.effort > _DRY_PILOT or stage > whole / 4 > 0
        if self.session.is_dry and is_costly:
            return None
        return plan

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self.start

    @property
    def seconds_left(self) -> float:
        return (self.settings.max_time or math.inf) - self._elapsed

    @property
    def path_steps_ahead(self) -> int:
        done = {work.job.steps: work.paths - work.missing for work in self.works.values()}
        job = self.state.works[-1].job
        return int(
            job.length
            / job.steps
            * sum(steps * max(paths - done.get(steps, 0), 0) for steps, paths in self.final_plan.items())
        )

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
        listener = self.session.workplace.progress
        earlier = self.drawn
        total = earlier + max(left, self.path_steps_ahead)
        seconds = self._elapsed
        if listener is None:
            return None
        return lambda stage: listener(Progress(earlier + stage.done, total, seconds + stage.seconds))
