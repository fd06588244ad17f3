"""The `numpy` backend: the scheme of `model/layer.py` on arrays of paths. It needs no compiler."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpusticky.backends.base import Flag, Sampler, power_of_two, stretches
from gpusticky.backends.job import WEIGHT_UNIT, Batch, Bins, Job, Tally, Trace, require_finite
from gpusticky.backends.philox import philox
from gpusticky.model.layer import Scheme
from gpusticky.model.tree import Array

# Long enough to pay for a call into NumPy, and short enough to stay in the cache.
_LENGTH = 2**15


def uniforms(batch: Batch, stop: Flag) -> Iterator[Array]:
    """u for each step in turn, one value a path."""
    job = batch.job
    high, low = divmod(batch.first, 2**32)
    index = np.arange(low, low + batch.size).astype(np.uint32)
    key = (job.seed % 2**32, job.seed >> 32)
    for begin, end in stretches(job.steps, min(4 * _LENGTH / batch.size, 256), stop):
        blocks = np.arange(begin // 4, (end + 3) // 4)[:, None]
        words = philox((blocks, job.steps, index, high), key)
        for k in range(end - begin):
            u = words[k % 4][k // 4].astype(job.precision)
            u += 0.5
            u *= 2.0**-32
            yield u


def _histogram(scheme: Scheme, bins: Bins, x: Array) -> Array:
    slot = np.clip((x - bins.low) * (bins.number / (bins.high - bins.low)) + 1, 0, bins.number + 1).astype(int)
    for wall in scheme.model.walls:
        slot[x == wall.at] = bins.number + 2 + wall.side
    rows = np.zeros(bins.shape, np.uint64)
    rows[0] = np.bincount(slot, minlength=bins.shape[1])
    for wall in scheme.sticky_walls:
        weights = np.floor(scheme.weight(x, wall) * WEIGHT_UNIT + 0.5)
        rows[1 + wall.side] = np.bincount(slot, weights, minlength=bins.shape[1])
    return rows


class NumpySampler(Sampler):
    backend = "numpy"
    label = "NumPy"

    def prepare(self, job: Job) -> None:
        """There is nothing to compile."""

    def batch_size(self, job: Job) -> int:
        return power_of_two(2**27 / (job.steps * job.effort), 2**9, _LENGTH)

    def tally(self, batch: Batch, stop: Flag) -> Tally:
        job = batch.job
        with np.errstate(all="ignore"):
            x, outcome = self._walk(batch, None, stop)
            shifted = outcome - outcome[0]
            sums = np.array([outcome[0], shifted.sum(), np.square(shifted).sum()])
            return Tally.of(batch, sums, _histogram(job.scheme, job.bins, x) if job.bins else None)

    def trace(self, batch: Batch, into: Trace, stop: Flag) -> None:
        with np.errstate(all="ignore"):
            self._walk(batch, into, stop)

    def _walk(self, batch: Batch, into: Trace | None, stop: Flag) -> tuple[Array, Array]:
        """Each path's last state and its outcome, in float64."""
        job = batch.job
        scheme = job.scheme
        model, h = scheme.model, scheme.h
        x = np.full(batch.size, model.x0, job.precision)
        running, alive = np.zeros(batch.size), np.zeros(batch.size)
        rate = scheme.value(model.discount, x).astype(np.float64)
        exponent = np.zeros(batch.size)  # the trapezoid sum of r

        for k, u in enumerate(uniforms(batch, stop), 1):
            if model.running:
                g = scheme.value(model.running, x)
                running += g * np.exp(-h * exponent) if model.discount else g
            if into:
                alive += ~np.any([x == wall.at for wall in model.walls if wall.kappa == math.inf], axis=0)
            x = scheme.step(x, u)
            if model.discount:
                before, rate = rate, scheme.value(model.discount, x).astype(np.float64)
                exponent += (before + rate) / 2
            if into and k % job.every == 0:
                into.x[:, k // job.every - 1] = x

        require_finite(batch, x)
        if into:
            into.last[:], into.running[:], into.alive[:] = x, running, alive
        x = np.where(x == model.upper, model.upper, x.astype(np.float64))  # the wall as float64 holds it
        return x, np.exp(-h * exponent) * scheme.value(model.observable, x) + h * running

    def philox(self, counter: Sequence[int], key: Sequence[int]) -> list[int]:
        return [int(word[0]) for word in philox(counter, key)]
