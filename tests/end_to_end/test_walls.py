"""Walls of any shape, levels, and stops."""

import math

import numpy as np
import pytest
from scipy.integrate import dblquad, quad

import gpusticky
from gpusticky import InputError, Problem
from tests.known_contacts import CONTACTS

compiled = pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
WALLS = [name for name, (options, _) in CONTACTS.items() if {"wall", "stop"} & options.keys()]
SLOW = ("ellipse-at-rest", "triangle-at-rest", "membrane-to-centre")
PLANE = {"x": {}, "y": {}}
DISC = {"state": PLANE, "wall": {"rim": {"inside": "x^2 + y^2 < 1", "kappa": 0.5}}}


def close(found, true, bias):
    """Within 4 standard errors, and a stated bias."""
    return abs(found.mean - true) < 4 * found.stderr + bias


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.extended] * (name in SLOW)) for name in WALLS])
def test_a_true_value_is_met(name):
    options, values = CONTACTS[name]
    observable, true = list(values.items())[-1]
    found = gpusticky.estimate(**options, observable=observable, tolerance=5e-3)
    assert found.converged and found.scheme == "bridge" and found.low <= true <= found.high
    assert found.reference is None or abs(found.reference.value - true) < 1e-6


@compiled
@pytest.mark.parametrize("name", ["disc-sliding", "triangle-at-rest", "two-sided", "race", "oblique", "closing-bound"])
def test_the_backends_give_the_same_paths(name, backend):
    options = CONTACTS[name][0] | {"time": 0.5, "h": 1 / 16, "paths": 24, "precision": "float64"}
    ours, theirs = (gpusticky.paths(**options, backend=each) for each in (backend, "numpy"))
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-9)
    np.testing.assert_allclose(ours.stopped_at, theirs.stopped_at, atol=1e-9)
    assert np.array_equal(ours.on_walls, theirs.on_walls) and (ours.on_walls.any() or name in ("race", "oblique"))


@compiled
@pytest.mark.parametrize(
    "wall",
    [{"at": "x == 0.1", "skew": 0.8, "kappa": 0.1}, {"inside": "x^2 + 2*y^2 < 0.3", "reactivity": 1}],
    ids=["skew", "leaky"],
)
def test_the_backends_agree_on_a_drift_at_a_wall(wall, backend):
    state = {"x": {"drift": 1, "sigma": "1 + 0.3*x"}, "y": {}}
    options = {"state": state, "wall": {"w": wall}, "time": 0.25, "h": 1 / 64, "paths": 24, "precision": "float64"}
    ours, theirs = (gpusticky.paths(**options, backend=each) for each in (backend, "numpy"))
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-8)
    assert ours.on_walls.any()


def test_packing_the_live_paths_changes_none(backend, precision):
    """`estimate` packs them, on `numpy` too, and `paths` does not."""
    options = CONTACTS["race"][0] | {"h": 1 / 16, "paths": 100, "precision": precision}
    found = gpusticky.estimate(**options, observable="t", backend=backend)
    assert found.mean == pytest.approx(gpusticky.paths(**options, backend="numpy").stopped_at.mean(), abs=1e-5)


@pytest.mark.parametrize("kappa", [0.1, 1])
def test_the_bridge_is_exact_in_one_step(kappa):
    options = {"kappa": kappa, "x0": 0.3, "observable": "x + (x == 0)", "scheme": "bridge", "h": 1}
    found = gpusticky.estimate(**options, paths=2e6)
    assert close(found, found.reference.value, 0) and found.predicted == pytest.approx(found.reference.value, abs=1e-7)


@pytest.mark.extended
def test_the_order_is_one_on_a_curved_wall():
    options, values = CONTACTS["disc-sliding"]
    found = gpusticky.sweep(**options, observable="x", true_value=values["x"], h="1/32..1/128", paths=8e6)
    assert 0.75 < found.studies[0].slope.value < 1.35


