"""Systems converge to their true values at order 1, and each part of the schemes is needed for that."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import linalg, special

import gpusticky
from gpusticky import InputError, Problem
from gpusticky.backends import source
from gpusticky.expressions.tree import ZERO
from gpusticky.stepping.moves.gaussian import GaussianMove
from gpusticky.stepping.moves.layers import LayerMove
from tests.known import KNOWN, SYSTEMS

pytestmark = [pytest.mark.extended, pytest.mark.filterwarnings("ignore:h = .* is coarse")]

# An observable, and its errors at 16 and 64 steps in an independent implementation, whose noise is the last number.
EXPECTED = {
    "own-dynamics": ("y*y", 0.0727, 0.0172, 2e-4),
    "mutual": ("(x == 0)*(y == 0)", -0.0060, -0.0021, 2e-4),
    "correlated": ("x*y", 0.0106, 0.0024, 2e-4),
    "corner": ("(x == 0)*(y == 0)", -0.0078, -0.0022, 2e-4),
    "everything": ("x*y", -0.0016, -0.0005, 2e-4),
    "varying-kappa": ("(x == 0)", -0.0101, -0.0028, 2e-4),
    "heston": ("max(100*exp(z) - 100, 0)", 0.140, 0.038, 3e-3),
}


def errors(name, steps, paths):
    """For each observable, the error and its standard error."""
    options, true = SYSTEMS[name]
    found = gpusticky.curve(**options, observable=list(true), at=1, h=1 / steps, paths=paths, backend="cpu")
    return {each.observable: (each.mean[0] - true[each.observable], each.stderr[0]) for each in found.curves}


@cache
def sound_errors(name, steps):
    return errors(name, steps, 2**28 // steps)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.extended] * (name != "mutual")) for name in SYSTEMS]
)
def test_the_error_falls_at_order_one(name):
    observable, *expected, noise = EXPECTED[name]
    coarse, fine = sound_errors(name, 16), sound_errors(name, 64)
    for level, wanted in zip((coarse, fine), expected, strict=True):
        error, stderr = level[observable]
        assert abs(error - wanted) < 4 * math.hypot(stderr, noise)
    # At order 1 the error falls to a quarter, and at order 1/2 to a half.
    for (first, first_noise), (second, second_noise) in zip(coarse.values(), fine.values(), strict=True):
        assert abs(second) < 0.36 * abs(first) + 3.5 * math.hypot(second_noise, 0.36 * first_noise)


@pytest.fixture
def broken(monkeypatch):
    yield monkeypatch
    source.code_of.cache_clear()


def test_flags_read_off_the_state_lose_the_order(broken):
    sound, _ = errors("own-dynamics", 256, 2**22)["y"]
    broken.setattr(LayerMove, "flags", lambda *_: {})
    error, stderr = errors("own-dynamics", 256, 2**22)["y"]
    assert abs(sound) < 4 * stderr and abs(error) > 8 * stderr


def test_correlated_noise_needs_its_extra_term(broken):
    broken.setattr(GaussianMove, "_extra_noise", lambda *_: ZERO)
    error, stderr = errors("everything", 16, 2**23)["x*y"]
    assert abs(error - EXPECTED["everything"][1]) > 10 * stderr
    assert error == pytest.approx(-0.0055, abs=4 * math.hypot(stderr, 2e-4))


def test_independent_components_multiply():
    state = {f"x{i}": {"lower": 0, "upper": 2, "kappa": 1} for i in range(8)}
    asked = ["*".join(f"({name} == 0)" for name in state), "x0*x3*x7", "+".join(state)]
    found = gpusticky.curve(state=state, observable=asked, at=1, h=1 / 128, paths=10**6)
    atom, mean = KNOWN["atom"].scheme[128], KNOWN["sbm-1"].scheme[128]
    for series, wanted in zip(found.curves, (atom**8, mean**3, 8 * mean), strict=True):
        assert abs(series.mean[0] - wanted) < 4 * series.stderr[0] < 0.06 * wanted


@pytest.mark.parametrize(("size", "correlation"), [(5, 0), (5, 0.4), (3, -0.5)])
def test_a_linear_system_with_no_walls_has_the_gaussian_moments(size, correlation):
    """Those of Euler's steps, exactly. The last correlation is singular."""
    steps, names = 16, [f"x{i}" for i in range(size)]
    drift = np.roll(np.eye(size), 1, axis=1) * 0.7 - np.eye(size)
    sigma, mean = np.linspace(0.5, 1.5, size), np.arange(size, dtype=float)
    state = {
        name: {"drift": f"0.7*{names[(i + 1) % size]} - {name}", "sigma": sigma[i], "x0": mean[i]}
        for i, name in enumerate(names)
    }
    noise = np.outer(sigma, sigma) * np.where(np.eye(size), 1, correlation) / steps
    move, covariance = np.eye(size) + drift / steps, np.zeros((size, size))
    for _ in range(steps):
        mean, covariance = move @ mean, move @ covariance @ move.T + noise
    wanted = {"x0": mean[0], "x0*x2": covariance[0, 2] + mean[0] * mean[2], "x1^2": covariance[1, 1] + mean[1] ** 2}
    if correlation:
        wanted["x1 > 1"] = special.ndtr((mean[1] - 1) / math.sqrt(covariance[1, 1]))
    options = {"state": state, "correlation": correlation, "observable": list(wanted)}
    for series in gpusticky.curve(**options, at=1, h=1 / steps, paths=2 * 10**6).curves:
        assert abs(series.mean[0] - wanted[series.observable]) < 4 * series.stderr[0] < 0.01
    assert mean == pytest.approx(linalg.expm(drift) @ np.arange(size), abs=0.05)


