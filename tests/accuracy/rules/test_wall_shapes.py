"""The room, the drift, the curvature and the thinness at a wall that paths come near."""

import pytest

from gpusticky.accuracy.rules.wall_shapes import walls_within_a_step
from tests.accuracy.evidence import PLANE, longest_steps, piloted


def limits(options):
    return longest_steps(walls_within_a_step(piloted(options)))


def test_a_step_is_half_as_wide_as_the_room():
    assert limits({"upper": 0.5, "kappa": 0})["the room beside the wall lower"] == pytest.approx(0.25**2, rel=0.03)


def test_the_drift_at_a_wall_moves_a_path_no_more_than_the_noise():
    assert limits({"drift": -6, "sigma": 2})["the drift at the wall lower"] == pytest.approx((2 / 6) ** 2)


def test_a_walls_own_speed_counts_as_a_drift():
    found = limits({"state": PLANE, "wall": {"w": {"inside": "x > 4*t - 1"}}})
    assert found["the drift at the wall w"] == pytest.approx(1 / 4**2, rel=1e-3)


def test_a_round_wall_limits_the_step_by_its_radius_alone():
    found = limits({"state": PLANE, "wall": {"w": {"inside": "(x - 1)^2 + y^2 > 0.2^2"}}})
    assert found["the curvature of the wall w"] == pytest.approx((0.7 * 0.2) ** 2, rel=1e-3)
    assert "the thinness of the wall w" not in found


def test_a_plate_limits_the_step_by_its_thickness():
    found = limits({"state": PLANE, "wall": {"w": {"inside": "(x - 1)^2 > 0.05^2"}}})
    assert found["the thinness of the wall w"] == pytest.approx((0.2 * 0.1) ** 2, rel=0.5)


def test_a_far_wall_sets_no_limit():
    assert not limits({"x0": 50, "drift": -3})
