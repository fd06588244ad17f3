"""`paths`: its states, its totals and its files."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from tests.support import BROWNIAN, EVERYTHING

TWO_WALLS = {key: value for key, value in EVERYTHING.items() if key not in ("observable", "running", "discount")}


def test_paths_are_those_that_estimate_averages(backend):
    options = {**TWO_WALLS, "h": 1 / 50, "paths": 300, "seed": 7, "backend": backend}
    result = gpusticky.paths(**options)
    assert result.x.shape == (300, 51) and np.all(result.x[:, 0] == 0.4)
    assert result.x.min() == 0 and result.x.max() == 1.3
    assert result.x[:, -1].mean() == pytest.approx(gpusticky.estimate(**options).mean, rel=1e-12)
    stuck = gpusticky.estimate(**options, observable=0, running="x == 0")
    assert result.time_at_zero.mean() == pytest.approx(stuck.mean, rel=1e-12)


@pytest.mark.parametrize("every", [1, 7, 10, 1000])
def test_thinning_keeps_real_states_and_the_last(backend, every):
    whole, thin = (gpusticky.paths(**BROWNIAN, h=1 / 50, every=each, backend=backend) for each in (1, every))
    kept = [*range(0, 50, every), 50]
    np.testing.assert_array_equal(thin.x, whole.x[:, kept])
    np.testing.assert_array_equal(thin.t, whole.t[kept])
    np.testing.assert_array_equal(thin.time_at_zero, whole.time_at_zero)


def test_times_of_absorption(backend):
    result = gpusticky.paths(**TWO_WALLS | {"upper_kappa": "inf"}, h=1 / 50, paths=200, backend=backend)
    there = result.x == 1.3
    np.testing.assert_array_equal(result.absorbed_at, np.where(there[:, -1], result.t[there.argmax(axis=1)], np.nan))
    assert np.array_equal(there, np.maximum.accumulate(there, axis=1)) and 10 < there[:, -1].sum() < 190


def test_the_files_of_paths(cli):
    options = ("paths", "--h", "1/20", "--paths", 3, "--upper", 1, "--upper-kappa", "inf", "--x0", 0.5)
    assert cli(*options, "--kappa", "0.5,2", "--out", "a.npz", "--plot", "sub/a.png", "--json").json["files"] == [
        "a.npz",
        "sub/a.png",
    ]
    with np.load("a.npz") as stored:
        assert [stored[key].shape for key in ("t", "x", "time_at_zero", "absorbed_at")] == [
            (21,),
            (2, 3, 21),
            (2, 3),
            (2, 3),
        ]
        assert stored["format_version"] == 1 and json.loads(str(stored["run"]))["kappa"] == [0.5, 2]
        x = stored["x"]
    assert Path("sub/a.png").read_bytes().startswith(b"\x89PNG")
    cli(*options, "--kappa", 2, "--out", "b.csv")
    assert [float(row["x"]) for row in csv.DictReader(Path("b.csv").read_text().splitlines())] == x[1].ravel().tolist()


def test_an_output_too_large_is_refused_before_the_run(cli, monkeypatch):
    ran = cli("paths", "--paths", "1e9", "--h", "1e-6", "--out", "a.npz")
    assert ran.code == 2 and "memory" in ran.err and "--every" in ran.err
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 1000}))
    ran = cli("paths", "--out", "a.csv")
    assert ran.code == 2 and "disk" in ran.err
    assert not list(Path().iterdir())
