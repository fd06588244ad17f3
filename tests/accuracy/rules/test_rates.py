"""A stiff drift, a high discount rate, and refused steps."""

import pytest

from gpusticky.accuracy.rules.rates import fast_discount, refused_steps, stiff_drift
from tests.accuracy.evidence import piloted


@pytest.mark.parametrize(
    ("state", "longest"),
    [
        ({"x": {"drift": "-5*x"}, "y": {}}, 1 / 5),
        ({"x": {"drift": "3*y"}, "y": {"drift": "-3*x"}}, 1 / 9),
    ],
    ids=["a decay is forgotten", "a rotation is remembered until T"],
)
def test_the_step_follows_the_drifts_eigenvalues(state, longest):
    (finding,) = stiff_drift(piloted({"state": state}))
    assert finding.longest_step == pytest.approx(longest)


def test_a_constant_drift_is_not_stiff():
    assert not list(stiff_drift(piloted({"drift": 100})))


def test_a_discount_limits_the_step_only_where_it_is_not_exact():
    (finding,) = fast_discount(piloted({"discount": 40, "running": "x"}))
    assert finding.longest_step == pytest.approx(1 / 40)
    assert not list(fast_discount(piloted({"discount": 40})))
    assert not list(fast_discount(piloted({"discount": "1e8*(x > 1)"})))


def test_refused_steps_ask_for_the_pilots_step():
    shell = {"p": {"inside": "(sqrt(x^2 + y^2) - 1)^2 > 0.01^2"}}
    (finding,) = refused_steps(piloted({"state": {"x": {"x0": 0.5}, "y": {}}, "wall": shell}))
    assert finding.longest_step == 1 / 8
    assert not list(refused_steps(piloted({})))
