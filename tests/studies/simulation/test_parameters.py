"""A path with parameters of its own is the path that `paths` gives for those values."""

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError, Simulation
from gpusticky.backends import cpu
from gpusticky.expressions import parser
from tests.studies.simulation.cases import CASES

pytestmark = pytest.mark.filterwarnings("ignore::gpusticky.StickyWarning")
PATHS = 24
RUN = {"h": 1 / 64, "paths": PATHS, "seed": 5, "precision": "float64"}
EVERY_CASE = [(name, scheme) for name, case in CASES.items() for scheme in case.schemes]


def on_host(array):
    return array.get() if hasattr(array, "get") else array


def assert_same_paths(name, scheme, backend):
    case = CASES[name]
    run = Simulation(**case.options, **RUN, param=case.for_paths(PATHS), scheme=scheme, backend=backend)
    run.advance(to=run.problem.time)
    for path in range(3):
        alone = gpusticky.paths(**case.options, **RUN, param=case.of_path(path), scheme=scheme, backend="numpy")
        x = on_host(run.x)[path::3]
        # A projection onto a wall ends within a tolerance, which is set by the first path's values.
        np.testing.assert_allclose(x, alone.x[path::3, -1].reshape(x.shape), atol=1e-4)
        np.testing.assert_allclose(on_host(run.stopped_at)[path::3], alone.stopped_at[path::3], atol=1e-4)


@pytest.mark.parametrize(("name", "scheme"), EVERY_CASE)
def test_each_path_has_its_own_values(name, scheme):
    assert_same_paths(name, scheme, "numpy")


@pytest.mark.extended
@pytest.mark.parametrize(("name", "scheme"), EVERY_CASE)
def test_each_path_has_its_own_values_in_a_compiled_kernel(name, scheme):
    assert_same_paths(name, scheme, "cpu")


@pytest.mark.parametrize("name", ["both ends", "stop"])
def test_each_backend_takes_them(name, backend):
    assert_same_paths(name, "auto", backend)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["disc", "random start", "particles"])
def test_the_gpu_takes_them(name, cuda):
    assert_same_paths(name, "auto", "cuda")


@pytest.mark.parametrize("name", CASES)
def test_values_that_are_set_before_the_first_step_are_the_same(name):
    case = CASES[name]
    values = case.for_paths(PATHS)
    given = Simulation(**case.options, **RUN, param=values, backend="numpy")
    later = Simulation(**case.options, **RUN, param=case.of_path(1), backend="numpy")
    later.set(param=values)
    for run in (given, later):
        run.advance(steps=8)
    np.testing.assert_allclose(later.x, given.x, atol=1e-4)


def test_an_extreme_beside_a_wall_with_its_own_slope():
    options = {"lower": None, "wall": {"w": {"inside": "a*x < 1", "kappa": 1}}, **RUN, "backend": "numpy"}
    run = Simulation(**options, param={"a": np.resize([2.0, 3.0], PATHS)}, track="lowest(x)")
    alone = Simulation(**options, param={"a": 3}, track="lowest(x)")
    for simulation in (run, alone):
        simulation.advance(to=1)
    np.testing.assert_allclose(run.evaluate("lowest(x)")[1::2], alone.evaluate("lowest(x)")[1::2], atol=1e-9)


def test_a_new_value_parses_and_compiles_nothing(monkeypatch):
    case = CASES["both ends"]
    run = Simulation(**case.options, **RUN, param=case.of_path(0), backend="cpu")
    run.advance(steps=2)
    monkeypatch.setattr(parser, "_Parser", None)
    monkeypatch.setattr(cpu, "build", None)
    for values in ({"k": 0.4}, {"k": np.linspace(0, 2, PATHS)}, {"a": -0.5, "b": np.linspace(1, 2, PATHS)}):
        run.set(param=values)
        run.advance(steps=1)
    assert run.param["b"][-1] == 2 and run.t == 5 / 64


def test_a_new_value_in_a_problem_parses_nothing(monkeypatch):
    case = CASES["both ends"]
    first = gpusticky.Problem(**case.options, param=case.of_path(0))
    monkeypatch.setattr(parser, "_Parser", None)
    assert first.replace(param=case.of_path(1)).upper == 1.5


def test_a_kappa_that_is_set_takes_effect():
    """With κ = 0 until t = 1/2, and then κ = 2, the atom is that of a κ with a switch in time."""
    run = Simulation(kappa="k", param={"k": 0}, h=1 / 256, paths=100_000, scheme="bridge")
    run.advance(to=0.5)
    assert not run.on_walls.any()
    run.set(param={"k": 2})
    run.advance(to=1)
    true = gpusticky.reference(kappa="2*(t >= 0.5)", observable="x == 0").value
    assert run.evaluate("x == 0").mean() == pytest.approx(true, abs=0.006)  # four standard errors


