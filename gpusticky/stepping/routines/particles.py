"""Spheres, as a geometry for `contacts.py`. `kernels/particles.h` is the same in C++.

Each pair is a wall, whose gap is the distance less the mean diameter. It pushes each of its particles in proportion
to that one's diffusion, which keeps the law at rest free of the diffusions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Routine, Source
from gpusticky.model.particles import Particles
from gpusticky.stepping.routines.bridge_rule import sticky_chance
from gpusticky.stepping.routines.contacts import Geometry, Paths, as_columns, step_among_walls

MISS = 1e-5  # of the smallest diameter
TOGETHER_UP_TO = 12  # particles, up to which a processor's lanes are stepped together; `bench/particles.py` measures it
_HARD = -1.0  # stands for 1/κ where κ is 0


def _inverse_kappas(particles: Particles) -> list[float]:
    return [min(1 / pair.kappa.value, 1e15 / pair.distance) if pair.holds_paths else _HARD for pair in particles.pairs]


class _Spheres(Geometry):
    def __init__(self, particles: Particles, reports_meetings: bool, inputs: Array) -> None:
        pairs = particles.pairs
        kind = inputs.dtype
        super().__init__(inputs, particles.count * particles.dimension, len(pairs))
        self.reports_meetings = reports_meetings
        self.particles = particles
        self.twice_h = self.rest
        self.distances = np.array([pair.distance for pair in pairs], kind)
        self.inverse_kappas = np.array(_inverse_kappas(particles), kind)
        self.miss = np.full((len(inputs), 1), MISS * min(particles.diameters), kind)
        self.is_link = (self.inverse_kappas == 0) & (self.before == 0)  # an infinite κ makes a link once it bonds
        ends = np.eye(particles.count, dtype=kind)
        incidence = np.array([ends[pair.first] - ends[pair.second] for pair in pairs])
        self.mobility = incidence * np.array(particles.diffusions, kind)
        self.normals = self._directions(self.start)
        self.gram = self.mobility @ incidence.T * (self.normals @ self.normals.transpose(0, 2, 1))
        self.most_variance = self.twice_h * np.einsum("pjj->pj", self.gram)

    def _separations(self, x: Array) -> Array:
        return self.particles.separations(x.reshape(len(x), self.particles.count, -1), self.particles.pairs)

    def _directions(self, x: Array) -> Array:
        apart = self._separations(x)
        return apart / np.maximum(np.linalg.norm(apart, axis=2, keepdims=True), self.miss[0])

    def gaps(self, x: Array, paths: Paths) -> Array:
        apart = self._separations(x)
        distances = np.linalg.norm(apart, axis=2)
        if self.particles.dimension == 1:
            # On a line, a particle that has passed another has a negative distance from it.
            is_same_image = distances + self.before[paths] + self.distances < (self.particles.box or math.inf) / 2
            distances = np.where((apart * self.normals[paths] < 0)[:, :, 0] & is_same_image, -distances, distances)
        return distances - self.distances

    def pushes(self, middle: Array, mu: Array, paths: Paths) -> Array:
        if self.particles.dimension == 1:
            directions = self.normals[paths]
        else:
            directions = self._directions(middle)
        return (self.mobility.T @ (mu[:, :, None] * directions)).reshape(middle.shape)

    def widths(self, left: Array, weights: Array, free: Array) -> tuple[Array, Array]:
        return np.sqrt(np.maximum(self.twice_h * left, 1e-8 * self.most_variance)), free

    def kept(self, free: Array, s: Array) -> tuple[Array, Array]:
        chances = sticky_chance(self.before, free, s, self.inverse_kappas)
        return np.where(self.inverse_kappas == _HARD, 1, chances), np.abs(free)


def particles_step(particles: Particles, reports_meetings: bool, *inputs: Any) -> list[Array]:
    """The inputs are the coordinates, their free move, each pair's gap, each pair's word, and 2h."""
    return step_among_walls(_Spheres(particles, reports_meetings, as_columns(inputs)))


@dataclass(frozen=True)
class ParticlesStep(Routine):
    @classmethod
    def of(cls, particles: Particles, reports_meetings: bool) -> ParticlesStep:
        pairs = len(particles.pairs)
        coordinates = particles.count * particles.dimension
        results = coordinates + pairs + 2
        if reports_meetings:
            results += pairs
        return cls(particles_step, (particles, reports_meetings), 1500 * pairs, results)

    def cpp(self, arguments: Sequence[str], source: Source) -> str:
        particles, reports_meetings = self.settings
        assert isinstance(particles, Particles)
        count = particles.count
        dimension = particles.dimension
        pairs = particles.pairs
        table = [MISS * min(particles.diameters), particles.box or 0.0, *particles.diffusions]
        table += [*(pair.distance for pair in pairs), *_inverse_kappas(particles)]
        # No more walls than coordinates can be independent. One more slot serves to try a wall that is not.
        slots = min(len(pairs), count * dimension + 1)
        is_lane_by_lane = count > TOGETHER_UP_TO
        numbers = (count, dimension, bool(particles.box), slots, is_lane_by_lane, bool(reports_meetings))
        settings = ", ".join(str(int(number)) for number in numbers)
        return f"particles_step<{settings}>({arguments[0]}, {arguments[1]}, {source.array(table)})"
