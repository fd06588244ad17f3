"""Paths that keep their own time and step."""

import math

import numpy as np
import pytest
from scipy.special import erfcx

from gpusticky import InputError
from gpusticky.backends.job import Batch
from gpusticky.backends.program import STEPS_TAKEN
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.errors import StepFault
from gpusticky.expressions.tree import ONE, TIME, X, apply, word
from gpusticky.stepping.own_clock import NEXT_STEP, OWN_TIME
from tests.support import EVERYTHING, NEVER, job_of

NEAR_ZERO = apply("min", X * X + 0.1 * TIME + 0.2, 1)


def last_rows(sampler, job, paths=200):
    return sampler.walk(Batch(job, 0, paths), None, 0, job.readouts[-1], NEVER)


def answers(sampler, job, paths):
    tally = job.answers(sampler.tally(Batch(job, 0, paths), NEVER))
    return tally.mean, tally.stderr


@pytest.fixture(params=["numpy", "cpu"])
def backend(request):
    return request.param


@pytest.mark.parametrize(
    ("options", "scheme"), [(EVERYTHING | {"stop": "x < 0.1 + 0.1*t"}, "bridge"), ({"drift": "t - x"}, "uniform")]
)
def test_a_factor_of_one_gives_the_plain_paths(sampler, options, scheme):
    plain = job_of(options, 50, scheme=scheme)
    own = job_of(options, 50, scheme=scheme, step_factor=ONE)
    plain_rows = last_rows(sampler, plain)
    own_rows = last_rows(sampler, own)
    for name in plain.scheme.rows.names:
        assert own_rows[own.program.rows[name].index] == pytest.approx(plain_rows[plain.program.rows[name].index])
    assert answers(sampler, own, 200) == pytest.approx(answers(sampler, plain, 200))


def test_a_sticky_atom_and_a_running_term(sampler):
    """For sticky Brownian motion from its wall, P(X = 0) is erfcx(√(t/2)/κ), and its integral is 2κ E[X]."""
    options = {"kappa": 1, "observable": ["x == 0", "-2*x"], "running": "x == 0"}
    job = job_of(options, 32, precision="float32", scheme="bridge", step_factor=NEAR_ZERO)
    tally = sampler.tally(Batch(job, 0, 2**14), NEVER)
    atom = erfcx(math.sqrt(0.5))
    time_at_wall = 2 * (atom - 1) + 4 * math.sqrt(0.5 / math.pi)
    found = job.answers(tally)
    assert found.means == pytest.approx([atom + time_at_wall, 0], abs=0.025)
    assert 2 * 32 < job.path_steps(tally) / tally.paths < 5 * 32

    rows = last_rows(sampler, job)
    assert np.all(rows[job.program.rows[OWN_TIME].index] == 1)
    assert np.all(rows[job.program.rows[NEXT_STEP].index] == 0)


def test_a_time_of_stopping(sampler):
    """Brownian motion from x leaves (−1, 1) after the mean time 1 − x²."""
    options = {"lower": None, "x0": 0.5, "stop": "abs(x) >= 1", "time": "inf", "observable": "t"}
    mean, stderr = answers(sampler, job_of(options, 16, step_factor=1 - 0.8 * apply("min", X * X, 1)), 2**13)
    assert abs(mean - 0.75) < 4 * stderr


def test_rounding_adds_no_step():
    job = job_of({"lower": None}, 100, precision="float32", step_factor=0.1 * ONE)
    tally = NumpySampler().tally(Batch(job, 0, 4), NEVER)
    assert job.diagnostic(tally, STEPS_TAKEN).mean == pytest.approx(1000)


def test_what_cannot_be_done_is_refused():
    sampler = NumpySampler()
    with pytest.raises(ValueError, match="own clocks"):
        job_of({}, 8, step_factor=ONE, marks=(4, 8))
    with pytest.raises(ValueError, match="only on the components"):
        _ = job_of({}, 8, step_factor=word(0)).program
    with pytest.raises(StepFault, match="not finite"):
        answers(sampler, job_of({"lower": None}, 8, step_factor=0.5 - X), 64)
    with pytest.raises(InputError, match="max-steps"):
        answers(sampler, job_of({"lower": None}, 8, step_factor=0.1 * ONE, max_steps=40), 64)
