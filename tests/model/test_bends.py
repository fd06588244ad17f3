"""A wall's sharpness is σ over its radius of curvature."""

import pytest

from gpusticky.model.bends import sharpest_bends
from tests.support import model_for


def bends_of(inside):
    state = {name: {"sigma": 3} for name in "xyz"}
    return sharpest_bends(model_for({"state": state, "observable": "x", "wall": {"w": {"inside": inside}}}).process)


@pytest.mark.parametrize("inside", ["x^2 + y^2 < 4", "x^2 + y^2 + z^2 < 4", "x^2 + y^2 + sqrt(x^2 + y^2) < 6"])
def test_a_wall_of_radius_two(inside):
    (bend,) = bends_of(inside)
    assert bend.name == "w"
    assert bend.sharpness == pytest.approx(1.5, rel=1e-6)


def test_a_plane_has_no_bend():
    assert bends_of("x + y < 1") == []
