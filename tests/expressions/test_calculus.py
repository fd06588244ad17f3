"""Derivatives, and the words of the language."""

import numpy as np
import pytest

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.functions import ABBREVIATIONS, FUNCTIONS
from gpusticky.expressions.parser import parse
from gpusticky.expressions.tree import X


@pytest.mark.parametrize("name", [*FUNCTIONS, *ABBREVIATIONS])
def test_every_function_has_its_derivative(name):
    count = (FUNCTIONS | ABBREVIATIONS)[name].parameters.count(",") + 1
    tree, x = parse(f"{name}({', '.join(['x/2', '0.3 + x^2/9', '2 - x'][:count])})"), np.array([0.21, 0.87, 1.33])
    np.testing.assert_allclose(derivative(tree, X)(x), (tree(x + 1e-6) - tree(x - 1e-6)) / 2e-6, atol=1e-7)


def test_a_branch_that_is_not_taken_may_be_undefined():
    assert derivative(parse("where(x > 0, sqrt(x), 3*x)"), X)(np.array(-1.0)) == 3
