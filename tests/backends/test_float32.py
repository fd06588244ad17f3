"""The traps that float32 sets."""

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError, StickyWarning
from gpusticky.backends.job import Batch
from gpusticky.backends.philox import philox
from tests.support import GENERAL, NEVER, job_of, trace

pytestmark = pytest.mark.extended

# With seed 0 and 4 steps, this path draws a word that rounds to u = 1.
TOP_PATH = 24102974


def mean(sampler, options, steps, precision, paths):
    return sampler.tally(Batch(job_of(options, steps, 0, precision), 0, paths), NEVER).mean


def test_the_drift_does_not_round_the_same_way_at_every_step(sampler):
    """Added apart from the noise, it would be off by 7e-5 at 1,000 steps, and 1.4e-2 at 100,000."""
    options = {"x0": 5, "drift": 0.3, "sigma": 0.1}
    for steps, bound in [(1000, 1e-6)] + [(100_000, 1e-5)] * (sampler.backend == "cpu"):
        assert (
            abs(mean(sampler, options, steps, "float32", 1024) - mean(sampler, options, steps, "float64", 1024)) < bound
        )


@pytest.mark.parametrize(
    "options", [{"x0": 50}, GENERAL | {"x0": 2, "time": 0.001}, {"x0": 50, "upper": 99, "upper_kappa": 1}]
)
def test_the_largest_word_does_not_make_a_path_stick(sampler, options):
    assert max(np.float32(word[0]) for word in philox((0, 4, TOP_PATH, 0), (0, 0))) == 2**32
    for x0 in options["x0"] * np.linspace(0.9, 1.1, 5):
        single, double = (
            trace(sampler, options | {"x0": x0}, 4, each, TOP_PATH, 1).x for each in ("float32", "float64")
        )
        np.testing.assert_allclose(single, double, rtol=1e-6)


def test_sums_over_steps_keep_their_digits(sampler):
    """Summed plainly, 0.1 would be off by 1e-5 of itself after 1,000 steps."""
    steps = 200_000 if sampler.backend == "cpu" else 1000
    assert mean(sampler, {"observable": 0, "running": 0.1}, steps, "float32", 3) == pytest.approx(0.1, rel=1e-7)
    assert mean(sampler, {"observable": 1, "discount": 0.7}, steps, "float32", 3) == pytest.approx(
        np.exp(-0.7), rel=1e-7
    )


def test_a_variance_survives_a_mean_far_above_the_spread(backend):
    near, far = (
        gpusticky.estimate(observable=f"{shift} + x", h=1 / 16, paths=5000, backend=backend, precision="float32")
        for shift in (1, 1e9)
    )
    assert far.stderr == pytest.approx(near.stderr, rel=1e-6)
    assert far.mean - 1e9 == pytest.approx(near.mean - 1, abs=1e-6)


@pytest.mark.parametrize("options", [{"x0": 1e6}, {"sigma": 1e-30, "kappa": 1e-30}, {"sigma": 1e25, "kappa": 1e25}])
def test_auto_takes_float64_where_only_that_will_do(options):
    result = gpusticky.estimate(**options, h=1 / 64, paths=20_000)
    assert result.precision == "float64"
    assert abs(result.mean - result.predicted) < 4 * result.stderr
    with pytest.raises(InputError, match="--precision float64"):
        gpusticky.estimate(**options, h=1 / 64, precision="float32")


def test_float32_in_doubt_is_a_warning():
    with pytest.warns(StickyWarning, match="float32 may add errors"):
        gpusticky.estimate(x0=300, h=1 / 16, paths=1000, precision="float32")


@pytest.mark.parametrize("preset", ["sbm-1", "diffusion-a", "short-rate"])
def test_float32_adds_under_1e_6(preset):
    """On the same draws. A path that sticks in one precision alone is rare, and averages out."""
    single, double = (
        gpusticky.estimate(preset, h=1 / 128, paths=2**18, precision=each) for each in ("auto", "float64")
    )
    assert single.precision == "float32"
    assert abs(single.mean - double.mean) < 1e-6
