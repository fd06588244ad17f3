"""What must hold on every path, whatever the walls and the stop: checked on generated problems."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import Phase, given, settings

import gpusticky
from tests.pairs.generated import clusters, planar_problems

pytestmark = pytest.mark.filterwarnings("ignore::gpusticky.errors.StickyWarning")
RUN = {"time": 0.5, "h": 1 / 64, "paths": 100, "backend": "numpy", "precision": "float64"}
MISS = 1e-3  # a hundredth of a step's width


def times_of(found):
    """paths × times. A path that has stopped keeps the time of that."""
    return np.fmin(found.t, found.stopped_at[:, None])


@settings(max_examples=20, phases=[Phase.generate])
@given(planar_problems())
def test_a_path_is_inside_its_walls_and_on_those_that_it_is_flagged_on(problem):
    found = gpusticky.paths(**problem.options, **RUN)
    x, y, t = found.x[..., 0], found.x[..., 1], times_of(found)
    assert np.all(y >= problem.options["state"]["y"].get("lower", -np.inf))
    for name, shape in problem.walls.items():
        gaps, is_on = shape(x, y, t), found.on_walls[..., found.walls.index(name)]
        was_refused = np.diff(x, prepend=0) == 0  # a wall may move on past such a path
        assert np.all((gaps > -MISS) | was_refused & ("t" in shape.inside))
        assert np.all((np.abs(gaps) < MISS) | ~is_on | was_refused & ("t" in shape.inside))
    if "level" in found.walls:
        assert np.all(x[found.on_walls[..., found.walls.index("level")]] == 0.1)

    has_stopped = ~np.isnan(found.stopped_at)
    if problem.stop:
        assert np.all(problem.stop(x, y, t) > -MISS)
    if has_stopped.any():
        holds = gpusticky.estimate(**problem.options, **RUN, observable=f"stopped*({problem.options['stop']})")
        assert holds.mean == pytest.approx(has_stopped.mean())


@settings(max_examples=10, phases=[Phase.generate])
@given(planar_problems())
def test_an_extreme_is_a_place_that_the_path_could_have_been(problem):
    """It is no further out than the region is, and at least as far out as the path ends."""
    x, y = np.meshgrid(*[np.linspace(-6, 6, 1201)] * 2)
    is_inside = y >= problem.options["state"]["y"].get("lower", -np.inf)
    for shape in [*problem.walls.values(), *filter(None, [problem.stop])]:
        is_inside &= np.maximum(shape(x, y, 0), shape(x, y, RUN["time"])) > -0.02
    broken = f"(highest(x) > {x[is_inside].max() + MISS}) + (lowest(y) < {y[is_inside].min() - MISS})"
    broken += " + (highest(x) < x) + (lowest(y) > y + 1e-12)"
    assert gpusticky.estimate(**problem.options, **RUN, observable=broken).mean == 0


@settings(max_examples=10, phases=[Phase.generate])
@given(clusters())
def test_particles_never_overlap_and_their_bonds_touch(options):
    run = RUN | {"time": 0.125, "h": 1 / 128}
    found = gpusticky.paths(**options, **run)
    for place, (i, j) in enumerate(combinations(range(3), 2)):
        gaps = np.linalg.norm(found.x[:, :, i] - found.x[:, :, j], axis=-1) - 1
        assert np.all(gaps > -MISS)
        assert np.all(np.abs(gaps[found.on_walls[..., place]]) < MISS)
    holds = gpusticky.estimate(**options, **run, observable=f"stopped*({options['stop']})")
    assert holds.mean == pytest.approx(np.mean(~np.isnan(found.stopped_at)))
