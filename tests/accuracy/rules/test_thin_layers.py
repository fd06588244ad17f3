"""Thin layers at a wall, and sharp corners."""

import math

import pytest

from gpusticky.accuracy.rules.thin_layers import sharp_corners, thin_layers
from tests.accuracy.evidence import form_of, piloted


def test_a_layer_is_as_deep_as_the_observable_takes_to_halve():
    (finding,) = thin_layers(piloted({"drift": -1, "kappa": 0, "observable": "exp(-50*x)"}))
    assert finding.roughness.layer_steps**-0.5 == pytest.approx(math.log(2) / 50, rel=0.4)


def test_a_tested_sticky_wall_is_a_layer_of_the_depth_kappa():
    (finding,) = thin_layers(piloted({"drift": -1, "kappa": 0.01, "observable": "x == 0"}))
    assert finding.roughness.layer_steps == pytest.approx(1e4)


def test_brownian_motion_at_a_plane_has_no_layer():
    assert not list(thin_layers(piloted({"kappa": 0, "observable": "exp(-50*x)"})))


@pytest.mark.parametrize(
    ("second", "is_sharp"), [("y < 0.4*x", True), ("y < 3*x", False), ("y < 1", False), ("x^2 + (y + 4)^2 < 17", True)]
)
def test_a_sharp_corner_is_found(second, is_sharp):
    evidence = form_of({"state": {"x": {}, "y": {"lower": 0, "kappa": 0}}, "wall": {"w": {"inside": second}}})
    assert any(finding.roughness.has_sharp_corner for finding in sharp_corners(evidence)) == is_sharp
