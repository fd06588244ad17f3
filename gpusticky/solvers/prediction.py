"""The scheme's own mean and spread, with no sampling: what infinitely many paths would give."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpusticky.model.layer import Scheme
from gpusticky.model.tree import Array
from gpusticky.model.validity import extent
from gpusticky.solvers.backward import centre, settle
from gpusticky.solvers.evolve import Check, Matrix, evolve, solving
from gpusticky.solvers.mesh import MAX_ELEMENTS, Unsolved, halved
from gpusticky.solvers.transition import mesh_for, nodes, transition

# For all the meshes of one prediction, on one core. A block joins two elements that are a step apart.
_SECONDS_PER_ELEMENT = 1.5e-3
_SECONDS_PER_BLOCK = 1e-4


class Prediction(NamedTuple):
    value: float
    error: float
    spread: float  # the standard deviation of one path's outcome


class _Chain:
    """The recursion u ← h g + D P D u with D = exp(−h r / 2), on one mesh. The last step starts at x0."""

    def __init__(self, scheme: Scheme, edges: Array, strides: int, check: Check) -> None:
        model = scheme.model
        self.steps, self.strides, self.check = scheme.steps, strides, check
        # x0 is one more node, which nothing steps to.
        x = np.append(nodes(edges), model.x0)
        matrix, self.leaks = transition(scheme, edges, x)
        self.move = sparse.hstack([matrix, sparse.csr_array((x.size, 1))], format="csr")
        self.decay = sparse.diags_array(np.exp(-scheme.h / 2 * scheme.value(model.discount, x)))
        self.discounted = self.decay @ self.move @ self.decay
        self.gain = scheme.h * scheme.value(model.running, x)
        self.final = scheme.value(model.observable, x) - centre(model)

    def mean(self) -> float:
        return float(self._repeat(self.discounted, self.final, self.gain)[-1])

    def chance_of_leaving(self) -> float:
        return float(self._repeat(self.move, 0 * self.leaks, self.leaks)[-1]) if self.leaks.any() else 0.0

    def spread(self) -> float:
        """From the recursions for the first two moments, interleaved to keep the matrix banded."""
        blocks = {
            (0, 0): self.discounted,
            (1, 0): sparse.diags_array(2 * self.gain) @ self.discounted,
            (1, 1): self.decay @ self.discounted @ self.decay,
        }
        matrix = sum(
            sparse.kron(block, sparse.coo_array(([1.0], ([i], [j])), shape=(2, 2)), format="csr")
            for (i, j), block in blocks.items()
        )
        final, gain = (np.column_stack([values, values**2]).ravel() for values in (self.final, self.gain))
        mean, square = self._repeat(matrix, final, gain)[-2:]
        variance = square - mean**2
        return math.sqrt(variance) if 1e-10 * square < variance < math.inf else 0.0

    def _repeat(self, matrix: Matrix, u: Array, source: Array) -> Array:
        """u after all the steps. Where they are many, long strides take most of them at once."""
        power = (self.steps - 1) // self.strides
        singly = self.steps
        if power >= 15:
            change = (matrix - sparse.eye_array(u.size)) * power
            u = evolve((change,), u, source * power, self.strides, power, self.check)
            singly -= power * self.strides
        for _ in range(singly):
            self.check()
            u = matrix @ u + source
        return u


def _first_chain(scheme: Scheme, check: Check) -> tuple[Array, _Chain]:
    """A mesh that paths all but never leave. Coarse steps can go well beyond the diffusion's reach."""
    model = scheme.model
    low, high = model.reach.low, min(extent(scheme), model.upper)
    for _ in range(6):
        # A layer's atom needs its wall on the mesh.
        low = 0.0 if low < 2 * scheme.width(low) else low
        high = model.upper if model.upper - high < 2 * scheme.width(high) else high
        edges = mesh_for(scheme, low, high)
        chain = _Chain(scheme, edges, 16, check)
        if abs(chain.chance_of_leaving()) < 1e-12:
            return edges, chain
        low, high = max(0.0, low - (high - low) / 2), min(model.upper, high + (high - low))
    raise Unsolved("steps this coarse carry paths far beyond the diffusion's reach")


def predict(scheme: Scheme, check: Check = lambda: None) -> Prediction:
    def means(edges: Array, chain: _Chain) -> Iterator[float]:
        for level in range(6):
            yield chain.mean()
            # Kinks lie in tight clusters. The slivers between them are exact already, and halving them
            # would fill the matrix.
            edges = halved(edges, np.diff(edges) > scheme.width(edges[1:]) / 8 / 2**level)
            if level >= 2 and (edges.size > MAX_ELEMENTS or chain.move.nnz > 2e6):
                return
            chain = _Chain(scheme, edges, 2 * chain.strides, check)

    with solving():
        edges, chain = _first_chain(scheme, check)
        value, error, _ = settle(scheme.model, means(edges, chain), 1e-8)
        # Each row adds up to 1 only to rounding, and that compounds.
        return Prediction(value, error + 2e-16 * scheme.steps * abs(value - centre(scheme.model)), chain.spread())


def seconds_to_predict(scheme: Scheme) -> float:
    """Roughly how long `predict` takes."""
    reach = scheme.model.reach
    try:
        with solving():
            edges = mesh_for(scheme, reach.low, reach.high)
    except Unsolved:
        return math.inf
    w = scheme.width(edges)
    blocks = np.sum(np.searchsorted(edges, edges + w) - np.searchsorted(edges, edges - w))
    return _SECONDS_PER_ELEMENT * edges.size + _SECONDS_PER_BLOCK * float(blocks)
