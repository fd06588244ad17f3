"""Feller's test, on processes whose boundaries are classified in textbooks."""

import pytest

from gpusticky.model.feller import feller_test, is_never_reached, vanishes_in_part
from tests.support import model_for


def at_lower_wall(**options):
    process = model_for({"x0": 1, **options}).process
    return process, process.ends[0]


@pytest.mark.parametrize(
    ("drift", "sigma", "is_reached"),
    [
        ("0.4", "sqrt(x)", True),
        ("0.5", "sqrt(x)", False),
        ("1 - x", "sqrt(x)", False),
        ("0", "x^0.75", True),
        ("0", "x", False),
        ("-x", "x", False),
    ],
)
def test_whether_the_wall_is_reached(drift, sigma, is_reached):
    assert is_never_reached(*at_lower_wall(drift=drift, sigma=sigma)) != is_reached


def test_the_power_is_that_of_the_scale_function():
    assert feller_test(*at_lower_wall(drift=0.6, sigma="2*sqrt(x)")).power == pytest.approx(1 - 2 * 0.6 / 4)


@pytest.mark.parametrize(("sigma", "holds"), [("x^0.25", True), ("sqrt(x)", False)])
def test_only_a_steep_sigma_holds_paths_against_the_drift(sigma, holds):
    assert feller_test(*at_lower_wall(drift=0.1, sigma=sigma)).holds_against_drift == holds


@pytest.mark.parametrize(("sigma", "in_part"), [("sqrt(x + (t > 0.5))", True), ("sqrt(x)", False), ("1 + x", False)])
def test_sigma_that_vanishes_only_at_some_times(sigma, in_part):
    state = {"x": {"lower": 0, "x0": 1, "sigma": sigma}, "y": {}}
    process = model_for({"state": state, "observable": "x"}).process
    assert vanishes_in_part(process, process.ends[0]) == in_part
