"""One component with a wall anywhere or nowhere, time in its coefficients, or a σ that vanishes."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import gpusticky
from gpusticky import Problem
from tests.known import KNOWN, WIDER
from tests.support import job_of

pytestmark = pytest.mark.extended


@pytest.mark.parametrize("name", WIDER)
def test_the_paths_meet_the_prediction_and_that_converges(name):
    options, true = WIDER[name]
    problem = Problem(**options, observable=(observable := next(iter(true))))
    steps = 32 if name != "no-wall" else 64
    (study,) = gpusticky.sweep(problem, h=[problem.time / steps, problem.time / steps / 4], exact=True).studies
    coarse, fine = study.mean - true[observable]
    assert abs(fine) < 0.42 * abs(coarse)
    found = gpusticky.estimate(problem, h=problem.time / steps, paths=2 * 10**6, backend="cpu")
    assert abs(found.mean - study.mean[0]) < 4 * found.stderr


def test_a_down_and_out_call_has_its_closed_form():
    def call(spot):
        d = math.log(spot / 100) / 0.3 + 0.15
        return spot * ndtr(d) - 100 * ndtr(d - 0.3)

    true = call(100) - 100 / 80 * call(80**2 / 100)
    options = {"lower": 80, "kappa": "inf", "sigma": "0.3*x", "x0": 100, "observable": "max(x - 100, 0)"}
    found = gpusticky.estimate(**options, h=1 / 64, paths=4 * 10**6)
    assert found.reference.value == pytest.approx(true, abs=1e-8)
    assert abs(found.mean - true) < 4 * found.stderr + 0.02 < 0.07


def test_a_wall_far_from_zero_loses_nothing():
    far = {"lower": 1e6, "x0": 1e6, "upper": 1e6 + 2, "kappa": 1, "h": 1 / 64, "paths": 10**4}
    found = gpusticky.estimate(**far, observable="x - 1e6")
    assert found.mean == gpusticky.estimate("sbm-1", h=1 / 64, paths=10**4).mean
    assert found.reference.value == pytest.approx(KNOWN["sbm-1"].true, abs=1e-8)
    assert gpusticky.paths(**far).x.min() == 1e6


def test_an_upper_wall_alone_mirrors_a_lower_one():
    above = gpusticky.reference(lower=None, upper=-1, upper_kappa=1, x0=-1, observable="-1 - x")
    assert above.value == pytest.approx(KNOWN["half-line"].true, abs=1e-8)


def test_parameters_in_the_problems_numbers():
    problem = Problem(x0="r0", upper="2*K", kappa="K/4", time="K", lower="-r0", param={"r0": 0.02, "K": 3})
    assert (problem.x0, problem.upper, problem.kappa, problem.time, problem.lower) == (0.02, 6, 0.75, 3, -0.02)


def test_t_is_the_horizon_in_the_observable_unless_it_is_a_parameter():
    assert gpusticky.reference(observable="t", running="t", time=2).value == pytest.approx(4)
    assert gpusticky.reference(observable="t", time=2, param={"t": 7}).value == pytest.approx(7)


def test_what_rests_on_time_alone_is_worked_out_once_a_step():
    moving, plain = (job_of({"drift": f"{drift} - x"}, 64).program for drift in ("sin(6*t)*exp(-t)", "1"))
    assert len(moving.clocks) == 1 and not plain.clocks and moving.cost <= plain.cost + 1


def test_the_output_says_whether_a_vanishing_wall_absorbs(cli):
    line = ("reference", "--sigma", "sqrt(x*(1 - x))", "--drift", "0.1*(1 - x)", "--upper", 1, "--x0", 0.3)
    assert [wall["absorbs"] for wall in cli(*line, "--json").json["vanishing_walls"]] == [False, True]
    assert "does not absorb" in cli(*line).out


@pytest.mark.parametrize("name", ["passage", "fixation", "seasons"])
def test_the_density_meets_the_forward_equation(name):
    options, true = WIDER[name]
    found = gpusticky.density(**options, h=1 / 512, paths=200_000, bins=10)
    (atom,) = (value for observable, value in true.items() if "==" in observable)
    side = "atom_at_zero" if name == "seasons" else "atom_at_upper"
    assert getattr(found.reference, side) == pytest.approx(atom, abs=1e-6)
    assert getattr(found, side) == pytest.approx(atom, abs=0.005)
    assert np.abs((found.density - found.reference.density) * np.diff(found.edges)).max() < 0.005


@pytest.mark.parametrize(
    ("options", "sign"),
    [({"kappa": "inf", "upper": 1, "upper_kappa": "inf"}, 1), ({"sigma": "sqrt(x*(1 - x))", "upper": 1}, -1)],
)
def test_the_bias_in_a_time_of_absorption(options, sign):
    """The true mean from 0.3 is x (1 − x) for Brownian motion, and −2 (x log x + (1 − x) log(1 − x)) for an allele."""
    true = 0.21 if sign > 0 else -2 * (0.3 * math.log(0.3) + 0.7 * math.log(0.7))
    times = gpusticky.paths(**options, x0=0.3, time=20, h=1 / 32, every=640, paths=200_000).absorbed_at
    assert 5 * times.std() / math.sqrt(times.size) < sign * (times.mean() - true) < 3 / 32
