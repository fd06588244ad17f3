"""An answer to a stated accuracy. `bench/coverage.py` is the full check of its interval."""

import warnings

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError, StickyWarning
from tests.known import KNOWN, SYSTEMS, WIDER

SBM = {"kappa": 1, "upper": 2, "backend": "cpu"}
MUTUAL = SYSTEMS["mutual"]
SEEDS = range(12)
# The options and the tolerance.
AWKWARD = {
    "strong drift": (KNOWN["diffusion-a"].options, 2e-2),
    "small kappa": ({"kappa": 0.01, "observable": "x == 0"}, 1e-3),
    "start in the layer": ({"kappa": 1, "x0": 0.05, "observable": "x == 0"}, 4e-3),
    "jump in the layer": ({"kappa": 1, "observable": 0, "running": "x > 0.1"}, 1e-2),
    "vanishing sigma": (WIDER["fixation"].options | {"observable": "x == 1"}, 5e-3),
    "error changes sign": ({"kappa": 1, "drift": -1}, 1e-3),
    "terms cancel": ({"upper": 2.5, "upper_kappa": "inf", "kappa": 0.1, "drift": 1, "observable": "x == L"}, 2e-3),
    "system": (MUTUAL.options | {"observable": "y"}, 5e-3),
}


@pytest.fixture
def unsolved(monkeypatch):
    """With no solver, so that an answer cannot lean on one."""
    monkeypatch.setattr("gpusticky.studies.runs.solutions.Solutions.find", lambda *_, **__: None)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:The levels close in")
@pytest.mark.parametrize("name", AWKWARD)
def test_the_interval_holds_the_true_value(name, unsolved):
    """At 95%, more than two misses in twelve have a chance of 2%."""
    options, tolerance = AWKWARD[name]
    true = MUTUAL.true["y"] if name == "system" else gpusticky.reference(**options).value
    runs = [gpusticky.estimate(**options, tolerance=tolerance, seed=seed) for seed in SEEDS]
    assert all(run.converged and run.reference is None and run.high - run.low <= 2 * tolerance for run in runs)
    assert sum(run.low <= true <= run.high for run in runs) >= len(runs) - 2
    assert abs(np.mean([run.mean for run in runs]) - true) < tolerance


def test_the_json(cli):
    found = cli("estimate", "sbm-1", "--tolerance", "1%", "--json").json
    levels = found["levels"]
    assert found["converged"] and found["high"] - found["low"] <= 0.02 * found["mean"]
    assert found["mean"] == pytest.approx(sum(level["weight"] * level["mean"] for level in levels))
    assert found["stderr"] == pytest.approx(np.linalg.norm([level["weight"] * level["stderr"] for level in levels]))
    assert found["high"] - found["mean"] == pytest.approx(1.96 * found["stderr"] + found["bias"], rel=1e-4)
    assert found["path_steps"] >= sum(level["paths"] / level["h"] for level in levels)
    assert found["reference"]["value"] == pytest.approx(KNOWN["sbm-1"].true)


def test_the_answer_does_not_rest_on_the_workers():
    options = {"kappa": 1, "upper": 2, "tolerance": 6e-3, "precision": "float64"}
    first, *others = (
        gpusticky.estimate(**options, backend=backend, threads=threads)
        for backend, threads in (("cpu", 1), ("cpu", 3), ("numpy", 2))
    )
    assert others[0].path_steps == first.path_steps  # NumPy's check at finer steps is smaller
    for other in others:
        assert (other.low, other.high) == pytest.approx((first.low, first.high), rel=1e-12)


def test_on_a_gpu(cuda):
    ours, theirs = (gpusticky.estimate(upper=2, tolerance=0.04, backend=each) for each in ("cuda", "cpu"))
    assert ours.backend == "cuda" and ours.mean == pytest.approx(theirs.mean, abs=1e-5)


def test_a_tighter_tolerance_reuses_the_work():
    def run(tolerance, **more):
        drawn = [0]
        result = gpusticky.estimate(**SBM, tolerance=tolerance, progress=lambda at: drawn.append(at.done), **more)
        return result, drawn[-1]

    loose, _ = run(2e-3, out="run")
    (tight, drawn), (fresh, whole) = run(1.2e-3, out="run"), run(1.2e-3)
    assert drawn == whole - loose.path_steps and tight.mean == pytest.approx(fresh.mean, rel=1e-12)
    assert gpusticky.report("run").to_dict() == tight.to_dict()
    again, drawn = run(2e-3, out="run")
    assert drawn == 0 and again.mean == loose.mean


def test_a_fault_at_a_coarse_step_leads_to_finer_ones():
    state = {"x": {"drift": "4*(y > 0)", "lower": 0, "kappa": 1}, "y": {}}
    found = gpusticky.estimate(state=state, observable="x", tolerance=0.05, scheme="uniform")
    assert found.converged and found.levels[0].steps >= 32


def test_max_time_stops_early_with_a_wider_interval():
    with pytest.warns(StickyWarning, match="--max-time"):
        found = gpusticky.estimate(**SBM, tolerance=1e-5, max_time=0.5)
    assert not found.converged and found.high - found.low > 2e-5
    assert abs(found.mean - KNOWN["sbm-1"].true) < 2 * (found.high - found.mean)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kappa": 0, "observable": "x > 7", "tolerance": 1e-5}, "no path saw"),
        ({"lower": None, "tolerance": "1%"}, "cannot be told from 0"),
        ({"tolerance": 1e-9, "precision": "float32"}, "finer than float32"),
    ],
)
def test_it_says_when_it_cannot(options, words, monkeypatch):
    monkeypatch.setattr("gpusticky.accuracy.stages.SEARCH", 2**25)
    with pytest.warns(StickyWarning, match=words):
        found = gpusticky.estimate(**options)
    assert not found.converged and "NOT CONVERGED" in repr(found)


@pytest.mark.parametrize("share", [lambda h: 0.9, lambda h: 5 * h], ids=["at any h", "less as h falls"])
def test_a_run_is_not_met_while_many_of_its_steps_are_refused(monkeypatch, share):
    monkeypatch.setattr("gpusticky.accuracy.answer.share_of_steps", lambda works, name: share(works[0].job.h))
    with warnings.catch_warnings(action="ignore"):
        found = gpusticky.estimate(tolerance=0.5, backend="numpy")
    if share(0):
        assert not found.converged and "90% of the steps were refused" in found.reason
        assert "Nothing bounds the error" in found.reason
    else:
        assert found.converged and 0.02 / 4 < share(found.h) <= 0.02


def test_a_dry_run_foresees_the_cost():
    plan, run = (gpusticky.estimate(**SBM, tolerance=7e-4, dry_run=dry) for dry in (True, False))
    assert len(plan.levels) == 3 and plan.seconds > 0
    assert (
        0.3 < (plan.path_steps + plan.pilot_path_steps) / run.path_steps < 2 and plan.pilot_path_steps < run.path_steps
    )


def test_a_curve_meets_the_tolerance_at_every_time():
    found = gpusticky.curve(**SBM, at="0.25,0.5,1", observable=["x", "x == 0"], tolerance=4e-3)
    assert found.converged
    for series in found.curves:
        assert np.all(series.high - series.low <= 8e-3) and np.all(np.abs(series.mean - series.reference) < 6e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 0},
        {"tolerance": "-1%"},
        {"tolerance": 1e-3, "h": 0.01},
        {"tolerance": 1e-3, "paths": 10},
        {"max_time": 3},
    ],
)
def test_bad_input(options):
    with pytest.raises(InputError, match="--tolerance"):
        gpusticky.estimate(**options)
