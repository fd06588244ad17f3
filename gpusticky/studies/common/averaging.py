"""What `estimate` and `curve` share: means at one step size, or to a tolerance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import lcm
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.engine.record import Json
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.model.model import Model
from gpusticky.model.steps import fraction
from gpusticky.output.layout import Table, count, known_to, number
from gpusticky.solvers.scales import Limit
from gpusticky.statistics.extrapolation import WEIGHTS
from gpusticky.studies.common.accuracy import Answer, answer_from
from gpusticky.studies.common.plan import Plan, make_plan, plan_to_tolerance
from gpusticky.studies.common.session import Session
from gpusticky.studies.common.settings import Averaging
from gpusticky.studies.common.solutions import Solutions
from gpusticky.studies.common.state import State
from gpusticky.studies.common.tolerance import Climber, rung_work

A = TypeVar("A", bound=Averaging)


@dataclass(frozen=True)
class WeightedLevel:
    """An extrapolated mean is the sum of each level's `mean` times its `weight`. The coarsest only gauges the bias.

    For a curve, `mean` and `stderr` are those of the first observable at T.
    """

    h: float
    steps: int
    paths: int
    mean: float | None
    stderr: float | None
    weight: float


def level_table(levels: Sequence[WeightedLevel]) -> Table:
    rows = [
        [
            fraction(each.h),
            count(each.paths),
            known_to(each.mean, each.stderr),
            number(each.stderr, ".1e"),
            f"{each.weight:.4g}",
        ]
        for each in levels
    ]
    return Table(["h", "paths", "mean", "stderr", "weight"], rows)


def warn_if_missed(answer: Answer | None, limit: Limit | None, warnings: Warnings) -> None:
    """The reference is only a check: it has no part in the answer."""
    if answer and limit:
        miss = np.abs(answer.fit.mean - limit.values.ravel()) - limit.errors.ravel()
        if np.any(miss > 2.5 * answer.half_width):
            warnings.add(
                "The reference lies far outside the interval. Do not trust either before gpusticky sweep shows why."
            )


class Averager(Generic[A]):
    """`shares` are the times of the outcomes, as fractions of T."""

    def __init__(self, state: State[A], model: Model, shares: Sequence[Fraction] = (Fraction(1),)) -> None:
        self.state, self.model, self.shares = state, model, shares
        self.solutions = Solutions(state.warnings)
        self.shelf: Path | None = None
        self.predicts = len(shares) == len(model.question.observables) == 1

    def job(self, steps: int, precision: str) -> Job:
        settings, marks = self.state.settings, tuple(int(share * steps) for share in self.shares)
        return Job(self.model, steps, settings.seed, precision, settings.scheme, marks, shelf=self.shelf)

    def _single_work(self) -> Work:
        settings = self.state.settings
        assert settings.h and settings.paths
        return Work(self.job(round(self.model.time / settings.h), settings.precision), settings.paths)

    def _climber(self, session: Session) -> Climber:
        return Climber(session, self.model, self.job, lcm(*(share.denominator for share in self.shares)))

    def plan(self, session: Session) -> Plan:
        problem = self.state.asked
        if self.state.settings.tolerance:
            return plan_to_tolerance(self._climber(session), problem)
        self.state.works = [self._single_work()]
        return make_plan(session, {"": problem})

    def sample(self, session: Session) -> None:
        self.shelf = session.shelf
        if not self.state.settings.tolerance:
            self.state.works = [self._single_work()]
            self.solutions.find_during(session, session.sample, predicting=self.predicts)
            return
        self.solutions.find_during(session, self._climber(session).run, predicting=False)
        if self.predicts and not session.halt and not self.state.settings.max_time:
            self.solutions.find(self.rungs()[1:])

    def reopen(self, snapshot: Json) -> None:
        climb = self.state.climb
        works = [rung_work(rung, self.job) for rung in climb.rungs] if climb else [self._single_work()]
        self.state.fill(snapshot, works)
        self.solutions.find(works, predicting=False)
        self.solutions.find(works[-2:], predicting=self.predicts and not self.state.settings.max_time)

    def rungs(self) -> list[Work]:
        """The three levels behind an answer to a tolerance, each with the paths that count."""
        assert self.state.climb is not None
        by_key = {(work.job.steps, work.job.precision): work for work in self.state.works}
        works = [by_key[rung.steps, rung.precision] for rung in self.state.climb.rungs]
        return [
            Work(work.job, rung.paths, spans=work.spans)
            for work, rung in zip(works, self.state.climb.rungs, strict=True)
        ]

    def answer(self) -> Answer | None:
        assert self.state.settings.tolerance is not None
        answer = answer_from(self.rungs(), self.state.settings.tolerance)
        if answer and answer.fit.is_slow:
            self.state.warnings.add(
                "The levels close in more slowly than h, so the allowance for bias is one that holds down to order 1/2."
            )
        return answer

    def predicted(self) -> float | None:
        """What the extrapolation would give with no noise."""
        coarse, fine = (self.solutions.predictions.get(work.job) for work in self.rungs()[1:])
        return float(WEIGHTS[1:] @ [coarse.value, fine.value]) if coarse and fine else None

    def levels(self) -> list[WeightedLevel]:
        levels, last = [], -len(self.model.question.observables)
        for work, weight in zip(self.rungs(), WEIGHTS.tolist(), strict=True):
            tally = work.tally
            mean = float(tally.means[last]) if tally.paths else None
            stderr = float(tally.stderrs[last]) if tally.paths > 1 else None
            levels.append(WeightedLevel(work.job.h, work.job.steps, tally.paths, mean, stderr, weight))
        return levels
