"""`density`: its histogram, its atoms and its files."""

from pathlib import Path

import numpy as np
import pytest

import gpusticky
from tests.support import EVERYTHING

TWO_WALLS = {key: value for key, value in EVERYTHING.items() if key not in ("observable", "running", "discount")}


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
