"""The choice of the next ladder, for means whose errors are known."""

import numpy as np
import pytest

from gpusticky.accuracy.planning import Planner, outlook_from
from gpusticky.schemes.error_models.base import SMOOTH, ErrorTerms
from gpusticky.statistics.extrapolation import Sample, extrapolate, ladder_steps

TERMS = ErrorTerms(SMOOTH, 0.0)
WANTED = np.array([1e-4])


def fit_of(error, plan):
    """One path's outcome has the spread 1."""
    samples = [Sample(n, paths, np.array([2.0 + error(1 / n)]), np.array([paths**-0.5])) for n, paths in plan.items()]
    return extrapolate(samples, TERMS, 0.0)


def planner_for(error):
    fit = fit_of(error, dict.fromkeys(ladder_steps(64), 10**6))
    return Planner(outlook_from(fit), lambda steps: TERMS, paths_done={}, most_steps=2**20)


def test_a_plan_meets_its_goal_and_goes_finer_only_for_bias():
    plan = planner_for(lambda h: 0).to_the_end(WANTED)
    assert max(plan) == 64
    assert fit_of(lambda h: 0, plan).half_width == pytest.approx(0.98 * WANTED, rel=1e-6)
    assert max(planner_for(lambda h: 30 * h**1.5).to_the_end(WANTED)) >= 2**13


def test_a_stage_far_from_the_goal_narrows_the_interval_threefold():
    planner = planner_for(lambda h: 0)
    stage = planner.next_stage(WANTED, foreseen_steps=64)
    narrowing = planner.outlook.fit.half_width / fit_of(lambda h: 0, stage).half_width
    assert narrowing == pytest.approx(3 / 0.98, rel=1e-6)


def test_there_is_no_plan_for_a_bias_that_the_limit_on_steps_leaves():
    assert planner_for(lambda h: 1e7 * h**1.5).to_the_end(WANTED) is None
