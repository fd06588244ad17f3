"""The search for the places where an expression is not smooth."""

import numpy as np
import pytest

from gpusticky.expressions.features import breakpoints, crossings, roots
from gpusticky.expressions.parser import parse

GRID = np.linspace(0.05, 2.95, 12)


def test_a_root_is_found_to_the_last_bit():
    (root,) = roots(parse("x^2 - 2"), GRID)
    assert abs(root - np.sqrt(2)) <= np.spacing(root)


def test_each_level_is_found_on_the_way_up_and_down():
    found = crossings(np.sin, GRID, np.array([0.5, 2, np.nan]))
    assert found == pytest.approx([np.pi / 6, 5 * np.pi / 6], abs=1e-13)


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("exp(x)", []),
        ("max(x, 1) + (x > 2)", [1, 2]),
        ("floor(x)", [1, 2]),
        ("abs(x - 1) < 1e-6", [1 - 1e-6, 1, 1 + 1e-6]),
    ],
)
def test_breakpoints(text, places):
    assert np.unique(breakpoints(parse(text), GRID).round(12)).tolist() == pytest.approx(places, abs=1e-12)
