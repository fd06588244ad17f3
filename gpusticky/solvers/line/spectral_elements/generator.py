"""The diffusion's generator as a banded matrix, by spectral elements.

Divided by a = σ²/2 and tested against v, the backward equation reads

    ∫ (∂ₜu + r u − g) v dm = ∫ (b/a) u′ v − u′ v′ dx,    dm = (dx + κ δ₀ + κ_L δ_L) / a,

with t the time left. So a wall's stickiness is just extra mass on the wall's node. On a wall where σ vanishes, the
equation itself holds: ∂ₜu = b u′ − r u + g.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gpusticky.expressions.operations import Array
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.scalar.term import Term
from gpusticky.model.walls import Kind
from gpusticky.solvers.line.mesh import LOBATTO, element_of, local

DEGREE = LOBATTO.size - 1
_STIFFNESS = LOBATTO.derivative.T * LOBATTO.weights @ LOBATTO.derivative


class Nodes:
    """The nodes of a mesh. Neighbouring elements share one."""

    def __init__(self, edges: Array) -> None:
        self.edges = edges
        self.x = LOBATTO.points(edges)
        self.half = np.diff(edges)[:, None] / 2
        self.index = DEGREE * np.arange(edges.size - 1)[:, None] + np.arange(DEGREE + 1)
        self.size = DEGREE * (edges.size - 1) + 1

    def summed(self, parts: Array) -> Array:
        """At each node, the sum of what its elements hold for it."""
        sums = np.append(parts[:, :-1], 0)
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
        self.a = np.maximum(scalar.sigma(nodes.x, t) ** 2 / 2, 1e-200)
        self.parts = nodes.half * LOBATTO.weights / self.a
        self.inner_mass = nodes.summed(self.parts)
        self.mass = self.inner_mass.copy()
        self.walls = [wall for wall in scalar.walls if wall.at == nodes.edges[-wall.side]]
        self.wall_shares = [0.0, 0.0]  # how much of an end node's mass is the wall's own
        for wall in self.walls:
            if wall.absorbs:
                self.mass[-wall.side] = math.inf
            elif wall.kind is Kind.STICKY:
                self.mass[-wall.side] += wall.kappa(wall.at, t) / np.maximum(scalar.sigma(wall.at, t) ** 2 / 2, 1e-200)
            own = self.mass[-wall.side] - self.inner_mass[-wall.side]
            if own:
                self.wall_shares[wall.side] = float(1 / (1 + self.inner_mass[-wall.side] / own))
            else:
                self.wall_shares[wall.side] = 0.0

    def average(self, term: Term, t: float, offset: float = 0.0) -> Array:
        """An expression less `offset` at each node, averaged over the node's mass."""
        mean = self.nodes.summed(self.parts * (term.inside(self.nodes.x, t) - offset)) / self.inner_mass
        for wall in self.walls:
            if share := self.wall_shares[wall.side]:
                on_wall = float(term.inside(wall.at, t)) + term.jump(wall.side, t) - offset
                mean[-wall.side] = share * on_wall + (1 - share) * mean[-wall.side]
        return mean

    @cached_property
    def rate(self) -> Array:
        if self.scalar.discount:
            return self.average(self.scalar.discount, self.t)
        return np.zeros(self.nodes.size)

    @cached_property
    def gain(self) -> Array:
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
        blocks = (LOBATTO.weights * self.scalar.drift(nodes.x, self.t) / self.a)[:, :, None] * slopes
        blocks -= _STIFFNESS / nodes.half[:, :, None]
        blocks /= self.mass[nodes.index][:, :, None]
        for wall in self.walls:
            if wall.kind is Kind.VANISHING and not wall.absorbs:
                end = -wall.side
                blocks[end, end] = self.scalar.drift(wall.at, self.t) * slopes[end] / nodes.half[end]
        return np.ascontiguousarray(blocks[:, :, 1:])

    def times(self, u: Array, transposed: bool = False) -> Array:
        if transposed:
            flows = (u[self.nodes.index][:, None, :] @ self._blocks)[:, 0]
            return self.nodes.summed(np.hstack([-flows.sum(axis=1, keepdims=True), flows])) - self.rate * u
        values = u[self.nodes.index]
        return self.nodes.summed((self._blocks @ (values[:, 1:] - values[:, :1])[:, :, None])[:, :, 0]) - self.rate * u

    @cached_property
    def bands(self) -> Array:
        """The entry (i, j) is at [DEGREE + i − j, j]."""
        blocks = np.concatenate([-self._blocks.sum(axis=2, keepdims=True), self._blocks], axis=2)
        index = self.nodes.index
        size = self.nodes.size
        places = (DEGREE + index[:, :, None] - index[:, None, :]) * size + index[:, None, :]
        bands = np.bincount(places.ravel(), blocks.ravel(), (2 * DEGREE + 1) * size).reshape(-1, size)
        bands[DEGREE] -= self.rate
        return bands

    def matrix(self) -> Any:
        """As a `scipy.sparse` array. Its diagonals are `bands`, which is how LAPACK's banded solver takes it."""
        return sparse.dia_array((self.bands, np.arange(DEGREE, -DEGREE - 1, -1)), shape=(self.nodes.size,) * 2).tocsr()

    def busiest_node(self) -> int:
        """Where paths spend the most time in the long run."""
        rise = np.sum(self.parts * self.scalar.drift(self.nodes.x, self.t), axis=1)
        return DEGREE * int(np.argmax(np.append(0, np.cumsum(rise)) + np.log(self.inner_mass[::DEGREE])))
