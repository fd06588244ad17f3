"""Exact sums, and the allowance for bias on levels whose errors are known."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusticky.schemes.regularity import SMOOTH, ErrorModel
from gpusticky.statistics.exact import Exact
from gpusticky.statistics.extrapolation import Sample, assess, cheapest, ladder_steps


def error_models(steps):
    return ErrorModel(SMOOTH, 0.0)


def fit_of(error, steps=1024, stderr=1e-12):
    samples = [Sample(n, 10**6, np.array([2 + error(1 / n)]), np.array([stderr])) for n in ladder_steps(steps)]
    return assess(samples, error_models, 0.0)


@given(st.lists(st.floats(-1e150, 1e150), min_size=1, max_size=8))
def test_sums_have_no_rounding_and_survive_as_text(values):
    total = Exact.of(np.array(values)[:, None]).summed()
    assert Fraction(total.texts()[0]) == sum(map(Fraction, values)) and Exact.parse(total.texts()) == total


def test_the_first_order_term_is_removed_and_the_next_is_allowed_for():
    fit = fit_of(lambda h: 0.1 * h + 2 * h**1.5)
    assert fit.mean - 2 == pytest.approx(-8 / 3 / 1024**1.5) and not fit.is_slow
    assert fit.bias == pytest.approx(abs(fit.mean - 2), rel=1e-6)


@pytest.mark.parametrize("order", [0.5, 0.6, 0.75])
def test_levels_that_close_in_slowly_get_a_safe_allowance(order):
    fit = fit_of(lambda h: h**order)
    assert fit.is_slow and fit.bias >= abs(fit.mean - 2)


def test_a_plan_meets_its_goal_and_goes_finer_only_for_bias():
    goal, steps = np.array([1e-4]), range(64, 2**20)
    plan = cheapest(fit_of(lambda h: 0, 64, 1e-3), goal, {}, steps, error_models)
    levels = [Sample(n, paths, np.array([2.0]), np.array([paths**-0.5])) for n, paths in plan.items()]
    assert max(plan) == 64 and assess(levels, error_models, 0.0).half_width == pytest.approx(goal, rel=1e-6)
    assert max(cheapest(fit_of(lambda h: 30 * h**1.5, 64, 1e-3), goal, {}, steps, error_models)) >= 2**13
