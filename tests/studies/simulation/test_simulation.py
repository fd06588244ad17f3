"""Stepping, reading, setting and selecting a simulation's paths."""

import math
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError, Simulation, StickyWarning
from gpusticky.backends.host_ensemble import HostEnsemble
from tests.studies.simulation.cases import CASES, PLANE

EXAMPLES = sorted((Path(__file__).parents[3] / "examples").glob("*.toml"))
DISC = {"state": PLANE, "wall": {"rim": {"inside": "x^2 + y^2 < 0.6", "kappa": 1}}}
DIMER = {"particles": {"count": 2, "dimension": 2, "kappa": 1}, "time": 0.25}
SCHEMES = ["uniform", pytest.param("gaussian", marks=pytest.mark.extended), "bridge"]
QUICK = {"h": 1 / 64, "backend": "numpy"}


def on_host(array):
    return array.get() if hasattr(array, "get") else array


def assert_follows_paths(source, options, cuts):
    kept = gpusticky.paths(source, **options)
    run = Simulation(source, **options)
    taken = 0
    for steps in (0, *cuts):
        steps = min(steps, kept.t.size - 1 - taken)
        run.advance(steps=steps)
        taken += steps
        x = on_host(run.x)
        assert run.t == kept.t[taken]
        np.testing.assert_allclose(x, kept.x[:, taken].reshape(x.shape), rtol=0, atol=0 if taken else 1e-6)
        np.testing.assert_array_equal(on_host(run.on_walls)[:, : len(kept.walls)], kept.on_walls[:, taken])
    return run, kept


@pytest.mark.parametrize("precision", ["float32", pytest.param("float64", marks=pytest.mark.extended)])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_it_gives_the_paths_of_paths_however_the_time_is_cut(scheme, backend, precision):
    options = {"drift": "a*sin(t) - x", "lower": 0.1, "upper": 1.3, "upper_kappa": "k", "x0": 0.3}
    options |= {"param": {"a": 0.7, "k": 2}, "scheme": scheme, "backend": backend, "precision": precision}
    run, _ = assert_follows_paths(None, options | {"h": 1 / 32, "paths": 37, "seed": 3}, [1, 2, 7, 0, 22])
    assert on_host(run.x).shape == (37, 1)
    np.testing.assert_array_equal(on_host(run.on_walls), on_host(run.x) == [0.1, 1.3])


def test_stopped_paths_are_those_of_paths(backend):
    options = {"stop": "x >= 0.8", "h": 1 / 16, "paths": 40, "backend": backend}
    run, kept = assert_follows_paths(None, options, [3, 5, 8])
    np.testing.assert_array_equal(on_host(run.stopped_at), kept.stopped_at)
    np.testing.assert_array_equal(on_host(run.stopped), np.isfinite(kept.stopped_at))


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::gpusticky.StickyWarning")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_gives_the_paths_of_paths(example):
    h = Simulation(example, paths=1, backend="numpy").h
    options = {"h": h, "paths": 9, "backend": "cpu"}
    if Simulation(example, **options).problem.time < math.inf:
        options["time"] = 32 * h
    assert_follows_paths(example, options, [5, 11, 16])


@pytest.mark.filterwarnings("ignore::gpusticky.StickyWarning")
@pytest.mark.parametrize("name", CASES)
def test_parameters_with_one_value_change_no_bit(name):
    options = CASES[name].options | QUICK | {"param": CASES[name].of_path(1), "paths": 12}
    assert_follows_paths(None, options, [3, 9])


def test_threads_change_no_bit():
    runs = [Simulation(stop="x > 2", h=1 / 64, paths=40_001, threads=threads, backend="cpu") for threads in (1, 3)]
    for run in runs:
        run.advance(to=1)
    np.testing.assert_array_equal(runs[0].x, runs[1].x)


def test_it_goes_past_the_time_of_its_problem():
    run = Simulation(drift="cos(t)", lower=None, sigma=0.1, h=1 / 128, paths=2000, backend="cpu")
    run.advance(to=4)
    assert run.x.mean() == pytest.approx(math.sin(4), abs=0.03)


def test_a_sigma_that_turns_negative_after_that_time_is_noticed(backend):
    run = Simulation(state={"x": {"sigma": "1.5 - t"}, "y": {}}, h=1 / 8, paths=5, backend=backend)
    run.advance(to=1.5)
    before = on_host(run.x)
    with pytest.raises(InputError, match=r"path 0 failed at t = 1.625.*sigma is negative.*left at t = 1.5"):
        run.advance(to=2)
    assert run.t == 1.5
    np.testing.assert_array_equal(on_host(run.x), before)


def test_a_fault_names_the_path_and_its_own_place():
    run = Simulation(drift="a", lower="b", x0="b", param={"a": 0, "b": [0, 5, 7]}, **QUICK)
    run.set(param={"a": [0, 0, 1]})
    run.advance(steps=1)
    run.set(x=[0, 5, 7.15], param={"a": [0, 0, 12]})
    with pytest.raises(InputError, match=r"path 2 failed at t = 0.015625, with x = 7.15.*λ"):
        run.advance(steps=1)


