"""All that a result is made from, whether it comes from a run or from a record."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypedDict, TypeVar

from gpusticky.accuracy.diagnostics import share_of_steps, warn_about
from gpusticky.accuracy.ladder import Ladder
from gpusticky.backends.program import REFUSED
from gpusticky.engine.record import Json, restore, targets_in
from gpusticky.engine.run import Effort
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.model.problem import Problem
from gpusticky.output.files import plain
from gpusticky.schemes.registry import FIRST_SCHEME
from gpusticky.studies.inputs.settings import Sampling, Stepping

S = TypeVar("S", bound=Sampling)
_LADDER_KEY = "climb"  # the record's name for it


class SampledMembers(TypedDict):
    warnings: list[str]
    backend: str | None
    scheme: str
    precision: str
    seed: int
    steps_per_second: float
    partial: bool
    refused: float | None
    settings: dict[str, Any]


@dataclass
class State(Generic[S]):
    command: str
    problem: Problem | None
    settings: S
    warnings: Warnings
    works: list[Work] = field(default_factory=list)
    effort: Effort = field(default_factory=Effort)
    ladder: Ladder | None = None

    @classmethod
    def stored(cls, snapshot: Json, settings: type[S]) -> State[S]:
        """With no works yet."""
        problem = None
        if snapshot["problem"]:
            problem = Problem(**snapshot["problem"])
        state = cls(snapshot["command"], problem, settings(**snapshot["settings"]), Warnings())
        state.effort = Effort(**snapshot["effort"])
        for message in snapshot["warnings"]:
            state.warnings.add(message)
        if snapshot.get(_LADDER_KEY):
            state.ladder = Ladder.stored(snapshot[_LADDER_KEY])
        return state

    def fill(self, snapshot: Json, works: list[Work]) -> None:
        """Take these works, with the paths that the snapshot asked for and those that it has."""
        targets = targets_in(snapshot)
        for work in works:
            if not work.boundaries:  # a ladder sets its own counts
                work.paths = targets[work.key]
        restore(snapshot["spans"], works)
        self.works = works

    @property
    def asked(self) -> Problem:
        assert self.problem is not None
        return self.problem

    def header(self) -> Json:
        """What a snapshot holds besides its sums."""
        header: Json = {
            "command": self.command,
            "problem": self.problem,
            "settings": self.settings,
            "warnings": self.warnings,
        }
        if self.ladder:
            header[_LADDER_KEY] = self.ladder.to_record()
        return plain(header)

    def _works_in_the_answer(self) -> list[Work]:
        if self.ladder is None:
            return self.works
        # The coarsest level only gauges the bias.
        finer = [(level.steps, level.precision) for level in self.ladder.rungs[1:]]
        return [work for work in self.works if (work.job.steps, work.job.precision) in finer]

    def members(self) -> SampledMembers:
        """The members that every sampled result has. This also raises the warnings from the run's diagnostics."""
        settings = self.settings
        if self.ladder:
            precisions = {level.precision for level in self.ladder.rungs}
            precision = "+".join(sorted(precisions))
            partial = not self.ladder.is_over
        else:
            precision = settings.precision
            partial = any(work.missing for work in self.works)

        works = self._works_in_the_answer()
        coarsest_first = sorted(works, key=lambda work: work.job.steps)
        warn_about(coarsest_first, self.warnings)
        return SampledMembers(
            warnings=self.warnings,
            backend="+".join(self.effort.backends) or None,
            scheme=settings.scheme if isinstance(settings, Stepping) else FIRST_SCHEME,
            precision=precision,
            seed=settings.seed,
            steps_per_second=self.effort.rate,
            partial=partial,
            refused=share_of_steps(works, REFUSED),
            settings={option.name: getattr(settings, option.name) for option in fields(settings)},
        )
