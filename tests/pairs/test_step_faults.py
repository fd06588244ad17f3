"""Walls, stops, extremes and bonds that act on each other, each held to an exact value."""

import math

import pytest
from scipy.special import erfc

import gpusticky

PLANE = {"x": {}, "y": {}}
RIM = "x^2 + y^2 < 1"


def dimer(kappa, distance, dimension=3, **more):
    start = [[0, 0, 0][:dimension], [distance, 0, 0][:dimension]]
    return {"count": 2, "dimension": dimension, "kappa": kappa, "start": start, **more}


def time_to_part(kappa, distance):
    """Of a bonded dimer with D = 1, from the equation of its distance."""
    return ((distance**2 - 1) / 6 + (kappa - 1 / 3) * (1 - 1 / distance)) / 2


def rim_at_rest(weight, chord):
    """The share of the weight 1 + κδ(x − 0.5) on the unit disc that lies on that chord."""
    return weight * chord / (math.pi + weight * chord)


FIRST_CONTACT = erfc(1 / math.sqrt(8)) / 2  # of two spheres from the distance 2, by T = 1
SKEW = {"state": {"x": {"x0": -0.5}, "y": {}}, "wall": {"m": {"at": "x == 0", "skew": 0.01}}}
WRIGHT_FISHER = {
    "state": {"x": {"x0": 0.1, "sigma": "sqrt(x*(1 - x))"}, "y": {}},
    "wall": {"a": {"inside": "x > 0"}, "b": {"inside": "x < 1"}},
}
FADING_DISC = {
    "state": {"x": {"x0": 0.5, "sigma": "sqrt(1 - x^2 - y^2)"}, "y": {"sigma": "sqrt(1 - x^2 - y^2)"}},
    "wall": {"rim": {"inside": RIM}},
}
SQUARE_ROOT = {"sigma": "0.3*sqrt(x)", "x0": 0.04, "lower": 0}
CALL = {"drift": "0.05*x", "sigma": "0.3*x", "x0": 100, "discount": 0.05, "observable": "(1 - stopped)*max(x - 100, 0)"}
BESSEL = {"drift": "1/x", "x0": 0.5, "time": 6, "average_from": 3}  # at rest its weight is x²

