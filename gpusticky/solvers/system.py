"""The linear system M u′ = A(t) u + g(t) that a discretisation hands to the time stepper.

u holds the values on the nodes, and the prime is in the time that is left. A is the generator less the discount, and g
is the running term. M does not change with time: a discretisation whose mass does divides by it.

A discretisation need only give its sparse matrices, as `SparseSystem` does. SciPy's sparse LU then does the solves. One
that has a faster way overrides `Stages.factored` or `Stages.coupled`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gpusticky.expressions.operations import Array
from gpusticky.solvers.interface import Matrix, Unsolved


class Factors(Protocol):
    """A factored matrix for each stage."""

    def solve(self, stage: int, right: Array, transposed: bool) -> Array: ...


class CoupledFactors(Protocol):
    """One factored matrix for all the stages. Its vectors are arrays of nodes × stages."""

    def solve(self, right: Array, transposed: bool) -> Array: ...


class Stages(ABC):
    """The system at a few times, each of which is a stage of a time step."""

    mass: Matrix | None = None  # None stands for the identity
    ordering = "COLAMD"  # of the columns, for SciPy's sparse LU

    @abstractmethod
    def matrix(self, stage: int) -> Matrix:
        """A."""

    @abstractmethod
    def source(self, stage: int) -> Array:
        """g."""

    def times_mass(self, u: Array, transposed: bool = False) -> Array:
        if self.mass is None:
            return u
        if transposed:
            return self.mass.T @ u
        return self.mass @ u

    def factored(self, shifts: Array, lengths: Array) -> Factors:
        """shifts[k] M − lengths[k] Aₖ for each stage k. The shifts may be complex."""
        mass = self._mass_matrix()
        factors = []
        for stage in range(lengths.size):
            matrix = shifts[stage] * mass - lengths[stage] * self.matrix(stage)
            factors.append(_sparse_lu(matrix, self.ordering))
        return _SparseFactors(factors)

    def coupled(self, weights: Array) -> CoupledFactors:
        """The matrix that takes the stages' values U to M Uᵢ − Σⱼ weights[i, j] Aⱼ Uⱼ."""
        identity = np.eye(len(weights))
        matrix = sparse.kron(self._mass_matrix(), identity, format="csc")
        for stage in range(len(weights)):
            own_column = weights * identity[stage]
            matrix = matrix - sparse.kron(self.matrix(stage), own_column, format="csc")
        return _SparseCoupledFactors(_sparse_lu(matrix, self.ordering))

    def _mass_matrix(self) -> Matrix:
        if self.mass is None:
            return sparse.eye_array(self.source(0).size, format="csc")
        return sparse.csc_array(self.mass)


OwnStages = TypeVar("OwnStages", bound=Stages, covariant=True)


class System(Protocol[OwnStages]):
    is_moving: bool  # whether A or g changes with time

    def at(self, times: Array) -> OwnStages: ...

    def latest_time(self, start: float, end: float) -> float:
        """The latest stage that the step from `start` to `end` may have. It is earlier if A is singular at the end."""
        return end


class SparseStages(Stages):
    def __init__(self, matrices: Sequence[Matrix], sources: Sequence[Array], mass: Matrix | None, ordering: str):
        self._matrices = matrices
        self._sources = sources
        self.mass = mass
        self.ordering = ordering

    def matrix(self, stage: int) -> Matrix:
        return self._matrices[stage]

    def source(self, stage: int) -> Array:
        return self._sources[stage]


class SparseSystem(System[SparseStages]):
    """A system from SciPy's sparse arrays. `matrix` and `source` are each fixed, or a function of time."""

    def __init__(
        self,
        matrix: Matrix | Callable[[float], Matrix],
        source: Array | Callable[[float], Array],
        mass: Matrix | None = None,
        ordering: str = Stages.ordering,
    ) -> None:
        self.is_moving = callable(matrix) or callable(source)
        self._matrix = matrix
        self._source = source
        self._mass = mass
        self._ordering = ordering

    def at(self, times: Array) -> SparseStages:
        return SparseStages(_at_each(self._matrix, times), _at_each(self._source, times), self._mass, self._ordering)


def _at_each(given: Any, times: Array) -> list[Any]:
    if callable(given):
        return [given(t) for t in times.tolist()]
    return [given] * times.size


def _sparse_lu(matrix: Matrix, ordering: str) -> Any:
    try:
        return splu(sparse.csc_array(matrix), permc_spec=ordering)
    except RuntimeError:
        raise Unsolved("its linear system is singular") from None


def _solved_by(factors: Any, right: Array, transposed: bool) -> Array:
    if transposed:
        return factors.solve(right, "T")
    return factors.solve(right)


class _SparseFactors:
    def __init__(self, factors: list[Any]) -> None:
        self._factors = factors

    def solve(self, stage: int, right: Array, transposed: bool) -> Array:
        return _solved_by(self._factors[stage], right, transposed)


class _SparseCoupledFactors:
    def __init__(self, factors: Any) -> None:
        self._factors = factors

    def solve(self, right: Array, transposed: bool) -> Array:
        return _solved_by(self._factors, right.ravel(), transposed).reshape(right.shape)
