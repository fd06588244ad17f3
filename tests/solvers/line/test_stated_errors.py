"""A solver's stated error holds, wherever the answer comes from; or else there is a warning."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, special

import gpusticky
from gpusticky import InputError, RunError, StickyWarning
from gpusticky.solvers.line.stationary import stationary_law
from tests.known import WIDER
from tests.support import scalar_of

pytestmark = pytest.mark.extended

few = settings(max_examples=12)


def scales(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


def assert_holds(true, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StickyWarning)
        found = gpusticky.reference(**options)
    miss = abs(found.value - true)
    assert miss <= found.error + 1e-13 * abs(true) or found.warnings
    assert miss <= 1e-6 * abs(true)


@pytest.mark.parametrize(
    ("options", "true"),
    [
        ({"sigma": "1+2*x", "observable": "x^2", "time": 3}, 122062.1),
        ({"observable": "max(exp(x)-exp(16),0)", "time": 50}, 1.44009e11),
        ({"observable": "x>9"}, 2.25718e-19),
        ({"observable": "exp(6*x)"}, 1.3131994e8),
        ({"observable": "1", "discount": "-0.5*x^2"}, 1.3604469),
        ({"drift": "-x", "kappa": 1, "time": 1e6}, 0.26508),
    ],
)
def test_answers_that_come_from_far_out(options, true):
    found = gpusticky.reference(**{"kappa": 0} | options)
    assert found.value == pytest.approx(true, rel=5e-6) and found.error < 1e-6 * true


def test_a_horizon_far_beyond_the_time_to_settle():
    found = gpusticky.reference(drift="-x", kappa=1, time=1e20)
    assert abs(found.value - 1 / (2 + math.sqrt(math.pi))) < found.error < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {"observable": "(x>3)*exp(0.6*x^2)"},
        {"observable": "exp(x)", "sigma": "1+x"},
        {"observable": "1", "discount": "-2*x^2"},
        {"drift": "1 + x^2", "time": 3},
    ],
)
def test_an_infinite_answer_is_refused(options):
    with pytest.raises((InputError, RunError)):
        gpusticky.reference(kappa=0, **options)


@few
@given(sigma=scales(1e-6, 1e6), time=scales(1e-6, 1e6), z=st.floats(0.1, 14))
@example(sigma=math.exp(0.4), time=0.00011754931562383266, z=13.0)
def test_brownian_tails(sigma, time, z):
    level = z * sigma * math.sqrt(time)
    assert_holds(2 * special.ndtr(-z), sigma=sigma, time=time, kappa=0, observable=f"x > {level!r}")


@few
@given(sigma=scales(1e-4, 1e4), time=scales(1e-4, 1e4), z=st.floats(-10, 10))
def test_brownian_exponential_moments(sigma, time, z):
    rate = z / (sigma * math.sqrt(time))
    true = 2 * math.exp(z * z / 2) * special.ndtr(z)
    assert_holds(true, sigma=sigma, time=time, kappa=0, observable=f"exp({rate!r}*x)")


@few
@given(pull=scales(1e-3, 1e3), age=scales(0.01, 300), start=st.floats(-4, 4), z=st.floats(0.1, 9), tail=st.booleans())
def test_ornstein_uhlenbeck_tails_and_exponential_moments(pull, age, start, z, tail):
    spread = math.sqrt(-math.expm1(-2 * age) / (2 * pull))
    mean = start * spread * math.exp(-age)
    asked = f"x > {mean + z * spread!r}" if tail else f"exp({z / spread!r}*(x - {mean!r}))"
    true = special.ndtr(-z) if tail else math.exp(z * z / 2)
    assert_holds(true, lower=None, drift=f"-{pull!r}*x", x0=start * spread, time=age / pull, observable=asked)


@few
@given(c=scales(1e-3, 1e3), variance=scales(0.01, 12), power=st.sampled_from([1, 2, 3]))
def test_moments_when_sigma_is_one_plus_cx(c, variance, power):
    """log(1 + cx) is reflected Brownian motion with a drift, and has the law of the free one's maximum."""
    s, mean = math.sqrt(variance), -variance / 2

    def above(y):
        terms = special.log_ndtr((mean - y) / s), special.log_ndtr(-(mean + y) / s) - y
        return power * math.exp(power * y + np.logaddexp(*terms))

    peak = max(mean + power * variance, s)
    true = 1 + sum(integrate.quad(above, *ends, epsrel=1e-13)[0] for ends in ((0, peak), (peak, peak + 15 * s)))
    assert_holds(true, sigma=f"1 + {c!r}*x", kappa=0, time=variance / c**2, observable=f"(1 + {c!r}*x)^{power}")


@few
@given(c=scales(1e-3, 1e3), stickiness=scales(0.01, 100), power=st.floats(1.3, 6))
def test_stationary_laws_with_power_tails(c, stickiness, power):
    """The density is in proportion to (1 + cx)^-power."""
    law = stationary_law(
        scalar_of(sigma=f"1 + {c!r}*x", drift=f"{(1 - power / 2) * c!r}*(1 + {c!r}*x)", kappa=stickiness / c)
    )
    atom = stickiness / (stickiness + 1 / (power - 1))
    x = np.array([0.3, 10, 1e4]) / c
    assert abs(law.atoms[0] - atom) <= law.error < 1e-5
    assert np.all(np.abs(law.below(x) - (1 - atom) * (1 - (1 + c * x) ** (1 - power))) <= law.error)


@pytest.mark.parametrize(
    ("options", "atom"),
    [({"sigma": "1+x"}, 1 / 2), ({"sigma": "1+2*x"}, 2 / 3), ({"sigma": "1+x", "drift": 1}, 0.238406)],
)
def test_a_heavy_tail_spoils_neither_the_stationary_atom_nor_the_range(options, atom):
    found = gpusticky.density(**options, kappa=1, h=1 / 64, paths=1000, backend="numpy")
    assert found.stationary.atom_at_zero == pytest.approx(atom, abs=1e-6) and 0 < found.stationary.error < 1e-6
    masses = found.reference.density * np.diff(found.edges)
    assert masses.max() < 0.4 * masses.sum() and found.reference.outside < 0.05


@pytest.mark.parametrize(("name", "observable"), [(name, text) for name in WIDER for text in WIDER[name].true])
def test_the_wider_models(name, observable):
    found = gpusticky.reference(**WIDER[name].options, observable=observable)
    assert abs(found.value - WIDER[name].true[observable]) <= found.error + 1e-8 < 1e-7
