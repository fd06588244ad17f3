"""One step's moments, by integration over its random words."""

import math

import numpy as np
import pytest
from scipy.stats import qmc

from gpusticky.expressions.tree import TIME, state, word
from tests.support import job_of

STEPS = 400
H = 1 / STEPS
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def after_a_step(scheme, x, words):
    values = {TIME: 0.0, **{state(i): each for i, each in enumerate(x)}, **{word(i): v for i, v in enumerate(words)}}
    return [np.broadcast_to(scheme.move(site).at(values), words[0].shape) for site in scheme.step_coefficients]


def all_words(scheme):
    """Evenly spread values of 2u for every word."""
    if scheme.words == 1:
        return [(np.arange(2**20) + 0.5) / 2**19]
    return list(2 * qmc.Sobol(scheme.words, seed=1).random_base2(19).T)


def theta(scheme, x, side=0):
    flag = scheme.process.components[0].span.flag(side)
    return float(scheme.theta(flag).at({TIME: 0.0, **{state(i): each for i, each in enumerate(x)}}))


def law_moments(scheme, x):
    """The mean and the mean square, to rounding, from the law that the prediction uses."""
    pieces = scheme.law(np.array([x]), 0.0)
    nodes, weights = (_NODES, _WEIGHTS)
    if pieces.density.shape[1] > 1:
        nodes, weights = np.polynomial.legendre.leggauss(pieces.density.shape[1])
    half = (pieces.high - pieces.low)[:, None] / 2
    y, mass = pieces.low[:, None] + half * (nodes + 1), half * weights * pieces.density
    return (mass * y).sum(), (mass * y**2).sum()


@pytest.mark.parametrize("name", ["uniform", "gaussian"])
@pytest.mark.parametrize("kappa", [0.02, 1, math.inf])
@pytest.mark.parametrize("depth", [0, 0.3, 1.1, 2.5])
def test_a_point_in_the_layer_is_on_the_wall_with_the_chance_theta(name, kappa, depth):
    sigma = 0.8
    scheme = job_of({"sigma": sigma, "kappa": kappa, "x0": 1}, STEPS, scheme=name).scheme
    s = sigma * math.sqrt(H)
    x = depth * s
    weight = theta(scheme, [x])
    wanted = x + weight * sigma**2 / 2 / kappa * H, x**2 + (1 - weight) * s**2
    assert law_moments(scheme, x) == pytest.approx(wanted, rel=1e-8, abs=1e-13)
    (y,) = after_a_step(scheme, [x], all_words(scheme))
    bound = 1e-5 if name == "uniform" else 1e-3
    assert (y.mean() / s, (y**2).mean() / s**2) == pytest.approx((wanted[0] / s, wanted[1] / s**2), abs=bound)


@pytest.mark.parametrize("name", ["uniform", "gaussian"])
@pytest.mark.parametrize("x", [1e-5, 1e-3, 5e-3, 0.02, 0.5])
def test_beside_a_vanishing_sigma_a_step_has_eulers_mean_and_variance(name, x):
    scheme = job_of({"sigma": "sqrt(x)", "drift": "0.2 - x", "x0": 1}, STEPS, scheme=name).scheme
    mean, variance = x + (0.2 - x) * H, x * H
    first, second = law_moments(scheme, x)
    assert (first, second - first**2) == pytest.approx((mean, variance), rel=1e-6)
    (y,) = after_a_step(scheme, [x], all_words(scheme))
    assert y.min() >= 0 and (y.mean(), y.var()) == pytest.approx((mean, variance), rel=1e-3)


def pair(correlation):
    x, y = {"lower": 0, "kappa": 0.7}, {"drift": "3*(x == 0) - 1", "sigma": "0.5 + (x == 0)"}
    return job_of({"state": {"x": x, "y": y}, "correlation": correlation, "observable": "y"}, STEPS).scheme


@pytest.mark.parametrize("depth", [0, 0.4, 1.2, 6])
def test_another_component_mixes_its_coefficients_by_theta(depth):
    scheme, x = pair(0), depth * math.sqrt(H)
    weight = theta(scheme, [x, 0])
    grid = (np.arange(2**18) + 0.5) / 2**17
    _, y = after_a_step(scheme, [x, 0.0], [np.tile(grid, 8), np.repeat(_NODES + 1, grid.size)])
    mass = np.repeat(_WEIGHTS / 2, grid.size) / grid.size
    on, off = (1.5**2 * H + (2 * H) ** 2, 0.5**2 * H + H**2)
    assert mass @ y / H == pytest.approx(3 * weight - 1, abs=2e-5)
    assert mass @ y**2 / H == pytest.approx((weight * on + (1 - weight) * off) / H, abs=2e-5)


@pytest.mark.parametrize("depth", [0, 0.4, 1.2, 6])
def test_correlated_noise_is_shared_only_off_the_wall(depth):
    """Without the extra term this is out by up to 0.1."""
    scheme, x = pair(0.8), depth * math.sqrt(H)
    weight = theta(scheme, [x, 0])
    moved, y = after_a_step(scheme, [x, 0.0], all_words(scheme))
    assert np.mean((moved - x) * y) / H == pytest.approx((1 - weight) * 0.8 * 0.5, abs=0.02)
    assert np.mean(y) / H == pytest.approx(3 * weight - 1, abs=0.02)


def test_a_problem_draws_only_the_words_that_it_needs():
    def words(state, **more):
        return job_of({"state": state, "observable": "1", **more}, 8).scheme.words

    free, sticky, still = {}, {"lower": 0, "kappa": 1}, {"drift": "a", "sigma": 0}
    assert words({"a": sticky, "b": free, "c": still}) == 2
    assert words({"a": sticky, "b": free, "c": still}, correlation=0.5) == 1 + 2
    assert words({"a": free, "b": free, "c": free, "d": free}, correlation=1) == 2
