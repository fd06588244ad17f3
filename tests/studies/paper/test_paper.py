"""`paper`: the published experiments."""

import json
from pathlib import Path

import pytest

# From a cubic spline of the one-step operator, apart from this package. The errors of diffusion-d are so small
# that its slope needs a grid graded toward the wall: an even one of 8,000 points is 1e-9 or more off.
NOISE_FREE = {
    "sbm-1": 0.9371,
    "sbm-10": 0.9468,
    "diffusion-a": 0.9572,
    "diffusion-b": 1.0372,
    "diffusion-c": 1.0162,
    "diffusion-d": 0.8539,
}


@pytest.mark.extended
def test_the_figures_and_slopes(cli):
    found = cli("paper", "--budget", 1, "--out", "figures", "--json").json
    assert {name: slopes["noise_free"] for name, slopes in found["slopes"].items()} == pytest.approx(
        NOISE_FREE, abs=0.001
    )
    assert found["slopes"]["diffusion-a"]["paper"] == 0.954162
    for sweep in found["sweeps"].values():
        assert all(level["paths"] and level["predicted"] for level in sweep["studies"][0]["levels"])
    for name in ("lambda", "paths", "brownian", "general"):
        assert Path(f"figures/{name}.png").stat().st_size > 20_000
    assert Path("figures/slopes.csv").read_text().count("\n") == 7

    # The counts rest on a measured rate, and must come from the record the second time.
    ran = cli("paper", "--budget", 1, "--out", "figures", "--dry-run")
    assert "nothing to sample" in ran.out
    assert "noise-free" in cli("report", "figures").out
    assert json.loads(Path("figures/results.json").read_text()) == found


def test_full_is_the_papers_own_size(cli):
    assert cli("paper", "--full", "--dry-run", "--json").json["path_steps"] == pytest.approx(8.7e14, rel=0.01)
