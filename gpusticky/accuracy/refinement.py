"""A run to a stated tolerance, in stages. Each stage narrows the interval by a set factor.

The interval is checked at far finer steps after a ladder's first stage, and again before the tolerance is called met.

A stage's plan rests only on the sums of the stages before it, and those are over fixed ranges of paths. So the
answer does not depend on the workers or on timing, and a run in the same folder replays its stages at no cost.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gpusticky.accuracy.answer import Answer, answer_from
from gpusticky.accuracy.check import MORE_PATHS, MOST_LOOKS, Allowance, check_plan, first_alarm, suspects
from gpusticky.accuracy.findings import Unmet
from gpusticky.accuracy.ladder import (
    FEWEST_CHECKING_PATHS,
    FEWEST_PATHS,
    Checked,
    Ladder,
    PathCounts,
    Rung,
    allowed_count,
)
from gpusticky.accuracy.runner import Goal, Runner
from gpusticky.accuracy.stages import Stages
from gpusticky.accuracy.survey import Survey
from gpusticky.accuracy.surveying import out_of_reach, take_survey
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
        self._checks: list[Work] = []  # those that the present ladder has been checked against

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
        survey = take_survey(goal.base, goal.times, goal.unit, goal.reduces_variance, self.runner)
        if FINEST_OVER_COARSEST * survey.coarsest > most_steps(self.model, self.scheme):
            raise InputError("--tolerance needs three step sizes, and the finest would pass the limit on steps.")
        self.model = survey.model(self.model)
        self.works.survey = survey
        self._require_valid(survey.coarsest)
        self._coarsest = survey.coarsest
        if survey.limit and self._first_effort_per_path() * FEWEST_PATHS > _OUT_OF_REACH:
            raise out_of_reach(survey.limit)
        self.runner.tell_survey(survey)

    @property
    def _has_one_step_size(self) -> bool:
        """Otherwise the longest step is not the one that a wall's curvature is to be set against."""
        return self.survey.local is None

    def _require_valid(self, steps: int) -> None:
        if self._has_one_step_size:
            require_valid([self.model], self.scheme, steps)

    def _give_up(self, why: Unmet) -> str:
        """Returns the reason that the result gives."""
        if not self.ladder:
            self._adopt(self.works.for_plan(self._first_ladder(paths=0)))
        if not (self.answer and self.answer.holds):
            reason = f"{why}. Nothing bounds the error"
        elif self._checked().steps:
            reason = f"{why}. The wider interval still allows for the bias"
        else:
            reason = f"{why}. The interval was not checked at finer steps, so it may not allow for the bias"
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
        plan = self._first_ladder(allowed_count(max(paths, self.survey.fewest_paths)))
        self._adopt(self.works.for_plan(plan))
        return plan

    def _restart_from(self, coarsest: int, given_up: list[Work]) -> PathCounts:
        self._restarts += 1
        self._coarsest = coarsest
        self._checks = []
        self._require_valid(FINEST_OVER_COARSEST * coarsest)
        # How far these had got rests on timing, so they count for nothing in later plans.
        for work in given_up:
            work.paths = 0
        return self._start_ladder()

    def _run_stage(self, plan: PathCounts) -> PathCounts | None:
        """Returns the plan for the next, if there is to be one."""
        works = self.works.for_plan(plan)
        for work in works:
            if self._has_one_step_size and fault(self.model, self.scheme, work.job.steps):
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
        alarm = self._check_if_due(works)
        if self.runner.is_halted:
            return None
        if alarm:
            return self._down_to(alarm)
        next_plan = self._next_plan(works)
        if next_plan and self.runner.is_dry and self._is_costly(next_plan):
            return None
        return next_plan

    def _check_if_due(self, rungs: list[Work]) -> Work | None:
        """Returns the work at finer steps that disagrees with the interval, if one does."""
        answer = self.answer
        assert answer is not None
        if answer.is_singular or answer.refuses_too_many:
            return None
        if answer.is_met or not self._checks:
            self._draw_checks(self._planned_checks(rungs[-1]))
        for _ in range(MOST_LOOKS - 1):
            doubtful = suspects(answer, self._drawn_checks(answer))
            for work in doubtful:
                work.paths *= MORE_PATHS
            self._draw_checks(doubtful)

        alarm = first_alarm(answer, self._drawn_checks(answer))
        self._adopt(rungs)
        is_cut_short = any(work.missing for work in self._checks)
        if is_cut_short and not (alarm or self.runner.is_halted):
            self.runner.require_time()
        return alarm

    def _planned_checks(self, finest: Work) -> list[Work]:
        job = finest.job
        steps_of_a_path = max(finest.path_steps / finest.paths, 1)
        # That limit is on the steps that a path really takes.
        most = int(most_steps(self.model, self.scheme) * min(job.steps / steps_of_a_path, 1))
        allowance = Allowance(
            self.works.path_steps * job.effort, steps_of_a_path * job.effort, most, self.runner.is_compiled
        )
        plan = check_plan(job.steps, allowance)
        if not plan:
            raise Unmet("the limit on steps leaves no room to check it at finer ones")
        return self.works.for_check(plan, job.precision)

    def _draw_checks(self, works: list[Work]) -> None:
        self._checks += [work for work in works if work not in self._checks]
        if works and not self.runner.is_halted and self.runner.draw(works, may_restart=True):
            self._checks = []
            raise Unmet("paths at far finer steps, which were to check it, blew up")

    def _drawn_checks(self, answer: Answer) -> list[Work]:
        """Those that are finer than its ladder, and have paths enough to speak."""
        finer = [work for work in self._checks if work.job.steps > answer.fit.steps]
        return [work for work in finer if work.tally.paths >= FEWEST_CHECKING_PATHS]

    def _checked(self) -> Checked:
        """For the present answer. A check that is still in doubt, or was cut short, says nothing."""
        if self.answer is None:
            return Checked()
        drawn = self._drawn_checks(self.answer)
        if first_alarm(self.answer, drawn):
            return Checked(is_refuted=True)
        if not drawn or any(work.missing for work in self._checks):
            return Checked()
        return Checked(max(work.job.steps for work in drawn))

    def _down_to(self, alarm: Work) -> PathCounts:
        """A new ladder, whose finest rung has the steps that disagreed."""
        job = alarm.job
        is_too_dear = FEWEST_PATHS * job.length * job.effort > _OUT_OF_REACH
        if is_too_dear or self._restarts >= _MOST_RESTARTS:
            raise Unmet(
                f"paths at h = {job.size} disagree with coarser ones, and steps that fine are out of reach. Some "
                "feature is too narrow for them: widen or soften it, or shorten --time"
            )
        self.runner.require_time()
        self.runner.tell_alarm(job)
        self.stages.forget_outlook()
        return self._restart_from(job.steps // FINEST_OVER_COARSEST, [])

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
        checked = self._checked()
        if checked.is_refuted:
            self.answer = answer_from(works, self.goal.tolerance, self.survey, is_refuted=True)
        rungs = [Rung.of(work) for work in works]
        survey = self.survey.to_record(works[-1].job)
        self._record(Ladder(rungs, self.works.path_steps, survey=survey, checked=checked))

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
