"""The kernels' elementary functions, against NumPy's in extended precision."""

import math

import numpy as np
import pytest

from gpusticky.expressions.parser import parse
from gpusticky.expressions.tree import Routine, X
from gpusticky.model.reading.random_start import NORMAL, normal_quantile
from gpusticky.stepping.routines.gaussian import _shapes, normal_radius, normal_tail, turn_cosine, turn_sine
from tests.compiled import compiled_values

pytestmark = pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
N = 8192


def both_signs(low, high):
    sizes = np.geomspace(low, high, N // 2)
    return np.concatenate([-sizes, sizes])


def test_errors_are_a_few_units_in_the_last_place(backend, precision):
    info = np.finfo(precision)
    far = 0.98 * np.log(info.max)
    # Expression, points, exact form, bound in units of eps, and the size below which it is absolute.
    cases = [
        ("sin(x)", both_signs(1e-20, 3), np.sin, 2, 0),
        ("sin(x)", np.linspace(-1e6, 1e6, N), np.sin, 2, 1),
        ("cos(x)", np.linspace(-10, 10, N), np.cos, 2, 1),
        ("cos(x)", np.linspace(-1e6, 1e6, N), np.cos, 2, 1),
        ("tan(x)", both_signs(1e-20, 1.5), np.tan, 4, 0),
        ("exp(x)", np.linspace(-far, far, N), np.exp, 2, 0),
        ("log(x)", np.geomspace(4 * float(info.tiny), float(info.max) / 4, N), np.log, 2, 0),
        ("log(x)", np.linspace(0.5, 2, N), np.log, 3, 0),
        ("tanh(x)", both_signs(1e-20, 50), np.tanh, 3, 0),
        ("sqrt(x)", np.geomspace(1e-30, 1e30, N), np.sqrt, 1, 0),
        ("x^1.75", np.geomspace(0.01, 100, N), lambda x: x**1.75, 12, 0),
        ("asin(x)", both_signs(1e-20, 1), np.arcsin, 4, 0),
        ("acos(x)", np.linspace(-1, 0.999, N), np.arccos, 4, 0),
        ("atan(x)", both_signs(1e-20, 1e20), np.arctan, 3, 0),
        ("atan2(x, -2)", both_signs(1e-9, 1e9), lambda x: np.arctan2(x, -2), 3, 0),
        ("sinh(x)", both_signs(1e-20, 80), np.sinh, 4, 0),
        ("cosh(x)", both_signs(1e-20, 80), np.cosh, 3, 0),
        ("erf(x)", both_signs(1e-20, 9), np.vectorize(math.erf), 4, 0),
        ("erfc(x)", np.linspace(-4, 9, N), np.vectorize(math.erfc), 8, 0),
        ("floor(x)", both_signs(1e-3, 1e17), np.floor, 0, 1),
        ("mod(x, 0.75)", both_signs(1e-3, 1e4), lambda x: np.mod(x, 0.75), 1, 1),
        ("x^-3", both_signs(1e-5, 1e5), lambda x: x**-3, 3, 0),
    ]
    x = np.array([case[1] for case in cases], precision)
    values = compiled_values(backend, [parse(case[0]) for case in cases], x)
    for (text, _, exact, bound, floor), points, got in zip(cases, x, values, strict=True):
        wanted = exact(points.astype(np.longdouble))
        assert np.max(np.abs(got - wanted) / np.maximum(np.abs(wanted), floor)) <= bound * info.eps, text
    assert np.abs(values[:4]).max() <= 1


def test_special_values_are_numpys(backend, precision):
    trees = [parse(text) for text in ("exp(x)", "log(x)", "tanh(x)", "sqrt(x)", "x^1.5", "(-2)^x", "x^x")]
    x = np.resize(np.array([0, -1, 1, 2, -3, 0.5, -0.5, 2000, -2000, np.nan], precision), (len(trees), 256))
    for tree, points, got in zip(trees, x, compiled_values(backend, trees, x), strict=True):
        np.testing.assert_allclose(got, tree(points), rtol=1e-5, equal_nan=True)


def psi_ratio(z):
    """ψ₂/ψ₁, under the kernel's name for it."""
    return _shapes(z)[0]


def test_the_gaussian_schemes_functions(backend, precision):
    z, v = np.linspace(0, 8, N), np.linspace(2 / N, 2, N)
    cases = [(psi_ratio, z), (normal_tail, 2 * z - 8), (normal_radius, v), (turn_cosine, v), (turn_sine, v)]
    x = np.array([points for _, points in cases], precision)
    values = compiled_values(backend, [Routine(function, (), 1)(X) for function, _ in cases], x)
    for (function, _), points, got in zip(cases, x, values, strict=True):
        error = np.abs(got - function(points.astype(float)))
        assert error.max() < (1e-5 if precision == "float32" else 1e-12), function.__name__


def test_the_normal_quantile(backend, precision):
    tails = np.geomspace(2.0**-22, 1, N // 2)
    v = np.concatenate([tails * 2.0**-10, 2 - tails]).astype(precision)
    (got,) = compiled_values(backend, [NORMAL(X)], v[None])
    np.testing.assert_allclose(got, normal_quantile(v.astype(float)), atol=3e-6 if precision == "float32" else 1e-13)
