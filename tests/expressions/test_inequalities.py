"""An inequality's function is above 0 just where it holds, and has a usable slope at its edge."""

import numpy as np
import pytest

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.inequalities import surface_between
from gpusticky.expressions.parser import parse
from gpusticky.expressions.tree import X


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("exp(9*x) > 2", 9),
        ("(x - 1)^3 > 0", 1),
        ("2 - exp(x) > 1", -1),
        ("tanh(x) < tanh(3*x - 1)", 2),
        ("max(x, 1) > 2", 1),
        ("2*x + 1 < 3", -2),
    ],
)
def test_a_monotone_function_is_undone(text, slope):
    test = parse(text)
    inside = surface_between(test)
    x = np.linspace(-2.95, 2.95, 60)
    assert np.array_equal(inside(x) > 0, test(x) == 1)
    assert np.allclose(derivative(inside, X)(x), slope)


@pytest.mark.parametrize("text", ["x^2 < 4", "1/x < 2", "min(x, 1) > 2"])
def test_any_other_function_is_kept(text):
    test = parse(text)
    x = np.linspace(-2.95, 2.95, 60)
    assert np.array_equal(surface_between(test)(x) > 0, test(x) == 1)
