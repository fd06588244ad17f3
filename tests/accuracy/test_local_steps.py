"""Steps that are short only near a feature. Each true value is a closed form."""

import math

import numpy as np
import pytest
from scipy.special import erfc

import gpusticky
from gpusticky.accuracy.close_start import close_start
from gpusticky.accuracy.findings import Zone
from gpusticky.accuracy.local_steps import LocalSteps
from gpusticky.expressions.tree import X
from tests.accuracy.evidence import PLANE
from tests.support import model_for

NOTE = "short steps only near a narrow feature"
RADIUS = 0.02
# Brownian motion in space, from the distance 0.1 of a small sphere's centre.
SPHERE = {"state": {"x": {"x0": 0.1}, "y": {}, "z": {}}, "stop": f"x^2 + y^2 + z^2 <= {RADIUS}^2"}
MEETS_SPHERE = RADIUS / 0.1 * erfc((0.1 - RADIUS) / math.sqrt(2))
RIM = {"rim": {"inside": "x^2 + y^2 < 1"}}
NEAR_RIM = {"state": {"x": {"x0": 0.99}, "y": {}}, "stop": "x^2 + y^2 >= 1", "time": "inf"}

# The options, the tolerance, and the true value.
CASES = {
    "small target": (SPHERE | {"observable": "stopped"}, 0.005, MEETS_SPHERE),
    # The Laplace transform of the time to meet it. Paths that outlast T are worth under 1e-5.
    "discount": (
        SPHERE | {"observable": "stopped", "discount": 8},
        0.005,
        RADIUS / 0.1 * math.exp(-4 * (0.1 - RADIUS)),
    ),
    # r² − 3t is a martingale.
    "running": (SPHERE | {"observable": "x^2 + y^2 + z^2", "running": -3}, 0.03, 0.01),
    # From the centre, with D = ½ and a window of the half-angle ε: (1/4 − log sin(ε/2))/D.
    "window": (
        {"state": PLANE, "wall": RIM, "stop": "rim and x > cos(0.1)", "time": "inf", "observable": "t"},
        "4%",
        2 * (0.25 - math.log(math.sin(0.05))),
    ),
    # log r is a martingale.
    "tiny target": (
        {"state": {"x": {"x0": 0.5}, "y": {}}, "stop": "x^2 + y^2 <= 1e-5^2 or x^2 + y^2 >= 1", "time": "inf"}
        | {"observable": "x^2 + y^2 < 0.25"},
        0.005,
        math.log(2) / math.log(1e5),
    ),
    # The reflection principle, for a start at the distance d: the mean of min(τ, 1) is about 2d√(2/π).
    "close start, until T": (
        {"state": {"x": {"x0": 1e-3}, "y": {}}, "stop": "x <= 0", "observable": "1000*t"},
        0.3,
        2 * math.sqrt(2 / math.pi),
    ),
    "close start": (NEAR_RIM | {"observable": "t"}, "10%", (1 - 0.99**2) / 2),
}


def test_a_step_grows_with_the_distance_and_a_finer_rung_divides_an_edge_twice():
    distances = np.array([0, 0.2, 10])
    feature = LocalSteps((Zone(X, longest_step=0.01),), speed=0)
    edge = LocalSteps((Zone(X, longest_step=0.01, has_no_size=True),), speed=0)
    assert feature.factor(longest=1, division=4)(distances, 0.0) == pytest.approx([0.1**2, 0.2**2, 1])
    assert edge.factor(longest=1, division=4)(distances, 0.0) == pytest.approx([0.05**2, 0.15**2, 1])


def test_a_start_is_close_if_there_is_far_more_room_on_its_other_side():
    start = close_start(model_for(NEAR_RIM | {"observable": "t"}).process)
    assert start.first_time == pytest.approx(0.01**2, rel=0.02)
    assert start.escape == pytest.approx(0.01, rel=0.2)
    assert close_start(model_for(NEAR_RIM | {"state": PLANE, "observable": "t"}).process) is None


@pytest.mark.extended
@pytest.mark.parametrize("name", CASES)
def test_the_interval_holds(name, capsys):
    options, tolerance, true = CASES[name]
    found = gpusticky.estimate(**options, tolerance=tolerance, backend="cpu")
    assert NOTE in capsys.readouterr().err
    assert found.converged and found.low <= true <= found.high


@pytest.mark.extended
def test_every_backend_takes_the_same_steps(backend, capsys, monkeypatch):
    monkeypatch.setattr("gpusticky.accuracy.refinement._FIRST_PATHS", 2**8)
    options = SPHERE | {"observable": "stopped", "tolerance": 0.2, "precision": "float64", "time": 0.05}
    ours, theirs = (gpusticky.estimate(**options, backend=name) for name in (backend, "cpu"))
    assert capsys.readouterr().err.count(NOTE) == 2
    assert ours.converged and ours.mean == pytest.approx(theirs.mean, abs=1e-9)


@pytest.mark.extended
def test_a_folder_opens_and_goes_on_to_a_tighter_tolerance():
    options = SPHERE | {"observable": "stopped", "backend": "cpu"}
    loose = gpusticky.estimate(**options, tolerance=0.02, out="run")
    assert gpusticky.report("run").to_dict() == loose.to_dict()
    tight = gpusticky.estimate(**options, tolerance=0.008, out="run")
    assert tight.mean == pytest.approx(gpusticky.estimate(**options, tolerance=0.008).mean, rel=1e-12)


def test_a_problem_with_no_such_feature_keeps_equal_steps(capsys):
    gpusticky.estimate("sbm-1", tolerance=0.02)
    assert NOTE not in capsys.readouterr().err
