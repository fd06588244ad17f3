"""Exact sums, and the allowance for bias on levels whose errors are known."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusticky.schemes.error_models.base import SMOOTH, ErrorTerms
from gpusticky.statistics.exact import Exact
from gpusticky.statistics.extrapolation import Sample, extrapolate, ladder_steps


def fit_of(error, steps=1024, stderr=1e-12):
    samples = [Sample(n, 10**6, np.array([2 + error(1 / n)]), np.array([stderr])) for n in ladder_steps(steps)]
    return extrapolate(samples, ErrorTerms(SMOOTH, 0.0), 0.0)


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
