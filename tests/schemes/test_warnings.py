"""A test of a wall that holds no time is pointed out, and σ is said to jump only if it does."""

import pytest

import gpusticky
from gpusticky import StickyWarning
from gpusticky.schemes.warnings import model_warnings
from tests.support import model_for

SLAB = {"upper": 1, "kappa": 1}
PAIR = {"state": {"x": {"lower": 0}, "y": {"lower": 0, "kappa": 1}}, "observable": "y"}
DISC = {"state": {"x": {}, "y": {}}, "wall": {"rim": {"inside": "x^2 + y^2 < 1"}}, "observable": "x"}
SKEW = {"lower": None, "wall": {"w": {"at": "x == 0", "skew": 0.3}}}
TESTS_OF_WALLS = [
    (SLAB, "x == L", "x = 1"),
    (SLAB, "x < L", "x = 1"),
    (PAIR, "y*(x == 0)", "x = 0"),
    (DISC, "rim", "rim"),
    (DISC, "x^2 + y^2 >= 1", "rim"),
    (SKEW, "w", "w"),
    ({"particles": {"count": 2, "kappa": 0}, "observable": "gyration"}, "bonds", "bonded(0, 1)"),
]


def told(options):
    return " ".join(model_warnings(model_for(options)))


@pytest.mark.parametrize("key", ["observable", "running", "discount"])
@pytest.mark.parametrize(("options", "test", "wall"), TESTS_OF_WALLS)
def test_a_question_about_a_wall_that_holds_no_time(options, test, wall, key):
    assert f"--{key} tests the wall {wall}," in told(options | {key: test})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (PAIR | {"state": {"x": {"lower": 0}, "y": {"drift": "x == 0"}}}, "A coefficient tests the wall x = 0"),
        (DISC | {"state": {"x": {"sigma": "1 + rim"}, "y": {}}}, "A coefficient tests the wall rim"),
        (SLAB | {"drift": "x == L"}, "--drift jumps at the wall"),
        (DISC | {"stop": "rim", "running": "rim"}, "--running tests the wall rim"),
        (DISC | {"stop": "x > 0.5", "observable": "rim"}, "--observable tests the wall rim"),
    ],
)
def test_other_tests_of_such_a_wall(options, words):
    assert words in told(options)


@pytest.mark.parametrize(
    "options",
    [
        SLAB | {"running": "x == 0"},
        SLAB | {"upper_kappa": 1, "running": "x == L"},
        SLAB | {"stop": "x >= L", "observable": "x == L"},
        SLAB | {"observable": "highest(x) == L"},
        DISC | {"stop": "rim", "observable": "rim"},
        {"particles": {"count": 3, "kappa": [[0, 0, 1], [0, 0, 1], [1, 1, 0]]}, "observable": "bonds"},
    ],
)
def test_a_test_that_can_go_either_way_is_left_in_peace(options):
    assert "tests the wall" not in told(options)


@pytest.mark.parametrize("command", ["estimate", "curve", "reference"])
def test_a_command_passes_the_warning_on_once(command):
    run = {} if command == "reference" else {"h": 1 / 64, "paths": 50, "backend": "numpy"}
    if command == "curve":
        run["at"] = 1
    with pytest.warns(StickyWarning, match="--running tests the wall x = 1") as caught:
        getattr(gpusticky, command)(**SLAB, running="x == L", **run)
    assert len(caught) == 1


def with_a_stop(sigma):
    return {"sigma": sigma, "upper": 1, "x0": 0.3, "stop": "x >= 0.9"}


def in_a_system(sigma):
    return {"state": {"x": {"sigma": sigma, "lower": 0, "upper": 1, "x0": 0.3}, "y": {}}, "observable": "x"}


@pytest.mark.parametrize("problem", [with_a_stop, in_a_system])
@pytest.mark.parametrize(
    ("sigma", "jumps"),
    [
        ("sqrt(x*(1 - x))", False),
        ("0.001*sqrt(x*(1 - x))", False),
        ("(x*(1 - x))^0.75", False),
        ("where(x < 0.5, 1, 0.5 + x)", False),
        ("1 + (x - 0.5)*sign(x - 0.5)", False),
        ("where(x < 2, 1, 2)", False),
        ("where(x < 0.5, 1, 1.1)", True),
        ("sqrt(x*(1 - x))*(1 + (x > 0.5))", True),
        ("1 + (x > t)", True),
        ("1 + floor(3*x)", True),
    ],
)
def test_sigma_is_said_to_jump_only_if_it_does(problem, sigma, jumps):
    assert ("jumps inside the domain" in told(problem(sigma))) == jumps


def test_a_sigma_that_jumps_with_another_component():
    assert "jumps inside the domain" in told(in_a_system("1 + (x^2 + y^2 > 1)"))


def test_very_short_steps_in_float32_warn_of_a_stop_at_half_the_box():
    ring = {"count": 2, "dimension": 1, "box": 3, "start": [[0], [1.1]]}
    options = {"particles": ring, "stop": "distance(0, 1) >= 1.5", "observable": "t", "time": 2**-10}
    with pytest.warns(gpusticky.StickyWarning, match="greatest distance that the box allows"):
        gpusticky.estimate(**options, h=2**-20, dry_run=True)
