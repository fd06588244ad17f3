"""All that a result is made from, whether it comes from a run or from a record."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypedDict, TypeVar

from gpusticky.engine.record import Json, restore
from gpusticky.engine.run import Effort
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.model.problem import Problem
from gpusticky.output.files import plain
from gpusticky.studies.common.settings import Sampling, Stepping

S = TypeVar("S", bound=Sampling)


class SampledMembers(TypedDict):
    warnings: list[str]
    backend: str | None
    scheme: str
    precision: str
    seed: int
    steps_per_second: float
    partial: bool
    settings: dict[str, Any]


@dataclass(frozen=True)
class Rung:
    """One of the three levels behind an answer to a tolerance."""

    steps: int
    precision: str
    paths: int


@dataclass(frozen=True)
class Climb:
    """How far a run to a tolerance has got."""

    rungs: list[Rung]
    path_steps: int  # on the way here, pilots included
    is_over: bool = False


@dataclass
class State(Generic[S]):
    command: str
    problem: Problem | None
    settings: S
    warnings: Warnings
    works: list[Work] = field(default_factory=list)
    effort: Effort = field(default_factory=Effort)
    climb: Climb | None = None

    @classmethod
    def stored(cls, snapshot: Json, settings: type[S]) -> State[S]:
        """With no works yet."""
        problem = Problem(**snapshot["problem"]) if snapshot["problem"] else None
        state = cls(snapshot["command"], problem, settings(**snapshot["settings"]), Warnings())
        state.effort = Effort(**snapshot["effort"])
        for message in snapshot["warnings"]:
            state.warnings.add(message)
        if climb := snapshot.get("climb"):
            state.climb = Climb([Rung(**rung) for rung in climb["rungs"]], climb["path_steps"], climb["is_over"])
        return state

    def fill(self, snapshot: Json, works: list[Work]) -> None:
        """Take these works, with the paths that the snapshot asked for and those that it has."""
        targets = {(target["label"], target["steps"]): target["paths"] for target in snapshot["targets"]}
        for work in works:
            work.paths = work.paths if work.fences else targets[work.label, work.job.steps]
        restore(snapshot["spans"], works)
        self.works = works

    @property
    def asked(self) -> Problem:
        assert self.problem is not None
        return self.problem

    def header(self) -> Json:
        own = {"command": self.command, "problem": self.problem, "settings": self.settings, "warnings": self.warnings}
        return plain(own | ({"climb": self.climb} if self.climb else {}))

    def members(self) -> SampledMembers:
        settings = self.settings
        precision, partial = settings.precision, any(work.missing for work in self.works)
        if self.climb:
            precision = "+".join(sorted({rung.precision for rung in self.climb.rungs}))
            partial = not self.climb.is_over
        return SampledMembers(
            warnings=self.warnings,
            backend="+".join(self.effort.backends) or None,
            scheme=settings.scheme if isinstance(settings, Stepping) else "uniform",
            precision=precision,
            seed=settings.seed,
            steps_per_second=self.effort.rate,
            partial=partial,
            settings={each.name: getattr(settings, each.name) for each in fields(settings)},
        )
