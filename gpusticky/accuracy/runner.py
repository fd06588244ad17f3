"""What a run to a tolerance needs from its caller: a goal, and something that draws paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from gpusticky.accuracy.answer import Tolerance
from gpusticky.accuracy.ladder import Ladder
from gpusticky.accuracy.pilot import PilotHost
from gpusticky.accuracy.survey import Survey
from gpusticky.backends.job import Job
from gpusticky.engine.work import Work


@dataclass(frozen=True, eq=False)
class Goal:
    """What a run is asked for."""

    base: Job  # gives the model, the seed and the scheme
    times: Sequence[float]  # of the outcomes
    unit: int  # equal steps end on all the times if this divides their number
    tolerance: Tolerance
    precision: str  # or "auto"
    reduces_variance: bool


class Runner(PilotHost, Protocol):
    """All that rests on workers, a folder, the clock or the user."""

    @property
    def is_dry(self) -> bool:
        """Whether only a forecast is wanted."""

    @property
    def is_halted(self) -> bool:
        """Whether a signal or a failure has cut the run short."""

    @property
    def is_compiled(self) -> bool:
        """Whether paths are drawn by a compiled kernel, and not by NumPy."""

    def add(self, work: Work) -> None:
        """Take a new work into the run, and give it the paths that were stored for it."""

    def record(self, ladder: Ladder) -> None:
        """Keep this as the state of the run."""

    def compile(self, works: Sequence[Work]) -> None: ...

    def draw(self, works: Sequence[Work], may_restart: bool) -> int | None:
        """Draw the paths that are missing, as far as time allows.

        If a step proves invalid and the run `may_restart`, give the steps of the coarsest work in which it does.
        """

    def require_time(self) -> None:
        """Raise `Unmet` if none is left."""

    def tell_survey(self, survey: Survey) -> None: ...

    def tell_alarm(self, checked: Job) -> None: ...

    def tell_forecast(self) -> None: ...

    def tell_near_zero(self) -> None: ...