def test_a_flat_wall_is_the_same_however_it_is_written():
    run = {"x0": 0.2, "drift": "-x", "h": 1 / 16, "paths": 50, "backend": "numpy", "precision": "float64"}
    usual = gpusticky.paths(**run, kappa=0.7, scheme="bridge")
    for inside in ("x > 0", "0 < 5*x"):
        found = gpusticky.paths(**run, lower=None, wall={"w": {"inside": inside, "kappa": 0.7}})
        np.testing.assert_allclose(found.x, usual.x, atol=1e-12)


def test_a_disc_is_the_same_however_it_is_written():
    run = {"state": {"x": {"x0": 0.5}, "y": {}}, "h": 1 / 32, "paths": 50, "backend": "numpy", "precision": "float64"}
    first, *others = (
        gpusticky.paths(**run, wall={"w": {"inside": each, "kappa": 1}}).x
        for each in ("x^2 + y^2 < 1", "7*x^2 + 7*y^2 < 7", "sqrt(x^2 + y^2) < 1", "tanh(30*(1 - x^2 - y^2)) > 0")
    )
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-7)


def test_a_rotated_corner_agrees_with_the_upright_one():
    walls = {"a": {"inside": "0.6*x + 0.8*y > 0", "kappa": 1}, "b": {"inside": "0.6*y - 0.8*x > 0", "kappa": 0.5}}
    found = gpusticky.estimate(state=PLANE, wall=walls, observable="a*b", h=1 / 8, paths=4e5)
    assert close(found, math.prod(gpusticky.reference(kappa=each, observable="x == 0").value for each in (1, 0.5)), 0)


@pytest.mark.extended
def test_at_rest_an_ellipse_has_the_gibbs_law():
    """A path that slides must not gain a drift from the way that it is projected."""
    state = {"x": {"drift": -0.5, "sigma": "sqrt(2)"}, "y": {"sigma": "sqrt(2)"}}
    rim = quad(lambda a: math.exp(-math.cos(a)) * math.hypot(2 * math.sin(a), math.cos(a)), 0, 2 * math.pi)[0] / 2
    inside = dblquad(lambda r, a: 2 * r * math.exp(-r * math.cos(a)), 0, 2 * math.pi, 0, 1)[0]
    wall = CONTACTS["ellipse-at-rest"][0]["wall"]
    found = gpusticky.estimate(state=state, wall=wall, observable="rim", time=20, average_from=8, h=1 / 128, paths=2e4)
    assert close(found, rim / (rim + inside), 2e-3)


# The options, and the true value.
ONE_COMPONENT = {
    "exit": ({"lower": None, "stop": "abs(x) >= 1", "time": "inf", "observable": "t"}, 1),
    "side": ({"lower": None, "stop": "x >= 0.3 or x <= -0.7", "time": "inf", "observable": "x == 0.3"}, 0.7),
    "sticky": ({"kappa": 2, "stop": "x >= 1", "time": "inf", "observable": "t"}, 5),
    "touch": ({"kappa": 0, "x0": 1, "stop": "x == 0", "observable": "stopped"}, 0.3173105),
    "laplace": (
        {"lower": None, "stop": "x >= 1", "drift": 1, "discount": 1.5, "time": "inf", "observable": 1},
        math.exp(-1),
    ),
    "moving": ({"lower": "0.5*t", "kappa": 1, "drift": 0.5, "observable": "x == 0.5*t"}, 0.5231566),
}


@pytest.mark.extended
@pytest.mark.parametrize("name", ONE_COMPONENT)
def test_the_reference_and_the_paths_meet_a_closed_form(name):
    options, true = ONE_COMPONENT[name]
    found = gpusticky.estimate(**options, tolerance="1%")
    assert abs(found.reference.value - true) < found.reference.error + 1e-7 < 1e-4
    assert found.converged and found.low <= true <= found.high


@pytest.mark.extended
def test_a_stop_on_part_of_a_wall_has_order_one_with_short_steps_at_its_edges():
    options = {"state": PLANE, "wall": {"rim": {"inside": "x^2 + y^2 < 1"}}, "stop": "rim and x > 0", "time": "inf"}
    found = gpusticky.estimate(**options, observable="t", tolerance=0.03)
    # Half of the rim absorbs. From the centre that takes (R²/D)(1/4 − log sin(π/4)), with D = 1/2.
    assert found.order == 1 and found.low <= 2 * (0.25 - math.log(math.sin(math.pi / 4))) <= found.high


