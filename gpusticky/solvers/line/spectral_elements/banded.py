"""The spectral elements as a system for the time stepper, with its solves by LAPACK's banded LU.

The generator is already divided by its mass, so M is the identity. Thin elements make the matrices ill-conditioned, so
each measures what a solve loses, and corrects its solves by their residuals as often as that needs.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import get_lapack_funcs

from gpusticky.expressions.operations import Array
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.solvers.interface import Matrix, Unsolved
from gpusticky.solvers.line.spectral_elements.generator import DEGREE, Generator, Nodes
from gpusticky.solvers.system import CoupledFactors, Factors, Stages, System

# The loss of a solve is its relative error. Each correction multiplies the error by the loss.
_DIGITS = 13  # that a corrected solve should have
_WORST_LOSS = 0.02  # above it, corrections are not trusted to converge
_LOSS_FOR_PIVOT = 1e-4  # above it, the constant part is found apart
_LOSS_FOR_OTHER_PIVOT = 1e-3  # above it, a second node is tried for that
_LOSS_SAFETY = 100  # on a loss that was measured with one vector
_JUST_BEFORE = 1 - 1e-12  # times t: on the earlier side of a jump at t


class ElementStages(Stages):
    def __init__(self, generators: list[Generator]) -> None:
        self.generators = generators

    def matrix(self, stage: int) -> Matrix:
        return self.generators[stage].matrix()

    def source(self, stage: int) -> Array:
        return self.generators[stage].gain

    def factored(self, shifts: Array, lengths: Array) -> Factors:
        return _Resolvents(self.generators, shifts, lengths)

    def coupled(self, weights: Array) -> CoupledFactors:
        return _Interleaved(self.generators, weights)


class ElementSystem(System[ElementStages]):
    def __init__(self, scalar: ScalarModel, nodes: Nodes) -> None:
        self.scalar = scalar
        self.nodes = nodes
        self.is_moving = scalar.is_moving
        self._fixed: Generator | None = None

    def at(self, times: Array) -> ElementStages:
        return ElementStages([self._generator(t) for t in times])

    def generator_before(self, t: float) -> Generator:
        """As it is just before t."""
        return self._generator(t * _JUST_BEFORE)

    def _generator(self, t: float) -> Generator:
        if self.is_moving:
            return Generator(self.scalar, self.nodes, t)
        if self._fixed is None:
            self._fixed = Generator(self.scalar, self.nodes, 0.0)
        return self._fixed


class _BandedLU:
    """The factors of a matrix with its entry (i, j) at [width + i − j, j]."""

    def __init__(self, bands: Array) -> None:
        self.width = bands.shape[0] // 2
        factor, self._solve = get_lapack_funcs(("gbtrf", "gbtrs"), (bands,))
        # Pivoting fills as many more bands.
        room = np.zeros((bands.shape[0] + self.width, bands.shape[1]), bands.dtype, order="F")
        room[self.width :] = bands
        self._factors, self._pivots, _ = factor(room, self.width, self.width, overwrite_ab=True)

    def solve(self, right: Array, transposed: bool = False) -> Array:
        solution, _ = self._solve(self._factors, self.width, self.width, right, self._pivots, trans=int(transposed))
        return solution


def _corrections(loss: float) -> int:
    """How often a solve that loses this much must be corrected by its residual."""
    if not loss < _WORST_LOSS:
        raise Unsolved("rounding swamps its linear system")
    if loss < 10.0**-_DIGITS:
        return 0
    return math.ceil(-_DIGITS / math.log10(loss)) - 1


class _Resolvents:
    def __init__(self, generators: list[Generator], shifts: Array, lengths: Array) -> None:
        self._resolvents = []
        for generator, shift, length in zip(generators, shifts, lengths, strict=True):
            self._resolvents.append(_Resolvent(generator, shift, length))

    def solve(self, stage: int, right: Array, transposed: bool) -> Array:
        return self._resolvents[stage].solve(right, transposed)


class _Resolvent:
    """Solves B v = f, where B = shift − length × the generator."""

    def __init__(self, generator: Generator, shift: complex, length: float) -> None:
        if not np.isfinite(generator.bands).all():
            raise Unsolved("its coefficients overflow")
        self.generator = generator
        self.shift = shift
        self.length = length
        row_sums = shift + length * generator.discount
        bands = (-length * generator.bands).astype(row_sums.dtype)
        bands[DEGREE] += shift

        self.factors: _BandedLU | _ConstantApart = _BandedLU(bands)
        loss = float(np.abs(self.factors.solve(row_sums, False) - 1).max())
        if not loss < _LOSS_FOR_PIVOT:
            self.factors = _ConstantApart(bands, row_sums, generator.busiest_node())
            loss = self._measured_loss(bands.dtype)
        if not loss < _LOSS_FOR_OTHER_PIVOT:
            on_thinnest_element = DEGREE * int(np.argmin(generator.nodes.half))
            self.factors = _ConstantApart(bands, row_sums, on_thinnest_element)
            loss = self._measured_loss(bands.dtype)
        self.corrections = _corrections(loss)

    def solve(self, right: Array, transposed: bool) -> Array:
        v = self.factors.solve(right, transposed)
        for _ in range(self.corrections):
            v += self._correction(right, v, transposed)
        return v

    def _correction(self, right: Array, v: Array, transposed: bool) -> Array:
        product = self.shift * v - self.length * self.generator.times(v, transposed)
        return self.factors.solve(right - product, transposed)

    def _measured_loss(self, dtype: np.dtype) -> float:
        """With a vector that is not constant, since constants now come out right."""
        right = np.linspace(1, 2, self.generator.nodes.size).astype(dtype)
        v = self.factors.solve(right, False)
        loss = np.abs(self._correction(right, v, False)).max() / np.abs(v).max()
        return float(np.nan_to_num(_LOSS_SAFETY * loss, nan=1.0))


class _ConstantApart:
    """Factors of B for a very long time step or a very thin element, where the shift is lost in rounding.

    The generator all but ignores a constant, so that part of v rests on the shift alone. It is found apart, from the
    equation of one node, the pivot, and from B's exact row sums. The rest of v is 0 at the pivot.
    """

    def __init__(self, bands: Array, row_sums: Array, pivot: int) -> None:
        self.pivot = pivot
        columns = np.arange(max(pivot - DEGREE, 0), min(pivot + DEGREE + 1, row_sums.size))
        columns = columns[columns != pivot]
        places = (DEGREE + pivot - columns, columns)
        self.row = np.zeros_like(row_sums)  # the pivot's row of B, less its diagonal
        self.row[columns] = bands[places]
        without_row = bands.copy()
        without_row[places] = 0
        self.factors = _BandedLU(without_row)

        # B takes `mode` to 1 at the pivot, and to 0 elsewhere.
        response = -self._zero_at_pivot(row_sums)
        self.mode = (response + 1) / (self.row @ response + row_sums[pivot])

    def solve(self, right: Array, transposed: bool) -> Array:
        if transposed:
            at_pivot = self.mode @ right
            v = self.factors.solve(right - self.row * at_pivot, transposed)
            v[self.pivot] = at_pivot
            return v
        rest = self._zero_at_pivot(right)
        return rest + self.mode * (right[self.pivot] - self.row @ rest)

    def _zero_at_pivot(self, right: Array) -> Array:
        """Solves every equation but the pivot's."""
        right = right.copy()
        right[self.pivot] = 0
        v = self.factors.solve(right)
        v[self.pivot] = 0
        return v


