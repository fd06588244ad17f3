"""The nodes of a mesh. Each keeps its share of the way from one anchor to the next, as the anchors move."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.regions import Anchor, Regions, Zone
from gpusticky.solvers.line.finite_differences.spacing import Pace, cell_edges, equidistributed
from gpusticky.solvers.line.mesh import Unsolved

_CUBIC = 4  # nodes
_CLOSE = 1e-5  # in lengths: more than a wall moves in the instant between two phases
_STRANDED = 1e-9  # a mass that is more than rounding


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
            is_moving = ends[0].is_moving or ends[1].is_moving
            if zone is not Zone.LIVE:
                edges.append(np.arange(2.0) if is_moving else places[0, index : index + 2])
            elif is_moving:
                edges.append(_moving_shares(equation, ends, places[:, index : index + 2], pace))
            else:
                edges.append(cell_edges(equation, ends, places[0, index], places[0, index + 1], pace))
        return cls(regions, edges)


def _moving_shares(equation: Equation, ends: tuple[Anchor, Anchor], places: Array, pace: Pace) -> Array:
    """Everywhere as fine as the finest of the meshes that the stretch would get if it stood still."""
    widths = np.diff(places, axis=1)[:, 0]
    meshes = []
    for moment in dict.fromkeys([0, widths.size // 2, widths.size - 1, int(np.argmax(widths))]):
        if widths[moment] > 1e-3 * widths.max():
            low, high = places[moment]
            edges = cell_edges(equation, ends, low, high, pace._replace(times=pace.times[moment : moment + 1]))
            meshes.append((edges - low) / (high - low))
    shares = np.unique(np.concatenate(meshes))
    cells = [np.diff(np.interp(shares, mesh, np.arange(mesh.size))) for mesh in meshes]
    return equidistributed(shares, np.max(cells, axis=0))


class Mesh:
    """A layout with each live cell halved `level` times.

    A wall with a reactivity has a second node on its far side, for the paths that it has absorbed.
    """

    def __init__(self, layout: Layout, level: int) -> None:
        self.layout = layout
        self.regions = layout.regions
        self.anchors = layout.regions.anchors
        self.nodes: list[int] = []  # of each anchor
        self.absorbed: dict[int, int] = {}  # by the index of a reactive anchor, its second node
        self.stretches: list[slice] = []  # the nodes of each stretch, with both ends
        self._edges = []
        count = 0
        for index, anchor in enumerate(self.anchors):
            is_open_above = index < len(layout.edges) and self.regions.zones[index] is not Zone.EMPTY
            if anchor.reactivity and is_open_above:
                self.absorbed[index] = count
                count += 1
            self.nodes.append(count)
            if anchor.reactivity and not is_open_above:
                count += 1
                self.absorbed[index] = count
            if index < len(layout.edges):
                edges = layout.edges[index]
                if self.regions.zones[index] is Zone.LIVE:
                    edges = _divided(edges, 2**level)
                self._edges.append(edges)
                self.stretches.append(slice(count, count + edges.size))
                count += edges.size - 1
        self.size = count + 1

    @cached_property
    def is_live(self) -> Array:
        """For each cell."""
        found = np.zeros(self.size - 1, bool)
        for stretch, zone in zip(self.stretches, self.regions.zones, strict=True):
            found[stretch.start : stretch.stop - 1] = zone is Zone.LIVE
        return found

    def places(self, times: Array) -> Array:
        """times × nodes, or one row if nothing moves."""
        if not self.regions.is_moving:
            times = times[:1]
        anchors = self.regions.places(times)
        x = np.empty((times.size, self.size))
        for index, (stretch, edges) in enumerate(zip(self.stretches, self._edges, strict=True)):
            if self._is_moving(index):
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
            if self._is_moving(index):
                low, high = (anchor.curve.speed(times)[:, None] for anchor in self.anchors[index : index + 2])
                found[:, stretch] = low + (high - low) * edges
        return found

    def _is_moving(self, stretch: int) -> bool:
        return self.anchors[stretch].is_moving or self.anchors[stretch + 1].is_moving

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
        is_left = ~is_placed & (weights != 0)
        usable = [
            node
            for index, (node, anchor) in enumerate(zip(self.nodes, self.anchors, strict=True))
            if anchor.absorbs or anchor.stops or anchor.is_cut or self.regions.is_beside_live(index)
        ]
        places = np.append(nodes[usable], np.inf)
        nearest = np.searchsorted((places[:-1] + places[1:]) / 2, x[is_left])
        is_stranded = self._is_stranded(x[is_left], places[nearest], nodes[self.nodes], length)
        if np.abs(weights[is_left][is_stranded]).sum() > _STRANDED:
            raise Unsolved(f"its walls leave paths no room at t = {t:.6g}")
        masses[usable] += np.bincount(nearest, weights[is_left], places.size)[:-1]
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
