"""The backends agree on systems and on the wider models, and they notice a step that is not valid."""

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError
from gpusticky.backends.job import Batch
from gpusticky.backends.vectorised import NumpySampler
from tests.known import SYSTEMS, WIDER
from tests.support import CORRELATED, NEVER, job_of, trace

compiled = pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
# Between them these use every routine of both schemes, the clocks, and each length of a round of words.
CASES = {
    "flags": {"state": SYSTEMS["mutual"].options["state"] | {"mean": {"drift": "x*cos(t)", "sigma": 0}}},
    "correlated": {
        "state": CORRELATED["state"] | {"v": {"sigma": "sqrt(v)", "lower": 0, "x0": 0.05}},
        "correlation": [[1, -0.5, 0.2], [-0.5, 1, 0], [0.2, 0, 1]],
    },
    "vanishing": WIDER["fixation"].options | {"drift": "0.3*sin(6*t)^2*x*(1 - x)"},
    "upper wall alone": WIDER["passage"].options,
}


@compiled
@pytest.mark.parametrize("name", CASES)
def test_the_backends_agree_path_for_path(name, sampler):
    ours, theirs = (trace(each, CASES[name], 35, "float64", first=2**32 + 5) for each in (sampler, NumpySampler()))
    for mine, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(mine, other, atol=1e-9)


@compiled
def test_the_backends_agree_on_a_curve_of_a_system(sampler, precision):
    asked = {"observable": ["x*y", "(x == 0)*(y == 0)"], "running": "y == 0", "discount": "x*t"}
    batch = Batch(job_of(CORRELATED | asked, 18, 3, precision, marks=(1, 7, 18)), 11, 700)
    ours, theirs = (each.tally(batch, NEVER) for each in (sampler, NumpySampler()))
    np.testing.assert_allclose(ours.means, theirs.means, atol=1e-4 if precision == "float32" else 1e-11)


@compiled
def test_the_backends_agree_on_a_joint_histogram(backend):
    options = {"state": CORRELATED["state"], "of": "x,y", "bins": 5, "range": "0,3,0,3", "precision": "float64"}
    ours, theirs = (gpusticky.density(**options, h=1 / 32, paths=600, backend=each) for each in (backend, "numpy"))
    np.testing.assert_array_equal(ours.joint.counts, theirs.joint.counts)
    np.testing.assert_allclose(ours.joint.corners, theirs.joint.corners, atol=1e-8)


def test_constants_too_many_for_a_kernels_arguments(cuda, monkeypatch):
    monkeypatch.setattr("gpusticky.backends.cuda_kernels._BY_VALUE", 2)
    options = {"state": CORRELATED["state"], "observable": "x*y", "h": 1 / 16, "paths": 300, "precision": "float64"}
    ours, theirs = (gpusticky.estimate(**options, backend=each).mean for each in ("cuda", "numpy"))
    assert ours == pytest.approx(theirs, rel=1e-11)


def test_a_systems_path_rests_on_its_index_alone():
    whole, part = (trace(NumpySampler(), CORRELATED, 17, "float64", first, size) for first, size in ((0, 9), (5, 2)))
    np.testing.assert_array_equal(whole.x[5:7], part.x)


@pytest.mark.parametrize("sigma", ["sqrt(x*(1 - x))", "(x*(1 - x))^0.75"])
@pytest.mark.parametrize("scheme", ["uniform", "gaussian"])
def test_no_path_passes_a_wall_where_sigma_vanishes_in_float32(sigma, scheme):
    options = {"sigma": sigma, "drift": "0.05*(0.5 - x)", "upper": 1, "x0": 0.3, "time": 4, "scheme": scheme}
    x = gpusticky.paths(**options, h=1 / 64, paths=4000, precision="float32").x
    assert 0 <= x.min() < 1e-3 and 1 - 1e-3 < x.max() <= 1


FAULTS = {
    "λ": ({"drift": "40*y^2", "lower": 0, "kappa": 1}, r"λ.* Try --h 1/\d+\. .*--scheme gaussian"),
    "space": ({"sigma": "0.1 + 9*y^2", "lower": 0, "upper": 1}, r"walls meet|whole domain"),
    "sigma": ({"sigma": "0.5 + y"}, "sigma is negative"),
    "kappa": ({"lower": 0, "kappa": "0.5 + y"}, "kappa is negative"),
    "not finite": ({"drift": "log(0.5 + y)"}, "x is not finite"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_invalid_step_ends_the_run(fault, backend):
    own, complaint = FAULTS[fault]
    with pytest.raises(InputError, match=complaint) as raised:
        gpusticky.estimate(state={"x": own, "y": {}}, observable="y", h=1 / 16, paths=300, backend=backend)
    assert all(part in str(raised.value) for part in ("x = ", "y = ", "t = ", "--h 1/"))


def test_the_work_before_a_fault_is_kept():
    options = {"state": {"x": {"sigma": "2.55 + y"}, "y": {}}, "observable": "x", "h": 1 / 4, "out": "run"}
    with pytest.raises(InputError, match="sigma is negative"):
        gpusticky.estimate(**options, paths=10**8, backend="numpy", threads=1, seed=2)
    kept = gpusticky.report("run")
    assert kept.partial and kept.paths > 0
