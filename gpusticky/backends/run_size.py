"""Whether a run is too small to gain from a GPU.

This is a model: no GPU has been timed. It uses no clock and no cache, so a command always makes the same choice
on the same machine.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from gpusticky.backends.cpu import FEWEST_PACKED
from gpusticky.backends.job import Job

_CORE_RATE = 1e9  # steps of sticky Brownian motion a second, as `make bench` finds for one core
_GPU_START_SECONDS = 1.0  # a guess, for importing CuPy, opening a context and loading the kernels

# While a GPU's thread takes one step, a core takes about so many. Both are from counts of instructions.
_THREAD_LAG = 100
_THREAD_LAG_AMONG_WALLS = 1000  # a warp then runs the loops of all its threads, on arrays in memory


def is_too_small_for_gpu(paths: Mapping[Job, int], threads: int) -> bool:
    """Whether the CPU would be done before a GPU had started and taken one path of each job to its end."""
    cpu_seconds = 0.0
    gpu_seconds = _GPU_START_SECONDS
    for job, count in paths.items():
        if count:
            path_seconds = job.length * job.effort / _CORE_RATE
            cpu_seconds += count * path_seconds / _busy_threads(job, count, threads)
            gpu_seconds += _thread_lag(job) * path_seconds
    return cpu_seconds < gpu_seconds


def _busy_threads(job: Job, paths: int, threads: int) -> int:
    if job.packs:
        return min(threads, math.ceil(paths / FEWEST_PACKED))
    return threads


def _thread_lag(job: Job) -> int:
    if len(job.model.process.named_walls) > 1:
        return _THREAD_LAG_AMONG_WALLS
    return _THREAD_LAG
