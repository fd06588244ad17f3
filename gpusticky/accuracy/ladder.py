"""A ladder: three rungs, each a number of steps with its paths. The steps grow fourfold from one rung to the next."""

from __future__ import annotations

import bisect
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpusticky.accuracy.survey import Survey
from gpusticky.backends.job import Job
from gpusticky.engine.record import Json
from gpusticky.engine.work import Work

FEWEST_PATHS = 2**8  # of a rung, for its standard error to hold
FEWEST_CHECKING_PATHS = 2**5  # at a finer step, whose standard error is taken from a rung

PathCounts = dict[int, int]  # the paths for each number of steps, coarsest first


def _path_counts() -> tuple[int, ...]:
    """Doubling up to 2¹⁶, and then eight to a doubling, in multiples of 256, to beyond the limit on paths."""
    counts = [2**power for power in range(8, 17)]
    for eighths in range(1, 47 * 8):
        counts.append(256 * round(2 ** (8 + eighths / 8)))
    return tuple(counts)


# The numbers of paths that a rung may have. Sums are kept up to each, so that a later run can replay every stage.
_PATH_COUNTS = _path_counts()
_BOUNDARIES = (FEWEST_CHECKING_PATHS, 2 * FEWEST_CHECKING_PATHS, 4 * FEWEST_CHECKING_PATHS, *_PATH_COUNTS)


def allowed_count(paths: float) -> int:
    """The fewest paths that a rung may have, from so many up."""
    index = bisect.bisect_left(_PATH_COUNTS, paths)
    return _PATH_COUNTS[min(index, len(_PATH_COUNTS) - 1)]


@dataclass(frozen=True)
class Rung:
    steps: int
    precision: str
    paths: int

    @classmethod
    def of(cls, work: Work) -> Rung:
        return cls(work.job.steps, work.job.precision, work.paths)

    def work(self, base: Job, survey: Survey, times: Sequence[float]) -> Work:
        """With no paths drawn yet. Its label sets it apart from rungs whose sums have another meaning."""
        job = survey.job(replace(base, precision=self.precision), self.steps, times)
        label = self.precision
        diagnostics = tuple(job.program.diagnostics)
        if job.grid or diagnostics:
            digest = hashlib.sha256(repr((job.grid, diagnostics)).encode()).hexdigest()
            label += f" {digest[:8]}"
        return Work(job, self.paths, label, _BOUNDARIES)


@dataclass(frozen=True)
class Checked:
    """What paths at far finer steps have said of a ladder's interval."""

    steps: int | None = None  # the most, among those that agree with it. None until some do.
    is_refuted: bool = False  # some disagree


@dataclass(frozen=True)
class Ladder:
    """How far a run to a tolerance has got."""

    rungs: list[Rung]  # those behind the answer so far, coarsest first
    path_steps: int  # on the way here, earlier stages included
    is_over: bool = False
    reason: str | None = None  # why the tolerance was not met
    survey: Json | None = None  # what is needed to read the rungs' sums; format 2 has none
    checked: Checked | None = None  # formats 2 and 3 have none, and their verdicts stand without it

    def to_record(self) -> Json:
        return {
            "rungs": self.rungs,
            "path_steps": self.path_steps,
            "is_over": self.is_over,
            "reason": self.reason,
            "survey": self.survey,
            "checked": self.checked,
        }

    @classmethod
    def stored(cls, record: Json) -> Ladder:
        rungs = [Rung(**rung) for rung in record["rungs"]]
        checked = None
        if record.get("checked"):
            checked = Checked(**record["checked"])
        return cls(rungs, record["path_steps"], record["is_over"], record.get("reason"), record.get("survey"), checked)

    def works_among(self, works: Sequence[Work]) -> list[Work]:
        """Of a run's works, the one for each rung, with only the paths that count in the answer."""
        by_kind = {(work.job.steps, work.job.precision): work for work in works}
        counted = []
        for rung in self.rungs:
            work = by_kind[rung.steps, rung.precision]
            counted.append(Work(work.job, rung.paths, spans=work.spans))
        return counted