def test_ctrl_c_leaves_every_path_at_one_time(monkeypatch):
    run = Simulation(paths=10, **QUICK)
    run.advance(steps=3)
    take_steps = HostEnsemble._take_steps

    def interrupted(*arguments, **options):
        take_steps(*arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(HostEnsemble, "_take_steps", interrupted)
        run.advance(to=1)
    run.advance(to=1)
    np.testing.assert_array_equal(run.x[:, 0], gpusticky.paths(paths=10, **QUICK).x[:, -1])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.filterwarnings("ignore:.*rare outcomes")
def test_the_mean_of_evaluate_is_that_of_estimate(scheme, backend):
    state = {name: {"lower": 0, "kappa": 1} for name in "abcd"}  # so many that flags are drawn, and not mixed
    options = {"state": state, "h": 1 / 4, "paths": 50, "scheme": scheme, "backend": backend, "precision": "float64"}
    run = Simulation(**options)
    run.advance(to=1)
    for text in ("t*(a == 0) + b", "max(a == 0, b == 0, c == 0, d == 0)"):
        mean = gpusticky.estimate(**options | {"backend": "numpy"}, observable=text).mean
        assert on_host(run.evaluate(text)).mean() == pytest.approx(mean, abs=1e-9)


def test_an_extreme_is_kept_if_asked():
    options = {"lower": None, "paths": 200, **QUICK}
    run = Simulation(**options, track="highest(x)")
    run.advance(to=1)
    mean = gpusticky.estimate(**options, observable="highest(x)").mean
    assert run.evaluate("highest(x)").mean() == pytest.approx(mean)
    with pytest.raises(InputError, match="track="):
        run.evaluate("lowest(x)")
    run.set(x=np.full(200, 9.0))
    assert np.all(run.evaluate("highest(x)") == 9)


def test_a_given_start_is_the_start_of_the_problem(backend):
    options = DISC | {"h": 1 / 64, "paths": 20, "backend": backend, "precision": "float64"}
    start = [math.sqrt(0.3), math.sqrt(0.3)]  # on the rim, but for rounding
    run = Simulation(**options, x=np.tile(start, (20, 1)))
    assert on_host(run.on_walls).all() and np.array_equal(on_host(run.x)[0], start)
    run.advance(steps=5)
    state = {name: PLANE[name] | {"x0": x0} for name, x0 in zip("xy", start, strict=True)}
    expected = gpusticky.paths(**options | {"state": state, "backend": "numpy"}).x[:, 5]
    np.testing.assert_allclose(on_host(run.x), expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore::gpusticky.StickyWarning")
@pytest.mark.parametrize("name", CASES)
def test_its_own_places_are_accepted_and_keep_their_walls(name):
    case = CASES[name]
    options = case.options | QUICK | {"paths": 60, "param": case.of_path(0)}
    run, untouched, other = (Simulation(**options, seed=seed) for seed in (0, 0, 1))
    for simulation in (run, untouched, other):
        simulation.advance(steps=12)
    run.set(x=run.x)
    other.set(x=run.x)
    is_live = ~run.stopped
    np.testing.assert_array_equal(other.on_walls[is_live], run.on_walls[is_live])
    for simulation in (run, untouched):
        simulation.advance(steps=4)
    np.testing.assert_array_equal(run.x, untouched.x)


def test_a_path_that_is_moved_goes_on_unless_the_stop_holds_there(backend):
    run = Simulation(stop="x >= 0.5", x=[0.1, 0.6, 0.7, 0.8], h=1 / 64, backend=backend)
    assert on_host(run.stopped).tolist() == [False, True, True, True]
    run.advance(steps=1)
    run.set(x=[0.9, on_host(run.x)[1, 0], 0.1, 0.95])
    np.testing.assert_array_equal(on_host(run.stopped_at), [1 / 64, 0, np.nan, 0])
    run.advance(steps=1)
    assert on_host(run.x)[2, 0] != pytest.approx(0.1) and on_host(run.x)[0, 0] == pytest.approx(0.9)


def test_resetting_by_hand_gives_the_known_time_of_search():
    """Evans and Majumdar (2011): (exp(x₀√(2r)) − 1)/r, for resets to x₀ at the rate r."""
    run = Simulation(lower=None, x0=1, stop="x <= 0", time="inf", h=1 / 32, paths=4000, backend="cpu")
    generator = np.random.default_rng(0)
    while not run.stopped.all():
        run.advance(steps=1)
        x = run.x
        x[~run.stopped & (generator.random(4000) < -math.expm1(-run.h))] = 1
        run.set(x=x)
    assert run.stopped_at.mean() == pytest.approx(math.expm1(math.sqrt(2)), abs=0.22)  # four standard errors


def test_particles_keep_their_shape_and_their_bonds():
    run = Simulation(**DIMER, x=[[[0, 0], [1, 0]], [[0, 0], [0, 1.5]]], **QUICK)
    assert run.x.shape == (2, 2, 2) and run.walls == ["bonded(0, 1)"]
    assert run.evaluate("bonds").tolist() == [1, 0]


@pytest.mark.parametrize(
    ("options", "x", "words"),
    [
        ({}, [0, -1e-3], "path 1, at x = -0.001, is outside the lower wall of x"),
        ({"upper": 2}, [3, 4], r"path 0, at x = 3, is outside the upper wall of x. Other paths with such a fault: 1"),
        ({"drift": "1/x"}, [1, -1], "path 1.*outside the lower wall"),
        ({}, [0, np.nan], "path 1.*not a finite number"),
        (DISC, [[0, 0], [0.7, 0.7]], "path 1, at x = 0.7, y = 0.7, is outside the wall rim"),
        (DISC, [0, 0], r"shape \(2,\), and should have \(2, 2\)"),
        (DISC, [["a", "b"], ["c", "d"]], "real numbers"),
        (DIMER, [[[0, 0], [1, 0]], [[0, 0], [0.9, 0]]], "path 1.*particles 0 and 1 overlapping"),
        (DIMER | {"particles": {"count": 2, "dimension": 1, "links": "chain"}}, [[[0], [2]], [[0], [1]]], "apart"),
    ],
)
def test_a_place_that_will_not_do_changes_nothing(options, x, words):
    run = Simulation(**options, paths=2, **QUICK)
    before = run.x
    with pytest.raises(InputError, match=words):
        run.set(x=x)
    np.testing.assert_array_equal(run.x, before)


def test_select_keeps_states_and_parameters_and_parts_the_copies(backend):
    kappas = np.arange(1.0, 7.0)
    run = Simulation(kappa="k", x0=3, stop="x > 3.2", param={"k": kappas}, h=1 / 64, backend=backend)
    run.advance(steps=4)
    x, stopped_at = on_host(run.x), on_host(run.stopped_at)
    live = int(np.argmax(np.isnan(stopped_at)))
    chosen = [5, 0, -2, 1, live, live, 3]
    run.select(chosen)
    np.testing.assert_array_equal(on_host(run.x), x[chosen])
    np.testing.assert_array_equal(on_host(run.stopped_at), stopped_at[chosen])
    np.testing.assert_array_equal(on_host(run.evaluate("k")), kappas[chosen])
    run.advance(steps=1)
    assert on_host(run.x)[4] != on_host(run.x)[5]
    run.select(np.arange(7) < 2)
    assert run.paths == 2


def test_copies_of_one_path_are_independent():
    run = Simulation(lower=None, paths=1, **QUICK)
    run.advance(to=0.5)
    middle = run.x[0, 0]
    run.select(np.zeros(20_000, int))
    run.advance(to=1)
    assert np.mean((run.x - middle) ** 2) == pytest.approx(0.5, rel=0.04)  # four standard errors


class OnlyDLPack:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


class OnlyArray:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


@pytest.mark.parametrize("foreign", [OnlyDLPack, OnlyArray])
def test_it_takes_the_arrays_of_other_libraries_and_copies_them(foreign):
    x, kappas = np.array([[1.0], [2.0]]), np.array([3.0, 4.0])
    run = Simulation(kappa="k", x=foreign(x), param={"k": foreign(kappas)}, **QUICK)
    x[:], kappas[:], run.x[:], run.param["k"][:] = 0, 0, 0, 0
    run.select(foreign(np.array([1, 0])))
    assert run.evaluate("x*k").tolist() == [8, 3]


def test_on_a_gpu_the_arrays_are_its_own(cuda):
    import cupy

    run = Simulation(**DISC, paths=5, h=1 / 64, backend="cuda")
    run.advance(steps=2)
    assert all(isinstance(array, cupy.ndarray) for array in (run.x, run.on_walls, run.stopped, run.evaluate("x")))
    other = Simulation(**DISC, x=run.x, h=1 / 64, backend="cuda")
    np.testing.assert_array_equal(other.x.get(), run.x.get())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda run: run.advance(), "either to"),
        (lambda run: run.advance(1, steps=1), "either to"),
        (lambda run: run.advance(to=0), "before the present time"),
        (lambda run: run.advance(to=0.3), "nearest end at 0.296875 and 0.3125"),
        (lambda run: run.advance(to=1e300), "the limit is"),
        (lambda run: run.advance(steps=1.5), "whole number"),
        (lambda run: run.select([]), "at least one"),
        (lambda run: run.select([0.0]), "whole numbers"),
        (lambda run: run.select([0, 3]), "no path 3"),
        (lambda run: run.evaluate("y"), "unknown name 'y'"),
        (lambda run: run.set(param={"a": 1}), "It has none"),
    ],
)
def test_bad_input_gets_a_clear_error(call, words):
    run = Simulation(paths=3, **QUICK)
    run.advance(steps=1)
    with pytest.raises(InputError, match=words):
        call(run)


def test_refused_steps_get_one_warning():
    run = Simulation(particles={"count": 6, "kappa": 30, "links": "chain"}, h=1 / 16, paths=16, backend="cpu")
    with pytest.warns(StickyWarning, match="steps were refused") as caught:
        for _ in range(4):
            run.advance(steps=32)
    assert len(caught) == 1 and len(run.warnings) == 1
