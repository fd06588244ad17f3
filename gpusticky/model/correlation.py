"""The correlation of the components' noise: reading it, and its square root."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeGuard

import numpy as np

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.numbers import real, unwrapped
from gpusticky.expressions.operations import Array
from gpusticky.expressions.parser import Names

Matrix = tuple[tuple[float, ...], ...]
_ROUNDING = 1e-12  # in an entry that was computed, as by `np.corrcoef`
_TIE = 1e-9  # pivots that are this close count as equal, so that rounding does not choose between them
_FOUR_DECIMALS = 1e4  # a suggested factor is rounded down to these


def _as_tuples(matrix: Array) -> Matrix:
    return tuple(tuple(row) for row in matrix.tolist())


def _is_sequence(value: object) -> TypeGuard[Iterable[object]]:
    return isinstance(value, Iterable) and not isinstance(value, str)


def read_correlation(value: object, components: Sequence[str], names: Names) -> float | Matrix:
    """One number for every pair, or a matrix in the order of the components."""
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    value = unwrapped(value)
    if not _is_sequence(value):
        return _read_number(value, len(components), names)

    matrix = _read_matrix(value, components, names)
    _require_valid(matrix, components)
    # What is left of asymmetry, or of a diagonal that is not 1, is rounding.
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return _as_tuples(matrix)


def _read_number(value: object, size: int, names: Names) -> float:
    """With ρ for every pair of n components, the eigenvalues are 1 − ρ and 1 + (n − 1) ρ."""
    number = real(value, "correlation", names=names)
    least = -1 / max(size - 1, 1)
    if not least - _ROUNDING <= number <= 1:
        raise InputError(
            f"correlation {quoted(value)}: one number for every pair of {size} components "
            f"must be from {least:.4g} to 1."
        )
    return number


def _read_matrix(value: Iterable[object], components: Sequence[str], names: Names) -> Array:
    size = len(components)
    given = list(value)
    rows = [list(row) for row in given if _is_sequence(row)]
    is_square = len(given) == len(rows) == size and all(len(row) == size for row in rows)
    if isinstance(value, Mapping) or not is_square:
        raise InputError(
            f"correlation: give one number, or a matrix of {size} rows and {size} columns, "
            f"in the order {', '.join(components)}."
        )
    matrix = np.empty((size, size))
    for i, row in enumerate(rows):
        matrix[i] = [real(entry, "correlation", names=names) for entry in row]
    return matrix


def _require_valid(matrix: Array, components: Sequence[str]) -> None:
    def refuse_any(is_wrong: Array, fault: str) -> None:
        if is_wrong.any():
            i, j = np.argwhere(is_wrong)[0]
            raise InputError(f"correlation: the entry {matrix[i, j]:g} for {components[i]}, {components[j]} {fault}.")

    is_diagonal = np.eye(len(matrix), dtype=bool)
    refuse_any(is_diagonal & (np.abs(matrix - 1) > _ROUNDING), "must be 1")
    refuse_any(np.abs(matrix) > 1 + _ROUNDING, "must be from -1 to 1")
    refuse_any(np.abs(matrix - matrix.T) > _ROUNDING, "differs from its mirror image, but the matrix must be symmetric")

    least = np.linalg.eigvalsh(matrix)[0]
    if least < -_ROUNDING * len(matrix):
        # A factor c off the diagonal turns the eigenvalue λ into 1 + c (λ − 1).
        factor = np.floor(_FOUR_DECIMALS / (1 - least)) / _FOUR_DECIMALS
        raise InputError(
            f"correlation is not positive semidefinite: it has the eigenvalue {least:.3g}, so no noise can have it. "
            f"Multiplying every entry off the diagonal by {factor:g} would do."
        )


def among_noisy(correlation: float | Matrix | None, noisy: Sequence[bool]) -> Matrix | None:
    """The whole matrix, or None if no two components with noise are correlated."""
    if correlation is None:
        return None
    size = len(noisy)
    off_diagonal = np.broadcast_to(correlation, (size, size)) * np.outer(noisy, noisy)
    np.fill_diagonal(off_diagonal, 0)
    if not off_diagonal.any():
        return None
    return _as_tuples(off_diagonal + np.eye(size))


def square_root(correlation: Array) -> Array:
    """F with F Fᵀ = `correlation`, and as many columns as its rank: Cholesky's, with the largest pivot first."""
    rest = np.array(correlation, float)
    size = len(rest)
    columns = []
    for _ in range(size):
        largest = rest.diagonal().max()
        if largest <= _ROUNDING * size:
            break
        is_among_largest = rest.diagonal() >= largest * (1 - _TIE)
        pivot = np.flatnonzero(is_among_largest)[0]
        column = rest[:, pivot] / np.sqrt(rest[pivot, pivot])
        columns.append(column)
        rest -= np.outer(column, column)
        rest[pivot, :] = 0
        rest[:, pivot] = 0
    return np.array(columns).T.reshape(size, len(columns))
