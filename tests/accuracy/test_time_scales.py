"""The times that steps must end on."""

import numpy as np
import pytest

from gpusticky.accuracy.findings import Unmet
from gpusticky.accuracy.time_scales import scan_time, time_grid
from gpusticky.solvers.interface import solving
from tests.support import model_for


def grid_for(options, steps=4):
    with solving():
        return time_grid(scan_time(model_for({"lower": None} | options), [1.0]), steps, 1.0)


def test_a_switch_is_a_knot_unless_equal_steps_end_on_it():
    assert grid_for({"drift": "t < 0.37"}).knots == pytest.approx((0, 0.37, 1))
    assert grid_for({"drift": "t < 0.5"}) is None


def test_knots_close_in_on_a_smooth_pulse():
    knots = np.array(grid_for({"drift": "exp(-((t - 0.6)/1e-4)^2)"}).knots)
    assert np.count_nonzero(np.abs(knots - 0.6) < 3e-4) >= 3
    assert knots.size < 50


def test_knots_close_in_on_a_stop_that_starts_as_a_root():
    assert grid_for({"stop": "x > 1 + sqrt(t)"}).knots[1] < 1e-5


def test_a_swing_that_no_step_can_follow_is_declined():
    with pytest.raises(Unmet, match="too often"):
        grid_for({"drift": "sin(1e7*t)"})
