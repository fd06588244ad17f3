"""How much a GPU is given at once. A batch is taken in parts that fit in memory, and a part's steps in legs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpusticky.backends.base import power_of_two
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.launch import THREADS
from gpusticky.backends.legs import ROUND
from gpusticky.backends.pacing import Pace
from gpusticky.expressions.tree import cost_of

# Path-steps that make a launch long enough to hide the host's work. Where they would take too long, `Pace` cuts it.
LAUNCH_WORK = {"float32": 2**32, "float64": 2**28}
_FINISH_WORK = LAUNCH_WORK["float64"]
BATCH_SIZES = (2**17, 2**30)  # the least fills a large GPU
_LAUNCHES = 8  # in a batch, so that the host's work on its sums hardly counts
_FEW_PATHS = 2**11  # a launch of fewer is no faster
STATE_BYTES = 2**28  # of a part
_FRAME_BYTES = 2**26  # of the graphs of a batch, which wait on the host for their census
_LEGS_A_LIFE = 4  # stopped paths are dropped only between legs, so a path's life has at least so many
_SHORTEST_PACKED_LEG = 32  # steps
_SUMS_A_BATCH = 4096  # parts × readouts × outcomes, which come back in one copy
_OUTCOMES_A_PASS = 8  # of the kernel `finish`, as in `kernels/cuda.cu`
_BROWNIAN_COST = 38  # the instructions of one step of sticky Brownian motion
_DEAR_FINISH = 2**11  # such steps. Beyond it, a part may be too small to fill the GPU.
_FEWEST_IN_A_PART = 2**10


def blocks_for(batch: Batch) -> int:
    """With a thread for each path."""
    return math.ceil(batch.size / THREADS)


def batch_size(job: Job) -> int:
    least, most = BATCH_SIZES
    if job.frames:
        bytes_a_path = len(job.frames) * job.graph_bytes
        return power_of_two(_FRAME_BYTES / bytes_a_path, THREADS, least)
    work_a_path = job.length * job.effort
    size = power_of_two(_LAUNCHES * LAUNCH_WORK[job.precision] / work_a_path, least, most)
    sums_a_part = len(job.readouts) * len(job.program.outcomes)
    most_parts = power_of_two(_SUMS_A_BATCH / sums_a_part, 1, _SUMS_A_BATCH)
    return min(size, part_size(job) * most_parts)


def part_size(job: Job) -> int:
    program = job.program
    bytes_a_path = np.dtype(job.precision).itemsize * len(program.starts)
    fit_in_memory = STATE_BYTES / bytes_a_path

    # What finishes a part is one launch too. It works in float64, and must also keep within the time for one.
    passes = math.ceil(len(program.outcomes) / _OUTCOMES_A_PASS)
    finishing = cost_of(program.outcomes + program.placements) * passes / _BROWNIAN_COST
    finish_in_time = _FINISH_WORK / max(finishing, 1)

    least, most = BATCH_SIZES
    if finishing > _DEAR_FINISH:
        least = min(least, _FEWEST_IN_A_PART)
    return power_of_two(min(fit_in_memory, finish_in_time), least, most)


class Live:
    """The paths of a batch that have not stopped."""

    def __init__(self, batch: Batch, pace: Pace, *, resumes: bool = False) -> None:
        self.resumes = resumes  # whether the state is given, even at the step 0
        self.batch = batch
        self.pace = pace
        self.count = batch.size
        self.is_listed = False  # until a leg has listed them, they are all the paths
        self.lists: list[Any] = []  # on the GPU: the one that the last leg read, and the one that it filled

    def most_steps(self, begin: int) -> float:
        """In the leg from the step `begin`."""
        job = self.batch.job
        if not self.count:
            return math.inf
        enough = LAUNCH_WORK[job.precision] / (max(self.count, _FEW_PATHS) * job.effort)
        if job.packs and self.count > _FEW_PATHS:
            enough = min(enough, max(job.length / _LEGS_A_LIFE, _SHORTEST_PACKED_LEG))
        return min(max(enough, ROUND), self.pace.most_steps(begin, self.count))
