"""Narrow and abrupt features of a coefficient."""

import pytest

from gpusticky.accuracy.findings import tightest
from gpusticky.accuracy.rules.features import abrupt_changes, narrow_features
from tests.accuracy.evidence import half_order_cause, piloted


@pytest.mark.parametrize("width", [0.05, 0.0005])
def test_a_dip_in_sigma_needs_a_step_about_as_wide(width):
    limit = tightest(narrow_features(piloted({"lower": None, "sigma": f"1 - 0.9*exp(-((x - 0.3)/{width})^2)"})))
    assert limit.cause == "a narrow peak or dip in the sigma, along x"
    assert width < limit.longest_step**0.5 < 3 * width


def test_a_jump_in_the_drift_may_shift_a_path_by_about_a_steps_width():
    """With the jump b, b h ≤ 1.5 σ√h. The step is found by halving."""
    limit = tightest(narrow_features(piloted({"lower": None, "drift": "-30*(x > 1)"})))
    assert limit.cause == "a steep change in the drift of x"
    assert 0.5 < limit.longest_step / (1.5 / 30) ** 2 <= 1


def test_a_peak_in_a_running_term_counts_only_along_a_component_with_no_noise():
    state = {"x": {}, "y": {"sigma": 0, "drift": 1, "x0": [0, 1]}}
    assert not list(narrow_features(piloted({"state": state, "running": "exp(-((x - 1)/0.01)^2)"})))
    limit = tightest(narrow_features(piloted({"state": state, "running": "exp(-((y - 1)/0.01)^2)"})))
    assert 0.005 < limit.longest_step < 0.02


def test_a_kappa_is_searched_along_its_wall():
    rim = {"inside": "x^2 + y^2 < 1", "kappa": "0.1 + exp(-(y/0.02)^2)"}
    limit = tightest(narrow_features(piloted({"state": {"x": {}, "y": {}}, "wall": {"rim": rim}})))
    assert limit.cause == "a narrow peak or dip in the kappa, along y"


def test_a_steep_sigma_acts_as_a_jump():
    findings = abrupt_changes(piloted({"lower": None, "sigma": "1.5 + tanh(300*x)"}))
    assert half_order_cause(findings) == "the sigma changes abruptly along x"
    assert not list(abrupt_changes(piloted({"lower": None, "sigma": "1.5 + tanh(x)"})))
