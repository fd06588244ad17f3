"""For each pair of features in one component, `reference` is right within its stated error, or refuses."""

import math
import warnings

import numpy as np
import pytest
from scipy.special import erfcx

import gpusticky
from gpusticky import RunError, StickyWarning
from gpusticky.model.problem import model_of
from gpusticky.solvers.choice import reference_values
from gpusticky.solvers.interface import Budget
from tests.solvers.line.closed_forms import passage
from tests.solvers.line.copies import problem_and_copy
from tests.solvers.line.pairs import PAIRS, WELL, wall

# In nominal seconds. It is far below the command's, so the stated error must hold on coarse grids too.
SMALL_BUDGET = Budget(0.2)
# These need the command's budget for more than a digit or two.
HARD = {
    "shape/strong-drift",
    "shape/growing-payoff",
    "time/barrier-from-afar",
    "time/closing-on-a-sticky-wall",
    "endless/dates",
    "endless/fractional-moment",
    "wall/moving-lower",
    "wall/fast-and-sticky",
}
SLOW_GROUPS = ("start/", "singular/", "narrow/", "time/moving", "time/root", "endless/escape", "endless/laplace")


def marked(name):
    if name in HARD or name.startswith(SLOW_GROUPS):
        return pytest.param(name, marks=pytest.mark.extended)
    return name


def solved(options, times=None, budget=SMALL_BUDGET):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StickyWarning)
        model = model_of(gpusticky.Problem(**options))
    found = reference_values(model, times or [model.time], budget)
    return found.values[:, 0], found.errors[:, 0]


@pytest.mark.parametrize("name", [marked(name) for name in PAIRS])
def test_a_pair_of_features_meets_its_independent_value(name):
    true, options = PAIRS[name]
    (value,), (error,) = solved(options)
    assert abs(value - true) <= error + 1e-12
    assert error < (0.1 if name in HARD else 2e-4) * max(abs(true), 1)


@pytest.mark.parametrize("name", ["shape/thin-band", "endless/power-tail", "time/closing", "time/quarters"])
def test_the_command_gives_six_digits_and_no_warning(name):
    true, options = PAIRS[name]
    found = gpusticky.reference(**options)
    assert abs(found.value - true) <= found.error < 1e-6 * true
    assert not found.warnings


@pytest.mark.extended
@pytest.mark.parametrize("seed", range(10))
def test_a_moving_and_mirrored_copy_agrees_with_spectral_elements(seed):
    problem, copy = problem_and_copy(seed)
    true, true_error = solved(problem, budget=Budget(2))
    value, error = solved(copy)
    assert abs(value - true) <= error + true_error < 1e-2 * max(abs(true), 1)


def test_the_error_holds_at_each_time_of_a_curve():
    times = [0.01, 0.2, 0.4, 0.7, 1.0]
    values, errors = solved({"lower": "none", "stop": "x >= 0.2 and t <= 0.4", "observable": "stopped"}, times)
    true = [passage(0.2, t=min(t, 0.4)) for t in times]
    assert np.all(np.abs(values - true) <= errors)
    assert errors.max() < 1e-4


def test_the_matrix_is_the_generator():
    x, matrix = gpusticky.reference(drift=0.3, kappa=1, stop="x >= 1", observable="stopped").matrix()
    np.testing.assert_allclose((matrix @ x)[1:-1], 0.3, atol=1e-8)
    np.testing.assert_allclose((matrix @ x**2)[1:-1], 1 + 0.6 * x[1:-1], atol=1e-3)


