"""Steps that end on given times."""

import numpy as np
import pytest

from gpusticky.model.time_grid import TimeGrid


@pytest.mark.parametrize("steps", [4, 12])
def test_steps_end_on_each_knot_and_none_is_too_long(steps):
    knots = [0, 0.3, 0.5, 1]
    grid = TimeGrid.through(np.array(knots), steps=4, time=1)
    assert grid.counts == (2, 1, 2)
    h = 1 / steps
    assert [grid.time_at(grid.step_at(t, steps), steps, h) for t in knots] == knots

    lengths = np.diff(grid.time_at(np.arange(2 * steps), steps, h))
    assert lengths.min() > 0 and lengths.max() == pytest.approx(h)
    assert lengths[-1] == pytest.approx(h)
