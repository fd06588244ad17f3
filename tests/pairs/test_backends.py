"""The parts of a step that join two features give the same paths on every backend."""

import pytest

import gpusticky

PLANE = {"x": {"x0": 0.6}, "y": {}}
RIM = {"inside": "x^2 + y^2 < 1", "kappa": 1}
TRIMER = {"count": 3, "dimension": 2, "kappa": 0.5, "links": "chain"}
FADING = "sqrt(1 - x^2 - y^2)"
PROBLEMS = {
    "a stop on a sticky rim": {"state": PLANE, "wall": {"rim": RIM}, "stop": "rim and y > 0.3"},
    "a stop beside two sticky walls": {
        "state": PLANE,
        "wall": {"rim": RIM, "cut": {"inside": "x + y < 0.9", "kappa": 1}},
        "stop": "x > 0.9",
    },
    "an extreme in a disc": {"state": PLANE, "wall": {"rim": RIM}, "observable": "highest(x) + lowest(y)"},
    "an extreme at a sticky end": {"x0": 0.1, "kappa": 5, "observable": "highest(x)"},
    "a sticky level at a rim": {
        "state": PLANE,
        "wall": {"rim": {"inside": RIM["inside"]}, "m": {"at": "x == 0.8", "kappa": 1}},
    },
    "sigma vanishes on a rim": {
        "state": {"x": {"x0": 0.9, "sigma": FADING}, "y": {"sigma": FADING}},
        "wall": {"rim": {"inside": RIM["inside"]}},
    },
    "a distance between linked particles": {
        "particles": TRIMER,
        "stop": "distance(0, 2) > 1.9",
        "observable": "x(0) + t",
    },
    "a first contact": {"particles": TRIMER, "stop": "bonded(0, 2)", "observable": "x(0) + t"},
}


@pytest.mark.filterwarnings("ignore::gpusticky.errors.StickyWarning")
@pytest.mark.extended
@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_mean_is_that_of_numpy(name, backend):
    options = {"observable": "x + 2*y + t"} | PROBLEMS[name]
    run = {"time": 0.25, "h": 1 / 64, "paths": 32, "precision": "float64"}
    ours = gpusticky.estimate(**options, **run, backend=backend)
    assert ours.mean == pytest.approx(gpusticky.estimate(**options, **run, backend="numpy").mean, abs=1e-6)
