"""One time step of the backward equation, and its transpose, which carries a law forward. Both methods have order 7."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import get_lapack_funcs

from gpusticky.expressions.operations import Array
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.solvers.interface import partial_fractions
from gpusticky.solvers.line.mesh import Basis, Unsolved
from gpusticky.solvers.line.spectral_elements.generator import DEGREE, Generator, Nodes

_RADAU_NODES = np.sort((legendre.Legendre.basis(4) - legendre.Legendre.basis(3)).roots().real)
_RADAU = Basis(_RADAU_NODES, np.ones(4)).integrals(_RADAU_NODES) / 2
_STAGES = _RADAU_NODES.size


class TimeStep(Protocol):
    def backward(self, u: Array) -> Array:
        """The values at the time step's start, from those at its end."""

    def forward(self, masses: Array) -> tuple[Array, float]:
        """The discounted masses at the time step's end, and the running term that they gained on the way."""


class _Banded:
    """The LU factors of a matrix with its entry (i, j) at [width + i − j, j]."""

    def __init__(self, bands: Array) -> None:
        self.width = bands.shape[0] // 2
        factor, self._solve = get_lapack_funcs(("gbtrf", "gbtrs"), (bands,))
        room = np.zeros((bands.shape[0] + self.width, bands.shape[1]), bands.dtype, order="F")
        room[self.width :] = bands
        self._factors, self._pivots, _ = factor(room, self.width, self.width, overwrite_ab=True)

    def solve(self, right: Array, transposed: bool = False) -> Array:
        return self._solve(self._factors, self.width, self.width, right, self._pivots, trans=int(transposed))[0]


def _corrections(loss: float) -> int:
    """How often a solve that loses this much must be corrected by its residual."""
    if not loss < 0.02:
        raise Unsolved("rounding swamps its linear system")
    if loss < 1e-13:
        return 0
    return math.ceil(-13 / math.log10(loss)) - 1


class _Resolvent:
    """Solves (Z − pole) v = f, where Z is the generator times the time step's length.

    Over a very long time step or a very thin element, the pole is lost in the rounding of Z. The part of v that is
    constant, which Z all but ignores, is then found apart, from the equation of one node: the anchor.
    """

    def __init__(self, generator: Generator, length: float, pole: complex) -> None:
        self.generator = generator
        self.length = length
        self.pole = pole
        bands = (generator.bands * length).astype(complex)
        bands[DEGREE] -= pole
        on_constants = -(generator.rate * length + pole)
        self.matrix = _Banded(bands)
        self.anchor: int | None = None
        loss = float(np.abs(self.matrix.solve(on_constants) - 1).max())
        if not loss < 1e-4:
            loss = self._set_anchor(generator.busiest_node(), bands.copy(), on_constants)
        if not loss < 1e-3:
            loss = self._set_anchor(DEGREE * int(np.argmin(generator.nodes.half)), bands, on_constants)
        self.corrections = _corrections(loss)

    def _set_anchor(self, anchor: int, bands: Array, on_constants: Array) -> float:
        """Returns what a solve then loses."""
        self.anchor = anchor
        columns = np.arange(max(anchor - DEGREE, 0), min(anchor + DEGREE + 1, on_constants.size))
        self.row = np.zeros_like(on_constants)
        self.row[columns] = bands[DEGREE + anchor - columns, columns]
        self.row[anchor] = 0
        bands[DEGREE + anchor - columns, columns] = (columns == anchor) * bands[DEGREE, anchor]
        self.matrix = _Banded(bands)
        response = -self._pinned(on_constants)
        self.mode = (response + 1) / (self.row @ response + on_constants[anchor])
        right = np.linspace(1, 2, on_constants.size).astype(complex)
        v = self._once(right, False)
        loss = np.abs(self._correction(right, v, False)).max() / np.abs(v).max()
        return float(np.nan_to_num(100 * loss, nan=1.0))

    def _pinned(self, right: Array) -> Array:
        right = right.copy()
        right[self.anchor] = 0
        v = self.matrix.solve(right)
        v[self.anchor] = 0
        return v

    def _once(self, right: Array, transposed: bool) -> Array:
        if self.anchor is None:
            return self.matrix.solve(right, transposed)
        if not transposed:
            rest = self._pinned(right)
            return rest + self.mode * (right[self.anchor] - self.row @ rest)
        at_anchor = self.mode @ right
        v = self.matrix.solve(right - self.row * at_anchor, transposed)
        v[self.anchor] = at_anchor
        return v

    def _correction(self, right: Array, v: Array, transposed: bool) -> Array:
        return self._once(right - (self.length * self.generator.times(v, transposed) - self.pole * v), transposed)

    def solve(self, right: Array, transposed: bool) -> Array:
        v = self._once(right, transposed)
        for _ in range(self.corrections):
            v += self._correction(right, v, transposed)
        return v


