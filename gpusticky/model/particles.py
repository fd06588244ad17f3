"""Spheres that stick to each other. Their coordinates are a process's components, particle by particle."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node, apply, constant, state, total, walk
from gpusticky.model.correlation import Matrix
from gpusticky.model.walls import Pair

MAX_PARTICLES = 20
TOUCHING = 1e-6  # of a diameter: a pair this close at the start is in contact
# With more particles than these, by dimension, some clusters have dependent bonds.
REGULAR_UP_TO = {1: MAX_PARTICLES, 2: 6, 3: 8}


@dataclass(frozen=True)
class Particles:
    dimension: int
    diameters: tuple[float, ...]
    diffusions: tuple[float, ...]
    kappa: Matrix
    links: tuple[tuple[int, int], ...]
    start: Matrix
    box: float | None
    kappa_formulas: tuple[tuple[Node | None, ...], ...] = ()  # of the entries of `kappa` that rest on parameters

    @property
    def count(self) -> int:
        return len(self.diameters)

    @cached_property
    def pairs(self) -> tuple[Pair, ...]:
        pairs = []
        for index, (i, j) in enumerate(combinations(range(self.count), 2)):
            distance = (self.diameters[i] + self.diameters[j]) / 2
            pairs.append(Pair(index, i, j, distance, self._kappa_of(i, j), self.squared_distance(i, j)))
        return tuple(pairs)

    def _kappa_of(self, i: int, j: int) -> Node:
        if (i, j) in self.links:
            return constant(math.inf)
        if self.kappa_formulas:
            formula = self.kappa_formulas[i][j]
            if formula is not None:
                return formula
        return constant(self.kappa[i][j])

    def is_link(self, pair: Pair) -> bool:
        return (pair.first, pair.second) in self.links

    def pair(self, i: int, j: int) -> Pair:
        return next(pair for pair in self.pairs if {pair.first, pair.second} == {i, j})

    def coordinate(self, particle: int, axis: int) -> Node:
        return state(particle * self.dimension + axis)

    def separation(self, i: int, j: int) -> list[Node]:
        """From particle j to particle i. In a box, that is to the nearest image."""
        parts = [self.coordinate(i, axis) - self.coordinate(j, axis) for axis in range(self.dimension)]
        if self.box:
            parts = [part - self.box * apply("floor", part * (1 / self.box) + 0.5) for part in parts]
        return parts

    def squared_distance(self, i: int, j: int) -> Node:
        return total(part * part for part in self.separation(i, j))

    @cached_property
    def image_counts(self) -> frozenset[Node]:
        """The whole numbers of boxes in the pairs' separations. They jump, but no distance jumps with them."""
        parts = []
        for pair in self.pairs:
            parts += self.separation(pair.first, pair.second)
        return frozenset(node for node in walk(parts) if node.op == "floor")

    def separations(self, positions: Array, pairs: Iterable[Pair]) -> Array:
        """From the second of each pair to the first. `positions` ends in particles × dimension."""
        ends = np.array([(pair.first, pair.second) for pair in pairs], int)
        first, second = ends.reshape(-1, 2).T
        apart = positions[..., first, :] - positions[..., second, :]
        if self.box:
            return apart - self.box * np.round(apart / self.box)
        return apart

    def start_gap(self, pair: Pair) -> float:
        apart = self.separations(np.array(self.start), [pair])
        gap = float(np.linalg.norm(apart)) - pair.distance
        if abs(gap) <= TOUCHING * pair.distance:
            return 0.0
        return gap

    @cached_property
    def kinds(self) -> tuple[int, ...]:
        """A number for each particle. Two have the same if swapping them changes no diameter, diffusion or κ."""
        firsts = [self._first_alike(particle) for particle in range(self.count)]
        distinct = sorted(set(firsts))
        return tuple(distinct.index(first) for first in firsts)

    def _first_alike(self, particle: int) -> int:
        for other in range(particle):
            if self._are_alike(particle, other):
                return other
        return particle

    def _are_alike(self, i: int, j: int) -> bool:
        if self.diameters[i] != self.diameters[j] or self.diffusions[i] != self.diffusions[j]:
            return False
        others = [k for k in range(self.count) if k not in (i, j)]
        return all(self.kappa[i][k] == self.kappa[j][k] for k in others)

    @property
    def diffusion_time(self) -> float:
        """d²/D, for the pair that it is shortest for. D is the mean of the two diffusions."""
        times = []
        for pair in self.pairs:
            both = self.diffusions[pair.first] + self.diffusions[pair.second]
            times.append(2 * pair.distance**2 / both)
        return min(times)
