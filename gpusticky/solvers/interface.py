"""Long time steps through a linear system, by an implicit Padé method of order 7.

It is L-stable, so it damps the noise from a jump. Unlike a contour method, it is not troubled by the
far-from-normal matrices that a strong drift gives.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from gpusticky.expressions.operations import Array
from gpusticky.solvers.line.mesh import Unsolved

Matrix = Any  # a SciPy sparse array
Check = Callable[[], None]  # called now and then; it may raise to call the work off


@cache
def _libraries() -> Any:
    """Finding them takes longer than an easy reference does."""
    return ThreadpoolController()


@contextmanager
def solving() -> Iterator[None]:
    """Overflow is judged from the results. BLAS keeps to one thread: on blocks this small its others only
    spin, and take cores from the sampling."""
    with np.errstate(all="ignore"), _libraries().limit(limits=1, user_api="blas"):
        yield


@lru_cache(maxsize=64)
def partial_fractions(power: float) -> list[tuple[complex, complex]]:
    """Poles and residues of the (3, 4) Padé form of (1 + z/power)^power, one of each conjugate pair."""

    def series(degree: int, sign: int) -> Polynomial:
        terms = [1.0]
        for j in range(degree):
            terms.append(terms[-1] * (degree - j) / ((7 - j) * (j + 1)) * (sign + (7 - degree - j) / power))
        return Polynomial(terms)

    above = series(3, 1)
    below = series(4, -1)
    poles = below.roots()
    poles = poles[poles.imag > 0]
    poles = poles - below(poles) / below.deriv()(poles)
    residues = 2 * above(poles) / below.deriv()(poles)
    return list(zip(poles, residues / np.sum(-residues / poles).real, strict=True))


def repeated(change: Matrix, u: Array, source: Array, time_steps: int, power: int, check: Check) -> Array:
    """u after `time_steps` times `power` explicit steps, where `power` of them would add `change` u + `source`."""
    identity = sparse.eye_array(u.size)
    try:
        parts = [
            (pole, residue, splu(sparse.csc_array(change - pole * identity), permc_spec="NATURAL"))
            for pole, residue in partial_fractions(power)
        ]
    except RuntimeError:
        raise Unsolved("its linear system is singular") from None
    for _ in range(time_steps):
        check()
        u = np.add(*((residue * solver.solve(u + source / pole)).real for pole, residue, solver in parts))
    return u
