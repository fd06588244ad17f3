"""Stops that a step could pass over without seeing them."""

import pytest

from gpusticky.model.instants import has_unseen_equality, holds_at_instants, shortest_missed_window
from tests.support import model_for


def process_of(stop):
    return model_for({"lower": None, "stop": stop}).process


@pytest.mark.parametrize(
    ("stop", "at_instants"),
    [
        ("mod(t, 0.25) == 0 and x > 1", True),
        ("mod(t, 0.25) <= 0 and x > 1", True),
        ("mod(t, 0.25) < 1e-6 and x > 1", False),
        ("floor(4*t) == 2 and x > 1", False),
        ("x > 1", False),
    ],
)
def test_a_stop_at_single_times(stop, at_instants):
    assert holds_at_instants(process_of(stop)) == at_instants


@pytest.mark.parametrize(
    ("stop", "is_unseen"), [("mod(x, 1) == 0.5", True), ("sin(pi*x) == 1/2", False), ("floor(x) == 2", False)]
)
def test_an_equality_of_a_quantity_that_jumps(stop, is_unseen):
    assert has_unseen_equality(process_of(stop)) == is_unseen


def test_a_window_is_missed_unless_a_test_falls_in_it():
    process = process_of("0.3 < t < 0.32 and x > 1")
    assert shortest_missed_window(process, h=1 / 8, offset=0) == pytest.approx(0.02)
    assert shortest_missed_window(process, h=1 / 8, offset=0.5) is None
    assert shortest_missed_window(process, h=1 / 16, offset=0) is None
