"""Values and times that change what kind of step a simulation needs."""

import math

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError, Simulation, StickyWarning

RUN = {"h": 1 / 16, "paths": 20_000, "seed": 1, "backend": "numpy"}
FEW = RUN | {"paths": 4}


def test_a_step_with_fewer_random_numbers_uses_none_again():
    run = Simulation(state={"x": {}, "y": {}}, correlation="c", param={"c": 0.5}, scheme="bridge", **RUN)
    run.advance(to=0.5)
    run.set(param={"c": 1})
    run.advance(to=1)
    assert run.x.var(axis=0) == pytest.approx([1, 1], abs=0.04)  # four standard errors


def test_a_parameter_beside_the_time_keeps_its_digits():
    options = {"lower": None, "stop": "x <= -0.3 and mod(t, c) < 1e-6", **RUN, "h": 1 / 48, "paths": 500}
    by_path = Simulation(**options, param={"c": np.full(500, 1 / 12)})
    shared = Simulation(**options, param={"c": 0.5}, precision="float64")
    shared.set(param={"c": 1 / 12})
    for run in (by_path, shared):
        run.advance(to=1)
    np.testing.assert_allclose(by_path.stopped_at, shared.stopped_at)
    with pytest.warns(StickyWarning, match="beside t"):
        Simulation(**options, param={"c": np.full(500, 1 / 12)}, precision="float32")


@pytest.mark.filterwarnings("ignore::gpusticky.StickyWarning")
def test_a_wall_that_can_be_reached_only_after_the_problems_time_stops_paths():
    """From t = 1 on, x is a squared Bessel process of dimension 0, which is absorbed by t with the chance e^(−2x/t)."""
    run = Simulation(sigma="sqrt(x)", drift="t <= T", x0=0.1, stop="x <= 0", **RUN | {"h": 1 / 64})
    run.advance(to=1)
    true = np.exp(-2 * run.x / 3).mean()
    run.advance(to=4)
    assert run.stopped.mean() == pytest.approx(true, abs=0.025)  # four standard errors, and the bias


def test_a_wall_that_moves_only_after_that_time_is_followed():
    run = Simulation(lower="max(t - 2, 0)", kappa=1, **RUN | {"paths": 200})
    run.advance(to=4)
    assert run.on_walls.any() and not run.evaluate("x == 0").any()


@pytest.mark.parametrize(
    ("options", "words"),
    [({"drift": "(1 - t)/x", "x0": 1}, "ill posed"), ({"drift": "-10*t*x", "lower": None}, "too large")],
)
def test_a_problem_that_stops_being_valid_is_refused(options, words):
    run = Simulation(**options, **FEW)
    run.advance(to=1.25)
    with pytest.raises(InputError, match=words):
        run.advance(to=4)
    assert run.t == 1.25


def test_past_that_time_the_cuts_still_change_nothing():
    runs = [Simulation(drift="cos(t)", **FEW) for _ in range(2)]
    runs[0].advance(to=5)
    for _ in range(80):
        runs[1].advance(steps=1)
    np.testing.assert_array_equal(runs[0].x, runs[1].x)


def test_a_wall_does_not_push_a_component_that_has_lost_its_noise():
    options = {"state": {"x": {}, "y": {"sigma": "s", "drift": 1}}, "wall": {"w": {"inside": "x + y < 0.5"}}, **FEW}
    run = Simulation(**options, param={"s": 1})
    run.set(param={"s": 0})
    run.advance(to=1)
    assert run.x[:, 1] == pytest.approx(1)
    with pytest.raises(InputError, match="path 1, with s = 0: y has no noise"):
        Simulation(**options, param={"s": [1, 0, 1, 1]})


def test_a_hard_pair_makes_no_bond():
    particles = {"count": 3, "dimension": 2, "kappa": [[0, "a", 1], ["a", 0, 1], [1, 1, 0]]}
    particles["start"] = [[0, 0], [1.2, 0], [1.2, 1.2]]
    options = {"particles": particles, "stop": "bonds >= 1", "time": 0.25, **RUN, "h": 1 / 128, "paths": 50}
    run = Simulation(**options, param={"a": 1})
    run.set(param={"a": 0})
    run.advance(to=0.25)
    np.testing.assert_array_equal(run.stopped_at, gpusticky.paths(**options, param={"a": 0}).stopped_at)


def test_a_new_value_must_suit_the_step_size():
    run = Simulation(lower=None, drift="-a*x", param={"a": 1}, **FEW)
    with pytest.raises(InputError, match="too large"):
        run.set(param={"a": 40})
    with pytest.raises(InputError, match=r"path 1, with a = 6, b = 6.*too large"):
        Simulation(lower=None, drift="-a*b*x", param={"a": [1, 6, 8, 0.1], "b": [1, 6, 0.1, 8]}, **FEW)


