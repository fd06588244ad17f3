"""Python's values, as people hold them."""

from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
import sympy

import gpusticky
from gpusticky import InputError, Problem

SMALL = {"h": 1 / 8, "paths": 100, "backend": "numpy"}


def test_numpy_numbers():
    given = {"kappa": np.array(2.0), "x0": np.float32(0.5), "time": np.int64(2), "drift": np.array(-1)}
    assert Problem(**given).to_dict() == Problem(kappa=2, x0=0.5, time=2, drift=-1).to_dict()
    assert gpusticky.estimate(h=np.array(0.125), paths=np.array(100), seed=np.uint64(3)).paths == 100


@pytest.mark.parametrize("kind", [MappingProxyType, pd.Series])
def test_any_mapping_of_parameters(kind):
    found = gpusticky.reference(drift="a - b*x", kappa="b", param=kind({"a": 1, "b": np.float64(2)}))
    assert found.value == pytest.approx(gpusticky.reference(drift="1 - 2*x", kappa=2).value, abs=1e-10)


def test_sympy_expressions_go_through_the_parser():
    x = sympy.Symbol("x")
    found = gpusticky.reference(drift=-(x**2) / 2, sigma=sympy.sqrt(1 + x), observable=sympy.Max(x, 1), kappa=1)
    plain = gpusticky.reference(drift="-x^2/2", sigma="sqrt(1 + x)", observable="max(x, 1)", kappa=1)
    assert found.value == pytest.approx(plain.value, abs=1e-10)
    for bad in (sympy.gamma(x), lambda x: x):
        with pytest.raises(InputError, match="--drift"):
            Problem(drift=bad)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.SeedSequence])
def test_a_generator_gives_a_seed_that_is_recorded(make):
    first, again, other = (gpusticky.estimate(**SMALL, seed=make(each)) for each in (1, 1, 2))
    assert first.seed == again.seed != other.seed
    assert gpusticky.estimate(**SMALL, seed=first.seed).mean == first.mean


def test_a_random_seed_is_recorded_and_none_is_zero(cli):
    first, second = (cli("estimate", "--seed", "random", "--h", "1/8", "--paths", 100, "--json").json for _ in "12")
    assert first["seed"] != second["seed"]
    assert gpusticky.estimate(h=1 / 8, paths=100, seed=first["seed"]).mean == first["mean"]
    assert gpusticky.estimate(**SMALL, seed=None).seed == 0
