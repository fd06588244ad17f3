"""Inputs on which all levels would agree on a wrong number. Each is right, or declines with its cause."""

import math
import time

import numpy as np
import pytest
from scipy.special import ndtr

import gpusticky
from gpusticky import InputError, StickyWarning
from gpusticky.solvers.line.spectral_elements.solver import SpectralElements

pytestmark = pytest.mark.extended


def beside_idle(observable="x", **options):
    """A system, which no reference can check."""
    own = {key: options.pop(key) for key in ("drift", "sigma", "lower", "kappa", "x0") if key in options}
    return {"state": {"x": own, "y": options.pop("y", {})}, "observable": observable, **options}


PULSE = 100 * math.exp(-2.4) * (math.exp(1.01) - math.exp(1))
# The options, the tolerances, and the true value.
IN_TIME = {
    "pulse": (beside_idle(drift="10*(10<t<10.1)-0.1*x", sigma=0.05, time=24), (0.05, 0.01), PULSE),
    "switch": (beside_idle(drift="t<90", sigma=0.5, time=365), (1, 0.1), 90),
    "running": (beside_idle(0, running="t<0.37"), (1e-2, 1e-3), 0.37),
    "discount": (beside_idle(1, discount="where(t<3.7,0.02,0.05)", time=10), (1e-2, 1e-4), math.exp(-0.389)),
    "sigma": (beside_idle("x==0", sigma="t<0.5", lower=0, kappa=1), (1e-2, 2e-3), 0.61569),
    "aliased": (beside_idle(drift="sin(2*pi*t)^2", sigma=0.3, time=64), (1, 0.1), 32),
    "seasons": (beside_idle(drift="cos(2*pi*t)-0.1*x", time=128), (0.5, 0.05), 0.0025),
    "smooth pulse": (
        beside_idle(drift="exp(-((t-200.3)/0.01)^2)*100", sigma=0.01, time=365),
        (0.1,),
        math.sqrt(math.pi),
    ),
    "each year": (beside_idle(drift="100*(mod(t, 1) < 0.003)", sigma=0.1, time=10), (0.1,), 3),
    "own clock": (beside_idle(drift="y<90", sigma=0.5, time=365, y={"drift": 1, "sigma": 0}), (0.5,), 90),
}
IN_SPACE = {
    "stiff": (beside_idle("x>0", drift="15*(0.2-x)", time=20), (0.01,), 0.86334),
    "wells": (beside_idle("cos(x)", drift="-300*sin(x)", time=10), (0.01,), 0.99917),
    "long": (beside_idle("x^2", drift="-x", time=50), (0.01,), 0.5),
    "barrier": (beside_idle(1, discount="1e8*(x>1)"), (0.03, 0.01), 0.68269),
    "flag": (beside_idle("y>0", y={"drift": "x>1", "sigma": 0}), (0.03, 0.01), 0.31731),
    "threshold": ({"observable": "x<1e-9"}, (5e-3,), 0.52316),
    "rare term": (beside_idle("y+1e3*(x>3.5)"), (0.05,), 1e3 * ndtr(-3.5)),
    "stalled": ({"sigma": "max(1-2*t,0)", "drift": -10, "observable": "x==0"}, (0.01,), 1),
}
CASES = [
    pytest.param(options, each, true, id=f"{name} {each}")
    for name, (options, tolerances, true) in (IN_TIME | IN_SPACE).items()
    for each in tolerances
]


@pytest.mark.filterwarnings(
    "ignore:.*every path gave", "ignore:The backward equation has no", "ignore:The reference did not"
)
@pytest.mark.parametrize(("options", "tolerance", "true"), CASES)
def test_the_interval_holds(options, tolerance, true):
    found = gpusticky.estimate(**options, tolerance=tolerance)
    assert found.converged and found.low - 1e-5 <= true <= found.high + 1e-5


@pytest.mark.parametrize(
    ("own", "observable"),
    [({"sigma": "1-0.9*exp(-(x/0.02)^2)"}, "x^2"), ({"drift": "-400*x*exp(-(x/0.07)^2)"}, "x^2")],
    ids=["dip", "well"],
)
def test_a_narrow_feature_in_space(own, observable):
    true = gpusticky.reference(**own, lower=None, observable=observable).value
    found = gpusticky.estimate(**beside_idle(observable, **own), tolerance=0.07)
    assert found.converged and found.low <= true <= found.high


def test_a_very_rare_large_term():
    found = gpusticky.estimate(**beside_idle("y+1e5*(x>4.2)"), tolerance=0.6)
    assert found.converged and found.low <= 1.3346 <= found.high


@pytest.mark.parametrize("scheme", ["uniform", "gaussian"])
def test_the_other_schemes_end_steps_on_switches_too(scheme):
    options, _, true = IN_TIME["sigma"]
    found = gpusticky.estimate(**options | {"running": "t<0.37"}, tolerance=5e-3, scheme=scheme)
    assert found.low <= true + 0.37 <= found.high


