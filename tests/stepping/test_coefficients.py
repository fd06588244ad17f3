"""The sizes of a step."""

import math

import pytest

from gpusticky.stepping.coefficients import Stepper
from tests.support import model_for


def test_with_no_scheme_they_can_be_sampled_over_the_domain():
    state = {"x": {"sigma": "1 + rim", "drift": 2}, "y": {}}
    process = model_for({"state": state, "wall": {"rim": {"inside": "x^2 + y^2 < 1", "kappa": 1}}}).process
    local, _ = Stepper(process, 100).state_coefficients
    widths = process.domain.sample(local.width, {})
    assert sorted(set(widths / math.sqrt(3))) == pytest.approx([0.1, 0.2])
    assert local.shift.value == pytest.approx(0.02)
