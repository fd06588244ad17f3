"""The generator of one component by central differences, on nodes that follow its walls.

With a = σ²/2, a node has the mass m = h₋/2a + h₊/2a from the cells beside it, plus κ/a if it is a sticky wall. It
jumps up at the rate (1/h₊ + b/2a)/m and down at (1/h₋ − b/2a)/m, with b less the node's own speed. One more node
beyond each end holds what a reactive wall has absorbed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import STOPPED, TIME, Node
from gpusticky.model.domain import SIDES, inward
from gpusticky.model.process import Process, Question
from gpusticky.model.walls import End, Level, Surface, Wall
from gpusticky.solvers.boundaries import Boundary
from gpusticky.solvers.mesh import Unsolved

_BESIDE = 1e-7  # of a cell: a node's own side of a jump


class Mesh(NamedTuple):
    """Each node lies a fixed share of the way between two anchors. The first and the last anchor may move."""

    sides: Sequence[Sequence[Boundary]]  # never empty: a side with no wall has a cut that reflects
    anchors: Array  # the inner ones
    places: Array  # of the nodes, counted in anchors
    levels: Sequence[Level]

    def ends(self, t: float) -> list[tuple[float, Boundary]]:
        """On each side, the nearest boundary. A stop comes before a wall in the same place."""
        found = [[(float(each.place(np.array(t))), each) for each in side] for side in self.sides]
        return [max(found[side], key=lambda each: (inward(side) * each[0], each[1].stops)) for side in SIDES]

    def nodes(self, t: float) -> Array:
        (low, _), (high, _) = self.ends(t)
        anchors = np.concatenate([[low], self.anchors, [high]])
        if not np.all(np.diff(anchors) > 0):
            raise Unsolved("its walls meet")
        return np.interp(self.places, np.arange(anchors.size), anchors)

    @property
    def is_moving(self) -> bool:
        return any(TIME in each.zero.leaves for side in self.sides for each in side)


class Chain:
    """The rates at the time t. Arrays have the two extra nodes."""

    def __init__(self, process: Process, question: Question, mesh: Mesh, t: float, dt: float) -> None:
        self.process, self.question, self.t, self.x = process, question, t, mesh.nodes(t)
        (component,), x, cells = process.components, self.x, np.diff(self.x)
        instant = 1e-4 * dt if t > 1e-4 * dt else -1e-4 * dt  # a wall may not be defined before the start
        speed = (x - mesh.nodes(t - instant)) / instant if mesh.is_moving else 0 * x
        self.ends = [boundary for _, boundary in mesh.ends(t)]
        # The first row is for the cell above each node but the last, and the second for the cell below each but the
        # first.
        self.beside = np.array([x[:-1] + _BESIDE * cells, x[1:] - _BESIDE * cells])
        a = np.maximum(self._values(component.sigma, self.beside) ** 2 / 2, 1e-200)
        b = self._values(component.drift, self.beside) - np.array([speed[:-1], speed[1:]])
        shares = np.ones_like(a)
        self.atoms: list[tuple[int, Wall, float]] = []  # each with its node and its mass
        for level in mesh.levels:
            node = int(np.argmin(np.abs(x - level.at)))
            skew = float(self._values(level.skew, level.at))
            shares[0, node], shares[1, node - 1] = 2 * skew, 2 * (1 - skew)
            # Where σ jumps at the level, it is its value on the level that sets how fast a path leaves.
            on_level = max(float(self._values(component.sigma, level.at)) ** 2 / 2, 1e-200)
            self.atoms.append((node, level, float(self._values(level.kappa, level.at)) / on_level))
        for side, (_, _, wall, stops) in enumerate(self.ends):
            if isinstance(wall, End | Surface) and not stops:
                is_absorbing = isinstance(wall, End) and wall.absorbs
                self.atoms.append(
                    (
                        -side % x.size,
                        wall,
                        math.inf if is_absorbing else float(self._values(wall.kappa, x[-side]) / a[side, -side]),
                    )
                )
        self.halves = shares * cells / (2 * a)
        self.inner_mass = np.append(self.halves[0], 0) + np.append(0, self.halves[1])
        mass = self.inner_mass.copy()
        for node, _, own in self.atoms:
            mass[node] += own
        self.up = np.concatenate([[0], shares[0] * (1 / cells + b[0] / (2 * a[0])) / mass[:-1], [0, 0]])
        self.down = np.concatenate([[0, 0], shares[1] * (1 / cells - b[1] / (2 * a[1])) / mass[1:], [0]])
        self.exits = np.zeros((2, x.size + 2))  # by side, each node's rate of stopping there
        for side, boundary in enumerate(self.ends):
            self._close(side, boundary, float(a[side, -side] * mass[-side]))
        self.rate = self.means(question.discount, t)

    def _close(self, side: int, boundary: Boundary, weight: float) -> None:
        outward, end = (self.up, -2) if side else (self.down, 1)
        wall = boundary.wall
        if isinstance(wall, Surface) and wall.reactivity:
            outward[end] = float(self._values(wall.reactivity, self.x[-side])) / weight
        elif boundary.stops:
            end += inward(side)
        if boundary.stops:
            self.exits[side, end], outward[end] = outward[end], 0

    def _values(
        self, tree: Node, x: Array | float, on: Wall | None = None, *, stopped: bool = False, t: float | None = None
    ) -> Array:
        if tree.is_constant:
            return np.full(np.shape(x), tree.value)
        flags = {wall.flag: float(wall is on) for wall in self.process.walls} | {STOPPED: float(stopped)}
        return substituted(tree, flags)(np.asarray(x, float), self.t if t is None else t)

    def means(self, tree: Node, t: float) -> Array:
        """Over each node's mass."""
        parts = self.halves * self._values(tree, self.beside, t=t)
        means = (np.append(parts[0], 0) + np.append(0, parts[1])) / self.inner_mass
        for node, wall, own in self.atoms:
            if own:
                share = 1 / (1 + self.inner_mass[node] / own)
                means[node] = share * self._values(tree, self.x[node], wall, t=t) + (1 - share) * means[node]
        lower, upper = (
            float(self._values(tree, self.x[-side], each.wall, t=t)) if isinstance(each.wall, Surface) else 0.0
            for side, each in enumerate(self.ends)
        )
        return np.concatenate([[lower], means, [upper]])

    def on_stopping(self, tree: Node, side: int, t: float) -> float:
        """An inequality of the stop holds where a path ends, as it does just beyond its surface."""
        x, wall = self.x[-side], self.ends[side].wall
        beyond = 0.0 if wall else 1e-13 * (abs(x) + self.process.components[0].span.length)
        return float(self._values(tree, x - inward(side) * beyond, wall, stopped=True, t=t))

    @property
    def diagonal(self) -> Array:
        return -(self.up + self.down + self.exits.sum(axis=0) + self.rate)

    def matrix(self) -> Any:
        """As a `scipy.sparse` array."""
        return sparse.diags_array([self.down[1:], self.diagonal, self.up[:-1]], offsets=[-1, 0, 1], format="csr")
