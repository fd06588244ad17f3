"""Runs to a tolerance with no paths: each range of them gets normal sums about the scheme's noise-free value.

All else is the real run, so this shows its cost and its coverage at tolerances that would take hours to sample.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any
from unittest import mock

import numpy as np

from gpusticky.engine.work import Span, Work
from gpusticky.model.model import Model
from gpusticky.schemes.registry import SCHEMES
from gpusticky.solvers.prediction import Prediction, predict
from gpusticky.statistics.tally import Tally
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.solutions import Solutions


@cache
def noise_free(model: Model, steps: int, scheme: str = "uniform") -> Prediction:
    return predict(SCHEMES[scheme](model.process, steps), model)


def _advance(session: Session, works: Sequence[Work], *_: Any) -> None:
    for work in works:
        job = work.job
        value, _error, spread = noise_free(job.model, job.steps, job.scheme_name)
        for first, end in list(work.gaps()):
            paths = end - first
            total = spread * math.sqrt(paths) * np.random.default_rng([job.seed, job.steps, first]).normal()
            work.add(Span(first, Tally.of([paths], np.array([value, total, spread**2 * paths]))))


@contextmanager
def unsolved() -> Iterator[None]:
    """With no reference or prediction beside the answer, which never rests on them."""
    with mock.patch.object(Solutions, "find"):
        yield


@contextmanager
def replayed() -> Iterator[None]:
    with unsolved(), mock.patch.object(Session, "advance", _advance):
        yield
