"""The shape of a tail, from the largest outcomes."""

import warnings

import numpy as np
import pytest
from scipy import stats

import gpusticky
from gpusticky.accuracy.tails import pareto_shape, shape_from_counts, tails_to_watch
from tests.accuracy.evidence import PLANE, piloted


@pytest.mark.parametrize("shape", [0.0, 0.3])
def test_the_shape_of_a_sample(shape):
    """From the 3,000 largest values, its standard error is about 0.025."""
    values = stats.genpareto(shape).rvs(10**6, random_state=0)
    assert pareto_shape(values) == pytest.approx(shape, abs=0.08)


@pytest.mark.parametrize("shape", [0.3, 0.7])
def test_the_shape_from_counts(shape):
    counts = np.round(1e9 * 4.0 ** (-np.arange(12) / shape))
    assert shape_from_counts(counts) == pytest.approx(shape, abs=0.03)


@pytest.mark.parametrize(("observable", "is_watched"), [("exp(3*x)", True), ("x^2", False), ("x > 3", False)])
def test_only_a_tail_that_is_spread_out_is_watched(observable, is_watched):
    pilot = piloted({"lower": None, "observable": observable}).pilot
    assert bool(tails_to_watch(pilot)) == is_watched


@pytest.mark.extended
def test_a_call_of_great_variance_is_right_or_declined(monkeypatch):
    """Black and Scholes's formula, with the total variance 16."""
    monkeypatch.setattr("gpusticky.accuracy.stages.SEARCH", 2**26)
    options = {"state": {"x": {}, "y": {}}, "time": 16, "observable": "max(exp(x - 8) - 1, 0)", "tolerance": 0.2}
    for seed in range(12):
        with warnings.catch_warnings(action="ignore"):
            found = gpusticky.estimate(**options, seed=seed, backend="cpu")
        assert not found.converged or found.low <= 0.9544997 <= found.high


BOXED = {name: {"lower": -10, "upper": 10} for name in "xy"}
EARLY = "exp(5*(x + y)/sqrt(2)*exp(-2*(t - 1)) - 12.5*t*exp(-4*(t - 1)))"


@pytest.mark.extended
@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("estimate", {"stop": "x^2 + y^2 >= 1", "time": "inf", "observable": "exp(2.6*t)/15.11"}),
        ("estimate", {"state": BOXED, "observable": "exp(5*(x + y)/sqrt(2) - 12.5)"}),
        ("curve", {"observable": EARLY, "at": [1, 5], "time": 5}),
    ],
    ids=["in the time of a stop", "within far bounds", "early in a curve"],
)
def test_a_heavy_tail_is_declined_wherever_it_lies(command, options, monkeypatch):
    """Each true mean is 1, and the paths that can be afforded give from 0.07 to 0.7."""
    monkeypatch.setattr("gpusticky.accuracy.stages.SEARCH", 2**26)
    with pytest.warns(gpusticky.StickyWarning, match="handful of paths"):
        found = getattr(gpusticky, command)(**{"state": PLANE} | options, tolerance=0.25, seed=1, backend="cpu")
    assert not found.converged
