"""All that a result is made from, whether it comes from a run or from a record."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypedDict, TypeVar

from gpusticky.accuracy.diagnostics import share_of_steps, warn_about
from gpusticky.accuracy.ladder import Ladder
from gpusticky.backends.program import REFUSED
from gpusticky.engine.record import Json, restore
from gpusticky.engine.run import Effort
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.model.problem import Problem
from gpusticky.output.files import plain
from gpusticky.schemes.registry import FIRST_SCHEME
from gpusticky.studies.inputs.settings import Sampling, Stepping

S = TypeVar("S", bound=Sampling)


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
        if snapshot["problem"]:
            problem = Problem(**snapshot["problem"])
        else:
            problem = None
        state = cls(snapshot["command"], problem, settings(**snapshot["settings"]), Warnings())
        state.effort = Effort(**snapshot["effort"])
        for message in snapshot["warnings"]:
            state.warnings.add(message)
        if ladder := snapshot.get("climb"):  # the record's name for it
            state.ladder = Ladder.stored(ladder)
        return state

    def fill(self, snapshot: Json, works: list[Work]) -> None:
        """Take these works, with the paths that the snapshot asked for and those that it has."""
        targets = {(target["label"], target["steps"]): target["paths"] for target in snapshot["targets"]}
        for work in works:
            if work.boundaries:
                work.paths = work.paths
            else:
                work.paths = targets[work.label, work.job.steps]
        restore(snapshot["spans"], works)
        self.works = works

    @property
    def asked(self) -> Problem:
        assert self.problem is not None
        return self.problem

    def header(self) -> Json:
        own = {"command": self.command, "problem": self.problem, "settings": self.settings, "warnings": self.warnings}
        return plain(own | ({"climb": self.ladder.to_record()} if self.ladder else {}))

    def members(self) -> SampledMembers:
        settings = self.settings
        precision = settings.precision
        partial = any(work.missing for work in self.works)
        if self.ladder:
            precision = "+".join(sorted({level.precision for level in self.ladder.rungs}))
            partial = not self.ladder.is_over
        counted = self.works
        if self.ladder:  # the coarsest level only gauges the bias
            finer = [(level.steps, level.precision) for level in self.ladder.rungs[1:]]
            counted = [work for work in self.works if (work.job.steps, work.job.precision) in finer]
        warn_about(sorted(counted, key=lambda work: work.job.steps), self.warnings)
        return SampledMembers(
            warnings=self.warnings,
            backend="+".join(self.effort.backends) or None,
            scheme=settings.scheme if isinstance(settings, Stepping) else FIRST_SCHEME,
            precision=precision,
            seed=settings.seed,
            steps_per_second=self.effort.rate,
            partial=partial,
            refused=share_of_steps(counted, REFUSED),
            settings={each.name: getattr(settings, each.name) for each in fields(settings)},
        )
