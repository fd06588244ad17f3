"""The correlation of the components' noise: reading it, and its square root."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.numbers import real, unwrapped
from gpusticky.expressions.operations import Array
from gpusticky.expressions.parser import Names

Matrix = tuple[tuple[float, ...], ...]
_ROUNDING = 1e-12


def read_correlation(value: object, components: Sequence[str], names: Names) -> float | Matrix:
    """One number for every pair, or a matrix in the order of the components."""
    value = unwrapped(value.to_numpy() if hasattr(value, "to_numpy") else value)
    size = len(components)
    if isinstance(value, str) or not isinstance(value, Iterable):
        number = real(value, "correlation", names=names)
        least = -1 / max(size - 1, 1)
        if not least - _ROUNDING <= number <= 1:
            raise InputError(
                f"correlation {quoted(value)}: one number for every pair of {size} components "
                f"must be from {least:.4g} to 1."
            )
        return number
    rows = [list(row) if isinstance(row, Iterable) and not isinstance(row, str) else [] for row in value]
    if isinstance(value, Mapping) or [len(row) for row in rows] != [size] * size:
        raise InputError(
            f"correlation: give one number, or a matrix of {size} rows and {size} columns, "
            f"in the order {', '.join(components)}."
        )
    matrix = np.array([[real(entry, "correlation", names=names) for entry in row] for row in rows])
    _check(matrix, components)
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return tuple(map(tuple, matrix.tolist()))


def _check(matrix: Array, components: Sequence[str]) -> None:
    faults = {
        "must be 1": np.diag(np.abs(np.diag(matrix) - 1) > _ROUNDING),
        "must be from -1 to 1": np.abs(matrix) > 1 + _ROUNDING,
        "differs from its mirror image, but the matrix must be symmetric": np.abs(matrix - matrix.T) > _ROUNDING,
    }
    for fault, found in faults.items():
        for i, j in np.argwhere(found)[:1]:
            raise InputError(f"correlation: the entry {matrix[i, j]:g} for {components[i]}, {components[j]} {fault}.")
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -_ROUNDING * len(matrix):
        raise InputError(
            f"correlation is not positive semidefinite: it has the eigenvalue {least:.3g}, so no noise can have it. "
            f"Multiplying every entry off the diagonal by {np.floor(1e4 / (1 - least)) / 1e4:g} would do."
        )


def among_noisy(correlation: float | Matrix | None, noisy: Sequence[bool]) -> Matrix | None:
    """The whole matrix, or None if no two components with noise are correlated."""
    if correlation is None:
        return None
    matrix = np.broadcast_to(correlation, (len(noisy),) * 2) * np.outer(noisy, noisy)
    np.fill_diagonal(matrix, 0)
    if matrix.any():
        return tuple(map(tuple, (matrix + np.eye(len(noisy))).tolist()))
    return None


def square_root(correlation: Array) -> Array:
    """F with F Fᵀ = `correlation`, and as many columns as its rank: Cholesky's, with the largest pivot first."""
    rest = np.array(correlation, float)
    columns = []
    while rest.size and (largest := rest.diagonal().max()) > _ROUNDING * len(rest):
        pivot = int(np.argmax(rest.diagonal() >= largest * (1 - 1e-9)))  # rounding must not decide a tie
        columns.append(rest[:, pivot] / np.sqrt(rest[pivot, pivot]))
        rest -= np.outer(columns[-1], columns[-1])
        rest[pivot] = rest[:, pivot] = 0
    return np.array(columns).T.reshape(len(rest), len(columns))