ENDLESS = {"lower": "none", "time": "inf"}


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({**ENDLESS, "stop": "x >= 1", "observable": "t"}, "is infinite"),
        ({**ENDLESS, "drift": "-0.5/x", "x0": 2, "stop": "x <= 1", "observable": "t"}, "is infinite"),
        ({**ENDLESS, "stop": "abs(x) >= 1", "observable": "exp(2*t)"}, "is infinite"),
        ({**ENDLESS, "stop": "abs(x) >= 1", "observable": 1, "discount": -2}, "is infinite"),
        ({"time": "inf", "kappa": "inf", "x0": 0.3, "stop": "x >= 1", "observable": 0, "running": 1}, "is infinite"),
        ({**ENDLESS, "drift": -1, "stop": "x >= 1", "observable": "t"}, "never stop"),
        ({"lower": "none", "sigma": "1 + x", "drift": -2, "stop": "x >= 1"}, "get to x = -1"),
        ({"lower": "none", "drift": "1 + x^2", "time": 3, "stop": "x <= -1"}, "blow up"),
        ({"lower": "where(t < 0.5, 0, 1)", "kappa": 1}, "jumps at t = 0.5"),
        ({"time": 4, "kappa": 1, "wall": wall("x < 1 - t"), "stop": "x > 5"}, "no room"),
        ({"kappa": 1, "wall": wall("x > 0", kappa=2)}, "in one place"),
        ({"lower": "none", "stop": "x^2 - 2*x + 1.5 < t"}, "cannot be followed"),
        ({"sigma": "3*x", "drift": "4.5*x", "x0": 1, "time": 1000, "observable": "x > 1"}, r"in log\(x\)"),
    ],
)
def test_what_has_no_value_is_refused_with_the_reason(options, reason):
    with pytest.raises(RunError, match=reason):
        gpusticky.reference(**options)


@pytest.mark.parametrize(
    ("options", "true"),
    [
        ({"lower": "none", "observable": "exp(0.45*x^2)"}, math.sqrt(10)),
        (
            {"lower": "none", "drift": "-x", "time": 5, "observable": "exp(0.8*x^2)"},
            (0.2 + 0.8 * math.exp(-10)) ** -0.5,
        ),
    ],
)
def test_a_finite_mean_with_no_variance_is_solved(options, true):
    (value,), (error,) = solved(options, budget=Budget())
    assert abs(value - true) <= error < 1e-6


@pytest.mark.extended
def test_a_sigma_that_is_large_only_at_the_end_is_not_said_to_give_an_infinite_mean():
    (value,), (error,) = solved({"lower": "none", "sigma": "sqrt(2*t)", "observable": "exp(0.4*x^2)"}, budget=Budget())
    assert abs(value - math.sqrt(5)) <= error < 0.1


def rough_series(between):
    """2,001 daily values, and the mean over each day of them and of their square."""
    y = np.random.default_rng(1).uniform(0.5, 1.5, 2001)
    first = y[:-1]
    last = y[1:] if between == "linear" else first
    table = {"f": {"x": np.linspace(0, 5, y.size), "y": y, "between": between}}
    return table, np.mean(first + last) / 2, np.mean(first**2 + first * last + last**2) / 3


@pytest.mark.extended
@pytest.mark.parametrize("between", ["linear", "steps"])
def test_a_long_table_in_time(between):
    table, mean, mean_square = rough_series(between)
    cases = [
        ({"sigma": "f(t)", "observable": "x == 0"}, erfcx(math.sqrt(2.5 * mean_square))),
        ({"discount": "f(t)", "observable": "x == 0"}, math.exp(-5 * mean) * erfcx(math.sqrt(2.5))),
        ({"drift": "f(t)", "lower": "none"}, 5 * mean),
    ]
    for options, true in cases:
        (value,), (error,) = solved({"table": table, "time": 5, **options})
        assert abs(value - true) <= error < 1e-5 * true


@pytest.mark.extended
@pytest.mark.parametrize(("key", "between"), [("drift", "linear"), ("sigma", "steps"), ("observable", "steps")])
def test_both_solvers_agree_on_a_long_table_in_space(key, between):
    options = {"table": rough_series(between)[0], "kappa": 1, "x0": 1, key: "f(x)"}
    true, true_error = solved(options)
    value, error = solved(options | {"stop": "x > 14"})
    assert abs(value - true) <= error + true_error < 1e-5


def test_a_narrow_well_whose_tail_at_the_wall_is_tiny():
    options = {"drift": WELL, "x0": 0.5, "kappa": 1}
    assert gpusticky.reference(**options).value == pytest.approx(0.641951, abs=1e-6)
    found = gpusticky.estimate(**options, tolerance=0.01, seed=1, backend="numpy")
    assert found.converged
    assert found.low <= 0.641951 <= found.high
