"""Every command on a system, and every result's figure."""

import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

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


def test_extrapolated_errors_have_a_higher_order():
    (study,) = gpusticky.sweep("sbm-1", exact=True, extrapolate=True).studies
    assert study.extrapolated.slope.value == pytest.approx(1.5, abs=0.1)
    assert np.all(np.abs(study.extrapolated.error) < np.abs(study.error[1:]) / 5)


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


@pytest.mark.parametrize("command", ["estimate", "curve", "sweep", "paths", "density"])
@pytest.mark.parametrize("problem", [{}, MUTUAL.options], ids=["one", "system"])
def test_a_result_draws_into_given_axes_and_is_a_table_in_a_notebook(command, problem):
    asked = {} if command in ("paths", "density") else {"observable": "x"}
    h = "1/8..1/32" if command == "sweep" else 1 / 64
    result = getattr(gpusticky, command)(**problem, **asked, h=h, paths=2000, backend="numpy")
    figure = Figure()
    axes = figure.subplots()
    assert result.plot(ax=axes) is figure and axes.has_data() and axes.get_xlabel()
    assert "<table" in result._repr_html_()


def test_a_reference_is_drawn_over_the_starts():
    found = gpusticky.reference(kappa=1, upper=2, observable="x")
    x, u = found.plot().axes[0].lines[0].get_data()
    assert np.interp(1.0, x, u) == pytest.approx(gpusticky.reference(kappa=1, upper=2, x0=1).value, abs=1e-3)
