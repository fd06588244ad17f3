"""The generator by central differences: a chain that jumps between neighbouring nodes.

With a = σ²/2, a node has the mass m = h₋/2a + h₊/2a from the cells beside it, plus κ/a if it is a sticky wall. It
jumps up at the rate (1/h₊ + b/2a)/m and down at (1/h₋ − b/2a)/m, with b less the node's own speed. Where one of those
would be negative, the difference is one-sided.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, ZERO, Node
from gpusticky.model.walls import Level
from gpusticky.solvers.line.finite_differences.equation import Equation, half_square
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.regions import Anchor
from gpusticky.solvers.line.finite_differences.trapezoid import Cells, Ends
from gpusticky.solvers.line.finite_differences.zeros import resolution
from gpusticky.solvers.line.mesh import Unsolved


class Chain:
    """The rates at several times, as times × nodes. One row stands for all times.

    What jumps to a node where paths end is not passed on: that node's column holds the rate in `ending`.
    """

    def __init__(self, equation: Equation, mesh: Mesh, times: Array) -> None:
        self.equation = equation
        self.mesh = mesh
        self.times = times
        self.x = mesh.places(times)
        self.cells = Cells(self.x, times, mesh.is_live)
        self._inverse_a = self.cells.weighted_means(ONE / equation.a)
        self._skews = self._skew_factors()
        self._halves = self._skews.times(Ends(self.cells.widths / 2, self.cells.widths / 2))
        self._inner_mass = self._halves.times(self._inverse_a).by_node()
        self._atoms = {index: self._atom(index) for index, anchor in enumerate(mesh.anchors) if anchor.wall}
        self.up, self.down = self._jump_rates()

    def _at_anchor(self, index: int, tree: Node) -> Array:
        """For a path on the anchor's wall, at each time."""
        wall = self.mesh.anchors[index].wall
        return self.equation.on(wall, tree)(self.x[:, self.mesh.nodes[index]], self.times)

    def _skew_factors(self) -> Ends:
        """A level weighs the cell above it by 2·skew, and the cell below it by the rest of 2."""
        levels = [(index, anchor.wall) for index, anchor in enumerate(self.mesh.anchors)]
        if any(isinstance(wall, Level) for _, wall in levels):
            rows = self.times.size
        else:
            rows = 1
        lower = np.tile(self.mesh.is_live.astype(float), (rows, 1))
        upper = lower.copy()
        for index, wall in levels:
            node = self.mesh.nodes[index]
            if isinstance(wall, Level) and 0 < node < self.mesh.size - 1:
                skew = self._at_anchor(index, wall.skew)
                lower[:, node] *= 2 * skew
                upper[:, node - 1] *= 2 * (1 - skew)
        return Ends(lower, upper)

    def _atom(self, index: int) -> Array:
        """The mass that a wall adds to its node."""
        anchor = self.mesh.anchors[index]
        assert anchor.wall is not None
        if anchor.absorbs:
            return np.full(self.times.size, np.inf)
        if anchor.singularity and anchor.singularity.is_vanishing:
            return np.where(self._is_at_rest(index), np.inf, 0.0)
        if anchor.singularity or anchor.wall.kappa is ZERO:
            return np.zeros(self.times.size)
        return self._at_anchor(index, anchor.wall.kappa) / self._a_on_wall(index)

    def _live_sides(self, node: int) -> list[int]:
        sides = []
        if node > 0 and self.mesh.is_live[node - 1]:
            sides.append(-1)
        if node < self.mesh.size - 1 and self.mesh.is_live[node]:
            sides.append(1)
        return sides

    def _inward_drift(self, index: int, side: int, x: Array) -> Array:
        """At places on one side of an anchor, and as seen from it."""
        speed = self.mesh.anchors[index].curve.speed(self.times)
        return side * (self.equation.drift(x, self.times) - speed)

    def _is_at_rest(self, index: int) -> Array:
        """At each time, whether the drift fails to take a path off a wall where σ vanishes."""
        node = self.mesh.nodes[index]
        found = np.ones(self.times.size, bool)
        for side in self._live_sides(node):
            if side > 0:
                closest = self.cells.x.lower[:, node]
            else:
                closest = self.cells.x.upper[:, node - 1]
            on_wall = self._inward_drift(index, side, closest)
            at_next_node = self._inward_drift(index, side, self.x[:, node + side])
            found &= on_wall <= np.maximum(at_next_node / 2, 0)
        return found

    def _leaving_rates(self, index: int) -> dict[int, Array]:
        """To each side of a singular wall. Differences fail there, but the coefficients are powers across one cell."""
        anchor = self.mesh.anchors[index]
        assert anchor.singularity is not None
        node = self.mesh.nodes[index]
        rates = {}
        chances = {}  # in proportion to those of getting across each cell first
        for side in self._live_sides(node):
            x = self.x[:, node + side]
            width = np.abs(x - self.x[:, node])
            a = self.equation.a(x, self.times)
            drift = self._inward_drift(index, side, x)
            rates[side] = anchor.singularity.leaving_rate(a, drift, width)
            if side > 0:
                skew = self._skews.lower[:, node]
            else:
                skew = self._skews.upper[:, node - 1]
            push = drift * width / a
            chances[side] = skew * width ** (push - 1)
        if anchor.singularity.is_vanishing:
            is_at_rest = self._is_at_rest(index)
            return {side: np.where(is_at_rest, 0.0, rate) for side, rate in rates.items()}
        if len(rates) == 1:
            return rates
        duration = chances[-1] / rates[-1] + chances[1] / rates[1]
        return {side: chance / duration for side, chance in chances.items()}

    def _a_on_wall(self, index: int) -> Array:
        """A level has its own σ. At any other wall it is the limit from inside."""
        node = self.mesh.nodes[index]
        if isinstance(self.mesh.anchors[index].wall, Level) or not self.mesh.regions.is_beside_live(index):
            return self._at_anchor(index, half_square(self.equation.sigma))
        if node < self.mesh.size - 1 and self.mesh.is_live[node]:
            return self.equation.a(self.cells.x.lower[:, node], self.times)
        return self.equation.a(self.cells.x.upper[:, node - 1], self.times)

    def _jump_rates(self) -> tuple[Array, Array]:
        equation = self.equation
        mesh = self.mesh
        widths = self.cells.widths
        push_lower, push_upper = self.cells.weighted_means(equation.drift / equation.a)
        if mesh.regions.is_moving:
            speeds = mesh.speeds(self.times)
            push_lower = push_lower - np.where(mesh.is_live, speeds[:, :-1], 0) * self._inverse_a.lower
            push_upper = push_upper - np.where(mesh.is_live, speeds[:, 1:], 0) * self._inverse_a.upper
        up = np.zeros((self.times.size, mesh.size))
        down = np.zeros_like(up)
        up[:, :-1] = self._skews.lower * (1 / widths + push_lower / 2)
        down[:, 1:] = self._skews.upper * (1 / widths - push_upper / 2)
        if up.min() < 0 or down.min() < 0:
            up, down = _upwind(up, down, widths, mesh.is_live)

        mass = np.broadcast_to(self._inner_mass, up.shape).copy()
        for index, atom in self._atoms.items():
            mass[:, mesh.nodes[index]] += atom
        for index, anchor in enumerate(mesh.anchors):
            node = mesh.nodes[index]
            if anchor.stops or anchor.absorbs or anchor.is_cut or not mesh.regions.is_beside_live(index):
                mass[:, node] = np.inf
            elif anchor.reactivity and not anchor.singularity:
                if mesh.absorbed[index] > node:
                    rates = up
                else:
                    rates = down
                rates[:, node] = self._at_anchor(index, anchor.reactivity) / self._a_on_wall(index)
        mass[mass == 0] = np.inf
        up = up / mass
        down = down / mass

        for index, anchor in enumerate(mesh.anchors):
            if anchor.wall and anchor.singularity and not (anchor.stops or anchor.absorbs):
                for side, rate in self._leaving_rates(index).items():
                    if side > 0:
                        rates = up
                    else:
                        rates = down
                    rates[:, mesh.nodes[index]] = rate
        return up, down

    def means(self, tree: Node) -> Array:
        """`tree`, which may hold flags, averaged over each node's mass."""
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
                means[:, mesh.absorbed[index]] = self._at_anchor(index, tree)
            if atom.any() and not mesh.anchors[index].stops:
                share = 1 / (1 + self._inner_mass[:, node] / atom)
                on_wall = np.where(atom > 0, share * self._at_anchor(index, tree), 0.0)
                means[:, node] = on_wall + np.where(share < 1, (1 - share) * means[:, node], 0.0)
        for index, anchor in enumerate(mesh.anchors):
            if anchor.stops or anchor.is_cut:
                means[:, mesh.nodes[index]] = 0
        return means

    def require_finite(self, values: Array, what: str) -> None:
        """`values` are as times × nodes."""
        if np.isfinite(values).all():
            return
        row, node = np.argwhere(~np.isfinite(values))[0]
        component = self.equation.component
        place = component.place_of(float(self.x[min(row, len(self.x) - 1), node]))
        raise Unsolved(f"{what} is not finite at {component.name} = {place:.4g} and t = {self.times[row]:.4g}")

    def matrix(self) -> Any:
        """At the first time, as a `scipy.sparse` array. A node where paths end has an empty row."""
        rate = self.means(self.equation.question.discount)[0]
        diagonal = -(self.up[0] + self.down[0] + rate)
        return sparse.diags_array([self.down[0, 1:], diagonal, self.up[0, :-1]], offsets=[-1, 0, 1], format="csr")


