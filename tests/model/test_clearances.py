"""How walls and the surfaces of a stop lie to each other, in shapes whose answers are known."""

import math

import numpy as np
import pytest

from gpusticky.model import clearances
from gpusticky.model.stops import crossings_of
from tests.support import model_for

PLANE = {"x": {}, "y": {}}


def with_stop(stop, state=PLANE, **options):
    """The process, and the one surface of its stop."""
    process = model_for({"state": state, "observable": "x", "stop": stop, **options}).process
    (crossing,) = crossings_of(process)
    return process, crossing.surface


@pytest.mark.parametrize(("edge", "is_behind"), [(1.25, True), (0.75, False)])
def test_a_wall_beside_a_stop(edge, is_behind):
    process, stop = with_stop("x > 1", wall={"beside": {"inside": f"x < {edge}"}, "across": {"inside": "y < 1"}})
    (beside,) = clearances.walls_beside(process, stop)
    assert beside.wall.name == "beside"
    assert beside.distance == pytest.approx(0.25)
    assert bool(clearances.walls_behind(process, stop)) == is_behind


def test_the_thickness_of_a_band():
    process, band = with_stop("(x - 1)^2 < 0.05^2", {"x": {"sigma": 2}, "y": {}})
    thinness = clearances.thinness_of(process, band)
    assert 0.1 <= thinness.thickness < 0.13
    assert thinness.sigma == pytest.approx(2)


@pytest.mark.parametrize("stop", ["x + y > 1", "(x - 1)^2 + y^2 < 0.01", "x^2 + 1.1*y^2 > 1"])
def test_what_is_flat_or_round_is_not_thin(stop):
    assert clearances.thinness_of(*with_stop(stop)) is None


@pytest.mark.parametrize(("drift", "is_reached"), [(0, False), (8, True)])
def test_a_drift_brings_a_far_surface_within_reach(drift, is_reached):
    process, stop = with_stop("x > 10", {"x": {"drift": drift}, "y": {}})
    assert clearances.is_within_reach(process, stop) == is_reached


def test_the_noise_across_a_surface_counts_the_correlation():
    process, stop = with_stop("x + y > 1", correlation=0.5)
    sigmas = clearances.sigma_across(process, stop, clearances.points_on(process, stop))
    assert sigmas.size and np.allclose(sigmas, math.sqrt(1.5))


def test_the_angle_at_a_corner():
    walls = {"a": {"inside": "x < 1"}, "slanted": {"inside": "x + y < 1"}, "square": {"inside": "y > -1"}}
    process = model_for({"state": PLANE, "observable": "x", "wall": walls}).process
    a, slanted, square = process.surfaces
    cosines = clearances.corner_cosines(process, a, slanted)
    assert cosines.size and np.allclose(cosines, math.sqrt(0.5))
    assert clearances.meet_at_a_slant(process, a, slanted)
    assert not clearances.meet_at_a_slant(process, a, square)
