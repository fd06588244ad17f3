"""Launches on a GPU are sized from the time of earlier ones. All times here are on a modelled clock."""

import math
import threading

import numpy as np
import pytest

from gpusticky.backends import cuda
from gpusticky.backends.job import Batch
from gpusticky.backends.legs import Cancelled, legs
from gpusticky.backends.pacing import LAUNCH_SECONDS, Extent, Pace
from tests.support import BROWNIAN, EVERYTHING, NEVER, job_of, stand_in, trace

WATCHDOG = 2.0
TRIMER = {"particles": {"count": 3, "links": "chain", "kappa": 1}, "time": 0.1, "observable": "bonds"}
STOPPING = BROWNIAN | {"x0": 0.5, "stop": "x >= 0.8", "observable": "t"}


def modelled_launches(step_seconds, multiprocessors, paths, steps, batches=3):
    """The seconds of each launch. 512 threads run at once on each multiprocessor, and a time is known a launch late."""
    pace = Pace(fewest_paths=256 * multiprocessors)
    launches = []
    for _ in range(batches):
        for leg in legs(job_of(BROWNIAN, steps), 0, [steps], lambda begin: pace.most_steps(begin, paths), NEVER):
            left = paths
            while left:
                taken = min(left, pace.most_paths(leg.begin, leg.end - leg.begin))
                waves = math.ceil(taken / (512 * multiprocessors))
                seconds = 5e-6 + waves * sum(map(step_seconds, range(leg.begin, leg.end)))
                if launches:
                    pace.record(*launches[-1])
                launches.append((Extent(leg.begin, leg.end - leg.begin, taken), seconds))
                left -= taken
    return np.array([seconds for _, seconds in launches])


STEP_SECONDS = {
    "one component": lambda step: 1e-4,
    "a chain of 6": lambda step: 3e-3,
    "a chain of 20": lambda step: 0.066,
    "a chain that folds": lambda step: 1e-3 * (1 + min(step, 200) / 4),
    "a cluster that comes apart": lambda step: 0.066 if step < 100 else 1e-4,
}


@pytest.mark.parametrize("name", STEP_SECONDS)
@pytest.mark.parametrize(("multiprocessors", "paths"), [(108, 2048), (108, 2**17), (10, 2**17)])
def test_launches_stay_far_below_the_watchdog_and_are_not_needlessly_short(name, multiprocessors, paths):
    seconds = modelled_launches(STEP_SECONDS[name], multiprocessors, paths, steps=1000)
    assert seconds.max() < WATCHDOG / 3
    assert seconds.size < 40 + 3 * seconds.sum() / LAUNCH_SECONDS


def test_paths_that_all_stopped_early_do_not_lengthen_the_next_launch():
    pace = Pace(fewest_paths=256)
    pace.record(Extent(begin=0, steps=64, paths=256), seconds=1e-4)
    assert pace.most_steps(0, 256) > 64
    pace.hold()
    assert pace.most_steps(0, 256) == pytest.approx(64)


def on_gpu(work, **traits):
    """What `work` makes of a sampler on such a GPU, and the launches of steps that it took."""
    device = stand_in()
    with device.standing_in(gpu := device.Gpu(**traits)):
        found = work(cuda.CudaSampler(0))
    return found, [launch for launch in gpu.ran if launch.name == "advance"]


@pytest.mark.extended
def test_particles_on_a_slow_gpu_pass_the_watchdog_with_the_same_sums():
    batch = Batch(job_of(TRIMER, 16, precision="float32"), 0, 40)
    quick, _ = on_gpu(lambda sampler: sampler.tally(batch, NEVER))
    slow, launches = on_gpu(lambda sampler: sampler.tally(batch, NEVER), seconds_per_instruction=3e-5, watchdog=2)
    assert sum(launch.seconds for launch in launches) > WATCHDOG  # so one launch would have been killed
    assert slow == quick


# It has room for one block at a time, and a step takes most of the time that is meant for a launch.
SMALL_AND_SLOW = {"multiprocessors": 1, "threads_per_multiprocessor": 256, "seconds_per_instruction": 2e-4}


@pytest.mark.parametrize("options", [EVERYTHING, STOPPING], ids=["to the end", "stopping"])
def test_cutting_the_paths_among_launches_changes_no_sum_and_no_trace(options):
    batch = Batch(job_of(options, 18), 2**32 + 5, 700)

    def work(sampler):
        return sampler.tally(batch, NEVER), trace(sampler, options, 18, "float64", size=300)

    (whole_tally, whole_trace), whole_launches = on_gpu(work)
    (cut_tally, cut_trace), cut_launches = on_gpu(work, **SMALL_AND_SLOW)
    assert whole_launches[0].blocks == 3
    uncut = [launch.blocks for launch in cut_launches if launch.blocks > 1]
    assert uncut == [2]  # the launch that fills the trace's first rows, which takes no step
    assert cut_tally == whole_tally
    for cut, whole in zip(cut_trace, whole_trace, strict=True):
        np.testing.assert_array_equal(cut, whole)


def test_a_leg_of_many_launches_can_be_called_off():
    device = stand_in()
    gpu = device.Gpu(**SMALL_AND_SLOW)

    class AfterThreeLaunches(threading.Event):
        def is_set(self):
            return len(gpu.launches) >= 3

    with device.standing_in(gpu), pytest.raises(Cancelled):
        cuda.CudaSampler(0).tally(Batch(job_of(BROWNIAN, 16), 0, 100 * 256), AfterThreeLaunches())
    assert len(gpu.launches) == 3


def test_a_quick_gpu_comes_to_one_launch_a_batch():
    device = stand_in()
    job = job_of(BROWNIAN, 64)
    with device.standing_in(gpu := device.Gpu()):
        sampler = cuda.CudaSampler(0)
        for index in range(5):
            gpu.ran.clear()
            sampler.tally(Batch(job, 256 * index, 256), NEVER)
    assert [launch.name for launch in gpu.ran] == ["advance", "finish", "gather"]
