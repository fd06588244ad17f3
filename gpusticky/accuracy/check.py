"""A few paths at far finer steps, whose mean must agree with an interval before that is believed.

Three rungs that all step over a feature can agree on a wrong value, and no list of rules knows every feature. Far
finer steps see it whatever it is, and such faults are so large that a few paths are enough. The check cannot see a bias
that is within a few of its own standard errors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gpusticky.accuracy.answer import Answer
from gpusticky.accuracy.ladder import FEWEST_CHECKING_PATHS, PathCounts
from gpusticky.backends.base import power_of_two
from gpusticky.engine.work import Work
from gpusticky.expressions.operations import Array

# Each of two step sizes gets this effort, in path-steps of sticky Brownian motion, so that no clock decides an answer.
LEAST_EFFORT = 2**27  # about a tenth of a second on one core
_SHARE_OF_RUN = 0.03  # or this share of what the run has cost, if that is more

# By how many times the finest rung's step is divided. Of 36 wrong answers in a trial, 64 caught 30, and 1024 two more.
_FIRST_FACTORS = (64, 16)  # the first that the effort pays `_ENOUGH_PATHS` for, or else the last
_SECOND_FACTORS = (1024, 256)  # the first that it pays the fewest paths for, if any
_ENOUGH_PATHS = 256
_MOST_PATHS = 2**24

# NumPy pays for each step as if it had so many paths, so its check has one step size, and that is the least fine.
_NUMPY_PATHS = 2**10
_NUMPY_PATH_EFFORT = 2**14  # some seconds. Where a path would cost more, the step is divided only
_LEAST_FACTOR = 4  # by this.

# In standard errors beyond the interval, for one outcome. A false alarm would make a run 16 to 1024 times as long.
_SUSPECT = 2.5  # more paths are drawn
_ALARM = 3.5  # they still disagree
MORE_PATHS = 4  # times as many, each time
MOST_LOOKS = 3


class Allowance(NamedTuple):
    """What the check may spend, and what a path on the finest rung costs."""

    run_effort: float
    effort_of_a_path: float
    most_steps: int
    is_compiled: bool


def check_plan(finest: int, allowance: Allowance) -> PathCounts:
    """The paths for each number of steps. It is empty if the limit on steps leaves no room."""
    effort = max(LEAST_EFFORT, _SHARE_OF_RUN * allowance.run_effort)

    def paths_at(factor: int) -> float:
        if factor * finest > allowance.most_steps:
            return 0.0
        return effort / (factor * allowance.effort_of_a_path)

    coarsest = _FIRST_FACTORS[-1]
    if not paths_at(coarsest):
        return {}
    if not allowance.is_compiled:
        if coarsest * allowance.effort_of_a_path > _NUMPY_PATH_EFFORT:
            coarsest = _LEAST_FACTOR
        return {coarsest * finest: power_of_two(paths_at(coarsest), FEWEST_CHECKING_PATHS, _NUMPY_PATHS)}

    first = next((factor for factor in _FIRST_FACTORS if paths_at(factor) >= _ENOUGH_PATHS), coarsest)
    plan = {first * finest: power_of_two(paths_at(first), FEWEST_CHECKING_PATHS, _MOST_PATHS)}
    for factor in _SECOND_FACTORS:
        if paths_at(factor) >= FEWEST_CHECKING_PATHS:
            plan[factor * finest] = power_of_two(paths_at(factor), FEWEST_CHECKING_PATHS, _MOST_PATHS)
            break
    return plan


def distance_from(answer: Answer, work: Work, spread: Array) -> float:
    """How many standard errors the work's mean lies beyond the interval, as if it had one outcome.

    `spread` is the standard deviation that is assumed for one path's outcome.
    """
    fit = answer.fit
    tally = work.tally
    stderr = spread / math.sqrt(tally.paths)
    # The finer steps have a bias too: that of the finest rung, scaled by the order.
    own_bias = np.abs(fit.correction) * (fit.steps / work.job.steps) ** fit.order
    beyond = np.abs(tally.means - fit.mean) - answer.half_width - own_bias
    with np.errstate(all="ignore"):
        distances = np.where(beyond > 0, beyond / stderr, 0.0)
    largest = float(distances.max())
    # Bonferroni's bound on the chance that any of them lies so far out.
    chance = min(distances.size * float(ndtr(-largest)), 0.5)
    if chance == 0:
        return largest
    return -float(ndtri(chance))


def suspects(answer: Answer, works: Sequence[Work]) -> list[Work]:
    """Those that would be unusual if the answer were right, and its spread with it."""
    return [work for work in works if distance_from(answer, work, answer.fit.spread) > _SUSPECT]


def first_alarm(answer: Answer, works: Sequence[Work]) -> Work | None:
    """The coarsest of these that disagrees beyond doubt.

    A small sample may lack the large values that make up a variance, or have one by chance. So the spread is taken to
    be the larger of its own and the answer's.
    """
    alarms = []
    for work in works:
        own_spread = work.tally.stderrs * math.sqrt(work.tally.paths)
        if distance_from(answer, work, np.maximum(own_spread, answer.fit.spread)) > _ALARM:
            alarms.append(work)
    return min(alarms, key=lambda work: work.job.steps, default=None)
