"""The works of a run to a tolerance: one for each number of steps and precision that a stage has asked for."""

from __future__ import annotations

from gpusticky.accuracy.ladder import PathCounts, Rung
from gpusticky.accuracy.runner import Goal, Runner
from gpusticky.accuracy.survey import Survey
from gpusticky.backends.job import Job
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.model.outcome import is_certain
from gpusticky.schemes.precision import choose_precision


class RungWorks:
    """A work keeps its paths from one stage to the next, and serves whichever rung has its steps."""

    def __init__(self, goal: Goal, runner: Runner, warnings: Warnings) -> None:
        self._goal = goal
        self._runner = runner
        self._warnings = warnings
        self._works: dict[tuple[int, str], Work] = {}  # by steps and precision, oldest first
        self.survey = Survey(goal.unit)  # until the real one is taken
        # With no noise, rounding is all the error that there is.
        model = goal.base.model
        self.wants_float64 = all(is_certain(model, tree) for tree in model.question.observables)

    def for_plan(self, plan: PathCounts) -> list[Work]:
        """One for each rung, with at least the plan's paths."""
        works = []
        for steps, paths in plan.items():
            work = self._work_at(steps)
            work.paths = max(work.paths, paths)
            works.append(work)
        return works

    def _work_at(self, steps: int) -> Work:
        goal = self._goal
        asked = goal.precision
        if asked == "auto" and self.wants_float64:
            asked = "float64"
        precision = choose_precision([goal.base.model], steps, asked, self._warnings)
        if (steps, precision) not in self._works:
            work = Rung(steps, precision, paths=0).work(goal.base, self.survey, goal.times)
            self._works[steps, precision] = work
            self._runner.add(work)
        return self._works[steps, precision]

    @property
    def newest_job(self) -> Job:
        return list(self._works.values())[-1].job

    @property
    def paths_asked(self) -> PathCounts:
        """By all the stages so far."""
        return {work.job.steps: work.paths for work in self._works.values()}

    @property
    def path_steps(self) -> int:
        """Of all the stages so far."""
        return sum(work.path_steps for work in self._works.values())

    def path_steps_to(self, plan: PathCounts) -> int:
        """Those still to draw before every rung has the plan's paths."""
        drawn = {work.job.steps: work.paths - work.missing for work in self._works.values()}
        ahead = 0
        for steps, paths in plan.items():
            ahead += steps * max(paths - drawn.get(steps, 0), 0)
        job = self.newest_job
        return int(job.length / job.steps * ahead)
