"""The diffusion's generator as a banded matrix, by spectral elements.

Divided by a = σ²/2 and tested against v, the backward equation reads

    ∫ (∂ₜu + r u − g) v dm = ∫ (b/a) u′ v − u′ v′ dx,    dm = (dx + κ δ₀ + κ_L δ_L) / a,

with t the time left. So a wall's stickiness is just extra mass on the wall's node. On a wall where σ vanishes, the
equation itself holds: ∂ₜu = b u′ − r u + g.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from gpusticky.expressions.operations import Array
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.scalar.term import Term
from gpusticky.model.walls import End, Kind
from gpusticky.solvers.interface import Matrix
from gpusticky.solvers.line.mesh import element_of
from gpusticky.solvers.line.polynomials import LOBATTO, local

DEGREE = LOBATTO.size - 1
_STIFFNESS = LOBATTO.derivative.T * LOBATTO.weights @ LOBATTO.derivative  # ∫ u′ v′ on [-1, 1]
_LEAST_A = 1e-200  # so that 1/a is finite where σ vanishes


def end_index(wall: End) -> int:
    """Of a wall's edge, element or node: 0 for the lower wall, and −1 for the upper one."""
    return -wall.side


class Nodes:
    """The nodes of a mesh. Neighbouring elements share one."""

    def __init__(self, edges: Array) -> None:
        self.edges = edges
        self.x = LOBATTO.points(edges)  # elements × their nodes, as `index` is
        self.half = np.diff(edges)[:, None] / 2  # of each element's width
        self.index = DEGREE * np.arange(edges.size - 1)[:, None] + np.arange(DEGREE + 1)
        self.size = DEGREE * (edges.size - 1) + 1

    def summed(self, parts: Array) -> Array:
        """At each node, the sum of what its elements hold for it."""
        sums = np.zeros(self.size, parts.dtype)
        sums[:-1] = parts[:, :-1].ravel()
        sums[DEGREE::DEGREE] += parts[:, -1]
        return sums

    def reading(self, x: float) -> Array:
        """The weights that read a function's value at x off its nodes."""
        element = element_of(self.edges, x)
        weights = np.zeros(self.size)
        if x in self.edges:  # exactly: a start on an absorbing wall stays there
            weights[DEGREE * np.searchsorted(self.edges, x)] = 1
        else:
            weights[self.index[element]] = LOBATTO.values(local(self.edges, element, x))[0]
        return weights


