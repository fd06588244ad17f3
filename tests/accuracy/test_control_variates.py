"""The control variate leaves the mean as it is, and cuts the variance."""

from dataclasses import replace

import numpy as np
import pytest

import gpusticky
from gpusticky.accuracy.control_variates import fit_controls
from gpusticky.accuracy.pilot import run_pilot
from gpusticky.backends.job import Batch
from gpusticky.backends.program import Extras, control_of, uncontrolled
from gpusticky.backends.vectorised import NumpySampler
from tests.accuracy.evidence import NumpyHost
from tests.support import NEVER, job_of

STEPS, PATHS = 8, 200_000
# One for each kind of innovation: free, at a sticky end, beside a wall of any shape, and of a path that may stop.
CASES = {
    "no wall": {"lower": None, "drift": "-x", "x0": 1, "observable": "x^2"},
    "a sticky end": {"kappa": 0.5, "drift": 0.5, "observable": "x"},
    "a sticky disc": {
        "state": {"x": {"x0": 0.5}, "y": {}},
        "wall": {"rim": {"inside": "x^2 + y^2 < 1", "kappa": 0.5}},
        "observable": "x",
        "time": 0.1,
    },
    "a stop": {"lower": None, "drift": 0.5, "stop": "x >= 2", "observable": "x"},
}


@pytest.mark.parametrize("name", CASES)
def test_the_control_has_the_mean_zero_and_cuts_the_variance(name):
    """Seed 0, within 4 standard errors. The steps are long, since the mean must be 0 at any step size."""
    job = job_of(CASES[name], STEPS, scheme="bridge")
    controls = fit_controls(run_pilot(job, NumpyHost()), [job.model.time])
    assert controls
    job = replace(job, extras=Extras(controls))
    tally = NumpySampler().tally(Batch(job, 0, PATHS), NEVER)
    (control,) = job.columns_of(control_of(0))
    (plain,) = job.columns_of(uncontrolled(0))

    assert abs(tally.means[control]) < 4 * tally.stderrs[control]
    assert tally.means[0] == pytest.approx(tally.means[plain] - tally.means[control])
    assert tally.stderrs[0] ** 2 < tally.stderrs[plain] ** 2 / 3


def test_a_run_to_a_tolerance_uses_it_and_meets_the_closed_form():
    """For an Ornstein-Uhlenbeck process from 1, E X² = e⁻² + (1 − e⁻²)/2 at t = 1."""
    found = gpusticky.estimate(**CASES["no wall"], tolerance=3e-3, backend="numpy")
    assert found.variance_reduction.method == "control variate" and found.variance_reduction.factor > 3
    assert found.low <= (1 + np.exp(-2)) / 2 <= found.high
