"""`estimate`, `paths` and `density`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from tests.support import BROWNIAN, EVERYTHING

TWO_WALLS = {key: value for key, value in EVERYTHING.items() if key not in ("observable", "running", "discount")}


def test_estimate_says_what_limits_it(cli):
    assert "lower --h" in cli("estimate", "diffusion-a", "--h", "1/128", "--paths", "1e5").out
    found = cli("estimate", "short-rate", "--paths", 1000, "--json").json
    assert (found["limited_by"], found["steps"], found["h"], found["paths"]) == ("paths", 1280, 1 / 256, 1000)
    assert found["low"] < found["reference"]["value"] < found["high"]
    assert found["high"] - found["low"] == pytest.approx(3.92 * found["stderr"], rel=1e-4)


def test_one_path_has_no_standard_error(cli):
    assert cli("estimate", "--paths", 1, "--json").json["stderr"] is None
    assert cli("sweep", "--paths", 1, "--h", "1/8,1/16", "--out", "run").code == 0


@pytest.mark.parametrize("spelling", ["1 - (x > 0)", "x <= 0", "where(x, 0, 1)", "where(x > 0, 0, 1)", "2*x == 0"])
def test_the_weight_applies_to_any_jump_at_the_wall(spelling):
    plain, other = (
        gpusticky.estimate(**BROWNIAN, observable=text, h=1 / 32, paths=5000, backend="numpy")
        for text in ("x == 0", spelling)
    )
    assert (other.mean, other.reference.value) == pytest.approx((plain.mean, plain.reference.value), abs=1e-12)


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


def test_the_density_meets_the_forward_equation():
    """Seed 0; each bin within 4.5 standard errors, the walls' own bins included."""
    result = gpusticky.density(**TWO_WALLS, h=1 / 1024, paths=200_000, bins=13)
    assert np.max(np.abs(result.density - result.reference.density) / result.stderr) < 4.5
    assert abs(result.atom_at_zero - result.reference.atom_at_zero) < 4 * result.atom_stderr[0]
    assert abs(result.atom_at_upper - result.reference.atom_at_upper) < 4 * result.atom_stderr[1]
    for law in (result, result.reference, result.stationary):
        assert law.density @ np.diff(law.edges) + law.atom_at_zero + law.atom_at_upper == pytest.approx(1, abs=1e-9)


def test_the_histogram_counts_the_paths_and_its_atom_is_estimates(backend):
    options = {**TWO_WALLS, "h": 1 / 32, "paths": 2000, "backend": backend}
    result, ends = gpusticky.density(**options, bins=9, range=(0.1, 1)), gpusticky.paths(**options).x[:, -1]
    np.testing.assert_array_equal(result.counts, np.histogram(ends, result.edges)[0])
    assert result.counts.dtype == np.uint64 and result.counts_at_walls == ((ends == 0).sum(), (ends == 1.3).sum())
    assert result.atom_at_zero == pytest.approx(gpusticky.estimate(**options, observable="x == 0").mean, abs=1e-7)
    assert result.density @ np.diff(
        result.edges
    ) + result.atom_at_zero + result.atom_at_upper + result.outside == pytest.approx(1)


def test_the_density_command(cli):
    found = cli("density", "--x0", 30, "--h", "1/8", "--paths", 1000, "--out", "law", "--json").json
    for law in (found, found["reference"]):
        assert len(law["edges"]) == len(law["density"]) + 1 and law["atom_at_zero"] == law["atom_at_upper"] == 0
    assert 20 < found["edges"][0] < 26 and found["stationary"] is None
    assert Path("law/density.png").exists() and Path("law/results.csv").read_text().count("\n") == 52
    assert cli("density", "--kappa", "inf", "--h", "1/8", "--paths", 10, "--json").json["atom_at_zero"] == 1


def test_results_print_and_plot_in_a_notebook():
    small = {"h": 1 / 16, "paths": 2000, "name": "<b>$\\oops$"}
    results = [
        function(**small) for function in (gpusticky.sweep, gpusticky.estimate, gpusticky.paths, gpusticky.density)
    ]
    for result in [*results, gpusticky.reference(name=small["name"]), gpusticky.sweep(**small, dry_run=True)]:
        assert small["name"] in repr(result)
        assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
        assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_running_term_alone_is_not_mistaken_for_the_whole(cli):
    assert "--observable 0" in cli("reference", "--running", "x == 0").err
    assert not cli("reference", "--running", "x == 0", "--observable", 0).err
