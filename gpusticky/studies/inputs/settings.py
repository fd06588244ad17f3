"""Options once they are read. A result's `settings` are these as JSON, and with its problem they repeat the run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from gpusticky.backends.job import Job, job_at
from gpusticky.backends.selection import Hardware
from gpusticky.model.model import Model
from gpusticky.schemes.registry import FIRST_SCHEME
from gpusticky.studies.inputs.arguments import Listener


@dataclass(frozen=True, kw_only=True)
class Sampling:
    seed: int
    precision: str
    backend: str


@dataclass(frozen=True, kw_only=True)
class Stepping(Sampling):
    scheme: str = FIRST_SCHEME
    max_steps: int | None = None  # where paths run until they stop

    def job(self, model: Model, h: float, checkpoints: Path | None = None) -> Job:
        job = job_at(model, h, self.seed, self.precision, self.scheme)
        return replace(job, checkpoints=checkpoints, max_steps=self.max_steps or job.max_steps)


@dataclass(frozen=True, kw_only=True)
class Averaging(Stepping):
    """Either a step size and a number of paths, or a tolerance: a number, or a share like "0.1%"."""

    h: float | None
    paths: int | None
    tolerance: float | str | None = None
    max_time: float | None = None
    no_variance_reduction: bool = False


@dataclass(frozen=True)
class Workplace:
    """Where and how a run is done. None of it changes a path."""

    hardware: Hardware
    scheduler: object  # None, an address, or a `distributed.Client`
    out: Path | None
    progress: Listener | None
