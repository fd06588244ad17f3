"""A run to a stated tolerance, in stages. Each stage narrows the interval by a set factor.

A stage's plan rests only on the sums of the stages before it, and those are over fixed ranges of paths. So the
answer does not depend on the workers or on timing, and a run in the same folder replays its stages at no cost.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from gpusticky.accuracy.answer import ROUNDING, Answer, Tolerance, answer_from
from gpusticky.accuracy.findings import Unmet
from gpusticky.accuracy.ladder import FEWEST_PATHS, Ladder, PathCounts, Rung, allowed_count
from gpusticky.accuracy.planning import Outlook, Paths, Planner, outlook_from
from gpusticky.accuracy.survey import Survey, out_of_reach, take_survey
from gpusticky.backends.base import power_of_two
from gpusticky.backends.job import Job
from gpusticky.engine.work import Work
from gpusticky.errors import InputError, Warnings
from gpusticky.expressions.numbers import MAX_PATHS
from gpusticky.expressions.operations import Array
from gpusticky.model.outcome import is_certain
from gpusticky.schemes.error_models.base import FINEST_OVER_COARSEST
from gpusticky.schemes.precision import choose_precision
from gpusticky.schemes.validity import fault, most_steps, require_valid
from gpusticky.statistics.extrapolation import ladder_steps

# Efforts, in path-steps of sticky Brownian motion.
SEARCH = 2**33  # spent on an event that paths hardly meet, or on telling an answer from 0
_FIRST_STAGE = 2**30  # at most, for the first stage's finest rung
_OUT_OF_REACH = 2**42  # for the first stage: hours on a processor
_DRY_STAGE = 2**30  # at most, for one stage of a dry run

_DRY_SHARE = 0.25  # of the whole run: a dry run takes no larger stage
_FIRST_PATHS = 2**12  # at most, on each rung
_SEARCH_GROWTH = 4  # of the paths, in each stage of a search for rare events
_MOST_RESTARTS = 10  # on a finer ladder, after a step that proved invalid
_REFUSALS_FALL = 0.9  # at least, as h is cut to a quarter. At a thin wall they fall as √h.
_ROOM_FOR_ROUNDING = 20  # a tolerance below so many times the rounding of float32 takes float64


@dataclass(frozen=True, eq=False)
class Goal:
    """What a run is asked for."""

    base: Job  # gives the model, the seed and the scheme
    times: Sequence[float]  # of the outcomes
    unit: int  # equal steps end on all the times if this divides their number
    tolerance: Tolerance
    precision: str  # or "auto"
    reduces_variance: bool


class Runner(Protocol):
    """All that rests on workers, a folder, the clock or the user."""

    @property
    def is_dry(self) -> bool:
        """Whether only a forecast is wanted."""

    @property
    def is_halted(self) -> bool:
        """Whether a signal or a failure has cut the run short."""

    def add(self, work: Work) -> None:
        """Take a new work into the run, and give it the paths that were stored for it."""

    def record(self, ladder: Ladder) -> None:
        """Keep this as the state of the run."""

    def compile(self, works: Sequence[Work]) -> None: ...

    def draw(self, works: Sequence[Work], may_restart: bool) -> int | None:
        """Draw the paths that are missing, as far as time allows.

        If a step proves invalid and the run `may_restart`, give the steps of the coarsest work in which it does.
        """

    def require_time(self) -> None:
        """Raise `Unmet` if none is left."""

    def tell_survey(self, survey: Survey) -> None: ...

    def tell_forecast(self) -> None: ...

    def tell_near_zero(self) -> None: ...


class Refinement:
    """`answer` is always that of `ladder`."""

    def __init__(self, goal: Goal, runner: Runner, warnings: Warnings) -> None:
        self.goal = goal
        self.runner = runner
        self.warnings = warnings
        self.model = goal.base.model
        self.scheme = goal.base.scheme_name

        self.survey = Survey(goal.unit)
        self.ladder: Ladder | None = None
        self.answer: Answer | None = None
        self.forecast: PathCounts = {}  # what the tolerance will need, as far as can be foreseen

        self._works: dict[tuple[int, str], Work] = {}  # by steps and precision, oldest first
        self._coarsest = goal.unit  # the steps from which a ladder starts
        self._restarts = 0
        self._outlook: Outlook | None = None
        # With no noise, rounding is all the error that there is.
        self._wants_float64 = all(is_certain(self.model, tree) for tree in self.model.question.observables)

    def run(self, when_ready: Callable[[], None]) -> None:
        """`when_ready` is called once the first stage is compiled."""
        reason = None
        try:
            self._take_survey()
            plan: PathCounts | None = self._start_ladder()
            self.runner.compile(list(self._works.values()))
            when_ready()
            while plan:
                plan = self._run_stage(plan)
        except Unmet as why:
            reason = self._give_up(why)
        if self.ladder and not self.runner.is_halted:
            self._record(replace(self.ladder, is_over=True, reason=reason))

    def _take_survey(self) -> None:
        goal = self.goal
        survey = take_survey(goal.base, goal.times, goal.unit, goal.reduces_variance, self.runner.require_time)
        if FINEST_OVER_COARSEST * survey.coarsest > most_steps(self.model, self.scheme):
            raise InputError("--tolerance needs three step sizes, and the finest would pass the limit on steps.")
        require_valid([self.model], self.scheme, survey.coarsest)
        self.survey = survey
        self._coarsest = survey.coarsest
        if survey.limit and self._first_effort_per_path() * FEWEST_PATHS > _OUT_OF_REACH:
            raise out_of_reach(survey.limit)
        self.runner.tell_survey(survey)

    def _give_up(self, why: Unmet) -> str:
        """Returns the reason that the result gives."""
        if not self.ladder:
            self._adopt(self.works_for(self._first_ladder(paths=0)))
        if self.answer and self.answer.holds:
            reason = f"{why}. The wider interval still allows for the bias"
        else:
            reason = f"{why}. Nothing bounds the error"
        self.warnings.add(f"--tolerance {self.goal.tolerance} was not met: {reason}.")
        return reason

    # The works.

    def works_for(self, plan: PathCounts) -> list[Work]:
        """One for each rung, with at least the plan's paths."""
        works = []
        for steps, paths in plan.items():
            work = self._work_at(steps)
            work.paths = max(work.paths, paths)
            works.append(work)
        return works

    def _work_at(self, steps: int) -> Work:
        asked = self.goal.precision
        if asked == "auto" and self._wants_float64:
            asked = "float64"
        precision = choose_precision([self.model], steps, asked, self.warnings)
        if (steps, precision) not in self._works:
            work = Rung(steps, precision, paths=0).work(self.goal.base, self.survey, self.goal.times)
            self._works[steps, precision] = work
            self.runner.add(work)
        return self._works[steps, precision]

    @property
    def _newest_job(self) -> Job:
        return list(self._works.values())[-1].job

    @property
    def path_steps(self) -> int:
        """Of all the stages so far."""
        return sum(work.path_steps for work in self._works.values())

    @property
    def path_steps_ahead(self) -> int:
        """By the forecast."""
        drawn = {work.job.steps: work.paths - work.missing for work in self._works.values()}
        ahead = 0
        for steps, paths in self.forecast.items():
            ahead += steps * max(paths - drawn.get(steps, 0), 0)
        job = self._newest_job
        return int(job.length / job.steps * ahead)

    @property
    def _has_searched_enough(self) -> bool:
        return self.path_steps * self._newest_job.effort > SEARCH

    # One stage.

    def _first_ladder(self, paths: int) -> PathCounts:
        return dict.fromkeys(ladder_steps(FINEST_OVER_COARSEST * self._coarsest), paths)

    def _first_effort_per_path(self) -> float:
        job = self.survey.job(self.goal.base, FINEST_OVER_COARSEST * self._coarsest, self.goal.times)
        return job.length * job.effort

    def _start_ladder(self) -> PathCounts:
        """Returns the plan of its first stage."""
        paths = power_of_two(_FIRST_STAGE / self._first_effort_per_path(), FEWEST_PATHS, _FIRST_PATHS)
        plan = self._first_ladder(paths)
        self._adopt(self.works_for(plan))
        return plan

    def _restart_from(self, coarsest: int, given_up: list[Work]) -> PathCounts:
        self._restarts += 1
        self._coarsest = coarsest
        require_valid([self.model], self.scheme, FINEST_OVER_COARSEST * coarsest)
        # How far these had got rests on timing, so they count for nothing in later plans.
        for work in given_up:
            work.paths = 0
        return self._start_ladder()

    def _run_stage(self, plan: PathCounts) -> PathCounts | None:
        """Returns the plan for the next, if there is to be one."""
        works = self.works_for(plan)
        for work in works:
            if fault(self.model, self.scheme, work.job.steps):
                return self._restart_from(2 * work.job.steps, works)

        invalid_steps = self.runner.draw(works, may_restart=self._restarts < _MOST_RESTARTS)
        if invalid_steps:
            return self._restart_from(2 * invalid_steps, works)

        if self.runner.is_halted or any(work.missing for work in works):
            self._adopt_if_narrower(works)
            if not self.runner.is_halted:
                self.runner.require_time()
            return None

        self._adopt(works)
        next_plan = self._next_plan(works)
        if next_plan and self.runner.is_dry and self._is_costly(next_plan):
            return None
        return next_plan

    def _is_costly(self, plan: PathCounts) -> bool:
        """Whether a stage is too large for a dry run."""
        stage = sum(steps * paths for steps, paths in plan.items())
        whole = sum(steps * paths for steps, paths in self.forecast.items())
        return stage * self._newest_job.effort > _DRY_STAGE or 0 < _DRY_SHARE * whole < stage

    def _record(self, ladder: Ladder) -> None:
        self.ladder = ladder
        self.runner.record(ladder)

    def _adopt(self, works: list[Work]) -> None:
        """Make these the rungs behind the answer."""
        self.answer = answer_from(works, self.goal.tolerance, self.survey)
        rungs = [Rung.of(work) for work in works]
        self._record(Ladder(rungs, self.path_steps, survey=self.survey.to_record(works[-1].job)))

    def _adopt_if_narrower(self, works: list[Work]) -> None:
        """For a stage that was cut short."""
        partial_answer = answer_from(works, self.goal.tolerance, self.survey)
        if self.answer is None or (partial_answer and partial_answer.half_width.max() < self.answer.half_width.max()):
            self._adopt(works)
        elif self.ladder:
            self._record(replace(self.ladder, path_steps=self.path_steps))

    # The next stage.

    def _next_plan(self, works: list[Work]) -> PathCounts | None:
        """None if the tolerance is met."""
        answer = self.answer
        assert answer is not None
        self.forecast = {work.job.steps: work.paths for work in works}
        if answer.is_singular:
            raise Unmet("paths met singular clusters, whose chance has no limit as h falls. Give --h instead")
        if answer.refuses_too_many:
            return self._with_fewer_refusals(answer, works)
        if answer.is_met:
            return None

        self.runner.require_time()
        if not answer.lacks_events:
            return self._narrower(answer)
        if self._has_searched_enough:
            raise Unmet(_what_is_rare(answer, self.survey))
        return {work.job.steps: allowed_count(_SEARCH_GROWTH * work.paths) for work in works}

    def _with_fewer_refusals(self, answer: Answer, works: list[Work]) -> PathCounts:
        if answer.refused_on_finest > _REFUSALS_FALL * answer.refused_on_middle:
            raise Unmet(
                f"{answer.refused_on_finest:.0%} of the steps were refused, and shorter steps do not lower that. The "
                "walls or bonds leave a path no room to move"
            )
        self.runner.require_time()
        _, middle, _ = works
        return self._restart_from(middle.job.steps, works)

    def _narrower(self, answer: Answer) -> PathCounts:
        """The next stage toward the tolerance. It also sets the forecast."""
        # Up to half of the tolerance is set aside for rare branches. An unseen event narrows with any more paths.
        wanted = np.maximum(answer.allowed - answer.hidden / 2, answer.allowed / 2)
        wanted = np.where(answer.unseen, np.inf, wanted)
        self._outlook = outlook_from(answer.fit, self._outlook)

        may_be_zero = (np.abs(answer.fit.mean) < answer.half_width) & ~answer.unseen
        if isinstance(self.goal.tolerance, str) and may_be_zero.any():
            if self._has_searched_enough:
                raise Unmet("the answer cannot be told from 0, so no share of it can be met; give a plain number")
            self.runner.tell_near_zero()
            planner = self._planner(self._outlook)
            self.forecast = {}
        else:
            planner = self._planner(self._with_enough_digits(self._outlook, wanted))
            self.forecast = self._forecast(planner, wanted)
            self.runner.tell_forecast()

        steps_now = answer.fit.steps
        plan = _rounded_up(planner.next_stage(wanted, max(self.forecast, default=steps_now)))
        done = planner.paths_done
        adds_nothing = max(plan) == steps_now and all(paths <= done[steps] for steps, paths in plan.items())
        if adds_nothing:
            return {steps: allowed_count(done[steps] + 1) for steps in plan}
        return plan

    def _planner(self, outlook: Outlook) -> Planner:
        return Planner(
            outlook,
            terms_for=partial(self.survey.error_terms, self.goal.base),
            paths_done={work.job.steps: work.paths for work in self._works.values()},
            most_steps=most_steps(self.model, self.scheme),
        )

    def _forecast(self, planner: Planner, wanted: Array) -> PathCounts:
        needed = planner.to_the_end(wanted)
        if needed is None or max(needed.values()) > MAX_PATHS / 2:
            raise Unmet(f"it is finer than {self._newest_job.precision} and the limits on steps and paths allow")
        return _rounded_up(needed)

    def _with_enough_digits(self, outlook: Outlook, wanted: Array) -> Outlook:
        """Later stages go to float64 if float32's rounding would take up much of the tolerance."""
        fit = outlook.fit
        is_too_fine = np.any(wanted < _ROOM_FOR_ROUNDING * ROUNDING["float32"] * fit.plain_spread)
        if self.goal.precision != "auto" or not is_too_fine:
            return outlook
        self._wants_float64 = True
        rounding = ROUNDING["float64"] * (fit.plain_spread + np.abs(fit.mean))
        return Outlook(replace(fit, rounding=rounding), outlook.change)


def _rounded_up(plan: Paths) -> PathCounts:
    return {steps: allowed_count(paths) for steps, paths in plan.items()}


def _what_is_rare(answer: Answer, survey: Survey) -> str:
    """Why an answer that `lacks_events` does."""
    if answer.is_heavy:
        return (
            "a handful of paths make up the variance, so its tail is too heavy for a standard error. Bound it with "
            "min()"
        )
    if answer.thin.any():
        return "too few paths met the rare outcomes"
    if answer.lacks_branch and not answer.unseen.any():
        worth = max(branch.worth for branch in survey.branches.values())
        return (
            f"a branch of the observable that is worth about {worth:.1g} was seen too seldom to bound its share. "
            "Estimate that term apart"
        )
    return "no path saw the rare outcomes"