def test_a_ring_of_64_components():
    """Each is pushed by the one before, but for the first, which is therefore sticky Brownian motion."""
    state = {
        f"x{i}": {"drift": f"0.5*(x{i - 1} == 0)" if i else 0, "lower": 0, "upper": 2, "kappa": 1} for i in range(64)
    }
    found = gpusticky.curve(state=state, observable=["x0", "x40 - x63"], at=1, h=1 / 64, paths=400_000)
    for series, wanted in zip(found.curves, (KNOWN["sbm-1"].scheme[64], 0), strict=True):
        assert abs(series.mean[0] - wanted) < 4 * series.stderr[0] < 0.005


def test_a_component_with_no_noise_is_a_running_integral():
    state = {"x": {"lower": 0, "upper": 2, "kappa": 1}, "clock": {"drift": "x == 0", "sigma": 0}}
    found = gpusticky.estimate(state=state, observable="clock", h=1 / 128, paths=10**6)
    assert abs(found.mean - KNOWN["time-at-zero"].scheme[128]) < 4 * found.stderr < 0.002


def test_a_system_of_one_component_takes_the_papers_paths():
    options = {"h": 1 / 128, "paths": 50, "precision": "float64"}
    own = {"drift": "2 + sin(q)", "sigma": "0.5 + q", "lower": 0, "kappa": 4, "upper": 4}
    system = gpusticky.paths(state={"q": own}, **options)
    np.testing.assert_array_equal(system.x[..., 0], gpusticky.paths("diffusion-a", **options).x)


def test_the_gaussian_scheme_serves_one_component_with_any_drift():
    with pytest.raises(InputError, match="--scheme gaussian"):
        gpusticky.estimate(drift=8, kappa=1, h=1 / 64)
    found = gpusticky.estimate(drift=8, kappa=1, h=1 / 64, scheme="gaussian")
    assert found.scheme == "gaussian" and abs(found.distance) < 4


def test_two_sticky_walls_under_the_gaussian_scheme():
    problem = Problem(drift=0.3, kappa=1, upper=2, upper_kappa=0.5, x0=0.5)
    (study,) = gpusticky.sweep(problem, h="1/64..1/512", scheme="gaussian", exact=True).studies
    assert study.reference.value == pytest.approx(0.79309814, abs=1e-8)
    assert 0.9 < study.slope.value < 1.15
