"""Whether a scheme is defined at a step size, and the size that is offered if it is not."""

import math

import pytest

from gpusticky import InputError
from gpusticky.model.steps import size_of
from gpusticky.schemes import validity
from gpusticky.schemes.registry import SCHEMES
from tests.support import model_for

DISC = {"state": {"x": {}, "y": {}}, "observable": "x", "wall": {"rim": {"inside": "x^2 + y^2 < 0.01"}}}


def test_a_step_may_be_as_long_as_the_radius_of_curvature():
    model = model_for(DISC)
    assert "rim's radius of curvature" in validity.fault(model, "bridge", 99).reason
    assert validity.fault(model, "bridge", 101) is None


def test_eulers_step_is_stable_while_the_rate_times_h_is_below_two():
    model = model_for({"lower": None, "drift": "-100*x"})
    unstable = validity.extent(SCHEMES["uniform"](model.process, 40), model.scalar)
    assert unstable == (-math.inf, math.inf)
    assert "blow up" in validity.fault(model, "uniform", 40).reason
    assert validity.fault(model, "uniform", 60) is None


def test_the_offered_step_is_valid_and_close_to_the_longest():
    model = model_for({"upper": 0.25})
    steps = validity.first_valid([model], "uniform", 1)
    assert validity.fault(model, "uniform", steps) is None
    assert validity.fault(model, "uniform", int(0.9 * steps)) is not None
    with pytest.raises(InputError, match=f"--h {size_of(steps, 1)} works"):
        validity.require_valid([model], "uniform", 1)


@pytest.mark.parametrize(("options", "is_watched"), [({}, False), ({"drift": "t"}, True), (DISC, True)])
def test_what_no_grid_has_checked_is_watched(options, is_watched):
    name = "bridge" if "wall" in options else "uniform"
    assert validity.needs_watching(model_for(options), name, 256) == is_watched
