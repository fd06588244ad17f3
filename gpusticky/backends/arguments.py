"""A job as the compiled kernels take it. The layouts are those of `kernels/arguments.h`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpusticky.backends.job import Batch, Job, Trace, require_finite
from gpusticky.backends.source import Code, write_code
from gpusticky.model.tree import Array

WALLS = ("NONE_STICKY", "HALF_LINE", "LOWER_STICKY", "BOTH_STICKY")


@dataclass(frozen=True)
class Arguments:
    code: Code
    walls: int  # an index into WALLS
    rows: int  # of the state: see `Path::each`
    setup: Array  # in the job's precision
    setup64: Array
    bins: Array | None


def struct(values: list[float] | list[int], dtype: type | str) -> Array:
    """A C struct of like members, as the one-element structured array that CuPy passes by value."""
    with np.errstate(over="ignore"):  # float32 never reads the observable's constants
        members = np.array(values, dtype=dtype)
    return members.view([("members", dtype, (len(values),))])


@lru_cache(maxsize=256)
def arguments_of(job: Job) -> Arguments:
    scheme = job.scheme
    model = scheme.model
    code, constants = write_code(job)
    kappas = (job.problem.kappa, job.problem.upper_kappa)
    places = (0.0, model.upper)
    # A finite stand-in for 1/0, so large that λ is 1 to the last bit.
    loosest = [1e18 / float(scheme.width(at if math.isfinite(at) else 0.0)) for at in places]
    values = [model.x0, model.upper, scheme.h]
    values += [min(1 / kappa, cap) if kappa else cap for kappa, cap in zip(kappas, loosest, strict=True)]
    values += [at if kappa == math.inf else -1.0 for at, kappa in zip(places, kappas, strict=True)]
    for term, factor in ((model.observable, 1), (model.running, 1), (model.discount, scheme.h)):
        values += [factor * jump if kappa else 0.0 for jump, kappa in zip(term.jumps, kappas, strict=True)]
    values += constants

    if kappas[1]:
        walls = "BOTH_STICKY"
    elif kappas[0]:
        walls = "HALF_LINE" if math.isinf(model.upper) else "LOWER_STICKY"
    else:
        walls = "NONE_STICKY"
    rows = 7 if job.every else 5 if model.discount else 3 if model.running else 1
    bins = None
    if job.bins:
        low, high, number = job.bins
        bins = struct([low, number / (high - low), number], "float64")
    return Arguments(code, WALLS.index(walls), rows, struct(values, job.precision), struct(values, "float64"), bins)


def launch(batch: Batch, stride: int, begin: int, end: int) -> Array:
    job = batch.job
    key1, key0 = divmod(job.seed, 2**32)
    high, low = divmod(batch.first, 2**32)
    if low + batch.size > 2**32:
        raise ValueError("A batch must not cross a multiple of 2**32.")
    return struct([key0, key1, job.steps, low, high, batch.size, stride, begin, end, job.every], "uint32")


def kept(job: Job, begin: int, end: int) -> slice:
    """Which of a trace's states the steps [begin, end) give."""
    return slice(begin // job.every, end // job.every)


def read_totals(batch: Batch, state: Array, into: Trace) -> None:
    """Fill in a trace's sums from the final state."""
    state = state[:, : batch.size].astype(np.float64)
    into.last[:] = state[0]
    into.running[:] = state[1] - state[2] if batch.job.scheme.model.running else 0
    into.alive[:] = state[5] - state[6]
    require_finite(batch, state[0])