@pytest.mark.extended
def test_a_curved_wall_that_absorbs_in_part_has_order_one():
    """From the centre, the mean time is R²/4D + R/2k."""
    state = {"x": {"sigma": "sqrt(2)"}, "y": {"sigma": "sqrt(2)"}}
    wall = {"rim": {"inside": "x^2 + y^2 < 1", "reactivity": 2}}
    found = gpusticky.estimate(state=state, wall=wall, stop="rim", time="inf", observable="t", tolerance=3e-3)
    assert found.order == 1 and found.low <= 0.5 <= found.high


def test_a_flat_wall_that_absorbs_in_part_is_exact_with_a_drift_or_a_correlation():
    wall = {"w": {"inside": "x > 0", "reactivity": 0.3}}
    found = gpusticky.estimate(lower=None, x0=0.3, drift=-2, wall=wall, observable="w", h=1, paths=1e6)
    assert close(found, 0.641858, 0) and found.reference.value == pytest.approx(0.641858, abs=1e-5)
    # That is 0.8 E W exp(−2L), where W + L is reflected at 0.
    state, wall = {"x": {"x0": 1e-6}, "y": {}}, {"w": {"inside": "x > 0", "reactivity": 1}}
    found = gpusticky.estimate(state=state, correlation=0.8, wall=wall, observable="y*(1 - w)", h=1, paths=1e6)
    assert close(found, 0.165137, 0)


def level(kappa, skew, **options):
    return {
        "lower": None,
        "wall": {"w": {"at": "x == 0", "kappa": kappa, "skew": skew}},
        "observable": "x > 0",
    } | options


# The options, and the order.
AT_WALLS = {
    "skew, with a drift": (level(0, 0.85, drift=-1.5), 1),
    "skew and barely sticky": (level(0.03, 0.85, drift=-1.5), 1),
    "the drift jumps": (level(0.5, 0.8, drift="where(x > 0, -1, -3)"), 0.5),
    "sigma jumps": (level(0.5, 0.8, sigma="where(x > 0, 2, 1)"), 0.5),
    "leaky, and sigma varies": (
        level(0, 0, x0=0.3, sigma="0.5 + x", observable="w", wall={"w": {"inside": "x > 0", "reactivity": 0.5}}),
        1,
    ),
}


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:--sigma jumps")
@pytest.mark.parametrize("name", AT_WALLS)
def test_the_order_at_a_level_or_a_leaky_wall_is_known(name):
    options, order = AT_WALLS[name]
    found = gpusticky.estimate(**options, tolerance=2e-3 if order == 1 else 0.015)
    assert found.converged and found.order == order and found.low <= found.reference.value <= found.high


@pytest.mark.extended
@pytest.mark.parametrize("rim", [{"push": "conormal"}, {"kappa": "0.3 + 0.2*x/sqrt(x^2 + y^2)"}], ids=["push", "kappa"])
def test_a_wall_coefficient_counts_only_on_its_wall(rim):
    """Each is singular at the centre, which must not hold the step size down."""
    wall = {"rim": {"inside": "x^2/2 + y^2 < 1", **rim}}
    found = gpusticky.estimate(state=PLANE, wall=wall, time=0.5, observable="x", tolerance=0.02)
    assert found.order == 1 and found.levels[0].steps <= 16


@pytest.mark.extended
def test_a_narrow_sticky_patch_on_a_curved_wall_is_resolved():
    wall = {"rim": {"inside": "x^2 + y^2 < 1", "kappa": "5*exp(-((x - 0.3)/0.03)^2)"}}
    options = {"state": PLANE, "wall": wall, "time": 0.5, "observable": "rim"}
    found = gpusticky.estimate(**options, tolerance=0.003)
    fine = gpusticky.estimate(**options, h=2**-14, paths=50_000)  # a step's width is a quarter of the patch's
    assert found.converged and found.low - 3 * fine.stderr <= fine.mean <= found.high + 3 * fine.stderr


