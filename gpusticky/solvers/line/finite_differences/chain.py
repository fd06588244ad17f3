"""The generator by central differences: a chain that jumps between neighbouring nodes.

With a = σ²/2, a node has the mass m = h₋/2a + h₊/2a from the cells beside it, plus κ/a if it is a sticky wall. It
jumps up at the rate (1/h₊ + b/2a)/m and down at (1/h₋ − b/2a)/m, with b less the node's own speed. Where one of those
would be negative, the difference is one-sided.

A side is −1 for below a node, and 1 for above it. An `index` is an anchor's.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, ZERO, Node
from gpusticky.solvers.interface import Matrix, Unsolved
from gpusticky.solvers.line.finite_differences.equation import Equation, half_square
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.trapezoid import Cells, Ends


class Chain:
    """The rates `up` and `down` at several times, as times × nodes. Both are 0 on a node where paths end."""

    def __init__(self, equation: Equation, mesh: Mesh, times: Array) -> None:
        self.equation = equation
        self.mesh = mesh
        self.times = times
        self.x = mesh.places(times)
        self.cells = Cells(self.x, times, mesh.is_live)
        self._inverse_a = self.cells.weighted_means(ONE / equation.a)
        self._skews = self._skew_factors()
        half_widths = self.cells.widths / 2
        self._halves = self._skews.times(Ends(half_widths, half_widths))
        self._inner_mass = self._halves.times(self._inverse_a).by_node()
        self._atoms = {index: self._atom(index) for index, anchor in enumerate(mesh.anchors) if anchor.wall}
        self.up, self.down = self._jump_rates()

    def means(self, tree: Node) -> Array:
        """`tree`, which may hold flags, averaged over each node's mass. One row may stand for all times."""
        mesh = self.mesh
        if tree.is_constant:
            return np.full((1, mesh.size), tree.value)
        inside = self.equation.on(None, tree)
        totals = self._halves.times(self.cells.weighted_means(inside / self.equation.a)).by_node()
        means = np.where(self._inner_mass > 0, totals / self._inner_mass, 0.0)
        means = np.broadcast_to(means, (self.times.size, mesh.size)).copy()
        for index, atom in self._atoms.items():
            node = mesh.nodes[index]
            if index in mesh.absorbed:
                means[:, mesh.absorbed[index]] = self._on_wall(index, tree)
            if atom.any() and not mesh.anchors[index].stops:
                share = 1 / (1 + self._inner_mass[:, node] / atom)
                from_wall = np.where(atom > 0, share * self._on_wall(index, tree), 0.0)
                from_cells = np.where(share < 1, (1 - share) * means[:, node], 0.0)
                means[:, node] = from_wall + from_cells
        for node, anchor in zip(mesh.nodes, mesh.anchors, strict=True):
            if anchor.stops or anchor.is_cut:
                means[:, node] = 0
        return means

    @cached_property
    def running(self) -> Array:
        """The means of the running term."""
        return self.means(self.equation.question.running)

    def inflow(self, masses: Array, node: int) -> Array:
        """The rate at which each row of masses jumps to a node."""
        flow = np.zeros(len(masses))
        if node > 0:
            flow += masses[:, node - 1] * self.up[:, node - 1]
        if node < self.mesh.size - 1:
            flow += masses[:, node + 1] * self.down[:, node + 1]
        return flow

    def require_finite(self, values: Array, what: str) -> None:
        """`values` are as times × nodes."""
        if np.isfinite(values).all():
            return
        row, node = np.argwhere(~np.isfinite(values))[0]
        component = self.equation.component
        place = component.place_of(float(self.x[min(row, len(self.x) - 1), node]))
        raise Unsolved(f"{what} is not finite at {component.name} = {place:.4g} and t = {self.times[row]:.4g}")

    def matrix(self) -> Matrix:
        """At the first time. A node where paths end has an empty row."""
        discount = self.means(self.equation.question.discount)[0]
        diagonal = -(self.up[0] + self.down[0] + discount)
        return sparse.diags_array([self.down[0, 1:], diagonal, self.up[0, :-1]], offsets=[-1, 0, 1], format="csr")

    def _jump_rates(self) -> tuple[Array, Array]:
        mesh = self.mesh
        up, down = self._conductances()
        toward = {1: up, -1: down}
        mass = np.broadcast_to(self._inner_mass, up.shape).copy()
        for index, atom in self._atoms.items():
            mass[:, mesh.nodes[index]] += atom
        for index, anchor in enumerate(mesh.anchors):
            node = mesh.nodes[index]
            if anchor.keeps_paths or not mesh.regions.is_beside_live(index):
                mass[:, node] = np.inf
            elif anchor.reactivity and not anchor.singularity:
                side = mesh.absorbed[index] - node
                toward[side][:, node] = self._on_wall(index, anchor.reactivity) / self._a_on_wall(index)
        mass[mass == 0] = np.inf
        up /= mass
        down /= mass

        for index, anchor in enumerate(mesh.anchors):
            if anchor.wall and anchor.singularity and not (anchor.stops or anchor.absorbs):
                for side, rate in self._leaving_rates(index).items():
                    toward[side][:, mesh.nodes[index]] = rate
        return up, down

    def _conductances(self) -> tuple[Array, Array]:
        """The rates up and down, times the mass: 1/h ± b/2a."""
        mesh = self.mesh
        widths = self.cells.widths
        push_lower, push_upper = self.cells.weighted_means(self.equation.drift / self.equation.a)
        if mesh.regions.is_moving:
            speeds = mesh.speeds(self.times)
            push_lower = push_lower - np.where(mesh.is_live, speeds[:, :-1], 0) * self._inverse_a.lower
            push_upper = push_upper - np.where(mesh.is_live, speeds[:, 1:], 0) * self._inverse_a.upper
        up = np.zeros((self.times.size, mesh.size))
        down = np.zeros_like(up)
        up[:, :-1] = self._skews.lower * (1 / widths + push_lower / 2)
        down[:, 1:] = self._skews.upper * (1 / widths - push_upper / 2)
        if up.min() < 0 or down.min() < 0:
            return _upwind(up, down, widths, mesh.is_live)
        return up, down

    def _skew_factors(self) -> Ends:
        """A wall with two sides weighs the cell above it by 2·skew, and the cell below it by the rest of 2."""
        mesh = self.mesh
        skews = {}
        for index, anchor in enumerate(mesh.anchors):
            node = mesh.nodes[index]
            if anchor.wall and anchor.wall.upward_chance is not None and 0 < node < mesh.size - 1:
                skews[node] = self._on_wall(index, anchor.wall.upward_chance)
        rows = 1
        if skews:
            rows = self.times.size
        lower = np.tile(mesh.is_live.astype(float), (rows, 1))
        upper = lower.copy()
        for node, skew in skews.items():
            lower[:, node] *= 2 * skew
            upper[:, node - 1] *= 2 * (1 - skew)
        return Ends(lower, upper)

    def _atom(self, index: int) -> Array:
        """The mass that a wall adds to its node: κ/a."""
        anchor = self.mesh.anchors[index]
        assert anchor.wall is not None
        if anchor.absorbs:
            return np.full(self.times.size, np.inf)
        if anchor.singularity and anchor.singularity.is_vanishing:
            return np.where(self._is_at_rest(index), np.inf, 0.0)
        if anchor.singularity or anchor.wall.kappa is ZERO:
            return np.zeros(self.times.size)
        return self._on_wall(index, anchor.wall.kappa) / self._a_on_wall(index)

    def _on_wall(self, index: int, tree: Node) -> Array:
        """For a path on the anchor's wall, at each time."""
        wall = self.mesh.anchors[index].wall
        return self.equation.on(wall, tree)(self.x[:, self.mesh.nodes[index]], self.times)

    def _a_on_wall(self, index: int) -> Array:
        """A wall with two sides has its own σ. At any other it is the limit from inside."""
        wall = self.mesh.anchors[index].wall
        assert wall is not None
        node = self.mesh.nodes[index]
        if wall.is_two_sided or not self.mesh.regions.is_beside_live(index):
            return self._on_wall(index, half_square(self.equation.sigma))
        side = max(self.mesh.live_sides(node))
        return self.equation.a(self.cells.x.beside(node, side), self.times)

    def _inward_drift(self, index: int, side: int, x: Array) -> Array:
        """At places on one side of an anchor, and as seen from it."""
        speed = self.mesh.anchors[index].curve.speed(self.times)
        return side * (self.equation.drift(x, self.times) - speed)

    def _is_at_rest(self, index: int) -> Array:
        """At each time, whether the drift fails to take a path off a wall where σ vanishes."""
        node = self.mesh.nodes[index]
        found = np.ones(self.times.size, bool)
        for side in self.mesh.live_sides(node):
            on_wall = self._inward_drift(index, side, self.cells.x.beside(node, side))
            at_next_node = self._inward_drift(index, side, self.x[:, node + side])
            found &= on_wall <= np.maximum(at_next_node / 2, 0)
        return found

    def _leaving_rates(self, index: int) -> dict[int, Array]:
        """To each side of a singular wall. Differences fail there, but the coefficients are powers across one cell."""
        singularity = self.mesh.anchors[index].singularity
        assert singularity is not None
        node = self.mesh.nodes[index]
        rates = {}
        chances = {}  # in proportion to those of getting across each cell first
        for side in self.mesh.live_sides(node):
            x = self.x[:, node + side]
            width = np.abs(x - self.x[:, node])
            a = self.equation.a(x, self.times)
            drift = self._inward_drift(index, side, x)
            rates[side] = singularity.leaving_rate(a, drift, width)
            push = drift * width / a
            chances[side] = self._skews.beside(node, side) * width ** (push - 1)
        if singularity.is_vanishing:
            is_at_rest = self._is_at_rest(index)
            return {side: np.where(is_at_rest, 0.0, rate) for side, rate in rates.items()}
        if len(rates) == 1:
            return rates
        duration = chances[-1] / rates[-1] + chances[1] / rates[1]
        return {side: chance / duration for side, chance in chances.items()}


def _upwind(up: Array, down: Array, widths: Array, is_live: Array) -> tuple[Array, Array]:
    """Rates that are not negative, and give each node the same mean move."""
    is_inner = is_live[1:] & is_live[:-1]
    above_to_below = np.where(is_inner, widths[:, 1:] / widths[:, :-1], np.nan)
    new_up = np.maximum(up, 0)
    new_down = np.maximum(down, 0)
    new_up[:, 1:-1] -= np.minimum(down[:, 1:-1], 0) * np.nan_to_num(1 / above_to_below)
    new_down[:, 1:-1] -= np.minimum(up[:, 1:-1], 0) * np.nan_to_num(above_to_below)
    return new_up, new_down