class _Interleaved:
    """Solves Uᵢ − Σⱼ weights[i, j] Aⱼ Uⱼ = fᵢ. Each node's stages lie together, which keeps the matrix banded."""

    def __init__(self, generators: list[Generator], weights: Array) -> None:
        self.generators = generators
        self.weights = weights
        count = len(generators)
        size = generators[0].nodes.size
        width = count * (DEGREE + 1) - 1
        bands = np.zeros((2 * width + 1, count * size))
        for i, j in np.ndindex(count, count):
            rows = bands[count - 1 + i - j :: count][: 2 * DEGREE + 1]
            rows[:, j::count] = -weights[i, j] * generators[j].bands
        bands[width] += 1
        self.factors = _BandedLU(bands)

        ones = np.ones((size, count))
        recovered = self._solved_once(self._product(ones, False), False)
        self.corrections = _corrections(float(np.abs(recovered - 1).max()))

    def solve(self, right: Array, transposed: bool) -> Array:
        v = self._solved_once(right, transposed)
        for _ in range(self.corrections):
            v += self._solved_once(right - self._product(v, transposed), transposed)
        return v

    def _solved_once(self, right: Array, transposed: bool) -> Array:
        return self.factors.solve(right.ravel(), transposed).reshape(right.shape)

    def _product(self, v: Array, transposed: bool) -> Array:
        if transposed:
            return v - self._by_generators(v @ self.weights, transposed)
        return v - self._by_generators(v, transposed) @ self.weights.T

    def _by_generators(self, v: Array, transposed: bool) -> Array:
        products = np.empty_like(v)
        for stage, generator in enumerate(self.generators):
            products[:, stage] = generator.times(v[:, stage], transposed)
        return products