def test_a_new_value_gets_the_scheme_that_it_needs():
    state = {name: {"lower": 0, "kappa": 1} for name in "xy"}
    run = Simulation(state=state, correlation="c", param={"c": 0}, **FEW)
    run.set(param={"c": 1})
    run.advance(to=1)
    np.testing.assert_array_equal(run.x[:, 0], run.x[:, 1])


def test_a_new_value_gets_the_precision_that_it_needs():
    run = Simulation(lower=None, x0="a", param={"a": 0.5}, **RUN)
    run.set(param={"a": 1e7})
    run.advance(to=1)
    assert run.x.var() == pytest.approx(1, abs=0.04)


def test_paths_close_to_a_far_wall_are_not_put_on_it():
    options = {"lower": 1e6, "x0": 1e6 + 0.1, "sigma": 0.01, "kappa": math.inf, "stop": "x > b"}
    run = Simulation(**options, param={"b": 1e6 + 1}, **FEW)
    run.advance(to=0.25)
    before = run.x
    run.set(param={"b": 1e6 + 2})
    run.set(x=before[::-1])
    run.advance(steps=1)
    np.testing.assert_allclose(run.x - 1e6, before[::-1] - 1e6, atol=0.01)


def test_each_path_stops_on_its_own_scale():
    sizes = np.tile([1, 1e-6], 100)
    run = Simulation(lower=None, sigma="R", stop="x > R", param={"R": sizes}, **RUN | {"paths": 200})
    run.advance(to=1)
    np.testing.assert_allclose(run.evaluate("x/R")[run.stopped], 1, rtol=1e-4)


def test_a_value_that_is_undefined_on_a_wall_is_defined_away_from_it():
    run = Simulation(drift="0*K", x=[2, 2], param={"K": [0, 1]}, **RUN | {"paths": 2})
    assert run.evaluate("(x > K)*log(x)") == pytest.approx(math.log(2))


def test_a_stopped_path_is_not_moved_by_a_wall():
    run = Simulation(lower="a", stop="x <= a", x0=1, x=[1e-4, 5, 5, 5], kappa=1, param={"a": 0}, **FEW)
    run.advance(to=1)
    run.set(param={"a": 0.5})
    assert run.stopped[0] and run.x[0] == pytest.approx(0)


def test_a_path_that_is_put_on_a_wall_that_absorbs_in_part_is_on_it():
    run = Simulation(lower=None, x0=0.2, wall={"w": {"inside": "x > 0", "reactivity": 3}}, **RUN | {"paths": 100})
    run.advance(to=1)
    before = run.on_walls
    run.set(x=run.x[::-1])
    np.testing.assert_array_equal(run.on_walls, before[::-1])


@pytest.mark.filterwarnings("ignore::gpusticky.StickyWarning")
@pytest.mark.parametrize(
    ("options", "barriers"),
    [
        ({"sigma": 0.01, "drift": 1}, [0.5, 2]),
        ({}, [1, 200]),
        ({"x0": 1, "sigma": "x/3"}, [1.1, 50]),
    ],
)
def test_barriers_of_any_size_share_a_step(options, barriers):
    options = options | FEW | {"stop": "x >= b", "paths": 40, "precision": "float64"}
    run = Simulation(**options, param={"b": np.resize(barriers, 40)})
    run.advance(to=1)
    for path, barrier in enumerate(barriers):
        alone = gpusticky.paths(**options, param={"b": barrier})
        np.testing.assert_allclose(run.x[path::2, 0], alone.x[path::2, -1], atol=1e-8)


def test_the_problems_own_start_plays_no_part_once_paths_are_placed():
    run = Simulation(lower="a", x=[1, 2, 3, 4], param={"a": [1, 2, 3, 4]}, **FEW)
    assert run.on_walls.all()
    run = Simulation(state={"x": {}, "y": {}}, wall={"w": {"inside": "(x - c)^2 + y^2 < 1"}}, param={"c": 0}, **FEW)
    run.advance(steps=1)
    run.set(x=run.x + np.array([2, 0]), param={"c": 2})
    run.advance(to=1)
    assert run.evaluate("(x - 2)^2 + y^2").max() <= 1


def test_a_drift_that_is_infinite_at_the_start_has_one_power():
    run = Simulation(drift="t^p", sigma=1e-3, lower=None, param={"p": 0.5}, **FEW)
    run.set(param={"p": -0.5})
    run.advance(to=1)
    assert run.x == pytest.approx(2, abs=0.01)
    with pytest.raises(InputError, match="Give it one number"):
        Simulation(drift="t^p", lower=None, param={"p": [-0.5] * 4}, **FEW)


def test_a_number_that_is_too_large_gets_a_clear_error():
    with pytest.raises(InputError, match="float64 can hold"):
        Simulation(x=[1, 10**400, 2, 3], **FEW)
    with pytest.raises(InputError, match=r'track "highest\(y\)"'):
        Simulation(track="highest(y)", **FEW)
