"""A run to a stated tolerance, in stages. Each stage narrows the interval by a set factor.

A stage's plan rests only on the sums of the stages before it, and those are over fixed ranges of paths. So the
answer does not depend on the workers or on timing, and a run in the same folder replays its stages at no cost.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gpusticky.accuracy.answer import Answer, answer_from
from gpusticky.accuracy.findings import Unmet
from gpusticky.accuracy.ladder import FEWEST_PATHS, Ladder, PathCounts, Rung
from gpusticky.accuracy.runner import Goal, Runner
from gpusticky.accuracy.stages import Stages
from gpusticky.accuracy.survey import Survey, out_of_reach, take_survey
from gpusticky.accuracy.works import RungWorks
from gpusticky.backends.base import power_of_two
from gpusticky.engine.work import Work
from gpusticky.errors import InputError, Warnings
from gpusticky.schemes.error_models.base import FINEST_OVER_COARSEST
from gpusticky.schemes.validity import fault, most_steps, require_valid
from gpusticky.statistics.extrapolation import ladder_steps

# Efforts, in path-steps of sticky Brownian motion.
_FIRST_STAGE = 2**30  # at most, for the first stage's finest rung
_OUT_OF_REACH = 2**42  # for the first stage: hours on a processor
_DRY_STAGE = 2**30  # at most, for one stage of a dry run

_DRY_SHARE = 0.25  # of the whole run: a dry run takes no larger stage
_FIRST_PATHS = 2**12  # at most, on each rung
_MOST_RESTARTS = 10  # on a finer ladder, after a step that proved invalid
_REFUSALS_FALL = 0.9  # at least, as h is cut to a quarter. At a thin wall they fall as √h.


class Refinement:
    """`answer` is always that of `ladder`."""

    def __init__(self, goal: Goal, runner: Runner, warnings: Warnings) -> None:
        self.goal = goal
        self.runner = runner
        self.warnings = warnings
        self.model = goal.base.model
        self.scheme = goal.base.scheme_name

        self.works = RungWorks(goal, runner, warnings)
        self.stages = Stages(goal, runner, self.works)
        self.ladder: Ladder | None = None
        self.answer: Answer | None = None
        self._coarsest = goal.unit  # the steps from which a ladder starts
        self._restarts = 0

    @property
    def survey(self) -> Survey:
        return self.works.survey

    @property
    def path_steps_ahead(self) -> int:
        """By the forecast."""
        return self.works.path_steps_to(self.stages.forecast)

    def run(self, when_ready: Callable[[], None]) -> None:
        """`when_ready` is called once the first stage is compiled."""
        reason = None
        try:
            self._take_survey()
            first_plan = self._start_ladder()
            self.runner.compile(self.works.for_plan(first_plan))
            when_ready()
            plan: PathCounts | None = first_plan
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
        self.works.survey = survey
        self._coarsest = survey.coarsest
        if survey.limit and self._first_effort_per_path() * FEWEST_PATHS > _OUT_OF_REACH:
            raise out_of_reach(survey.limit)
        self.runner.tell_survey(survey)

    def _give_up(self, why: Unmet) -> str:
        """Returns the reason that the result gives."""
        if not self.ladder:
            self._adopt(self.works.for_plan(self._first_ladder(paths=0)))
        if self.answer and self.answer.holds:
            reason = f"{why}. The wider interval still allows for the bias"
        else:
            reason = f"{why}. Nothing bounds the error"
        self.warnings.add(f"--tolerance {self.goal.tolerance} was not met: {reason}.")
        return reason

    def _first_ladder(self, paths: int) -> PathCounts:
        return dict.fromkeys(ladder_steps(FINEST_OVER_COARSEST * self._coarsest), paths)

    def _first_effort_per_path(self) -> float:
        job = self.survey.job(self.goal.base, FINEST_OVER_COARSEST * self._coarsest, self.goal.times)
        return job.length * job.effort

    def _start_ladder(self) -> PathCounts:
        """Returns the plan of its first stage."""
        paths = power_of_two(_FIRST_STAGE / self._first_effort_per_path(), FEWEST_PATHS, _FIRST_PATHS)
        plan = self._first_ladder(paths)
        self._adopt(self.works.for_plan(plan))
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
        works = self.works.for_plan(plan)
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
        whole = sum(steps * paths for steps, paths in self.stages.forecast.items())
        return stage * self.works.newest_job.effort > _DRY_STAGE or 0 < _DRY_SHARE * whole < stage

    def _record(self, ladder: Ladder) -> None:
        self.ladder = ladder
        self.runner.record(ladder)

    def _adopt(self, works: list[Work]) -> None:
        """Make these the rungs behind the answer."""
        self.answer = answer_from(works, self.goal.tolerance, self.survey)
        rungs = [Rung.of(work) for work in works]
        self._record(Ladder(rungs, self.works.path_steps, survey=self.survey.to_record(works[-1].job)))

    def _adopt_if_narrower(self, works: list[Work]) -> None:
        """For a stage that was cut short."""
        partial_answer = answer_from(works, self.goal.tolerance, self.survey)
        if self.answer is None or (partial_answer and partial_answer.half_width.max() < self.answer.half_width.max()):
            self._adopt(works)
        elif self.ladder:
            self._record(replace(self.ladder, path_steps=self.works.path_steps))

    def _next_plan(self, works: list[Work]) -> PathCounts | None:
        """None if the tolerance is met."""
        answer = self.answer
        assert answer is not None
        rungs = {work.job.steps: work.paths for work in works}
        self.stages.forecast = rungs
        if answer.is_singular:
            raise Unmet("paths met singular clusters, whose chance has no limit as h falls. Give --h instead")
        if answer.refuses_too_many:
            return self._with_fewer_refusals(answer, works)
        if answer.is_met:
            return None

        self.runner.require_time()
        if answer.lacks_events:
            return self.stages.search(answer, rungs)
        return self.stages.narrower(answer)

    def _with_fewer_refusals(self, answer: Answer, works: list[Work]) -> PathCounts:
        if answer.refused_on_finest > _REFUSALS_FALL * answer.refused_on_middle:
            raise Unmet(
                f"{answer.refused_on_finest:.0%} of the steps were refused, and shorter steps do not lower that. The "
                "walls or bonds leave a path no room to move"
            )
        self.runner.require_time()
        _, middle, _ = works
        return self._restart_from(middle.job.steps, works)
