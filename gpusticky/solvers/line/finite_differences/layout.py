"""The nodes of a mesh. Each keeps its share of the way from one anchor to the next, as the anchors move."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.line.finite_differences.anchors import Anchor, Zone
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.regions import Regions
from gpusticky.solvers.line.finite_differences.spacing import Pace, cell_edges, equidistributed

_CUBIC = 4  # nodes
_CLOSE = 1e-5  # in lengths: more than a wall moves in the instant between two phases
_STRANDED = 1e-9  # a mass that is more than rounding
_CLOSED = 1e-3  # of its greatest width: a stretch that is thinner has no say in its mesh


@dataclass(frozen=True, eq=False)
class Layout:
    """The coarsest mesh. A stretch that is not live is one cell, which no path crosses."""

    regions: Regions
    edges: list[Array]  # for each stretch: its places if it is fixed, and its shares from 0 to 1 if it moves

    @classmethod
    def of(cls, equation: Equation, regions: Regions, pace: Pace) -> Layout:
        places = regions.places(pace.times)
        edges = []
        for index, zone in enumerate(regions.zones):
            ends = regions.anchors[index], regions.anchors[index + 1]
            end_places = places[:, index : index + 2]
            if regions.is_stretch_moving(index):
                if zone is Zone.LIVE:
                    edges.append(_moving_shares(equation, ends, end_places, pace))
                else:
                    edges.append(np.array([0.0, 1.0]))
            elif zone is Zone.LIVE:
                low, high = end_places[0]
                edges.append(cell_edges(equation, ends, low, high, pace))
            else:
                edges.append(end_places[0])
        return cls(regions, edges)


def _moving_shares(equation: Equation, ends: tuple[Anchor, Anchor], places: Array, pace: Pace) -> Array:
    """Everywhere as fine as the finest of the meshes that the stretch would get if it stood still."""
    widths = places[:, 1] - places[:, 0]
    moments = {0, widths.size // 2, widths.size - 1, int(np.argmax(widths))}
    meshes = []
    for moment in sorted(moments):
        if widths[moment] > _CLOSED * widths.max():
            low, high = places[moment]
            still = pace._replace(times=pace.times[moment : moment + 1])
            edges = cell_edges(equation, ends, low, high, still)
            meshes.append((edges - low) / (high - low))

    shares = np.unique(np.concatenate(meshes))
    cells = np.zeros(shares.size - 1)
    for mesh in meshes:
        cells_below = np.interp(shares, mesh, np.arange(mesh.size))
        cells = np.maximum(cells, np.diff(cells_below))
    return equidistributed(shares, cells)


class Sink(NamedTuple):
    """A node at which paths end."""

    node: int
    anchor: Anchor
    is_absorbed: bool  # whether it is the second node of a reactive wall


class Mesh:
    """A layout with each live cell halved a number of times.

    A wall with a reactivity has a second node on its far side, for the paths that it has absorbed.
    """

    def __init__(self, layout: Layout, halvings: int) -> None:
        self.layout = layout
        self.halvings = halvings
        self.regions = layout.regions
        self.anchors = layout.regions.anchors
        self.nodes: list[int] = []  # of each anchor
        self.absorbed: dict[int, int] = {}  # by the index of a reactive anchor, its second node
        self.stretches: list[slice] = []  # the nodes of each stretch, with both ends
        self._edges = []
        zones = self.regions.zones
        node = 0
        for index, anchor in enumerate(self.anchors):
            is_last = index == len(zones)
            is_open_above = not is_last and zones[index] is not Zone.EMPTY
            if anchor.reactivity and is_open_above:
                self.absorbed[index] = node
                node += 1
            self.nodes.append(node)
            if anchor.reactivity and not is_open_above:
                node += 1
                self.absorbed[index] = node
            if is_last:
                break
            edges = layout.edges[index]
            if zones[index] is Zone.LIVE:
                edges = _divided(edges, 2**halvings)
            self._edges.append(edges)
            self.stretches.append(slice(node, node + edges.size))
            node += edges.size - 1
        self.size = node + 1

    @cached_property
    def sinks(self) -> list[Sink]:
        found = []
        for index, anchor in enumerate(self.anchors):
            if anchor.stops or anchor.is_cut:
                found.append(Sink(self.nodes[index], anchor, is_absorbed=False))
            if anchor.stops_once_absorbed:
                found.append(Sink(self.absorbed[index], anchor, is_absorbed=True))
        return found

    @cached_property
    def is_live(self) -> Array:
        """For each cell."""
        found = np.zeros(self.size - 1, bool)
        for stretch, zone in zip(self.stretches, self.regions.zones, strict=True):
            found[stretch.start : stretch.stop - 1] = zone is Zone.LIVE
        return found

    def live_sides(self, node: int) -> list[int]:
        """−1 if the cell below a node is live, and 1 if the cell above it is."""
        sides = []
        if node > 0 and self.is_live[node - 1]:
            sides.append(-1)
        if node < self.size - 1 and self.is_live[node]:
            sides.append(1)
        return sides

    def places(self, times: Array) -> Array:
        """times × nodes, or one row if nothing moves."""
        if not self.regions.is_moving:
            times = times[:1]
        anchors = self.regions.places(times)
        x = np.empty((times.size, self.size))
        for index, (stretch, edges) in enumerate(zip(self.stretches, self._edges, strict=True)):
            if self.regions.is_stretch_moving(index):
                low = anchors[:, index, None]
                x[:, stretch] = low + (anchors[:, index + 1, None] - low) * edges
            else:
                x[:, stretch] = edges
        x[:, self.nodes] = anchors
        for index, node in self.absorbed.items():
            x[:, node] = anchors[:, index]
        return x

    def speeds(self, times: Array) -> Array:
        """times × nodes."""
        found = np.zeros((times.size, self.size))
        for index, (stretch, edges) in enumerate(zip(self.stretches, self._edges, strict=True)):
            if self.regions.is_stretch_moving(index):
                low = self.anchors[index].curve.speed(times)[:, None]
                high = self.anchors[index + 1].curve.speed(times)[:, None]
                found[:, stretch] = low + (high - low) * edges
        return found

    def masses_for(self, x: Array, weights: Array, t: float, length: float) -> Array:
        """Masses on the nodes that give any cubic the same mean as these points do.

        A point that is in no live stretch goes to the nearest anchor that a path can be on.
        """
        (nodes,) = self.places(np.array([t]))
        masses = np.zeros(self.size)
        is_placed = np.zeros(x.size, bool)
        for stretch, zone in zip(self.stretches, self.regions.zones, strict=True):
            if zone is Zone.LIVE:
                own = nodes[stretch]
                is_within = (own[0] < x) & (x < own[-1])
                masses[stretch] += _cubic_weights(own, x[is_within], weights[is_within])
                is_placed |= is_within

        usable = []
        for index, anchor in enumerate(self.anchors):
            if anchor.keeps_paths or self.regions.is_beside_live(index):
                usable.append(self.nodes[index])
        places = np.append(nodes[usable], np.inf)  # the last is there in case no anchor is usable
        is_left = ~is_placed & (weights != 0)
        x = x[is_left]
        weights = weights[is_left]
        nearest = np.searchsorted((places[:-1] + places[1:]) / 2, x)
        is_stranded = self._is_stranded(x, places[nearest], nodes[self.nodes], length)
        if np.abs(weights[is_stranded]).sum() > _STRANDED:
            raise Unsolved(f"its walls leave paths no room at t = {t:.6g}")
        masses[usable] += np.bincount(nearest, weights, places.size)[:-1]
        return masses

    def _is_stranded(self, x: Array, destinations: Array, anchor_places: Array, length: float) -> Array:
        """Whether each point is far from the anchor that it goes to. One inside the stop may be."""
        zones = np.array([Zone.EMPTY, *self.regions.zones, Zone.EMPTY])
        own_zones = zones[np.searchsorted(anchor_places, x)]
        distances = np.abs(destinations - x)
        is_far = distances > _CLOSE * (length + np.abs(x))
        return is_far & (own_zones != Zone.STOP)


def _divided(edges: Array, parts: int) -> Array:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(parts) / parts)
    return np.append(inner, edges[-1])


def _cubic_weights(nodes: Array, x: Array, weights: Array) -> Array:
    """Shares each weight among the four nodes around its x, by their Lagrange polynomials."""
    size = min(_CUBIC, nodes.size)
    first = np.clip(np.searchsorted(nodes, x, side="right") - size // 2, 0, nodes.size - size)
    masses = np.zeros(nodes.size)
    for own in range(size):
        basis = weights.copy()
        for other in range(size):
            if other != own:
                basis *= (x - nodes[first + other]) / (nodes[first + own] - nodes[first + other])
        masses += np.bincount(first + own, basis, nodes.size)
    return masses
