"""Walls and stops in a figure."""

import numpy as np
from matplotlib.figure import Figure

from gpusticky import Problem
from gpusticky.expressions.tree import TIME
from gpusticky.model.problem import model_of
from gpusticky.studies.results.boundaries import Range, draw_boundaries

FRAME = Range(-2.0, 2.0)


def lines_drawn(later=None, **keys):
    """The points of each line that is in the legend, by its label."""
    process = model_of(Problem(**keys)).process
    axes = Figure().subplots()
    draw_boundaries(axes, process, FRAME, FRAME, {TIME: 0.0}, later)
    found = {}
    for line, label in zip(*axes.get_legend_handles_labels(), strict=True):
        points = line.get_xydata()
        found[label] = points[np.isfinite(points[:, 0])]
    return found


def test_a_wall_that_moves_is_drawn_at_both_times():
    lines = lines_drawn(state={"x": {}, "y": {}}, wall={"rim": {"inside": "x^2 + y^2 < 1 + t"}}, later=1.0)
    np.testing.assert_allclose(np.sum(lines["wall"] ** 2, axis=1), 1, atol=1e-3)
    np.testing.assert_allclose(np.sum(lines["wall at t = 1"] ** 2, axis=1), 2, atol=1e-3)


def test_a_stop_ends_at_a_wall_and_both_are_where_the_user_put_them():
    lines = lines_drawn(state={"x": {"lower": -1, "kappa": 0, "x0": 0}, "y": {}}, stop="y > 0.5")
    np.testing.assert_allclose(lines["wall"][:, 0], -1)
    np.testing.assert_allclose(lines["stop"][:, 1], 0.5)
    assert abs(lines["stop"][:, 0].min() + 1) < 0.02
