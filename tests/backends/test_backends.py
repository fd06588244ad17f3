"""What must hold on every backend."""

import threading

import numpy as np
import pytest

import gpusticky
from gpusticky.backends.base import split
from gpusticky.backends.binning import Axis
from gpusticky.backends.cpu import CpuSampler
from gpusticky.backends.job import Batch
from gpusticky.backends.legs import Cancelled
from gpusticky.backends.philox import philox
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.expressions.tree import X
from gpusticky.statistics.tally import Tally
from tests.known import KNOWN
from tests.support import BROWNIAN, EVERYTHING, GENERAL, NEVER, job_of, trace

compiled = pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
# Rounding grows along a path, most where it lingers in the layer.
TOLERANCE = {"float32": 2e-3, "float64": 1e-11}


def test_philox_gives_random123s_known_answers(sampler):
    pi = (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344), (0xA4093822, 0x299F31D0)
    assert sampler.philox((0,) * 4, (0,) * 2) == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    assert sampler.philox((2**32 - 1,) * 4, (2**32 - 1,) * 2) == [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]
    assert sampler.philox(*pi) == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


@pytest.mark.parametrize("index", [0, 2**31 + 3, 2**32 - 1, 2**32, 2**62 + 9])
def test_the_stream_is_the_documented_one(sampler, index):
    steps, seed = 7, 2**63 + 2**32 + 5
    words = [
        philox((k // 4, steps, index % 2**32, index >> 32), (seed % 2**32, seed >> 32))[k % 4][0] for k in range(steps)
    ]
    walk = 50 + np.cumsum(np.sqrt(3 / steps) * (2 * (np.array(words, float) + 0.5) / 2**32 - 1))
    np.testing.assert_allclose(trace(sampler, {"x0": 50}, steps, "float64", index, 1, seed).x[0], walk, rtol=1e-14)


@compiled
@pytest.mark.parametrize(
    ("options", "steps", "first"),
    [
        (BROWNIAN, 65, 0),
        ({"kappa": 0.3}, 2, 2**31 - 20),
        ({"kappa": 0, "upper": 1}, 31, 2**32 - 300),
        (GENERAL | {"x0": 3.5}, 130, 2**32 + 7),
        (GENERAL | {"upper": None, "time": 0.1}, 20, 2**40),
        (EVERYTHING, 67, 5),
        (EVERYTHING | {"kappa": "inf", "upper_kappa": "inf"}, 40, 0),
    ],
)
def test_paths_agree_with_numpy(sampler, precision, options, steps, first):
    """300 paths leave the last block and the last group of lanes partly filled."""
    ours, theirs = (trace(each, options, steps, precision, first, 300, 9) for each in (sampler, NumpySampler()))
    np.testing.assert_allclose(ours.x, theirs.x, rtol=0, atol=TOLERANCE[precision])
    np.testing.assert_allclose(ours.stuck, theirs.stuck, rtol=0, atol=10 * TOLERANCE[precision])
    np.testing.assert_array_equal(ours.x == 0, theirs.x == 0)
    np.testing.assert_array_equal(ours.alive, theirs.alive)
    np.testing.assert_array_equal(ours.last, ours.x[:, -1])


@compiled
@pytest.mark.parametrize("options", [BROWNIAN, GENERAL, EVERYTHING])
def test_sums_and_histograms_agree_with_numpy(sampler, precision, options):
    batch = Batch(job_of(options, 67, 3, precision, axes=(Axis(X, 0.1, 1.2, 7),)), 2**33 + 1, 700)
    ours, theirs = (each.tally(batch, NEVER) for each in (sampler, NumpySampler()))
    assert (ours.mean, ours.stderr) == pytest.approx((theirs.mean, theirs.stderr), abs=TOLERANCE[precision] / 100)
    np.testing.assert_array_equal(ours.histogram[0], theirs.histogram[0])
    assert np.abs(ours.histogram - theirs.histogram).max() <= 2**24 * TOLERANCE[precision] + 1
    assert ours.histogram[0].sum() == 700


def test_the_batch_size_does_not_change_a_mean(sampler, precision):
    job, first = job_of(BROWNIAN, 18, 0, precision), 2**32 - 1500
    tallies = [
        sum((t for _, t in sampler.stream(split(job, first, first + 3001, size), NEVER)), Tally())
        for size in (512, 4096)
    ]
    assert tallies[0].paths == tallies[1].paths == 3001
    assert (tallies[0].mean, tallies[0].stderr) == pytest.approx((tallies[1].mean, tallies[1].stderr), rel=1e-12)


def test_the_thread_count_does_not_change_a_mean():
    one, three = (gpusticky.estimate(**BROWNIAN, h=1 / 64, paths=1_500_001, backend="cpu", threads=n) for n in (1, 3))
    assert (one.mean, one.stderr) == (three.mean, three.stderr)


@compiled
def test_a_path_split_across_launches_is_the_same_path(sampler, precision, monkeypatch):
    batch = Batch(job_of(EVERYTHING, 67, 0, precision), 0, 70)
    whole = sampler.tally(batch, NEVER), trace(sampler, EVERYTHING, 67, precision)
    monkeypatch.setattr("gpusticky.backends.cpu._WORK", 1)
    monkeypatch.setattr("gpusticky.backends.cuda_sizes.LAUNCH_WORK", {precision: 1})
    assert sampler.tally(batch, NEVER) == whole[0]
    for cut, uncut in zip(trace(sampler, EVERYTHING, 67, precision), whole[1], strict=True):
        np.testing.assert_array_equal(cut, uncut)


def test_a_very_long_path_can_be_stopped(sampler, monkeypatch):
    monkeypatch.setattr("gpusticky.backends.cuda_sizes.LAUNCH_WORK", {"float32": 2**17})
    stop = threading.Event()
    threading.Timer(0.1, stop.set).start()
    with pytest.raises(Cancelled):
        sampler.tally(Batch(job_of(BROWNIAN, 4 * 10**9, 0, "float32"), 0, 1), stop)


@pytest.mark.parametrize("name", KNOWN)
def test_sampled_means_meet_the_known_values(name, precision):
    """Seed 0, within 4 standard errors. The test below shows that this is sharp enough to catch a wrong λ."""
    known = KNOWN[name]
    steps = min(known.scheme, default=256)
    h = known.options.get("time", 1) / steps
    result = gpusticky.estimate(**known.options, h=h, paths=2**27 // steps, backend="cpu", precision=precision)
    assert abs(result.mean - known.scheme.get(steps, result.predicted)) < 4 * result.stderr


def test_that_bound_catches_lambda_with_kappa_2_percent_off():
    job = job_of({"kappa": 1.02, "upper": 2}, 64, 0, "float32")
    tally = CpuSampler().tally(Batch(job, 0, 2**21), NEVER)
    assert abs(tally.mean - KNOWN["sbm-1"].scheme[64]) > 8 * tally.stderr


def test_every_term_at_once_meets_its_prediction(backend):
    result = gpusticky.estimate(**EVERYTHING, h=1 / 32, paths=30_000, backend=backend)
    assert result.backend == backend
    assert abs(result.mean - result.predicted) < 4 * result.stderr


def test_a_path_that_is_not_finite_is_an_error_not_a_mean(sampler):
    """The problem's checks cannot see this coming at a step size that they would refuse."""
    job = job_of({"drift": "-x^3", "x0": 30, "observable": "x < 1"}, 12, 0, "float32")
    with pytest.raises(gpusticky.InputError, match="blew up"):
        sampler.tally(Batch(job, 0, 10), NEVER)
