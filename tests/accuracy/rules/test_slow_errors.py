"""Problems whose bias no interval can allow for are declined, and get a warning at a stated step size."""

import pytest

import gpusticky
from gpusticky import InputError, StickyWarning
from gpusticky.accuracy.findings import LEAST_ORDER
from gpusticky.accuracy.rules.slow_errors import hardly_reached_walls, sigma_vanishes_in_part
from tests.accuracy.evidence import form_of

Y = {"y": {}}
SLOW = {
    "sigma vanishes for some states": (
        {"state": {"x": {"sigma": "sqrt(x + s)", "x0": 0.1, "lower": 0}, "s": {"sigma": 0, "x0": [0, 1]}}},
        "only some times or states",
    ),
    "sigma vanishes for some times": (
        {"state": {"x": {"sigma": "sqrt(abs(x) + (t > 0.5))", "x0": 0.1}} | Y, "wall": {"w": {"inside": "x > 0"}}},
        "only some times or states",
    ),
    "a wall that is hardly reached": (
        {"state": {"x": {"sigma": "sqrt(x)", "drift": 0.45, "x0": 0.1, "lower": 0}} | Y, "stop": "x <= 0"},
        r"order h\^0.1",
    ),
}


def test_a_sigma_that_vanishes_in_part_has_no_usable_order():
    options, _ = SLOW["sigma vanishes for some states"]
    (finding,) = sigma_vanishes_in_part(form_of(options))
    assert finding.order < LEAST_ORDER
    assert not list(sigma_vanishes_in_part(form_of({"state": {"x": {"sigma": "sqrt(x)", "x0": 1, "lower": 0}} | Y})))


@pytest.mark.parametrize(
    ("drift", "question", "orders"),
    [
        (0.45, {"stop": "x <= 0"}, [0.1]),
        (0.4, {"observable": "lowest(x) == 0"}, [0.2]),
        (0.1, {"stop": "x <= 0"}, []),
        (0.45, {}, []),
    ],
)
def test_the_order_of_touching_a_wall_is_one_less_twice_the_drift(drift, question, orders):
    state = {"x": {"sigma": "sqrt(x)", "drift": drift, "x0": 0.1, "lower": 0}} | Y
    findings = hardly_reached_walls(form_of({"state": state} | question))
    assert [finding.order for finding in findings] == pytest.approx(orders, rel=0.01)


@pytest.mark.parametrize("name", SLOW)
def test_it_is_declined_or_warned_of(name):
    options, words = SLOW[name]
    with pytest.warns(StickyWarning, match=words):
        assert not gpusticky.estimate(**options, observable="x", tolerance=0.1, backend="numpy").converged
    with pytest.warns(StickyWarning, match=words):
        gpusticky.estimate(**options, observable="x", h=1 / 8, paths=300, backend="numpy")


def test_an_endless_run_to_a_wall_that_is_never_reached_is_refused():
    with pytest.raises(InputError, match="never reached"):
        gpusticky.estimate(sigma="sqrt(x)", drift=0.5, x0=1, stop="x <= 0", time="inf", observable="t")


def test_the_time_on_a_wall_where_sigma_is_steep_gets_a_warning():
    with pytest.warns(StickyWarning, match="more steeply than a square root"):
        gpusticky.reference(sigma="x^0.25", drift=0.1, x0=0.2, observable="x == 0")
