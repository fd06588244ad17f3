"""Features that are narrower than a step: the limit that each sets, and the warning at a stated step size."""

import math
import re

import numpy as np
import pytest

import gpusticky
from gpusticky import StickyWarning
from gpusticky.accuracy.findings import tightest
from gpusticky.accuracy.rules import When, clearances, findings_at
from tests.accuracy.evidence import form_of

PLANE = {"x": {"x0": 0.5}, "y": {}}
SHELL = {"state": PLANE, "wall": {"p": {"inside": "(sqrt(x^2 + y^2) - 1)^2 > 0.01^2"}}}
DIMER = {"count": 2, "kappa": 50, "start": [[0, 0, 0], [1, 0, 0]]}
TRIANGLE = {"count": 3, "kappa": 50, "start": [[0, 0, 0], [1, 0, 0], [0.5, math.sqrt(0.75), 0]]}
SMALL = {"h": 1 / 64, "paths": 300, "backend": "numpy"}

# The options, the distance that sets the limit, and σ across it.
NARROW = {
    "a stop by a sticky wall": ({"kappa": 10, "stop": "x >= 0.02"}, 0.02, 1),
    "a stop behind a level": (
        {"lower": None, "x0": -0.5, "wall": {"m": {"at": "x == 0", "skew": 0.1}}, "stop": "x >= 0.05"},
        0.05,
        1,
    ),
    "a stop round a sticky disc": (
        {"state": {"x": {"x0": 1}, "y": {}}, "wall": {"w": {"inside": "x^2 + y^2 > 1", "kappa": 5}}}
        | {"stop": "x^2 + y^2 > 1.05^2", "observable": "x"},
        0.05,
        1,
    ),
    "a dimer": ({"particles": DIMER, "stop": "distance(0, 1) > 1.02", "observable": "t"}, 0.02, 2),
    "a rigid triangle": (
        {"particles": TRIANGLE, "stop": "gyration > 0.6", "observable": "t"},
        math.sqrt(3) * 0.6 - 1,
        math.sqrt(2),
    ),
}


@pytest.mark.parametrize("name", NARROW)
def test_the_limit_follows_from_the_room(name):
    options, distance, sigma = NARROW[name]
    limit = tightest(findings_at(When.STATED_STEP, form_of(options)))
    assert limit.longest_step == pytest.approx((0.7 * distance / sigma) ** 2, rel=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"x0": 1, "stop": "x <= 0.01"},
        {"x0": 1, "kappa": "inf", "observable": "lowest(x)"},
        {"state": PLANE, "wall": {"w": {"inside": "x^2 + y^2 < 1", "kappa": 1}}, "stop": "w and x > 0.99"},
        {"lower": -30, "kappa": 5, "stop": "x >= -29.99 and t > 2"},
    ],
    ids=["the wall is behind the stop", "the wall is ahead of the extreme", "a window", "out of reach"],
)
def test_no_limit_where_the_step_needs_none(options):
    assert not tightest(findings_at(When.STATED_STEP, form_of(options)))


def test_the_room_between_two_levels():
    walls = {"a": {"at": "x == 0", "kappa": 1}, "b": {"at": "x == 0.1", "kappa": 1}}
    limit = tightest(clearances.room_beside_levels(form_of({"lower": None, "sigma": 2, "wall": walls})))
    assert limit.longest_step == pytest.approx((0.7 * 0.1 / 2) ** 2)
    assert limit.cause == "the room between the level a and the level b"


def test_a_stop_on_two_walls_needs_a_step_narrower_than_kappa():
    state = {"x": {"lower": 0, "kappa": 0.1, "x0": 1}, "y": {"lower": 0, "kappa": 0.3, "x0": 1}}
    findings = clearances.joint_contacts(form_of({"state": state, "stop": "x == 0 and y == 0"}))
    assert [finding.longest_step for finding in findings] == pytest.approx([0.1**2, 0.3**2])


def test_a_small_ball_needs_a_step_narrower_than_its_radius():
    (finding,) = clearances.small_targets(form_of({"state": PLANE, "stop": "x^2 + y^2 < 0.05^2"}))
    assert finding.longest_step == pytest.approx(0.05**2)
    assert not list(clearances.small_targets(form_of({"state": PLANE, "stop": "x + y < 0"})))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (NARROW["a stop behind a level"][0], "too long for the room between the level m and the stop"),
        ({"kappa": "inf", "x0": 0.02, "observable": "highest(x)"}, r"the wall lower and highest\(x\)"),
        ({"state": PLANE, "stop": "x^2 + y^2 < 0.05^2", "observable": "x"}, "the curvature of the stop"),
        ({"lower": None, "stop": "x < 0 and 0.3 < t < 0.301"}, "no step of h = 1/64 ends"),
        (
            {"state": PLANE | {"x": {"x0": 1, "drift": "-0.25/x"}}, "wall": {"w": {"inside": "x > 0"}}},
            "drift is infinite",
        ),
        ({"particles": DIMER | {"count": 3, "kappa": 0.01, "start": None}, "stop": "bonds == 3"}, "another contact"),
    ],
)
def test_a_stated_step_that_is_too_long_warns(options, words):
    with pytest.warns(StickyWarning) as caught:
        gpusticky.estimate(**{"observable": "t"} | options, **SMALL)
    assert any(re.search(words, str(warning.message)) for warning in caught)


def test_no_path_gets_through_a_thin_shell(backend):
    with pytest.warns(StickyWarning, match="steps were refused"):
        found = gpusticky.paths(**SHELL, h=1 / 64, paths=64, backend=backend)
    assert 0.98 < np.linalg.norm(found.x, axis=-1).max() < 0.9901


@pytest.mark.filterwarnings("ignore:The reference")
def test_a_thin_band_is_met_at_its_near_face_in_one_step():
    options = {"state": {"x": {}, "y": {}}, "stop": "abs(x - 1) < 0.003", "h": 1, "backend": "numpy"}
    found = gpusticky.estimate(**options, observable="stopped*(x < 1)", paths=1e5)
    assert abs(found.mean - math.erfc(0.997 / math.sqrt(2))) < 4 * found.stderr