def test_a_run_until_stopped_resumes_at_any_step_size():
    options = CONTACTS["race"][0] | {"observable": "t", "h": 0.03}
    gpusticky.estimate(**options, paths=1000, out="run")
    resumed, fresh = gpusticky.estimate(**options, paths=3000, out="run"), gpusticky.estimate(**options, paths=3000)
    assert resumed.h == pytest.approx(0.03) and resumed.mean == pytest.approx(fresh.mean, rel=1e-12)
    assert gpusticky.report("run").mean == resumed.mean


def test_a_density_has_the_mass_along_the_wall():
    options, values = CONTACTS["disc"]
    found = gpusticky.density(**options, h=1 / 128, paths=50_000, bins=20, plot="map.png")
    (rim,), (along,) = found.walls, found.along_walls
    assert rim.mass == pytest.approx(values["rim"], abs=0.01) and along.mass.sum() == pytest.approx(rim.mass)
    assert (found.joint.density * np.outer(*np.diff(found.joint.edges))).sum() == pytest.approx(1 - rim.mass)


@pytest.mark.parametrize(
    ("wall", "more", "words"),
    [
        ({"inside": "x^2 + y^2 > 1"}, {}, "outside the wall rim"),
        ({"inside": "x^2 + y^2 < -1"}, {}, "empty.*rim"),
        ({"inside": "x^2 + y^2 == 1"}, {}, "wall.rim.inside.*equality"),
        ({"inside": "abs(x) + abs(y) < 1"}, {}, "rim has a kink"),
        ({"inside": "-1 < x < 1"}, {}, "wall.rim.inside.*two walls"),
        ({"inside": "y > -1", "push": {"x": 1, "y": -1}}, {}, "wall.rim.push points outward"),
        ({"inside": "x^2 + y^2 < 0.01"}, {"h": 1 / 16}, "rim's radius of curvature. --h 1/1[01]0 works"),
        ({"inside": "x^2 + y^2 < 1"}, {"time": "inf", "stop": "x > 2"}, "never reached.*rim"),
        ({"inside": "x < 1"}, {"scheme": "uniform"}, "Use --scheme bridge"),
        ({"inside": "x < 1", "kappa": "y"}, {}, "wall.rim.kappa"),
        ({"at": "x == y"}, {}, "wall.rim.at"),
    ],
)
def test_bad_input_names_the_wall(wall, more, words):
    with pytest.raises(InputError, match=words):
        gpusticky.estimate(state=PLANE, wall={"rim": wall}, observable="x", **more)


def test_a_path_that_never_stops_is_an_error(backend):
    with pytest.raises(InputError, match="--max-steps 40"):
        gpusticky.estimate(**CONTACTS["race"][0], observable="t", h=1 / 256, max_steps=40, paths=50, backend=backend)


def test_a_problem_is_stored_whole():
    problem = Problem(**DISC, stop="x > 0.5", time="inf", observable="t")
    assert Problem(**problem.to_dict()) == problem


BROWNIAN = {"lower": None, "observable": "stopped"}
# The options, the tolerance, and the true value.
HARD_TO_FOLLOW = {
    "a thin band": (BROWNIAN | {"stop": "abs(x - 0.7) < 0.04"}, 0.01, 0.509254),
    "bands": (BROWNIAN | {"stop": "sin(3*x) >= 0.9", "time": "inf", "observable": "t"}, 3e-3, 0.530194),
    "a square root": (BROWNIAN | {"stop": "x >= 0.1 + sqrt(t)"}, 3e-3, 0.5517),
    "a sticky square root": (
        BROWNIAN | {"wall": {"w": {"inside": "x < 0.05 + sqrt(t)", "kappa": 0.5}}, "observable": "w"},
        2e-3,
        0.15329,
    ),
    # At rest beside a wall that comes on at the speed v, the atom is 2vκ / (1 + 2vκ).
    "a fast wall": (BROWNIAN | {"wall": {"w": {"inside": "x > 12*t", "kappa": 0.5}}, "observable": "w"}, 0.01, 12 / 13),
}


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:The reference did not settle")
@pytest.mark.parametrize("name", HARD_TO_FOLLOW)
def test_steps_follow_a_thin_or_fast_wall(name):
    options, tolerance, true = HARD_TO_FOLLOW[name]
    found = gpusticky.estimate(**options, tolerance=tolerance)
    assert found.converged and found.low <= true <= found.high
    assert abs(found.reference.value - true) < found.reference.error + 1e-4


