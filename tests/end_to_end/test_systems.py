"""Every command on a system."""

import math
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from tests.known import SYSTEMS

OWN, MUTUAL = SYSTEMS["own-dynamics"], SYSTEMS["mutual"]
pytestmark = pytest.mark.filterwarnings("ignore:h = .* is coarse")


@pytest.mark.parametrize("true_value", [OWN.true["y*y"], None])
def test_a_sweep_finds_the_order(true_value):
    found = gpusticky.sweep(**OWN.options, observable="y*y", h="1/8..1/64", paths=4 * 10**6, true_value=true_value)
    (study,) = found.studies
    assert study.reference is None and (study.differences is None) == (true_value is not None)
    assert 0.85 < study.slope.value < 1.25


def test_paths_have_an_axis_for_the_components():
    found = gpusticky.paths(**MUTUAL.options, h=1 / 16, paths=3, out="p.npz", plot="p.png", backend="numpy")
    with np.load("p.npz") as stored:
        assert stored["x"].shape == (3, 17, 2) and stored["names"].tolist() == ["x", "y"]
    assert len(found.plot().axes) == 3  # the plane, and each against time


def test_a_joint_density_adds_up_and_has_the_corners_mass():
    found = gpusticky.density(**MUTUAL.options, of="x,y", h=1 / 128, paths=400_000, bins=12, out="run")
    joint = found.joint
    across, along = np.diff(joint.edges)
    on_walls = (joint.wall_density[0] @ along).sum() + (joint.wall_density[1] @ across).sum()
    assert across @ joint.density @ along + on_walls + joint.corners.sum() + joint.outside == pytest.approx(1)
    assert joint.corners[0, 0] == pytest.approx(MUTUAL.true["(x == 0)*(y == 0)"], abs=0.004)
    assert [wall.component for wall in found.walls] == ["x", "y"] and Path("run/joint.csv").exists()
    assert gpusticky.report("run").to_dict() == found.to_dict()


def test_the_density_of_an_expression():
    state = {"a": {"sigma": 3}, "b": {"sigma": 4}}
    found = gpusticky.density(state=state, of="a + b", h=1, bins=20, scheme="gaussian", paths=200_000)
    wanted = np.diff([math.erf(edge / 5 / math.sqrt(2)) / 2 for edge in found.edges])
    assert np.abs(found.density * np.diff(found.edges) - wanted).max() < 0.004


def test_a_system_resumes_on_another_backend_and_refuses_another_order():
    options = {"observable": "x*y", "h": 1 / 16, "precision": "float64"}
    gpusticky.estimate(**MUTUAL.options, **options, paths=1000, backend="numpy", out="run")
    resumed = gpusticky.estimate(**MUTUAL.options, **options, paths=3000, backend="cpu", out="run")
    assert resumed.backend == "cpu+numpy"
    assert resumed.mean == pytest.approx(gpusticky.estimate(**MUTUAL.options, **options, paths=3000).mean, rel=1e-12)
    with pytest.raises(gpusticky.InputError, match="different problem"):
        gpusticky.estimate(state=dict(reversed(MUTUAL.options["state"].items())), **options, out="run")
