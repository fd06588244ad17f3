"""A drift like a/x, whose strength a is another component."""

import pytest

import gpusticky
from gpusticky import InputError, Problem


def bessel(**a):
    return Problem(state={"x": {"lower": 0, "x0": 1, "drift": "a/x"}, "a": a}, observable="x^2")


@pytest.mark.parametrize("a", [0.1, -0.3])
def test_a_component_that_never_moves_counts_at_its_start(a):
    found = gpusticky.estimate(bessel(sigma=0, x0=a), h=1 / 64, paths=4000, seed=0, backend="numpy")
    assert found.mean == pytest.approx(1 + (2 * a + 1), abs=0.15)


def test_its_own_value_may_be_ill_posed():
    with pytest.raises(InputError, match=r"A = -0\.8\. That is ill posed"):
        bessel(sigma=0, x0=-0.8)


@pytest.mark.parametrize("motion", [{"sigma": 1}, {"sigma": 0, "drift": -1}])
def test_one_that_moves_may_become_ill_posed(motion):
    with pytest.raises(InputError, match="ill posed"):
        bessel(x0=0.1, **motion)