# The options, the tolerance and the true value. Those of a first passage are from its Laplace transform.
QUICK = {
    "the extreme of an absorbed path": ({"kappa": "inf", "x0": 0.05, "observable": "highest(x) > 0.2"}, 0.02, 0.25),
    "a stop behind a skew level": (SKEW | {"stop": "x >= 0.05", "observable": "stopped"}, 0.03, 0.0720325),
    "sigma vanishes on named walls": (WRIGHT_FISHER | {"observable": "x"}, 0.01, 0.1),
    "a first contact that hardly sticks": (
        {"particles": dimer(2e-4, 2), "stop": "bonded(0, 1)", "observable": "stopped"},
        0.02,
        FIRST_CONTACT,
    ),
    "a bond for good from apart": (
        {"particles": dimer("inf", 1.8, 1, diffusion=[1, 0.25]), "time": 0.5, "observable": "bonds"},
        0.01,
        erfc(0.8 / math.sqrt(2.5)),
    ),
}
SLOW = {
    "the time for a dimer to part": (
        {"particles": dimer(50, 1), "time": "inf", "stop": "distance(0, 1) > 1.05", "observable": "t"},
        0.2,
        time_to_part(50, 1.05),
    ),
    "the same in a box": (
        {"particles": dimer(5, 1, box=4), "time": "inf", "stop": "distance(0, 1) > 1.1", "observable": "t"},
        0.02,
        time_to_part(5, 1.1),
    ),
    "a first contact of hard spheres": (
        {"particles": dimer(0, 2), "stop": "bonds >= 1", "observable": "stopped"},
        0.01,
        FIRST_CONTACT,
    ),
    "a distance just short of contact": (
        {"particles": dimer(0.1, 2), "stop": "distance(0, 1) < 1.01", "observable": "stopped"},
        0.01,
        1.01 / 2 * erfc(0.99 / math.sqrt(8)),
    ),
    "the extreme beside a sticky wall": ({"kappa": 10, "observable": "highest(x) >= 0.25"}, 0.01, 0.17650),
    "the same beside a named wall": (
        {"lower": None, "wall": {"w": {"inside": "x < 0", "kappa": 10}}, "observable": "lowest(x) <= -0.25"},
        0.01,
        0.17650,
    ),
    "the extreme behind a skew level": (SKEW | {"observable": "highest(x) >= 0.05"}, 0.02, 0.0720325),
    "the extreme at a named wall": (
        {"lower": None, "wall": {"w": {"inside": "x < 0.5"}}, "observable": "highest(x) >= 0.5"},
        0.005,
        erfc(0.5 / math.sqrt(2)),
    ),
    "a stop just before a wall that reflects": (
        {"kappa": 0, "x0": 0.5, "stop": "x <= 0.01", "observable": "stopped"},
        0.005,
        erfc(0.49 / math.sqrt(2)),
    ),
    "a stop just inside a sticky rim": (
        {"state": PLANE, "wall": {"rim": {"inside": RIM, "kappa": 0.1}}, "stop": "x^2 + y^2 > 0.98"}
        | {"time": "inf", "observable": "t"},
        0.005,
        0.49,
    ),
    "a stop on part of a sticky rim is on the rim": (
        {
            "state": {name: {"sigma": "sqrt(2*where(rim, 10, 1))"} for name in "xy"},
            "wall": {"rim": {"inside": RIM, "kappa": 1}},
            "stop": "rim and x > cos(0.1)",
            "time": "inf",
            "observable": "x^2 + y^2",
        },
        0.01,
        1.0,
    ),
    "a stop while sliding on a slanted wall": (  # x is then Brownian motion with σ = 0.8
        {"state": PLANE, "wall": {"w": {"inside": "0.6*x + 0.8*y > 0", "kappa": "inf"}}}
        | {"state": {"x": {"upper": 0.5}, "y": {}}, "stop": "x == 0.5", "observable": "stopped"},
        0.005,
        erfc(0.5 / 0.8 / math.sqrt(2)),
    ),
    "sigma vanishes on a curved wall": (FADING_DISC | {"observable": "x^2 + y^2"}, 0.01, 1 - 0.75 * math.exp(-2)),
    "sigma vanishes on a wall that moves": (
        {"lower": "0.5*t", "x0": 0.3, "drift": 0.5, "sigma": "sqrt(x - 0.5*t)", "observable": "x"},
        0.01,
        0.8,
    ),
    "sigma vanishes where the stop begins": (
        {"lower": None, "sigma": "sqrt(x*(1 - x))", "x0": 0.3, "stop": "x >= 1 or x <= 0", "observable": "x"},
        0.01,
        0.3,
    ),
    "a brief drift lifts paths off a wall where sigma vanishes": (
        {"lower": None, "upper": 1, "x0": 0.7, "sigma": "sqrt(1 - x)", "drift": "-10*(t > 0.5)*(t < 0.51)"},
        0.005,
        0.6,
    ),
    "the same at a named wall": (
        {"lower": None, "wall": {"w": {"inside": "x > 0"}}, "x0": 0.3, "sigma": "sqrt(x)"}
        | {"drift": "10*(t > 0.5)*(t < 0.51)"},
        0.01,
        0.4,
    ),
    "a stop on a wall that Feller's test shuts": (
        {"state": {"x": SQUARE_ROOT | {"drift": "1.2*(0.04 - x)"}, "y": {}}, "time": 3}
        | {"stop": "x <= 0", "observable": "stopped + y"},
        0.03,
        0,
    ),
    "an extreme at such a wall": (
        {"state": {"x": SQUARE_ROOT | {"drift": 0.05}, "y": {}}, "observable": "(lowest(x) == 0) + y"},
        0.02,
        0,
    ),
    "a stop on such a wall that is reached": (  # with no drift, by T with the chance exp(−2x₀/σ²T)
        {"state": {"x": SQUARE_ROOT, "y": {}}, "stop": "x < 0", "observable": "stopped"},
        0.01,
        math.exp(-0.08 / 0.09),
    ),
    "a lognormal is never on its named wall": (
        {"state": {"x": {"sigma": "x - 1", "x0": 1.3}, "y": {}}, "wall": {"w": {"inside": "x > 1"}}}
        | {"time": 20, "observable": "w + y/100"},
        0.005,
        0,
    ),
    "a wall that jumps at a random time": (
        {"state": {"x": {}, "tau": {"sigma": 0, "x0": [0.5, 0.5]}}, "observable": "x"}
        | {"wall": {"w": {"inside": "x > where(t < tau, -9, 3)"}}},
        0.02,
        3 + math.sqrt(1 / math.pi),
    ),
    **{
        f"the stop {stop}": ({"state": PLANE, "stop": stop, "observable": "stopped"}, 0.006, erfc(0.5 / math.sqrt(2)))
        for stop in (
            "x >= 0.5 and x <= 0.5",
            "0.5 < x < 0.500001",
            "(x - 0.5)^2 <= 0",
            "(0.6*x + 0.8*y - 0.5)^2 <= 0",
            "abs(x - 0.5) < 1e-6",
            "max(x - 0.5, 0) > 0",
            "min(x, 0.5) == 0.5",
            "x > 0.5 or t > 5",
        )
    },
    "a stop on a table that is level beyond its ends": (
        {"state": PLANE, "table": {"f": {"x": [0, 1], "y": [0, 1]}}, "stop": "f(x) > 0.5", "observable": "stopped"},
        0.01,
        erfc(0.5 / math.sqrt(2)),
    ),
    "a stop just behind a wall that reflects": (
        {"state": {"x": {"upper": 0.5}, "y": {}}, "stop": "x > 0.501", "observable": "stopped + y"},
        0.02,
        0,
    ),
    "the side of a skew level": (
        {"state": PLANE, "wall": {"m": {"at": "x == 0", "skew": 0.8}}, "observable": "x > 0"},
        0.01,
        0.8,
    ),
    "a stop on the sum of a wall's pushes": (  # the local time has the law of the highest value
        {"state": {"x": {}, "y": {"sigma": 0}}, "wall": {"w": {"inside": "x > 0", "push": {"x": 1, "y": 1}}}}
        | {"stop": "y > 0.5", "observable": "stopped"},
        0.01,
        erfc(0.5 / math.sqrt(2)),
    ),
    "the time to bond on a short ring": (
        {"particles": dimer("inf", 1.5, 1, box=3), "time": 0.5, "running": "1 - bonds", "observable": 0},
        0.002,
        0.5**2 / 4,
    ),
    "the time to get opposite on a ring": (
        {"particles": dimer(0, 1.1, 1, box=3), "stop": "distance(0, 1) >= 1.5", "time": "inf", "observable": "t"},
        0.002,
        (0.5**2 - 0.1**2) / 4,
    ),
    "bounds that close": (
        {"lower": None, "time": 4, "drift": 0.8, "sigma": 1.34, "stop": "abs(x) >= max(1.5 - 0.75*t, 0)"}
        | {"observable": "x > 0"},
        0.01,
        0.717264,
    ),
    "a barrier watched in short windows": (CALL | {"stop": "x <= 90 and mod(t, 0.25) < 1e-6"}, 0.15, 12.8102),
    "a named sticky wall beside a singular drift": (
        BESSEL | {"wall": {"w": {"inside": "x < 2", "kappa": 0.5}}, "observable": "w"},
        0.01,
        0.5 * 4 / (8 / 3 + 0.5 * 4),
    ),
    "a slanted wall beside a singular drift": (  # the weight x² on the triangle has the mean 3/5
        {"state": {"x": {"drift": "1/x", "lower": 0, "x0": 0.5}, "y": {"lower": 0, "x0": 0.2}}}
        | {"wall": {"w": {"inside": "x + y < 1"}}, "time": 2, "average_from": 1, "observable": "x"},
        0.01,
        0.6,
    ),
    "a sticky level that meets a rim at a slant": (
        {"state": PLANE, "wall": {"rim": {"inside": RIM}, "m": {"at": "x == 0.5", "kappa": 1}}}
        | {"time": 12, "average_from": 6, "observable": "m"},
        0.01,
        rim_at_rest(1, math.sqrt(3)),
    ),
    "a wall that jumps over paths": (  # a path that it passes is put on it
        {"lower": None, "wall": {"w": {"inside": "x > where(t < 0.5, -9, 3)"}}, "observable": "x"},
        0.01,
        3 + math.sqrt(1 / math.pi),
    ),
}


@pytest.mark.filterwarnings("ignore:The reference did not settle", "ignore:.*the wall w jumps at")
@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.extended) for name in SLOW)])
def test_the_interval_holds_the_true_value(name):
    options, tolerance, true = (QUICK | SLOW)[name]
    found = gpusticky.estimate(**options, tolerance=tolerance, backend="cpu")
    assert found.converged
    assert abs(found.mean - true) < 0.75 * (found.high - found.low) + 1e-6  # three standard errors, and the bias
