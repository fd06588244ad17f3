"""`sweep`: its levels, its slope, its self-check, its plan and its files."""

import csv
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError, Problem, StickyWarning
from gpusticky.stepping.routines import uniform
from gpusticky.studies.means.step_mean import StepMean
from gpusticky.studies.runs.solutions import ReferenceValue
from gpusticky.studies.sweep.study import Fitting, make_study
from tests.known import KNOWN


def test_the_json_and_the_files(cli):
    found = cli(
        "sweep",
        "diffusion-a",
        "--h",
        "1/128..1/512",
        "--paths",
        "2e5",
        "--growth",
        2,
        "--backend",
        "cpu",
        "--json",
        "--out",
        "run",
    ).json
    assert (found["backend"], found["precision"], found["seed"], found["partial"]) == ("cpu", "float32", 0, False)
    assert found["steps_per_second"] > 0
    (study,) = found["studies"]
    assert study["kappa"] == 4 and study["reference"]["value"] == pytest.approx(KNOWN["diffusion-a"].true, abs=1e-8)
    assert [(level["steps"], level["paths"]) for level in study["levels"]] == [
        (128, 200_000),
        (256, 400_000),
        (512, 800_000),
    ]
    for level in study["levels"]:
        assert level["predicted"] == pytest.approx(KNOWN["diffusion-a"].scheme[level["steps"]], abs=5e-8)
        assert level["error"] == level["mean"] - study["reference"]["value"]
        assert abs(level["distance"]) < 4
    assert study["slope"]["low"] < study["predicted_slope"] < study["slope"]["high"]

    assert json.loads(Path("run/results.json").read_text()) == found
    rows = list(csv.DictReader(Path("run/results.csv").read_text().splitlines()))
    assert [float(row["mean"]) for row in rows] == [level["mean"] for level in study["levels"]]
    assert Path("run/convergence.png").read_bytes().startswith(b"\x89PNG")
    again = gpusticky.sweep(Problem(**found["problem"]), **found["settings"])
    assert again.studies[0].mean.tolist() == [level["mean"] for level in study["levels"]]


def test_nothing_is_written_without_out_and_an_infinite_kappa_is_text(cli):
    found = cli("sweep", "--kappa", "0,inf", "--x0", 0.5, "--h", "1/16", "--paths", 1000, "--json").json
    assert [(study["kappa"], study["slope"]) for study in found["studies"]] == [(0, None), ("inf", None)]
    assert not list(Path().iterdir())


def test_exact_draws_no_paths(cli, monkeypatch):
    monkeypatch.setattr("gpusticky.engine.pool.open_samplers", lambda *_, **__: pytest.fail("a backend was opened"))
    (study,) = cli("sweep", "sbm-10", "--exact", "--json").json["studies"]
    for level in study["levels"]:
        assert (level["mean"], level["stderr"], level["paths"]) == (level["predicted"], 0, 0)
    assert study["slope"]["steps"] == [128, 256, 512]
    assert study["slope"]["value"] == pytest.approx(0.9468, abs=0.005)


def test_exact_knows_an_error_that_is_too_small_for_it():
    """x is a martingale until it is absorbed, and the scheme keeps that exactly."""
    with pytest.warns(StickyWarning, match="too small"):
        (study,) = gpusticky.sweep(x0=50, h="1/8..1/32", exact=True).studies
    assert study.slope is None and not any(level.resolved for level in study.levels)


def test_noise_gives_no_slope_and_the_advice_is_enough(cli):
    options = ("sweep", "--kappa", 0, "--upper", 2, "--h", "1/4..1/16")
    ran = cli(*options, "--paths", 1000)
    assert "No slope" in ran.out and ran.out.count("  *\n") == 3
    (study,) = cli(*options, "--paths", 1000, "--json").json["studies"]
    assert study["slope"] is None
    assert cli(*options, "--paths", study["paths_needed"], "--json").json["studies"][0]["slope"]


def synthetic(errors, stderr):
    blank = StepMean(1, 1, 100, 0, stderr, 0, None, None, None, True, 1, stderr)
    return [replace(blank, h=2.0**-k, steps=2**k, mean=error, error=error) for k, error in enumerate(errors)]