class Generator:
    """b ∂ₓ + a ∂ₓ² − r at the time t. An end of the mesh that is no wall is out of reach, and reflects."""

    def __init__(self, scalar: ScalarModel, nodes: Nodes, t: float) -> None:
        self.scalar = scalar
        self.nodes = nodes
        self.t = t
        self.a = self._a_at(nodes.x)
        self.parts = nodes.half * LOBATTO.weights / self.a  # of dm, as elements × their nodes
        self.inner_mass = nodes.summed(self.parts)
        self.mass = self.inner_mass.copy()
        self.walls = [wall for wall in scalar.walls if wall.at == nodes.edges[end_index(wall)]]
        self.wall_shares = [0.0, 0.0]  # how much of an end node's mass is the wall's own
        for wall in self.walls:
            node = end_index(wall)
            own_mass = self._wall_mass(wall)
            if own_mass:
                self.mass[node] += own_mass
                self.wall_shares[wall.side] = float(1 / (1 + self.inner_mass[node] / own_mass))

    def _a_at(self, x: Array | float) -> Array:
        return np.maximum(self.scalar.sigma(x, self.t) ** 2 / 2, _LEAST_A)

    def _wall_mass(self, wall: End) -> float:
        """κ/a."""
        if wall.absorbs:
            return math.inf
        if wall.kind is Kind.STICKY:
            return float(wall.kappa(wall.at, self.t) / self._a_at(wall.at))
        return 0.0

    def average(self, term: Term, t: float, offset: float = 0.0) -> Array:
        """An expression less `offset` at each node, averaged over the node's mass."""
        inside = term.inside(self.nodes.x, t) - offset
        mean = self.nodes.summed(self.parts * inside) / self.inner_mass
        for wall in self.walls:
            share = self.wall_shares[wall.side]
            if share:
                node = end_index(wall)
                on_wall = float(term.inside(wall.at, t)) + term.jump(wall.side, t) - offset
                mean[node] = share * on_wall + (1 - share) * mean[node]
        return mean

    @cached_property
    def discount(self) -> Array:
        """r at each node."""
        if self.scalar.discount:
            return self.average(self.scalar.discount, self.t)
        return np.zeros(self.nodes.size)

    @cached_property
    def gain(self) -> Array:
        """g at each node."""
        if self.scalar.running:
            return self.average(self.scalar.running, self.t)
        return np.zeros(self.nodes.size)

    @cached_property
    def _blocks(self) -> Array:
        """For each element, what acts on the differences of its values from its first.

        On the values themselves, rounding in the huge entries of a thin element would act as a source.
        """
        nodes = self.nodes
        slopes = LOBATTO.derivative
        weighted_drift = LOBATTO.weights * self.scalar.drift(nodes.x, self.t) / self.a
        blocks = weighted_drift[:, :, None] * slopes
        blocks -= _STIFFNESS / nodes.half[:, :, None]
        blocks /= self.mass[nodes.index][:, :, None]
        for wall in self.walls:
            if wall.kind is Kind.VANISHING and not wall.absorbs:
                end = end_index(wall)
                blocks[end, end] = self.scalar.drift(wall.at, self.t) * slopes[end] / nodes.half[end]
        return np.ascontiguousarray(blocks[:, :, 1:])

    @cached_property
    def _complex_blocks(self) -> Array:
        """NumPy would otherwise convert them for each product with a complex vector."""
        return self._blocks.astype(complex)

    def times(self, u: Array, transposed: bool = False) -> Array:
        """The product with a vector, with less rounding than `bands` would give."""
        blocks = self._blocks
        if np.iscomplexobj(u):
            blocks = self._complex_blocks
        by_element = u[self.nodes.index]
        if transposed:
            to_others = (by_element[:, None, :] @ blocks)[:, 0]
            to_first = -to_others.sum(axis=1, keepdims=True)
            parts = np.concatenate([to_first, to_others], axis=1)
        else:
            differences = by_element[:, 1:] - by_element[:, :1]
            parts = (blocks @ differences[:, :, None])[:, :, 0]
        return self.nodes.summed(parts) - self.discount * u

    @cached_property
    def bands(self) -> Array:
        """The entry (i, j) is at [DEGREE + i − j, j]."""
        first_column = -self._blocks.sum(axis=2, keepdims=True)
        blocks = np.concatenate([first_column, self._blocks], axis=2)
        size = self.nodes.size
        rows = self.nodes.index[:, :, None]
        columns = self.nodes.index[:, None, :]
        places = (DEGREE + rows - columns) * size + columns
        bands = np.bincount(places.ravel(), blocks.ravel(), (2 * DEGREE + 1) * size).reshape(-1, size)
        bands[DEGREE] -= self.discount
        return bands

    def matrix(self) -> Matrix:
        """As a `scipy.sparse` array. Its diagonals are `bands`, which is how LAPACK's banded solver takes it."""
        size = self.nodes.size
        offsets = np.arange(DEGREE, -DEGREE - 1, -1)
        return sparse.dia_array((self.bands, offsets), shape=(size, size)).tocsr()

    def busiest_node(self) -> int:
        """The edge where paths spend the most time in the long run: where exp(∫ b/a) dm is largest."""
        rises = np.sum(self.parts * self.scalar.drift(self.nodes.x, self.t), axis=1)
        potential = np.append(0, np.cumsum(rises))
        return DEGREE * int(np.argmax(potential + np.log(self.inner_mass[::DEGREE])))
