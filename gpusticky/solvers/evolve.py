"""Long strides through a linear system, by an implicit Padé method of order 7.

It is L-stable, so it damps the noise from a jump. Unlike a contour method, it is not troubled by the
far-from-normal matrices that a strong drift gives.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from gpusticky.model.tree import Array
from gpusticky.solvers.mesh import Unsolved

Matrix = Any  # a SciPy sparse array
Check = Callable[[], None]  # called now and then; it may raise to call the work off


@contextmanager
def solving() -> Iterator[None]:
    """Overflow is judged from the results. BLAS keeps to one thread: on blocks this small its others only
    spin, and take cores from the sampling."""
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
        yield


def _partial_fractions(power: float) -> list[tuple[complex, complex]]:
    """Poles and residues of the (3, 4) Padé form of (1 + z/power)^power, one of each conjugate pair."""

    def series(degree: int, sign: int) -> Polynomial:
        terms = [1.0]
        for j in range(degree):
            terms.append(terms[-1] * (degree - j) / ((7 - j) * (j + 1)) * (sign + (7 - degree - j) / power))
        return Polynomial(terms)

    above, below = series(3, 1), series(4, -1)
    poles = below.roots()
    poles = poles[poles.imag > 0]
    poles = poles - below(poles) / below.deriv()(poles)
    residues = 2 * above(poles) / below.deriv()(poles)
    return list(zip(poles, residues / np.sum(-residues / poles).real, strict=True))


def evolve(
    factors: tuple[Matrix, ...],
    u: Array,
    source: Array,
    strides: int,
    power: float = math.inf,
    check: Check = lambda: None,
) -> Array:
    """u after `strides` units of time under u′ = Z u + source, where Z is the product of `factors`.

    With a finite `power`, each unit is that many explicit steps instead. Two factors stand for a Z whose
    rounded entries would lose digits: each solve is then corrected by a residual found through them.
    """
    matrix = factors[0] if len(factors) == 1 else factors[0] @ factors[1]
    loss = min(max(2e-16 * np.abs(matrix.diagonal()).max(), 1e-16), 0.1)
    corrections = math.ceil(-13 / math.log10(loss)) - 1 if len(factors) == 2 else 0
    identity = sparse.eye_array(matrix.shape[0])
    try:
        parts = [
            (pole, residue, splu(sparse.csc_array(matrix - pole * identity), permc_spec="NATURAL"))
            for pole, residue in _partial_fractions(power)
        ]
    except RuntimeError:
        raise Unsolved("its linear system is singular") from None
    for _ in range(strides):
        check()
        after = np.zeros_like(u)
        for pole, residue, solver in parts:
            right = u + source / pole
            v = solver.solve(right)
            for _ in range(corrections):
                v += solver.solve(right - (factors[0] @ (factors[1] @ v) - pole * v))
            after += (residue * v).real
        u = after
    return u
