import math

import numpy as np
import pytest

import gpusticky
from gpusticky.accuracy.rules.edges import corners, edges_of_windows
from tests.accuracy.evidence import PLANE, half_order_cause, piloted


def test_only_a_stop_that_needs_two_surfaces_at_once_has_an_edge():
    assert "part of a surface" in half_order_cause(
        edges_of_windows(piloted({"state": PLANE, "stop": "x > 1 and y > 0"}))
    )
    assert not list(edges_of_windows(piloted({"state": PLANE, "stop": "x > 1 or y > 1"})))


def test_both_edges_of_a_window_are_found():
    options = {"state": PLANE, "wall": {"rim": {"inside": "x^2 + y^2 < 1"}}, "stop": "rim and x > cos(0.1)"}
    (finding,) = edges_of_windows(piloted(options))
    x, y = finding.place.points.T
    np.testing.assert_allclose(x, math.cos(0.1), rtol=1e-6)
    np.testing.assert_allclose(np.sort(y), [-math.sin(0.1), math.sin(0.1)], rtol=1e-4)


def test_the_corner_of_a_wedge_is_found():
    options = {
        "state": {"x": {"x0": 1.3}, "y": {"x0": 0.1}},
        "wall": {"a": {"inside": "y > 0"}, "b": {"inside": "y < x - 1"}},
    }
    np.testing.assert_allclose(corners(piloted(options)).points, [[1, 0]], atol=1e-6)


def test_a_mean_at_a_stated_step_warns_of_a_window():
    options = {"state": PLANE, "wall": {"rim": {"inside": "x^2 + y^2 < 1"}}, "observable": "t", "paths": 1000}
    options |= {"h": 1 / 64, "backend": "numpy"}
    with pytest.warns(gpusticky.StickyWarning, match="only as √h, since the stop holds on only a part"):
        gpusticky.estimate(**options, stop="rim and x > 0.5")
    assert not gpusticky.estimate(**options, stop="rim").warnings
