"""The reference, the scheme's own value, and the forward and stationary laws."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx
from scipy.stats import qmc

import gpusticky
from gpusticky import Problem
from gpusticky.model.problem import model_of
from gpusticky.solvers.interface import Budget
from gpusticky.solvers.line.prediction.predict import predict
from gpusticky.solvers.line.spectral_elements.forward import law_at_end
from gpusticky.solvers.line.stationary import stationary_law
from tests.known import KNOWN
from tests.support import EVERYTHING, OneStep, scalar_of


def atom(x, a, t, kappa):
    """P(X_t = 0 | x), with no drift on the half-line."""
    return math.exp(-(x**2) / (4 * a * t)) * erfcx(x / (2 * math.sqrt(a * t)) + math.sqrt(a * t) / kappa)


def closed_density(y, x, a, t, kappa):
    free = math.exp(-((x - y) ** 2) / (4 * a * t)) - math.exp(-((x + y) ** 2) / (4 * a * t))
    return free / math.sqrt(4 * math.pi * a * t) + atom(x + y, a, t, kappa) / kappa


def assert_holds(result, exact):
    """The value is right, and its own error estimate is honest."""
    assert abs(result.value - exact) <= result.error + 1e-13 * abs(exact)
    assert result.error < 1e-8 * max(1, abs(exact))


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    known = KNOWN[name]
    assert gpusticky.reference(**known.options).value == pytest.approx(known.true, abs=1e-8)
    for steps, value in known.scheme.items():
        one = OneStep(steps, **known.options)
        prediction = predict(one.scheme, one.model)
        assert prediction.value == pytest.approx(value, abs=5e-8)
        assert prediction.error < 1e-8


@pytest.mark.parametrize(
    ("x0", "sigma", "time", "kappa"), [(0, 1, 1, 1), (0.3, 2, 0.5, 0.1), (1, 0.7, 3, 25), (0.5, 1, 1, math.inf)]
)
def test_the_atoms_closed_form(x0, sigma, time, kappa):
    result = gpusticky.reference(x0=x0, sigma=sigma, time=time, kappa=kappa, observable="x == 0")
    assert_holds(result, atom(x0, sigma**2 / 2, time, kappa))


@pytest.mark.parametrize(
    ("text", "function", "support"),
    [
        ("x > 1", lambda y: 1, (1, 15)),
        ("max(x-1, 0)", lambda y: y - 1, (1, 15)),
        ("abs(x-1) < 1e-4", lambda y: 1, (1 - 1e-4, 1 + 1e-4)),
        ("sqrt(x)", math.sqrt, (0, 15)),
        ("exp(3*x)", lambda y: math.exp(3 * y) - 1, (0, 20)),
    ],
)
def test_kinks_jumps_and_growth_against_the_closed_density(text, function, support):
    exact = quad(lambda y: function(y) * closed_density(y, 0.4, 0.5, 1, 2), *support, epsabs=1e-14, epsrel=1e-13)[0]
    assert_holds(gpusticky.reference(x0=0.4, kappa=2, observable=text), exact + text.startswith("exp"))


def test_the_mean_time_to_reach_the_upper_wall():
    result = gpusticky.reference(
        x0=0.25, kappa=0.5, upper=1, upper_kappa="inf", time=100, observable=0, running="x < L"
    )
    assert_holds(result, (1 - 0.25**2) / 1 + 0.5 * 0.75 / 0.5)


def test_a_reflecting_wall_and_strong_drift():
    assert_holds(gpusticky.reference(kappa=0), math.sqrt(2 / math.pi))
    # Carried off at once: the wall adds a/b in all, and holds the path for κ/b.
    assert_holds(gpusticky.reference(drift=200, kappa=0), 200 + 0.5 / 200)
    assert_holds(gpusticky.reference(drift=40, kappa=1), 40 - 1 + 0.5 / 40)
    # Pressed to the wall: the stationary law, with scale a/|b|.
    assert_holds(gpusticky.reference(drift=-500), 1e-6 / (1 + 1e-3))


def test_a_drift_that_vanishes_at_the_wall_and_then_runs_away():
    """Reflected, X is the size of an Ornstein-Uhlenbeck process, whose variance is known."""
    result = gpusticky.reference(drift="x", sigma=0.2, kappa=0, time=4, observable="x^2")
    assert_holds(result, 0.02 * math.expm1(8))


def test_the_forward_law_has_its_closed_form():
    law = law_at_end(scalar_of(x0=0.4, kappa=2), Budget())
    y = np.linspace(0.01, 4, 30)
    np.testing.assert_allclose(law.density(y), [closed_density(at, 0.4, 0.5, 1, 2) for at in y], atol=1e-9)
    assert abs(law.atoms[0] - atom(0.4, 0.5, 1, 2)) <= law.error < 1e-8


@pytest.mark.parametrize("name", ["diffusion-a", "reflecting", "two-sticky-walls", "absorbed-by-T", "half-line"])
def test_the_forward_law_keeps_its_mass_and_agrees_with_the_backward(name):
    problem = Problem(**KNOWN[name].options)
    law = law_at_end(model_of(problem).scalar, Budget())
    below, everything = law.below(np.array([0.7, np.inf]))
    assert everything + sum(law.atoms) == pytest.approx(1, abs=1e-10)
    assert law.atoms[0] + below == pytest.approx(gpusticky.reference(problem, observable="x < 0.7").value, abs=1e-9)


def test_stationary_laws():
    flat = stationary_law(scalar_of(upper=2, kappa=1, upper_kappa=0.5))
    assert flat.atoms == pytest.approx((1 / 3.5, 0.5 / 3.5))
    queue = stationary_law(scalar_of(drift=-1, kappa=2))
    assert queue.density(np.array([0.3, 2.0])) == pytest.approx(np.exp([-0.6, -4]) / 2.5)
    options = KNOWN["two-sticky-walls"].options
    late = law_at_end(scalar_of(**options, time=200), Budget())
    assert stationary_law(scalar_of(**options)).atoms == pytest.approx(late.atoms, abs=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"drift": 1}, {"drift": "2*sin(5*x)"}, {"drift": "-0.25/(1+x)"}, {"upper": 1, "upper_kappa": "inf"}]
)
def test_some_problems_have_no_stationary_law(options):
    assert stationary_law(scalar_of(**options)) is None


@pytest.mark.parametrize(
    "options", [{"observable": "x > 0.4"}, {"drift": -2, "observable": "max(x-0.1, 0)"}, EVERYTHING]
)
def test_the_prediction_is_what_every_pair_of_draws_gives(options):
    """Two steps by brute force, on a million Sobol points."""
    scheme = OneStep(2, **options, time=0.08)
    model, h = scheme.model.question, scheme.h
    u = qmc.Sobol(2, seed=0).random_base2(20).T + 2.0**-32
    x0 = np.full(2**20, scheme.model.scalar.x0)
    x1 = scheme.step(x0, u[0])
    x2 = scheme.step(x1, u[1])
    r0, r1, r2 = (scheme.value(model.discount, x) for x in (x0, x1, x2))
    outcome = h * scheme.value(model.running, x0) + np.exp(-h * (r0 + r1) / 2) * (
        h * scheme.value(model.running, x1) + np.exp(-h * (r1 + r2) / 2) * scheme.value(model.observables[0], x2)
    )
    prediction = predict(scheme.scheme, scheme.model)
    assert (prediction.value, prediction.spread) == pytest.approx((outcome.mean(), outcome.std()), rel=1e-3)


@pytest.mark.parametrize("name", ["atom", "time-at-zero", "absorbed-by-T", "two-sticky-walls", "short-rate"])
def test_questions_about_the_wall_have_first_order(name):
    options = KNOWN[name].options
    h = [options.get("time", 1) / steps for steps in (512, 1024, 2048)]
    assert 0.9 < gpusticky.sweep(**options, h=h, exact=True).studies[0].slope.value < 1.1