RIM = {"state": {"x": {"x0": 0.5}, "y": {}}, "wall": {"w": {"inside": "x^2 + y^2 < 1"}}, "time": "inf"}


@pytest.mark.parametrize("stop", ["x^2 + y^2 >= 1", "sqrt(x^2 + y^2) > 1"])
def test_a_stop_that_repeats_a_wall_is_not_met_twice_as_often(stop):
    assert close(gpusticky.estimate(**RIM, stop=stop, observable="t", h=1 / 32, paths=1e5), 0.375, 1e-3)


def test_a_stop_that_repeats_itself_is_not_met_twice_as_often():
    found = gpusticky.estimate(state=PLANE, stop="x + y >= 1 or 2*x >= 2 - 2*y", observable="stopped", h=1, paths=1e5)
    assert close(found, math.erfc(0.5), 0)


@pytest.mark.extended
def test_a_path_slides_on_an_absorbing_sphere_from_the_start():
    """On the unit sphere, x has the mean exp(−t)."""
    state, wall = {"x": {"x0": 1}, "y": {}, "z": {}}, {"w": {"inside": "x^2 + y^2 + z^2 < 1", "kappa": "inf"}}
    found = gpusticky.estimate(state=state, wall=wall, observable="x", tolerance=3e-3)
    assert found.converged and found.low <= math.exp(-1) <= found.high


@pytest.mark.extended
def test_no_path_gets_through_a_thin_plate():
    wall = {"w": {"inside": "(x - 0.5)^2 > 0.01"}}
    found = gpusticky.estimate(state=PLANE, wall=wall, observable="x", tolerance=0.02)
    mirrored = quad(lambda x: (0.4 - abs(0.4 - x)) * math.exp(-x * x / 2), -9, 9, points=[0.4])[0]
    assert found.converged and found.low <= mirrored / math.sqrt(2 * math.pi) <= found.high


@pytest.mark.parametrize(
    "options",
    [{"stop": "x > 0"}, {"particles": {"count": 2, "kappa": 1, "start": [[0, 0, 0], [1, 0, 0]]}, "stop": "bonds == 0"}],
    ids=["wall", "bond"],
)
def test_the_time_to_leave_a_sticky_wall_is_declined(options):
    with pytest.warns(gpusticky.StickyWarning, match="infinitely often"):
        found = gpusticky.estimate(**options, time="inf", observable="t", tolerance=0.01)
    assert not found.converged and "small distance" in found.reason


@pytest.mark.parametrize(
    "stop",
    [
        "(x + y - 1)^3 >= 0",
        "exp(12*(x + y)) >= exp(12)",
        "1/(1 + exp(40*(1 - x - y))) >= 0.5",
        "-1/exp(x + y) > -1/exp(1)",
    ],
)
def test_a_monotone_function_of_a_stop_changes_nothing(stop):
    run = {"state": PLANE, "observable": "stopped", "h": 1, "paths": 1e5, "backend": "numpy", "precision": "float64"}
    assert close(gpusticky.estimate(stop=stop, **run), math.erfc(0.5), 0)


@pytest.mark.extended
def test_a_stop_with_a_jump_is_tested_at_the_ends_of_steps():
    found = gpusticky.estimate(state=PLANE, stop="floor(x) >= 1", observable="stopped", tolerance=0.02)
    assert found.order == 0.5 and found.low <= math.erfc(0.5**0.5) <= found.high


@pytest.mark.extended
def test_the_time_on_a_barely_sticky_curved_wall_is_allowed_its_slow_error():
    """The true value is the reference of the radius."""
    state, wall = {"x": {"x0": 0.5}, "y": {}}, {"w": {"inside": "x^2 + y^2 < 1", "kappa": 0.003}}
    found = gpusticky.estimate(state=state, wall=wall, running="100*w", observable=0, tolerance=4e-3)
    assert found.converged and found.low <= 0.52102 <= found.high
