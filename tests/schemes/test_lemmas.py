"""The paper's lemmas about one step, with no sampling."""

import numpy as np
import pytest

import gpusticky
from gpusticky.stepping.routines.uniform import move_chance
from tests.support import OneStep

U = (np.arange(200_000) + 0.5) / 200_000


def papers_lambda(x, b, sigma, kappa, h):
    s2, root = sigma**2, np.sqrt(3 * h)
    above = (s2 - 2 * kappa * b) * x**2 + 2 * kappa * s2 * x + s2**2 * h
    return above / ((kappa * sigma / root + s2 - 2 * kappa * b) * x**2 + kappa * sigma**3 * root + s2**2 * h)


@pytest.mark.parametrize("b", [-3, 0, 2])
@pytest.mark.parametrize("sigma", [0.5, 2])
@pytest.mark.parametrize("kappa", [1e-3, 1, 50])
def test_lambda_is_the_papers_lies_in_the_unit_interval_and_is_1_at_the_edge(b, sigma, kappa):
    h = 1e-3
    w = sigma * np.sqrt(3 * h)
    x = np.linspace(0, w, 1001)
    chance = move_chance(x, w, b * h, 1 / kappa)
    np.testing.assert_allclose(chance, papers_lambda(x, b, sigma, kappa, h), rtol=1e-12)
    assert chance.min() > 0 and chance.max() == chance[-1] == 1


def test_a_wall_reflects_at_kappa_0_and_absorbs_at_infinity():
    x = np.linspace(0, 0.1, 11)
    assert np.all(move_chance(x, 0.1, 0.0, np.inf) == 1)
    assert move_chance(x, 0.1, 0.0, 0)[0] == 0


def one_step(scheme, x, f):
    """E f(X₁) from x. Between the cuts in u the step is linear, so Gauss's rule is exact to rounding."""
    at = np.array([x])
    w, d = scheme.width(at), scheme.shift(at)
    chance = float(scheme.chance(at)[0])
    folds = (np.array([0, -abs(d[0]), abs(d[0])]) - x) / w[0]
    cuts = np.unique([0, chance, 1, *(chance * (np.clip(folds, -1, 1) + 1) / 2)])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    u = cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2
    return float(f(scheme.step(np.full(u.shape, x), u)) @ weights @ np.diff(cuts) / 2)


@pytest.mark.parametrize("kappa", [0.01, 1, 30])
@pytest.mark.parametrize("share", [0, 0.2, 0.7, 1])
def test_the_one_step_moment_identity(kappa, share):
    scheme = OneStep(100, kappa=kappa)
    x = share * np.sqrt(3 * scheme.h)
    moments = one_step(scheme, x, lambda y: (kappa + x) * (y - x) + (y - x) ** 2 / 2)
    assert moments == pytest.approx(scheme.h / 2, rel=1e-11)


def local_order(b, kappa, place):
    """f obeys the wall's condition a f′ = κ 𝓛f, so E f(X₁) − f − h 𝓛f is the local error to O(h²)."""
    f = np.polynomial.Polynomial([0, kappa / 2, (0.5 - kappa * b) / 2, 1, 1])
    errors, counts = [], (10**5, 4 * 10**5)
    for steps in counts:
        scheme = OneStep(steps, drift=b, kappa=kappa)
        x = place(np.sqrt(3 * scheme.h))
        errors.append(one_step(scheme, x, f) - f(x) - scheme.h * (b * f.deriv()(x) + f.deriv(2)(x) / 2))
    return np.log(errors[0] / errors[1]) / np.log(4)


# In the last case b(0) = σ²(0)/2κ, which takes f″ out of the wall's condition.
@pytest.mark.parametrize(("b", "kappa"), [(0, 1), (2, 1), (-1, 3), (0.5, 1)])
def test_the_local_error_has_order_three_halves_in_the_layer_and_two_outside(b, kappa):
    assert local_order(b, kappa, lambda w: w / 2) == pytest.approx(1.5, abs=0.03)
    assert local_order(b, kappa, lambda w: 0.5) == pytest.approx(2, abs=0.03)


def test_the_critical_drift_is_nothing_special():
    below, at, above = (
        gpusticky.sweep(drift=b, upper=2, h="1/256..1/1024", exact=True).studies[0] for b in (0.49, 0.5, 0.51)
    )
    assert at.slope.value == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(at.error, (below.error + above.error) / 2, rtol=2e-3)


def test_the_upper_wall_mirrors_the_lower():
    low = OneStep(100, drift="1-x", sigma="1+x", upper=2, kappa=3, upper_kappa=0)
    high = OneStep(100, drift="1-x", sigma="3-x", upper=2, kappa=0, upper_kappa=3)
    for x in (0.0, 0.05, 0.5):
        there, mirrored = low.step(np.full(U.size, x), U), 2 - high.step(np.full(U.size, 2 - x), U)
        np.testing.assert_allclose(np.sort(there), np.sort(mirrored), atol=1e-4)
