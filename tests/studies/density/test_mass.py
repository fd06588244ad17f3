"""A density's bins, atoms and `outside` hold all the mass, each part in its place."""

import math

import numpy as np
import pytest
from scipy.special import erfc, j1, jn_zeros

import gpusticky
from gpusticky.model.problem import model_of

RUN = {"h": 1 / 64, "paths": 4000, "bins": 10, "backend": "numpy"}
CLOSE = 4 * 0.5 / math.sqrt(RUN["paths"])  # four standard errors of any chance; the seed is 0
PLANE = {"x": {}, "y": {}}
QUADRANT = {name: {"lower": 0, "kappa": 1} for name in "xy"}
TRIMER = {"particles": {"count": 3, "kappa": 1, "links": "chain"}, "h": 0.004, "time": 0.1, "paths": 100}


def disc(kappa=0):
    return {"state": PLANE, "wall": {"rim": {"inside": "x^2 + y^2 < 1", "kappa": kappa}}}


def in_bins(found):
    return found.density * np.diff(found.edges)


def kept_apart(found):
    return sum(wall.mass.sum() for wall in found.along_walls if not wall.in_density)


CASES = {
    "the time to a wall": disc() | {"stop": "rim", "time": "inf", "of": "t", "range": (0.2, 0.6)},
    "a place and a time": disc() | {"stop": "rim", "time": 0.5, "of": "x,t"},
    "a wall beyond the range": disc(1) | {"of": "x", "range": (-0.5, 0.5)},
    "a wall beyond two ranges": disc(1) | {"range": (-0.5, 0.9, 0, 1)},
    "a wall's flag": disc(1) | {"of": "rim"},
    "a wall through an atom": {"state": QUADRANT, "wall": {"w": {"inside": "x + y < 1", "kappa": 1}}, "of": "x"},
    "a level": {"lower": None, "wall": {"w": {"at": "x == 0.3", "kappa": 1}}, "range": (0.5, 2)},
    "a wall that moves": {"lower": "-t/2", "kappa": 1},
    "particles that stop": TRIMER | {"stop": "bonds == 3", "of": "t"},
}


@pytest.mark.parametrize("name", CASES)
def test_the_parts_add_up_to_one(name):
    found = gpusticky.density(**RUN | {"paths": 500} | CASES[name])
    atoms = found.atom_at_zero + found.atom_at_upper
    assert in_bins(found).sum() + atoms + found.outside + kept_apart(found) == pytest.approx(1, abs=1e-6)


def test_the_time_to_leave_a_disc():
    """From the centre, the chance of staying until t is a series in the zeros of J₀."""
    found = gpusticky.density(**RUN | {"h": 1 / 256}, **disc(), stop="rim", time=0.5, of="t", plot="t.png")
    zeros = jn_zeros(0, 40)[:, None]
    staying = np.sum(2 / (zeros * j1(zeros)) * np.exp(-(zeros**2) * found.edges[1:] / 2), axis=0)
    np.testing.assert_allclose(1 - np.cumsum(in_bins(found)), staying, atol=CLOSE)
    assert found.atom_at_upper == pytest.approx(staying[-1], abs=CLOSE)
    assert found.atom_places == [[None, 0.5]] and found.outside == 0
    assert "not stopped by T" in repr(found)


def test_the_time_to_an_end_and_the_mass_on_it(backend):
    found = gpusticky.density(**RUN | {"backend": backend, "h": 1 / 10}, x0=0.5, kappa=0, stop="x == 0", of="t")
    stopped = erfc(0.5 / np.sqrt(2 * found.edges[1:]))
    np.testing.assert_allclose(np.cumsum(in_bins(found)), stopped, atol=CLOSE)
    assert found.walls[0].mass == pytest.approx(stopped[-1], abs=CLOSE)
    assert found.atom_at_upper == pytest.approx(1 - found.walls[0].mass)


def test_the_angle_at_which_a_disc_is_left_is_uniform():
    found = gpusticky.density(**RUN, **disc(), stop="rim", time="inf", of="atan2(y, x)", range=(-math.pi, math.pi))
    np.testing.assert_allclose(in_bins(found), 0.1, atol=CLOSE)


def test_a_wall_that_stops_paths_at_one_value_stays_apart():
    level = {"w": {"at": "x == 0.5"}}
    found = gpusticky.density(**RUN, lower=None, wall=level, stop="w")
    assert kept_apart(found) == pytest.approx(erfc(0.5 / math.sqrt(2)), abs=CLOSE)


def test_a_sticky_wall_does_not_split_the_law_of_an_extreme():
    """Below the wall, the highest value has the law of |W|."""
    wall = {"w": {"inside": "x < 1", "kappa": 1}}
    found = gpusticky.density(**RUN, lower=None, wall=wall, of="highest(x)", range=(0, 0.8))
    np.testing.assert_allclose(np.cumsum(in_bins(found)), 1 - erfc(found.edges[1:] / math.sqrt(2)), atol=CLOSE)
    assert found.outside == pytest.approx(erfc(0.8 / math.sqrt(2)), abs=CLOSE)


def test_an_atom_has_the_paths_that_are_on_a_named_wall_too():
    found = gpusticky.density(**RUN | {"paths": 500} | CASES["a wall through an atom"])
    assert found.atom_at_zero == pytest.approx(found.walls[0].mass)


@pytest.mark.parametrize(
    "options",
    [
        {"kappa": 1, "stop": "x >= 1", "of": "stopped"},
        {"kappa": 1, "upper": 1.3, "of": "highest(x)"},
        {"kappa": 1, "of": "min(x, 0.3)"},
        {"lower": None, "stop": "x >= 1 or x <= -1", "range": (-1, 1)},
        TRIMER | {"of": "bonds"},
        TRIMER | {"of": "distance(0, 1)", "range": (1, 2)},
    ],
    ids=["stopped", "highest", "min", "a stop at each edge", "bonds", "a link"],
)
def test_a_value_at_an_end_of_the_range_is_inside_it(options):
    assert gpusticky.density(**RUN | {"paths": 500} | options).outside == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("scheme", ["uniform", "gaussian", "bridge"])
def test_a_test_of_a_wall_has_two_values(scheme):
    found = gpusticky.density(**RUN, kappa=1, of="x == 0", range=(0, 1), scheme=scheme)
    on_wall = gpusticky.reference(kappa=1, observable="x == 0").value
    assert found.atom_at_zero == pytest.approx(on_wall, abs=CLOSE)
    assert in_bins(found)[0] == pytest.approx(1 - found.atom_at_zero)


def test_a_record_without_the_walls_masses_opens_and_carries_on(monkeypatch):
    options = RUN | {"kappa": 1, "stop": "x >= 1", "of": "t", "paths": 200}
    with monkeypatch.context() as as_released:
        as_released.setattr("gpusticky.studies.density.command.counted_model", lambda problem, of: model_of(problem))
        gpusticky.density(**options, out="run")
    assert gpusticky.report("run").walls == []
    resumed = gpusticky.density(**options | {"paths": 400}, out="run")
    np.testing.assert_array_equal(resumed.counts, gpusticky.density(**options | {"paths": 400}).counts)
