"""How many paths each level of a sweep gets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpusticky.backends.job import Job
from gpusticky.engine.work import Work
from gpusticky.errors import InputError, RunError, quoted
from gpusticky.expressions.numbers import MAX_PATHS, positive
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.means.step_mean import CLEAR, exact_mean
from gpusticky.studies.runs.solutions import Solutions

LEAST_PATHS = 1000  # for a standard error that is itself good to a few percent
# These two keep a count from overflowing a float. Either one is past `MAX_PATHS`, so the run is then refused.
_MOST_SPREAD_RATIO = 1e20
_MOST_DOUBLINGS = 64


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """The options that set the path counts."""

    paths: int | None = None
    growth: float | None = None
    rel_error: float | None = None
    exact: bool = False


def read_sizing(request: Request) -> Sizing:
    """An option given by the caller outranks a rival from a file."""
    given = request.given
    for rival in ("paths", "growth", "exact"):
        if "rel_error" in given and given.get(rival) not in (None, False):
            raise InputError(f"--rel-error and --{rival} both set the path counts. Give one of them.")

    has_rival = "paths" in given or "growth" in given or given.get("exact")
    if "rel_error" in request and not has_rival:
        share = positive(request.get("rel_error"), "--rel-error")
        if share >= 1:
            raise InputError(f"--rel-error {quoted(request.get('rel_error'))}: give a share below 1, such as 0.05.")
        return Sizing(rel_error=share)

    paths = request.paths()
    growth = positive(request.get("growth", 1), "--growth")
    return Sizing(paths=paths, growth=growth, exact=request.flag("exact"))


def paths_for_share(job: Job, share: float, solutions: Solutions) -> int:
    """The paths that make the standard error this share of the weak error: (spread / (share · error))²."""
    solutions.solve(job)
    baseline = solutions.reference(job)
    if baseline is None:
        raise RunError("--rel-error needs the reference, and there is none. Give --paths instead.")
    level = exact_mean(job, baseline, solutions.require_prediction(job))
    if not (level.error and level.resolved):
        raise InputError(
            f"--rel-error {share:g}: at h = {job.size} the weak error is "
            f"within {CLEAR * level.noise:.1g} of zero, so no path count would resolve it. Give --paths instead."
        )
    ratio = min(level.spread / share / abs(level.error), _MOST_SPREAD_RATIO)
    return max(LEAST_PATHS, math.ceil(ratio**2))


def _grown(paths: int, growth: float, halvings: float) -> int:
    """paths · growth^halvings, and at least 1."""
    if halvings * math.log2(growth) >= _MOST_DOUBLINGS:
        return paths * 2**_MOST_DOUBLINGS
    factor = growth**halvings
    if factor.is_integer():  # a float would round a count above 2^53
        return max(1, paths * int(factor))
    return max(1, round(paths * factor))


def count_paths(works: Sequence[Work], sizing: Sizing, solutions: Solutions) -> None:
    """Set each work's `paths`. The first work has the coarsest h."""
    if sizing.exact:
        return
    coarsest = works[0].job.h
    for work in works:
        if sizing.rel_error:
            cause = f"--rel-error {sizing.rel_error:g}"
            work.paths = paths_for_share(work.job, sizing.rel_error, solutions)
        else:
            growth = sizing.growth or 1.0
            cause = f"--growth {growth:g}"
            halvings = math.log2(coarsest / work.job.h)
            work.paths = _grown(sizing.paths or 1, growth, halvings)
        if work.paths > MAX_PATHS:
            raise InputError(f"{cause} needs more paths at h = {work.job.size} than the limit of 2^63. Ask for fewer.")