def test_paths_stay_where_they_are_when_a_wall_moves():
    run = Simulation(lower="a", x0=0.2, param={"a": 0.1}, **RUN, scheme="bridge", track="lowest(x)")
    run.advance(to=0.5)
    before, lowest = run.x, run.evaluate("lowest(x)")
    assert run.on_walls.any()
    run.set(param={"a": -0.4})
    np.testing.assert_allclose(run.x, before, atol=1e-15)
    np.testing.assert_allclose(run.evaluate("lowest(x)"), lowest, atol=1e-15)
    assert not run.on_walls.any()

    with pytest.raises(InputError, match=rf"path {np.argmax(before < 0.15)}, at x = .* outside the lower wall"):
        run.set(param={"a": 0.15})
    assert run.param == {"a": -0.4}


def test_a_value_that_changes_the_kind_of_wall_is_followed():
    run = Simulation(sigma="sqrt(x + a)", x0=0.05, param={"a": 0.5}, **RUN, backend="numpy")
    run.advance(steps=4)
    run.set(param={"a": 0})  # now σ vanishes on the wall, which absorbs
    absorbed = run.x[:, 0] == 0
    run.advance(steps=60)
    assert absorbed.any() and np.all(run.x[absorbed] == 0)


def test_a_comparison_may_test_the_wall_for_some_paths_only():
    options = {"paths": PATHS, "h": 1 / 16, "backend": "numpy"}
    strikes = np.resize([0.0, 0.1, 0.5], PATHS)
    run = Simulation(param={"K": strikes}, **options)
    run.advance(to=1)
    found = run.evaluate("x > K")
    for strike in (0.0, 0.1, 0.5):
        np.testing.assert_array_equal(found[strikes == strike], run.evaluate(f"x > {strike}")[strikes == strike])
    assert not np.array_equal(run.evaluate("x > 0"), run.x[:, 0] > 0)


@pytest.mark.parametrize(
    ("options", "values", "words"),
    [
        ({"kappa": "a"}, [1, -1, 2], "path 1, with a = -1: the kappa.*negative"),
        ({"sigma": "a"}, [1, 2, -1], "path 2, with a = -1.*sigma"),
        ({"x0": "a"}, [1, -1, 2], "path 1, with a = -1.*outside"),
        ({"drift": "1/(a - 2)"}, [1, 2, 3], "path 1, with a = 2.*not a finite number"),
        ({"upper": "1 + a*(a - 4)", "x0": 0}, [-1, 2, 5], "path 1, with a = 2.*not above"),
        ({"x0": "1 + a*(a - 4)"}, [-1, 2, 5], "start of path 1, at x = -3, is outside"),
        ({"sigma": "sqrt(x + abs(a - 2))", "x0": 1}, [1, 2, 3], "cannot serve both path 0.*path 1"),
        ({"stop": "x <= a", "x0": 1}, [-0.2, 0, 0.2], "cannot serve both"),
        ({"time": "a"}, [1, 2, 3], "used in time"),
        ({"state": {"x": {}, "y": {}}, "correlation": "a"}, [0.1, 0.2, 0.3], "used in correlation"),
        ({"particles": {"count": 2, "diameter": "a"}}, [1, 2, 3], "used in particles.diameter"),
        ({"kappa": "a"}, [1, np.nan, 2], "nan for path 1"),
        ({"kappa": "a"}, [1, 2], "one for each of the 3 paths"),
        ({"kappa": "a"}, ["1", "2", "3"], "real numbers"),
    ],
)
def test_a_value_that_will_not_do_names_its_path(options, values, words):
    with pytest.raises(InputError, match=words):
        Simulation(**options, h=1 / 64, paths=3, param={"a": values}, backend="numpy")


def test_a_value_that_is_refused_changes_nothing():
    run = Simulation(kappa="k", param={"k": 1.5}, h=1 / 64, paths=3, backend="numpy")
    for values, words in (({"k": [1, 2, -3]}, "path 2, with k = -3"), ({"kk": 1}, 'no parameter "kk"')):
        with pytest.raises(InputError, match=words):
            run.set(param=values)
    assert run.param == {"k": 1.5}


def test_a_shared_parameter_can_be_changed_for_all_paths():
    options = {"state": {"x": {}, "y": {}}, "correlation": "rho", "paths": 20_000, "h": 1 / 8}
    run = Simulation(**options, param={"rho": 0.8}, backend="numpy")
    run.advance(to=1)
    run.set(param={"rho": -0.3})
    run.advance(to=2)
    assert run.evaluate("x*y").mean() == pytest.approx(0.5, abs=0.06)  # four standard errors