def test_a_curve_steps_through_a_pulse():
    options = IN_TIME["pulse"][0]
    (found,) = gpusticky.curve(**options, at=[5, 24], tolerance=0.01).curves
    assert np.all((found.low <= [0, PULSE]) & (found.high >= [0, PULSE]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (beside_idle(drift="-1e7*(x>1)", running="t<0.37"), "stands for a wall"),
        (beside_idle(drift="sin(1e7*t)"), "too often in time"),
        (beside_idle("y+1e12*(x>7)"), "too seldom"),
        (beside_idle("exp(5*x)"), "handful of paths"),
    ],
)
def test_it_declines_with_its_cause(options, words, monkeypatch):
    monkeypatch.setattr("gpusticky.accuracy.stages.SEARCH", 2**26)
    with pytest.warns(StickyWarning, match=words):
        found = gpusticky.estimate(**options, tolerance=0.05)
    assert not found.converged and words in found.reason and words in repr(found)


def test_twins_are_absorbed_together():
    twin = {"x0": 0.5, "lower": 0, "kappa": "inf"}
    with pytest.warns(StickyWarning, match="every path gave 0"):
        found = gpusticky.estimate(
            state={"x": twin, "y": twin},
            correlation=1,
            observable="(x==0)*(y>0)",
            h=1 / 16,
            paths=20_000,
        )
    assert found.mean == 0


def test_a_test_of_a_reflecting_wall_is_pointed_out():
    with pytest.warns(StickyWarning, match="which reflects"):
        gpusticky.estimate(**beside_idle("y", lower=0, y={"drift": "x == 0"}), h=1 / 8, paths=100, backend="numpy")


def test_a_threshold_in_the_layer_is_pointed_out():
    with pytest.warns(StickyWarning, match="boundary layer"):
        gpusticky.estimate(observable="x<1e-9", h=1 / 64, paths=1000, backend="numpy")


def test_a_reference_outside_the_interval_is_told(monkeypatch):
    true = SpectralElements.values
    monkeypatch.setattr(
        SpectralElements,
        "values",
        lambda *given: (found := true(*given))._replace(values=found.values + 0.1),
    )
    with pytest.warns(StickyWarning, match="outside the interval"):
        assert not gpusticky.estimate(tolerance=0.01).converged


def test_times_force_no_common_grid():
    found = gpusticky.curve(at="0.0833,0.25,1,30", tolerance=0.05)
    (series,) = found.curves
    assert found.converged and found.steps < 2000 and np.all(np.abs(series.mean - series.reference) < 0.05)


def test_the_pilot_keeps_to_max_time_and_claims_nothing():
    start = time.monotonic()
    with pytest.warns(StickyWarning, match="Nothing bounds the error"):
        found = gpusticky.estimate(**IN_SPACE["wells"][0], tolerance=0.01, max_time=0.01)
    assert found.low is None and not found.converged and time.monotonic() - start < 20


def test_a_chance_of_fixation_has_a_reference():
    options = {"lower": -500, "upper": 500, "time": 2000, "observable": "abs(x)==500"}
    found = gpusticky.reference(sigma="sqrt(200*(1-(x/500)^2))", **options)
    # The same as Wright and Fisher's model on [0, 1], at the time 200·2000/500².
    same = gpusticky.reference(sigma="sqrt(x*(1-x))", upper=1, x0=0.5, time=1.6, observable="2*(x==1)")
    assert found.value == pytest.approx(same.value, abs=1e-6)


def test_with_no_noise_the_drift_carries_a_path_into_the_wall():
    with pytest.warns(StickyWarning):
        found = gpusticky.estimate(**IN_SPACE["stalled"][0], h=1 / 512, paths=500, backend="numpy")
    assert found.mean == pytest.approx(1)


def test_a_curve_has_its_prediction():
    found = gpusticky.curve(at=[0.5, 1], observable=["x", "x == 0"], running="x", h=1 / 16, paths=1000, backend="numpy")
    alone = gpusticky.estimate(time=0.5, observable="x == 0", running="x", h=1 / 16, paths=1000, backend="numpy")
    assert found.curves[1].predicted[0] == pytest.approx(alone.predicted, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"observable": "x == 0 * t == 0"}, r"\(x == 0\) \* \(t == 0\)"),
        ({"lower": "x"}, "cannot rest on x itself"),
        ({"observable": "x > 0 and"}, "missing at the end"),
    ],
)
def test_a_slip_gets_its_own_advice(options, words):
    with pytest.raises(InputError, match=words):
        gpusticky.Problem(**options)


@pytest.mark.parametrize("text", ["min(1, sqrt(x - 9))", "min(sqrt(x - 9), 1)", "max(1, sqrt(x - 9))"])
def test_min_and_max_do_not_hide_a_fault(text, backend):
    with pytest.raises(InputError, match="blew up"):
        gpusticky.estimate(**beside_idle("y", y={"drift": text}), h=1 / 4, paths=8, backend=backend)
