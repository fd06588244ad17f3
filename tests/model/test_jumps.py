"""A jump of σ counts only where paths can cross it."""

import pytest

from gpusticky import Problem
from gpusticky.model.problem import model_of
from gpusticky.schemes.warnings import sigma_jumps

LEVEL = {"wall": {"w": {"at": "x == 1", "kappa": 1}}}


@pytest.mark.parametrize(
    ("sigma", "keys", "jumps"),
    [
        ("1 + (x > 2)", {"stop": "x >= 1"}, False),
        ("1 + (x > 1)", {"stop": "x >= 1"}, False),
        ("1 + (x > 2)", {"stop": "not x < 1"}, False),
        ("1 + (x > 2)", {"stop": "x >= 1", "time": "inf"}, False),
        ("1 + (abs(x) > 2)", {"stop": "x >= 1 or x <= -1"}, False),
        ("1 + (x > 2)", {"wall": {"w": {"inside": "x < 1"}}}, False),
        ("1 + (x > 2)", LEVEL | {"stop": "w"}, False),
        ("2 + floor(x/4 + 0.5)^2", {"stop": "abs(x) >= 1"}, False),
        ("2 + floor(x + 0.5)^2", {"stop": "abs(x) >= 1"}, True),
        ("1 + (x > 0.5)", {"stop": "x >= 1"}, True),
        ("1 + (abs(x) > 2)", {"stop": "x >= 1"}, True),
        ("1 + (x > 2)", {"stop": "x >= 1 and t > 0.5"}, True),
        ("1 + (x > 2)", {"stop": "x >= 1 + 2*t"}, True),
        ("1 + (x > 2)", LEVEL, True),
    ],
)
def test_a_jump_beyond_a_stop_or_a_wall_is_none(sigma, keys, jumps):
    assert bool(sigma_jumps(model_of(Problem(lower=None, sigma=sigma, **keys)))) == jumps


@pytest.mark.parametrize(("edge", "jumps"), [(0.95, True), (1.05, False)])
def test_a_jump_that_cuts_a_disc(edge, jumps):
    problem = Problem(state={"x": {"sigma": f"1 + (x > {edge})"}, "y": {}}, stop="x^2 + y^2 >= 1")
    assert bool(sigma_jumps(model_of(problem))) == jumps
