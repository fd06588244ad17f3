"""The table of pairs of features. Each cell is held to an independent value, or is refused with the reason."""

from itertools import combinations
from pathlib import Path

import pytest

import gpusticky
from gpusticky import InputError
from gpusticky.model.problem import model_of
from gpusticky.model.walls import Wall
from tests.pairs.dimers import KAPPAS, PARTICLE_CASES
from tests.pairs.features import FEATURES, LEVELS, PAIRS, SIDES, STOPS, Case


def read_cases():
    for line in Path(__file__).with_name("cases.txt").read_text().splitlines():
        if not line.startswith("#"):
            frame, features = line.split(": ")
            yield Case(*features.split(", "), frame=frame)


def refusals():
    """By pair: the options that state it, and what the error says."""
    for stop in STOPS:
        yield ("long-run mean", stop), Case("long-run mean", stop).options, "needs paths that run to T"
    for kind in PAIRS:
        dimer = {"count": 2, "kappa": KAPPAS[kind]}
        particles = {"particles": dimer, "observable": "bonds"}
        for feature in (*SIDES, *LEVELS):
            options = Case(feature).options
            is_named = feature in LEVELS or feature.startswith("wall") or feature.endswith("a wall")
            key = "wall" if is_named else "state"
            yield (kind, feature), particles | {key: options[key]}, f"{key} cannot stand beside particles"
        yield (kind, "correlation"), particles | {"correlation": 0.5}, "correlation cannot stand beside particles"
        yield (kind, "random start"), particles | {"x0": "normal(0, 1)"}, "x0 cannot stand beside particles"
        yield (kind, "extreme"), particles | {"observable": "highest(x(0))"}, "particles have no extremes"


CASES = list(read_cases())
REFUSED = {frozenset(pair): (options, words) for pair, options, words in refusals()}


def test_no_cell_of_the_table_is_empty():
    tested = {frozenset(pair) for case in (*CASES, *PARTICLE_CASES) for pair in combinations(case.features, 2)}
    cells = set(map(frozenset, combinations(FEATURES, 2)))
    assert tested.isdisjoint(REFUSED)
    assert cells - tested - REFUSED.keys() == set()


def test_every_kind_of_wall_has_a_case():
    problems = [gpusticky.Problem(**case.options) for case in CASES] + [gpusticky.Problem(particles={"count": 2})]
    tested = {type(wall) for problem in problems for wall in model_of(problem).process.walls}
    assert tested == {kind for kind in Wall.__subclasses__() if kind.__module__ == Wall.__module__}


def test_each_refusal_gives_its_reason():
    for options, words in REFUSED.values():
        with pytest.raises(InputError, match=words):
            gpusticky.estimate(**options)


def held_to(true, options, h, paths, bias):
    found = gpusticky.estimate(**options, h=h, paths=paths, backend="cpu")
    assert abs(found.mean - true) < 4 * found.stderr + bias


# Paths here need not have forgotten their start, since the true value is that of the same window of time.
@pytest.mark.filterwarnings("ignore:The two halves")
@pytest.mark.extended
@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_problem_of_one_quantity_has_the_mean_of_its_chain(case):
    if "singular drift" in case:  # its square has a σ that vanishes, and an error that falls more slowly
        held_to(case.true_value(), case.options, h=1 / 1600, paths=2e4, bias=0.01)
    else:
        held_to(case.true_value(), case.options, h=1 / 400, paths=4e4, bias=0.004)


@pytest.mark.filterwarnings("ignore:The two halves", "ignore:.*tests the wall")
@pytest.mark.extended
@pytest.mark.parametrize("case", PARTICLE_CASES, ids=str)
def test_particles_have_the_mean_of_their_distance(case):
    held_to(case.true_value(), case.options, h=1 / 1000, paths=4e4 if case.options["time"] < 1 else 8e3, bias=0.004)


PLANE = {"x": {"x0": 0.1}, "y": {}}
STICKY_RIM = {"inside": "x^2 + y^2 < 1", "kappa": 1}
# Valid features that are refused only in some forms.
UNSUPPORTED = {
    "dates": ({"lower": None, "stop": "x <= -1 and mod(t, 0.25) == 0"}, "instant of time"),
    "dates that are not binary": ({"lower": None, "stop": "x <= -1 and mod(t, 0.1) == 0"}, "instant of time"),
    "one date": ({"lower": None, "stop": "x <= -1 and t == 0.3"}, "instant of time"),
    "dates as an inequality": ({"lower": None, "stop": "x <= -1 and mod(t, 0.25) <= 0"}, "instant of time"),
    "a lattice": ({"lower": None, "x0": 0.5, "stop": "mod(x, 1) == 0"}, "equality between quantities that jump"),
    "a level at a slant": (
        {"state": PLANE, "wall": {"rim": STICKY_RIM, "m": {"at": "x == 0.5", "kappa": 1}}, "observable": "m"},
        "level m meets the wall rim at a slant",
    ),
    "a singular drift and a sticky rim": (
        {"state": {"x": {"x0": 0.1, "lower": 0, "drift": "1/x"}, "y": {}}, "wall": {"rim": STICKY_RIM}}
        | {"observable": "rim"},
        "drift of x is infinite",
    ),
}


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_what_no_step_can_follow_is_refused_but_can_be_stated(name):
    """A stored result of such a problem must still open, so `Problem` takes it."""
    options, words = UNSUPPORTED[name]
    problem = gpusticky.Problem(**options)
    with pytest.raises(InputError, match=words):
        gpusticky.estimate(problem, tolerance=0.1)


@pytest.mark.parametrize("stop", ["floor(4*t) == 2", "max(t - 0.5, 0) == 0 and x > 1", "floor(x) == 1", "t != 0.5"])
def test_an_equality_that_holds_on_a_stretch_is_not_refused(stop):
    run = {"h": 1 / 8, "paths": 500, "backend": "numpy"}
    assert gpusticky.paths(lower=None, stop=f"({stop}) and t > 0", **run).stopped_at.size == 500
