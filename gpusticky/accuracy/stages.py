"""The next stage of a run whose tolerance is not met yet: a search for what is rare, or a narrower interval."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gpusticky.accuracy.answer import ROUNDING, Answer
from gpusticky.accuracy.findings import Unmet
from gpusticky.accuracy.ladder import PathCounts, allowed_count
from gpusticky.accuracy.planning import MOST_REFINEMENT, Outlook, Paths, Planner, outlook_from
from gpusticky.accuracy.runner import Goal, Runner
from gpusticky.accuracy.survey import Survey
from gpusticky.accuracy.works import RungWorks
from gpusticky.expressions.numbers import MAX_PATHS
from gpusticky.expressions.operations import Array
from gpusticky.schemes.error_models.base import RUNG_RATIO
from gpusticky.schemes.validity import most_steps

# In path-steps of sticky Brownian motion: what is spent on an event that paths hardly meet, or on telling an answer
# from 0, before a run gives up.
SEARCH = 2**33
_SEARCH_GROWTH = 4  # of the paths, in each stage of a search for rare events
_ROOM_FOR_ROUNDING = 20  # a tolerance below so many times the rounding of float32 takes float64


class Stages:
    """Each method gives the plan of the next stage, or raises `Unmet`."""

    def __init__(self, goal: Goal, runner: Runner, works: RungWorks) -> None:
        self.goal = goal
        self.runner = runner
        self.works = works
        self.forecast: PathCounts = {}  # what the tolerance will need, as far as can be foreseen
        self._outlook: Outlook | None = None

    @property
    def _has_searched_enough(self) -> bool:
        return self.works.path_steps * self.works.newest_job.effort > SEARCH

    def forget_outlook(self) -> None:
        """After a ladder that has proved wrong."""
        self._outlook = None

    def search(self, answer: Answer, rungs: PathCounts) -> PathCounts:
        """More paths on the same rungs, for an answer that `lacks_events`."""
        if self._has_searched_enough:
            raise Unmet(_what_is_rare(answer, self.works.survey))
        return {steps: allowed_count(_SEARCH_GROWTH * paths) for steps, paths in rungs.items()}

    def narrower(self, answer: Answer) -> PathCounts:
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
        most_refinement = MOST_REFINEMENT
        if self.works.survey.local:  # the coarsest rung has a large error, which foretells far too many steps
            most_refinement = RUNG_RATIO
        return Planner(
            outlook,
            terms_for=partial(self.works.survey.error_terms, self.goal.base),
            paths_done=self.works.paths_asked,
            most_steps=most_steps(self.goal.base.model, self.goal.base.scheme_name),
            most_refinement=most_refinement,
        )

    def _forecast(self, planner: Planner, wanted: Array) -> PathCounts:
        needed = planner.to_the_end(wanted)
        if needed is None or max(needed.values()) > MAX_PATHS / 2:
            raise Unmet(f"it is finer than {self.works.newest_job.precision} and the limits on steps and paths allow")
        return _rounded_up(needed)

    def _with_enough_digits(self, outlook: Outlook, wanted: Array) -> Outlook:
        """Later stages go to float64 if float32's rounding would take up much of the tolerance."""
        fit = outlook.fit
        is_too_fine = np.any(wanted < _ROOM_FOR_ROUNDING * ROUNDING["float32"] * fit.plain_spread)
        if self.goal.precision != "auto" or not is_too_fine:
            return outlook
        self.works.wants_float64 = True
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
