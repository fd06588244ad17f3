"""The square root of a correlation matrix."""

import numpy as np
import pytest

from gpusticky.model.correlation import among_noisy, square_root


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_the_root_has_a_column_for_each_dimension_of_the_noise(rank):
    directions = np.random.default_rng(0).normal(size=(4, rank))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    correlation = directions @ directions.T
    root = square_root(correlation)
    assert root.shape == (4, rank)
    assert np.allclose(root @ root.T, correlation, rtol=0, atol=1e-12)


def test_a_component_with_no_noise_is_correlated_with_none():
    assert among_noisy(0.5, [True, False]) is None
    assert among_noisy(0.5, [True, False, True]) == ((1, 0, 0.5), (0, 1, 0), (0.5, 0, 1))
