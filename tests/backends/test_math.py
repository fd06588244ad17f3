"""The kernels' elementary functions, against NumPy's in extended precision."""

import numpy as np
import pytest

from gpusticky.expressions.parser import parse
from gpusticky.expressions.tree import Routine, X
from gpusticky.schemes.gaussian import _shapes, normal_radius, normal_tail, turn_cosine, turn_sine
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