class Pade:
    """For coefficients that do not change: one factoring serves every time step of this length."""

    def __init__(self, generator: Generator, length: float) -> None:
        if not np.isfinite(generator.bands).all():
            raise Unsolved("its coefficients overflow")
        self.source = generator.gain * length
        self.parts = [(residue, _Resolvent(generator, length, pole)) for pole, residue in partial_fractions(math.inf)]

    def backward(self, u: Array) -> Array:
        return np.add(
            *((residue * part.solve(u + self.source / part.pole, False)).real for residue, part in self.parts)
        )

    def forward(self, masses: Array) -> tuple[Array, float]:
        after = 0 * masses
        gain = 0.0
        for residue, part in self.parts:
            v = residue * part.solve(masses, True)
            after += v.real
            gain += complex(self.source @ v / part.pole).real
        return after, gain


class Radau:
    """For coefficients that change with time: Radau IIA with four stages, interleaved to keep the matrix banded."""

    def __init__(self, scalar: ScalarModel, nodes: Nodes, start: float, end: float) -> None:
        # The last stage is kept just inside, on this time step's side of a jump.
        times = end - (end - start) * np.minimum((_RADAU_NODES + 1) / 2, 1 - 1e-10)
        self.stages = [Generator(scalar, nodes, max(t, math.nextafter(start, end))) for t in times]
        self.weights = _RADAU * (end - start)
        self.source = (np.stack([stage.gain for stage in self.stages], axis=1) @ self.weights.T).ravel()
        width = _STAGES * (DEGREE + 1) - 1
        bands = np.zeros((2 * width + 1, _STAGES * nodes.size))
        for i, j in np.ndindex(_STAGES, _STAGES):
            rows = bands[_STAGES - 1 + i - j :: _STAGES][: 2 * DEGREE + 1]
            rows[:, j::_STAGES] = -self.weights[i, j] * self.stages[j].bands
        bands[width] += 1
        self.matrix = _Banded(bands)
        ones = np.ones(bands.shape[1])
        self.corrections = _corrections(float(np.abs(self.matrix.solve(self._times(ones, False)) - 1).max()))

    def _times(self, v: Array, transposed: bool) -> Array:
        if transposed:
            columns = v.reshape(-1, _STAGES) @ self.weights
        else:
            columns = v.reshape(-1, _STAGES)
        changes = np.stack(
            [stage.times(u, transposed) for stage, u in zip(self.stages, columns.T, strict=True)], axis=1
        )
        return v - (changes if transposed else changes @ self.weights.T).ravel()

    def _solve(self, right: Array, transposed: bool) -> Array:
        v = self.matrix.solve(right, transposed)
        for _ in range(self.corrections):
            v += self.matrix.solve(right - self._times(v, transposed), transposed)
        return v

    def backward(self, u: Array) -> Array:
        return self._solve(np.repeat(u, _STAGES) + self.source, False)[_STAGES - 1 :: _STAGES]

    def forward(self, masses: Array) -> tuple[Array, float]:
        right = np.zeros(self.source.size)
        right[_STAGES - 1 :: _STAGES] = masses
        v = self._solve(right, True)
        return v.reshape(-1, _STAGES).sum(axis=1), float(self.source @ v)
