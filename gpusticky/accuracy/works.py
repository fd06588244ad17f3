"""The works of a run to a tolerance: one for each number of steps and precision that a stage has asked for."""

from __future__ import annotations

from gpusticky.accuracy.ladder import PathCounts, Rung
from gpusticky.accuracy.runner import Goal, Runner
from gpusticky.accuracy.survey import Survey
from gpusticky.backends.job import Job
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.model.outcome import is_certain
from gpusticky.schemes.precision import choose_precision, float32_failure

# With more steps, a step's width nears the margin that float32 leaves at a stop, and paths may never end.
_FINEST_FOR_A_STOP = 2**17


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
        return [self._work_at(steps, self._precision_at(steps), paths) for steps, paths in plan.items()]

    def for_check(self, plan: PathCounts, precision: str) -> list[Work]:
        """They keep the ladder's `precision` wherever that can work, since they look only for a large error."""
        works = []
        for steps, paths in plan.items():
            own_precision = precision
            if self._fails_in_float32(steps) or (self._goal.base.model.process.stop and steps > _FINEST_FOR_A_STOP):
                own_precision = "float64"
            works.append(self._work_at(steps, own_precision, paths))
        return works

    def _precision_at(self, steps: int) -> str:
        asked = self._goal.precision
        if asked == "auto" and self.wants_float64:
            asked = "float64"
        model = self.survey.model(self._goal.base.model)
        if asked == "auto" and self.survey.local and self._fails_in_float32(steps):
            return "float64"
        return choose_precision([model], steps, asked, self._warnings)

    def _fails_in_float32(self, steps: int) -> bool:
        survey = self.survey
        model = survey.model(self._goal.base.model)
        shortest = survey.shortest(steps, model.time)
        if survey.local and any(zone.has_no_size for zone in survey.local.zones):
            shortest *= steps // survey.coarsest
        return float32_failure(model, shortest) is not None

    def _work_at(self, steps: int, precision: str, paths: int) -> Work:
        goal = self._goal
        if (steps, precision) not in self._works:
            work = Rung(steps, precision, paths=0).work(goal.base, self.survey, goal.times)
            self._works[steps, precision] = work
            self._runner.add(work)
        work = self._works[steps, precision]
        work.paths = max(work.paths, paths)
        return work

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