def test_the_slopes_interval_covers_95_percent():
    """2,000 draws at seed 0; the bound is 4 binomial standard errors."""
    draws = 2.0 ** -np.arange(4) + 0.01 * np.random.default_rng(0).standard_normal((2000, 4))
    slopes = [
        make_study(1, None, ReferenceValue(0, 0), synthetic(errors, 0.01), Fitting([100] * 4), []).slope
        for errors in draws
    ]
    assert np.mean([slope.low < 1 < slope.high for slope in slopes]) == pytest.approx(0.95, abs=0.02)


def test_a_change_of_sign_is_a_warning():
    with pytest.warns(StickyWarning, match="changes sign"):
        make_study(
            1,
            None,
            ReferenceValue(0, 0),
            synthetic([0.1, -0.05], 1e-4),
            Fitting([100] * 2),
            gpusticky.errors.Warnings(),
        )


def test_a_slightly_wrong_lambda_in_the_kernel_is_caught(cli, monkeypatch):
    """A third becomes 0.34: λ(0) is 2% too large."""
    from gpusticky.backends import cpu

    options = ("sweep", "sbm-1", "--h", "1/16", "--paths", "8e6", "--backend", "cpu")
    assert "SUSPECT" not in "".join(cli(*options)[1:])
    join = cpu.join_source
    monkeypatch.setattr(cpu, "join_source", lambda *given: join(*given).replace("R(1.0 / 3);", "R(0.34);"))
    monkeypatch.setattr(cpu, "_library", cpu.cache(cpu._library.__wrapped__))
    ran = cli(*options)
    assert "THE BACKEND IS SUSPECT" in ran.err and "SUSPECT" in ran.out


def test_a_wrong_lambda_in_numpy_misses_the_known_value(monkeypatch):
    odds = uniform.odds
    monkeypatch.setattr(uniform, "odds", lambda t, w, d, inverse_kappa: odds(t, w, d, inverse_kappa / 1.001))
    (level,) = gpusticky.sweep("sbm-1", h=1 / 64, exact=True).studies[0].levels
    assert abs(level.mean - KNOWN["sbm-1"].scheme[64]) > 1e-4


def test_a_prediction_that_costs_more_than_its_sampling_is_left_out(cli):
    ran = cli("sweep", "--h", "1/16,1/2000000", "--paths", 30, "--json")
    coarse, fine = ran.json["studies"][0]["levels"]
    assert coarse["predicted"] and fine["predicted"] is None
    assert "left out at h = 1/2000000" in ran.err


def test_rel_error_sets_each_levels_paths():
    (study,) = gpusticky.sweep("diffusion-a", h="1/128..1/512", rel_error=0.1).studies
    np.testing.assert_allclose(study.stderr / np.abs(study.predicted - study.reference.value), 0.1, rtol=0.03)
    with pytest.raises(InputError, match="no path count"):
        gpusticky.sweep(x0=50, h="1/8", rel_error=0.1)


def test_a_dry_run_plans_and_writes_nothing(cli):
    plan = cli("sweep", "sbm-1", "--paths", "2e8", "--growth", 4, "--dry-run", "--out", "run", "--json").json
    assert [level["paths"] for level in plan["levels"]] == [200_000_000 * 4**k for k in range(5)]
    assert plan["path_steps"] == sum(200_000_000 * 64 * 8**k for k in range(5))
    assert math.isclose(plan["seconds"], plan["path_steps"] / plan["steps_per_second"])
    assert not Path("run").exists()


def test_the_short_trial_of_the_rate_does_not_refuse_a_sound_problem():
    """Within the trial's time, paths reach only where this observable is below 1e-130."""
    assert gpusticky.sweep(observable="exp(-100*(x-3)^2)", h=1e-5, dry_run=True).seconds > 0


def test_a_run_of_hours_says_so_as_it_starts(capsys):
    def give_up(progress):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        gpusticky.sweep("sbm-1", paths=1e15, progress=give_up)
    assert "This run will take about" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:h = .* is coarse")
def test_extrapolated_errors_have_a_higher_order():
    (study,) = gpusticky.sweep("sbm-1", exact=True, extrapolate=True).studies
    assert study.extrapolated.slope.value == pytest.approx(1.5, abs=0.1)
    assert np.all(np.abs(study.extrapolated.error) < np.abs(study.error[1:]) / 5)
