"""Finite differences on singular walls, in brief windows of time, and where the answer comes from a tail."""

import math

import pytest
from scipy import special, stats

import gpusticky
from gpusticky import RunError
from tests.solvers.line.pairs import wall
from tests.solvers.line.test_finite_differences import solved

FREE = {"lower": "none"}
HALF_LINE = {**FREE, "wall": wall("x > 0")}
BESSEL = {"x0": 0.5, "drift": "-0.25/x", "observable": "x^2"}
FELLER = {"x0": 0.3, "sigma": "sqrt(x)"}
MOVING_BESSEL = {"lower": "0.3*t", "kappa": 0, "x0": 1, "observable": "(x - 0.3*t)^2"}
DRIFT_TO_STOP = {**FREE, "drift": 1, "stop": "x >= 1", "time": "inf"}
# Brownian motion is above 1 at t = 0.5 or at t = 1.
ON_TWO_DATES = 1 - stats.multivariate_normal(cov=[[0.5, 0.5], [0.5, 1]]).cdf([1, 1])
ON_ONE_DATE = special.ndtr(-1 / math.sqrt(0.3))


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.extended)


def assert_solved(options, true, largest_error=1e-4):
    (value,), (error,) = solved(options)
    assert abs(value - true) <= error + 1e-12
    assert error < largest_error


@pytest.mark.parametrize(
    ("options", "true"),
    [
        ({**HALF_LINE, **BESSEL}, 0.75),
        ({**HALF_LINE, **BESSEL, "x0": 0, "drift": "-0.45/x"}, 0.1),
        ({**HALF_LINE, **BESSEL, "x0": 0, "stop": "x >= 1", "time": "inf", "observable": "t"}, 2),
        ({**FREE, **BESSEL, "wall": {"w": {"at": "x == 0"}}}, 0.75),
        (
            {**FREE, "drift": "-0.25/x", "wall": {"w": {"at": "x == 0", "skew": 0.7}}},
            0.4 * math.sqrt(2) * math.gamma(0.75) / math.gamma(0.25),
        ),
        slow(
            {**FREE, "x0": 0.5, "drift": "-0.25/tan(x)", "wall": wall("x*(pi - x) > 0"), "observable": "cos(x)"},
            math.cos(0.5) * math.exp(-0.25),
        ),
        (
            {**FREE, "x0": 1, "drift": "0.25/x", "wall": wall("x > 0", kappa="inf"), "observable": "w"},
            special.gammaincc(0.25, 0.5),
        ),
        ({**MOVING_BESSEL, "drift": "0.3 + 1/(x - 0.3*t)"}, 4),
        slow({**MOVING_BESSEL, "drift": "0.3 - 0.25/(x - 0.3*t)"}, 1.5),
    ],
)
def test_a_pole_of_the_drift_on_a_wall(options, true):
    assert_solved(options, true)


def test_a_finite_kappa_on_a_pole_that_attracts_is_refused():
    with pytest.raises(RunError, match="has no meaning"):
        gpusticky.reference(**FREE, **BESSEL, wall=wall("x > 0", kappa=1))


@pytest.mark.parametrize(
    ("options", "true"),
    [
        ({**FELLER, "drift": "(t > 0.3)*(t < 0.45)", "stop": "x > 40"}, 0.45),
        ({**HALF_LINE, **FELLER, "drift": 0.01}, 0.31),
        ({**HALF_LINE, **FELLER, "drift": "(t > 0.5)*(t < 0.51)"}, 0.31),
        ({**HALF_LINE, **FELLER, "drift": 1, "observable": "w"}, 0),
        ({**HALF_LINE, "x0": 1, "sigma": "0.3*x", "observable": "w"}, 0),
        ({"x0": 1, "sigma": "x^0.25", "drift": 0.1, "stop": "x >= 30"}, 1.1),
        (
            {**FREE, "x0": 0.3, "drift": "0.1 - 0.2*x", "sigma": "sqrt(x*(1 - x))", "wall": wall("x*(1 - x) > 0")},
            0.5 - 0.2 * math.exp(-0.2),
        ),
    ],
)
def test_a_wall_where_sigma_vanishes(options, true):
    assert_solved(options, true, largest_error=1e-7)


@pytest.mark.parametrize(
    ("window", "true"),
    [
        ("mod(t, 0.5) < 1e-12", ON_TWO_DATES),
        ("mod(t, 0.5) > 0.5 - 1e-13", ON_TWO_DATES),
        ("cos(4*pi*t) == 1", ON_TWO_DATES),
        ("abs(t - 0.3) < 1e-15", ON_ONE_DATE),
        ("t > 0.3 and t < 0.3 + 1e-13", ON_ONE_DATE),
    ],
)
def test_a_window_that_is_too_short_to_resolve_is_a_date(window, true):
    assert_solved({**FREE, "stop": f"x >= 1 and {window}", "observable": "stopped"}, true)


def test_a_brief_window_also_stops_the_paths_that_cross_during_it():
    width = 1e-8
    density_at_edge = stats.norm.pdf(1, scale=math.sqrt(0.3))
    mean_rise = math.sqrt(2 * width / math.pi)
    options = {**FREE, "stop": f"x >= 1 and t >= 0.3 and t <= 0.3 + {width}", "observable": "stopped"}
    (value,), (error,) = solved(options)
    assert abs(value - ON_ONE_DATE - density_at_edge * mean_rise) <= error + width
    assert error < density_at_edge * mean_rise / 2


@pytest.mark.parametrize(
    ("options", "true", "largest_error"),
    [
        ({**DRIFT_TO_STOP, "observable": 1, "discount": -0.4}, math.exp(1 - math.sqrt(0.2)), 1e-6),
        ({**DRIFT_TO_STOP, "observable": 1, "discount": -0.48}, math.exp(0.8), 1e-4),
        slow({**FREE, "observable": "exp(0.45*x^2)", "stop": "t >= 2"}, math.sqrt(10), 0.5),
    ],
)
def test_an_answer_that_is_barely_finite(options, true, largest_error):
    assert_solved(options, true, largest_error)
