"""Spheres, as a geometry for `contacts.py`. `kernels/particles.h` is the same in C++.

Each pair is a wall, whose gap is the distance less the mean diameter. It pushes each of its particles in proportion
to that one's diffusion, which keeps the law at rest free of the diffusions.

A constant κ stands in the `PairTable`, as 1/κ. Any other is a tree, whose 1/κ comes with each step's inputs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, Node, Routine, Source, apply, where
from gpusticky.model.particles import Particles
from gpusticky.model.walls import Pair
from gpusticky.stepping.routines.bridge_rule import sticky_chance
from gpusticky.stepping.routines.contacts import GapMove, Geometry, Kept, StepInputs, StepResults, step_among_walls
from gpusticky.stepping.routines.packing import Packed, Sizes, as_columns, cpp_settings
from gpusticky.stepping.routines.pinned import LeftOver, Paths, diagonal_of

MISS = 1e-5  # of the smallest diameter: about 80 units in float32's last place, so that a projection can get there
TOGETHER_UP_TO = 12  # particles, up to which a processor's lanes are stepped together; `bench/particles.py` measures it
HARD = -1.0  # stands for 1/κ where κ is 0
IN_TABLE = -1  # stands for the index of a pair's input where its κ is constant
LEAST_VARIANCE = 1e-8  # of a free pair's: a pair that the others hold rigid still needs a width to divide by

_MOST_INVERSE_KAPPA = 1e15  # over the pair's distance: as good as hard, while s/κ and its square stay within float32
_COST_OF_A_PAIR = 1500  # about how many instructions a step takes for each


@dataclass(frozen=True)
class ParticlesInputs(StepInputs):
    twice_h: Node
    inverse_kappas: Annotated[Sequence[Node], "KAPPAS"]  # one for each distinct κ that is not constant, or `HARD`


@dataclass(frozen=True)
class PairTable(Packed):
    """The numbers that are the same for every path and step."""

    miss: float
    box: float  # 0 if there is none
    diffusions: Annotated[Sequence[float], "COUNT"]
    distances: Annotated[Sequence[float], "M"]  # at which each pair touches
    # 1/κ, or `HARD`. For a pair that takes it from the inputs, this is the most that it may be.
    inverse_kappas: Annotated[Sequence[float], "M"]
    # For each pair, which of the inputs has its 1/κ, or `IN_TABLE`. It is empty if every κ is constant.
    kappa_inputs: Annotated[Sequence[float], "KAPPA_CHOICES"]


@dataclass(frozen=True)
class Cluster:
    """All that the routine knows before a step."""

    particles: Particles
    table: PairTable
    kappa_count: int  # of the inputs
    reports_meetings: bool

    @cached_property
    def sizes(self) -> Sizes:
        particles = self.particles
        pair_count = len(particles.pairs)
        share_count = 0
        if self.reports_meetings:
            share_count = pair_count
        return {
            "COUNT": particles.count,
            "DIMENSION": particles.dimension,
            "N": particles.count * particles.dimension,
            "M": pair_count,
            "KAPPAS": self.kappa_count,
            "KAPPA_CHOICES": len(self.table.kappa_inputs),
            "SHARES": share_count,
        }


def step_particles(
    particles: Particles,
    *,
    start: Sequence[Node],
    free: Sequence[Node],
    before: Sequence[Node],
    words: Sequence[Node],
    h: Node,
    reports_meetings: bool,
) -> StepResults:
    """One step of the length h. `StepInputs` explains the lists, in which the walls are `particles.pairs`."""
    varying_kappas: list[Node] = []
    for pair in particles.pairs:
        if not pair.kappa.is_constant and pair.kappa not in varying_kappas:
            varying_kappas.append(pair.kappa)

    cluster = Cluster(particles, _table(particles, varying_kappas), len(varying_kappas), reports_meetings)
    inputs = ParticlesInputs(
        start=start,
        free=free,
        before=before,
        words=words,
        twice_h=2 * h,
        inverse_kappas=[_inverse(kappa) for kappa in varying_kappas],
    )
    sizes = cluster.sizes
    cost = _COST_OF_A_PAIR * len(particles.pairs)
    routine = _ParticlesStep(particles_step, (cluster,), cost, StepResults.size(sizes))
    return StepResults.from_flat(routine.each_result(*inputs.flat(sizes)), sizes)


def _inverse(kappa: Node) -> Node:
    """1/κ, which is 0 where κ is infinite, or `HARD` where κ is 0."""
    return where(apply("==", kappa, 0), HARD, ONE / apply("abs", kappa))


def _tabled_inverse(pair: Pair) -> float:
    most = _MOST_INVERSE_KAPPA / pair.distance
    if not pair.kappa.is_constant:
        return most
    return min(_inverse(pair.kappa).value, most)


def _table(particles: Particles, varying_kappas: Sequence[Node]) -> PairTable:
    kappa_inputs = []
    if varying_kappas:
        for pair in particles.pairs:
            if pair.kappa.is_constant:
                kappa_inputs.append(IN_TABLE)
            else:
                kappa_inputs.append(varying_kappas.index(pair.kappa))

    return PairTable(
        miss=MISS * min(particles.diameters),
        box=particles.box or 0.0,
        diffusions=particles.diffusions,
        distances=tuple(pair.distance for pair in particles.pairs),
        inverse_kappas=tuple(_tabled_inverse(pair) for pair in particles.pairs),
        kappa_inputs=tuple(kappa_inputs),
    )


class _Spheres(Geometry):
    def __init__(self, cluster: Cluster, columns: Array) -> None:
        dtype = columns.dtype
        particles = cluster.particles
        table = cluster.table
        self.particles = particles
        self.reports_meetings = cluster.reports_meetings
        self.inputs = ParticlesInputs.read_arrays(columns, cluster.sizes)
        self.twice_h = self.inputs.twice_h[:, None]
        self.miss = np.full((len(columns), 1), table.miss, dtype)
        self.distances = np.array(table.distances, dtype)
        self.inverse_kappas = self._inverse_kappas(table, dtype)
        self.is_link = (self.inverse_kappas == 0) & (self.inputs.before == 0)  # an infinite κ is a link once it bonds

        # pairs × particles: 1 for a pair's first particle, and −1 for its second.
        identity = np.eye(particles.count, dtype=dtype)
        incidence = np.array([identity[pair.first] - identity[pair.second] for pair in particles.pairs])
        self.mobility = incidence * np.array(table.diffusions, dtype)
        self.normals = self._directions(self.inputs.start)
        cosines = self.normals @ self.normals.transpose(0, 2, 1)
        self.gram = (self.mobility @ incidence.T) * cosines
        self.most_variance = self.twice_h * diagonal_of(self.gram)

    def _inverse_kappas(self, table: PairTable, dtype: Any) -> Array:
        """For each pair, and for each path too if some κ is not constant."""
        tabled = np.array(table.inverse_kappas, dtype)
        if not table.kappa_inputs:
            return tabled
        chosen = np.array(table.kappa_inputs)
        given = self.inputs.inverse_kappas[:, chosen]
        return np.where(chosen == IN_TABLE, tabled, np.minimum(tabled, given))

    def _separations(self, x: Array) -> Array:
        """paths × pairs × dimension: from each pair's second particle to its first."""
        positions = x.reshape(len(x), self.particles.count, -1)
        return self.particles.separations(positions, self.particles.pairs)

    def _directions(self, x: Array) -> Array:
        apart = self._separations(x)
        distances = np.linalg.norm(apart, axis=2, keepdims=True)
        return apart / np.maximum(distances, self.miss[0])

    def gaps(self, x: Array, paths: Paths) -> Array:
        apart = self._separations(x)
        distances = np.linalg.norm(apart, axis=2)
        if self.particles.dimension == 1:
            # On a line, a particle that has passed another has a negative distance from it. In a box, a change of
            # the nearest image changes the side too, but only after a move of half the box.
            has_changed_side = (apart * self.normals[paths] < 0)[:, :, 0]
            travelled = distances + self.inputs.before[paths] + self.distances
            is_same_image = travelled < (self.particles.box or math.inf) / 2
            distances = np.where(has_changed_side & is_same_image, -distances, distances)
        return distances - self.distances

    def pushes(self, middle: Array, mu: Array, paths: Paths) -> Array:
        if self.particles.dimension == 1:
            directions = self.normals[paths]
        else:
            directions = self._directions(middle)
        by_particle = self.mobility.T @ (mu[:, :, None] * directions)
        return by_particle.reshape(middle.shape)

    def gap_move(self, free: Array, left_over: LeftOver) -> GapMove:
        variance = np.maximum(self.twice_h * left_over.diagonal, LEAST_VARIANCE * self.most_variance)
        return GapMove(free, np.sqrt(variance))

    def kept(self, move: GapMove) -> Kept:
        chances = sticky_chance(self.inputs.before, move.free, move.width, self.inverse_kappas)
        return Kept(np.where(self.inverse_kappas == HARD, 1, chances), np.abs(move.free))


def particles_step(cluster: Cluster, *inputs: Any) -> list[Array]:
    """From the `ParticlesInputs` to the `StepResults`."""
    return step_among_walls(_Spheres(cluster, as_columns(inputs)))


@dataclass(frozen=True)
class _ParticlesStep(Routine):
    def cpp(self, arguments: Sequence[str], source: Source) -> str:
        (cluster,) = self.settings
        assert isinstance(cluster, Cluster)
        sizes = cluster.sizes
        settings = {
            **sizes,
            # No more walls than coordinates can be independent. One more slot serves to try a wall that is not.
            "FEWEST_SLOTS": min(sizes["M"], sizes["N"] + 1),
            "IS_PERIODIC": bool(cluster.table.box),
            "IS_LANE_BY_LANE": cluster.particles.count > TOGETHER_UP_TO,
        }
        source.define(f"\nstruct Cluster {{\n{cpp_settings(settings)}}};\n")

        inputs, results, _ = arguments
        table = source.array(cluster.table.flat(sizes))
        return f"particles_step<Cluster>({inputs}, {results}, {table})"