def _upwind(up: Array, down: Array, widths: Array, is_live: Array) -> tuple[Array, Array]:
    """Rates that are not negative, and give each node the same mean move."""
    ratio = np.where(is_live[1:] & is_live[:-1], widths[:, 1:] / widths[:, :-1], np.nan)
    new_up = np.maximum(up, 0)
    new_down = np.maximum(down, 0)
    new_up[:, 1:-1] -= np.minimum(down[:, 1:-1], 0) * np.nan_to_num(1 / ratio)
    new_down[:, 1:-1] -= np.minimum(up[:, 1:-1], 0) * np.nan_to_num(ratio)
    return new_up, new_down


def stop_payoffs(
    equation: Equation, anchor: Anchor, times: Array, payoffs: list[Node], *, is_absorbed: bool = False
) -> Array:
    """What a path that ends at an anchor is worth, as times × payoffs.

    An inequality of the stop holds where a path ends, as it does just beyond its edge.
    """
    x = anchor.curve.place(times)
    if anchor.stops_on_wall or is_absorbed:
        wall = anchor.wall
    else:
        wall = None
    if not is_absorbed:
        x = x + anchor.stop_side * resolution(x, equation.length)
    return np.stack([equation.on(wall, tree, stopped=True)(x, times) for tree in payoffs], axis=1)
