"""The types of the arguments that the studies share."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, TypedDict

from gpusticky.model.numbers import Number, Numbers
from gpusticky.model.problem import Problem, ProblemOptions
from gpusticky.running.run import Progress

Place = str | os.PathLike[str]
Source = Problem | Place | None


class LocalOptions(TypedDict, total=False):
    """How to sample on this machine."""

    seed: Number | None
    backend: str | None
    precision: str | None
    threads: Number | None
    devices: Numbers | None
    out: Place | None
    progress: Callable[[Progress], None] | None


class RunOptions(LocalOptions, total=False):
    scheduler: Any  # an address, or a `distributed.Client`


class SamplingOptions(ProblemOptions, RunOptions, total=False):
    """The options of a study that averages over paths."""


class PathsOptions(ProblemOptions, LocalOptions, total=False):
    """The options of a study that keeps its paths."""
