"""Taking a simulation's steps, so that a fault or Ctrl-C leaves every path at one and the same time."""

from __future__ import annotations

import threading

import numpy as np

from gpusticky.accuracy.diagnostics import warn_about_steps
from gpusticky.backends.arrays import on_host
from gpusticky.backends.base import Sampler
from gpusticky.backends.faults import explain_steps
from gpusticky.backends.job import Batch
from gpusticky.backends.program import DURATION, REFUSED, SINGULAR
from gpusticky.errors import StepFault, Warnings
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME
from gpusticky.studies.simulation.paths import SteppedPaths

# By backend, the path-steps of sticky Brownian motion between two saved states: some tenths of a second.
_STRETCH = {"numpy": 2**24, "cpu": 2**28, "cuda": 2**35}
_FEWEST_STEPS = {"numpy": 1, "cpu": 16, "cuda": 64}  # in a stretch, so that saving costs little beside it
_FEWEST_PATHS = 2**10  # with fewer, a step takes about as long as with so many
_FIRST_LOOK = 16  # steps. Refused steps are counted each time that the steps have doubled from there.
_NEVER = threading.Event()


def advance_to(paths: SteppedPaths, sampler: Sampler, end: int, warnings: Warnings) -> None:
    ensemble = paths.ensemble
    job = paths.build.job
    work = max(ensemble.batch.size, _FEWEST_PATHS) * job.effort
    stretch = max(int(_STRETCH[sampler.backend] / work), _FEWEST_STEPS[sampler.backend])
    first = ensemble.step
    while ensemble.step < end:
        ensemble.save()
        try:
            ensemble.advance(min(ensemble.step + stretch, end), _NEVER)
        except BaseException:
            ensemble.restore()
            raise
        if not ensemble.is_finite(job.program.state_rows):
            raise _undone(paths, sampler)
        paths.given_places = None
        paths.is_at_start = False
    if _has_passed_a_look(first, end) and not paths.has_warned:
        _warn_about_refusals(paths, warnings)


def _has_passed_a_look(first: int, end: int) -> bool:
    look = _FIRST_LOOK
    while look <= first:
        look *= 2
    return look <= end


def _undone(paths: SteppedPaths, sampler: Sampler) -> StepFault:
    """Goes back to the saved state, and says what went wrong after it."""
    ensemble = paths.ensemble
    job = paths.build.job
    end = ensemble.step
    is_finite = np.isfinite(ensemble.rows()[: job.program.state_rows]).all(axis=0)
    path = int(np.argmin(is_finite))
    ensemble.restore()

    def walk(batch: Batch, rows: Array | None, begin: int, end: int) -> Array:
        return sampler.walk(batch, rows, begin, end, _NEVER)

    own = paths.values.selected(np.array([path]))
    trees = [check.holds for check in job.program.checks]
    trees += [component.measured for component in job.model.process.components]
    params = own.for_trees(trees + job.model.process.coefficients)
    rows = ensemble.rows()[:, [path]]
    fault = explain_steps(Batch(job, ensemble.batch.first + path, 1), walk, rows, range(ensemble.step, end), params)
    message = str(fault).replace(f"path {ensemble.batch.first + path} ", f"path {path} ")
    fault.args = (f"{message} All paths are left at t = {ensemble.time:.6g}.",)
    return fault


def _warn_about_refusals(paths: SteppedPaths, warnings: Warnings) -> None:
    job = paths.build.job
    counts = job.program.diagnostics
    if REFUSED not in counts:
        return
    trees = [counts[REFUSED], counts[SINGULAR], counts.get(DURATION, TIME)]
    refused, singular, duration = on_host(paths.evaluate(trees)).sum(axis=0)
    steps = max(duration / job.h, 1.0)
    count = len(warnings)
    warn_about_steps(job.model.process, job.h, refused / steps, singular / steps, warnings)
    paths.has_warned = len(warnings) > count  # the share changes with time, so it is told only once
