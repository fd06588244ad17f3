"""Several observables at several times, from one set of paths."""

import csv
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError

RELAXING = ("--lower", "none", "--drift", "5 - x", "--x0=-2", "--observable", "x", "--observable", "x^2")


def test_closed_forms_the_json_and_the_files(cli):
    found = cli("curve", *RELAXING, "--at", "0.5,1,2", "--paths", 10**5, "--out", "run", "--json").json
    t = np.array(found["t"])
    mean = 5 - 7 * np.exp(-t)
    assert t.tolist() == [0.5, 1, 2] and [each["observable"] for each in found["curves"]] == ["x", "x^2"]
    for series, true in zip(found["curves"], (mean, mean**2 + (1 - np.exp(-2 * t)) / 2), strict=True):
        np.testing.assert_allclose(series["reference"], true, atol=1e-7)
        assert np.all(np.abs(series["mean"] - true) < 4 * np.array(series["stderr"]) + 0.005 * true)
    assert len(list(csv.DictReader(Path("run/results.csv").read_text().splitlines()))) == 6
    assert Path("run/curve.pdf").exists() and gpusticky.report("run").to_dict() == found


def test_the_last_point_is_the_estimate(backend):
    options = {"h": 1 / 16, "paths": 700, "backend": backend, "precision": "float64"}
    (series,) = gpusticky.curve("short-rate", at=[1, 2.5, 5], **options).curves
    last = gpusticky.estimate("short-rate", **options)
    assert (series.mean[-1], series.stderr[-1]) == pytest.approx((last.mean, last.stderr), rel=1e-10)


def test_a_curve_resumes():
    options = {"at": "0.25,1", "observable": ["x", "x == 0"], "h": 1 / 16, "backend": "numpy"}
    gpusticky.curve(**options, paths=1000, out="run")
    drawn = []
    resumed = gpusticky.curve(**options, paths=2500, out="run", progress=lambda progress: drawn.append(progress.done))
    assert drawn[-1] == 1500 * 16
    for ours, fresh in zip(resumed.curves, gpusticky.curve(**options, paths=2500).curves, strict=True):
        np.testing.assert_allclose(ours.mean, fresh.mean, rtol=1e-12)


def test_the_default_times_and_a_step_that_divides_them():
    assert gpusticky.curve(time=2, paths=1000, backend="numpy").t.tolist() == [k / 32 for k in range(1, 65)]
    found = gpusticky.curve(at="1/3,0.7,1", paths=1000, backend="numpy")
    np.testing.assert_allclose(found.t / found.h, np.round(found.t / found.h), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"at": "0.3,1", "h": 1 / 16}, "--h"),
        ({"at": "-1,1"}, "--at"),
        ({"at": np.linspace(0.1, 1, 10_001)}, "10,000"),
        ({"observable": [f"x^{k}" for k in range(65)]}, "64"),
    ],
)
def test_bad_input(options, complaint):
    with pytest.raises(InputError, match=complaint):
        gpusticky.curve(**options)
