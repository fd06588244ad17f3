"""Random starts, extremes, tables, singular drifts, and means over time."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

import gpusticky
from gpusticky import InputError, Problem
from tests.known_contacts import CONTACTS


def lookback_put(rate=0.05, sigma=0.3):
    """Goldman, Sosin and Gatto's price, for a spot of 1 and a year."""
    d = rate / sigma + sigma / 2
    return (
        math.exp(-rate) * ndtr(sigma - d)
        - ndtr(-d)
        + sigma**2 / (2 * rate) * (ndtr(d) - math.exp(-rate) * ndtr(d - 2 * rate / sigma))
    )


def known(name):
    options, values = CONTACTS[name]
    observable, true = next(iter(values.items()))
    return options | {"observable": observable}, true


CASES = {
    **{name: known(name) for name in ("random-drift-and-start", "extremes", "stepped-rate")},
    "lookback": (
        {"drift": "0.05*x", "sigma": "0.3*x", "x0": 1, "discount": 0.05, "observable": "highest(x) - x"},
        lookback_put(),
    ),
    **{f"bessel {d}": ({"drift": f"{(d - 1) / 2}/x", "x0": 0.5, "observable": "x^2"}, 0.25 + d) for d in (1.5, 2, 3)},
    "ball": ({"drift": "1/x", "stop": "x >= 2", "time": "inf", "observable": "t"}, 4 / 3),
    "sphere": ({"drift": "0.5/tan(x)", "upper": "pi", "x0": 1, "observable": "cos(x)"}, math.cos(1) / math.e),
    "singular start": ({"lower": None, "drift": "t^(-0.5)"}, 2),
    "cloud": ({"lower": None, "drift": "-x", "x0": "normal(1, 0.5)", "observable": "x^2"}, 0.5 + 0.75 / math.e**2),
    "array": ({"lower": None, "x0": [0, 1, 5], "observable": "x^2"}, 1 + 26 / 3),
    "table in x": (
        {"lower": None, "drift": "b(x)", "x0": 1, "table": {"b": {"x": [-9, 0.5, 9], "y": [9, -0.5, -9]}}},
        1 / math.e,
    ),
}


@pytest.mark.extended
@pytest.mark.parametrize("name", CASES)
def test_a_closed_form_is_met(name):
    options, true = CASES[name]
    found = gpusticky.estimate(**options, tolerance="0.5%")
    assert found.converged and found.low <= true <= found.high
    assert found.reference is None or abs(found.reference.value - true) < found.reference.error + 1e-7 < 1e-3


def test_the_highest_value_is_exact_in_one_step():
    found = gpusticky.estimate(lower=None, observable="highest(x)", h=1, paths=2e6)
    assert abs(found.mean - math.sqrt(2 / math.pi)) < 4 * found.stderr


@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
def test_all_of_it_gives_the_same_paths_on_every_backend(backend, precision):
    tables = {
        "even": {"x": [0, 1, 2], "y": [1, 0.5, 2]},
        "uneven": {"x": [-1, 0.2, 0.3, 4], "y": [1, 0, 3, 1]},
        "stairs": {"x": [0, 1, 2], "y": [1, 0.5, 2], "between": "steps"},
    }
    state = {
        "x": {"drift": "uneven(y) + stairs(y)", "sigma": "even(x)", "x0": [0.5, 1, 2]},
        "y": {"x0": "normal(1, exponential(1))"},
    }
    run = {"state": state, "table": tables, "observable": "highest(x) - lowest(y) + even(y)", "h": 1 / 4, "paths": 64}
    ours, theirs = (gpusticky.estimate(**run, backend=each, precision=precision).mean for each in (backend, "numpy"))
    assert ours == pytest.approx(theirs, abs=1e-5 if precision == "float32" else 1e-11)


def test_a_singular_drift_keeps_the_users_units():
    found = gpusticky.paths(drift="1/(x - 2)", lower=2, x0=3, paths=4000, h=1 / 16, backend="numpy")
    assert found.x[0, 0] == 3 and np.mean((found.x[:, -1] - 2) ** 2) == pytest.approx(4, abs=0.2)


@pytest.mark.extended
@pytest.mark.parametrize("scheme", ["uniform", "bridge"])
def test_a_mean_over_time_has_the_stationary_law(scheme):
    options = {"drift": -1, "kappa": 0.5, "upper": 4, "time": 40}
    atom = gpusticky.density(**options, h=1 / 16, paths=10, scheme="bridge").stationary.atom_at_zero
    found = gpusticky.estimate(
        **options, average_from=20.01, observable="x == 0", h=1 / 128, paths=10_000, scheme=scheme
    )
    assert abs(found.mean - atom) < 4 * found.stderr + 4e-3 and found.reference.value == pytest.approx(atom, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "years,rate\n0,0.5\n1.5,2\n",
        "\ufeffCurve of 2026\r\n\r\nyears;rate\r\n1,5;2\r\n;\r\n0;0,5\r\n",
        '"0","0,5"\n"1,5","2"\n',
        "# measured\n0\t50%\n1.5\t200%",
        "0   0.5\n1.5 2",
    ],
)
def test_a_table_is_read_as_people_save_it(text):
    Path("rates.csv").write_bytes(text.encode())
    assert Problem(table={"rate": {"file": "rates.csv"}}).table["rate"] == {
        "x": [0, 1.5],
        "y": [0.5, 2],
        "between": "linear",
    }


def test_a_run_resumes_without_its_file():
    Path("rates.csv").write_text("0,0.5\n1,2\n")
    first = gpusticky.estimate(
        table={"rate": {"file": "rates.csv"}}, discount="rate(t)", h=1 / 8, paths=99, out="run", backend="numpy"
    )
    Path("rates.csv").unlink()
    assert gpusticky.report("run").mean == first.mean


@pytest.mark.parametrize(
    ("text", "words"),
    [("t,r\n0,1\n1,2\n1,3\n", "line 4: x = 1 repeats line 3"), ("t,r\n,1\n1,2\n2,3\n", "line 2: x is missing")],
)
def test_a_bad_row_is_named(text, words):
    Path("rates.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        Problem(table={"rate": {"file": "rates.csv"}})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x0": "normal(0.2, 0.1)"}, "chance of about 0.02"),
        ({"x0": "normal(0.5, 0.1)"}, "chance of about .*e-07"),
        ({"drift": "-0.6/x"}, "ill posed"),
        ({"drift": "-1/x^2"}, "faster than"),
        ({"drift": "1/t"}, "integral is infinite"),
        ({"drift": "highest(x)"}, "only in the observable"),
    ],
)
def test_what_is_ill_posed_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        Problem(**options)


def test_a_stop_is_not_met_where_its_expression_is_infinitely_steep():
    found = gpusticky.estimate(kappa=1, stop="sqrt(x) >= 1", observable="stopped", h=1 / 256, paths=20_000)
    true = gpusticky.reference(kappa=1, stop="x >= 1", observable="stopped").value
    assert abs(found.mean - true) < 4 * found.stderr + 5e-3 and found.reference.value == pytest.approx(true, abs=1e-5)
