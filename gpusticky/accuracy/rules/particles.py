"""The longest steps for particles: beside their size, their box, and a stop that their bonds hold them away from."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusticky.accuracy.findings import Evidence, Finding, step_of_width
from gpusticky.accuracy.rules.clearances import WIDTH_FOR_A_STOP
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ZERO, Node, total
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import starting_points
from gpusticky.model.stops import crossings_of
from gpusticky.model.walls import Surface
from gpusticky.stepping.moves.constraints import constraint_of, mobilities
from gpusticky.stepping.routines.projection import along_surfaces

_LONGEST_STEP = {1: 0.13, 2: 0.04, 3: 0.04}  # in units of d²/D, by the dimension
_FEW_PARTICLES = 3
_SHORTER_FOR_MANY = 3  # times, for more particles than that
_WIDTH_IN_A_BOX = 0.5  # a step's width, over the room between two particles
_RIGID = 0.2  # of the noise across a stop: with less left, the bonds hold a cluster away from the stop
_STARTS = 64  # drawn from a random start


def particle_size(evidence: Evidence) -> Iterator[Finding]:
    """A step is to be short beside a diameter. In a periodic box it sees only the nearest image."""
    particles = evidence.process.particles
    if not particles:
        return

    longest_step = _LONGEST_STEP[particles.dimension] * particles.diffusion_time
    if particles.count > _FEW_PARTICLES:
        longest_step /= _SHORTER_FOR_MANY
    yield Finding("the particles' size", longest_step)

    if particles.box:
        half_diagonal = math.sqrt(particles.dimension) * particles.box / 2
        room = half_diagonal - max(particles.diameters)
        pair_sigma = math.sqrt(4 * max(particles.diffusions))
        yield Finding("the room in the box", step_of_width(_WIDTH_IN_A_BOX * room, pair_sigma))


def rigid_start(evidence: Evidence) -> Iterator[Finding]:
    """As `rigid_clusters`, for the cluster that paths start in."""
    process = evidence.process
    if _has_bonds_that_open(process):
        yield from _room_to_the_stop(process, starting_points(process, _STARTS))


def rigid_clusters(evidence: Evidence) -> Iterator[Finding]:
    """Bonds can hold a cluster a little way from the stop, which it then meets only while one of them is open."""
    if _has_bonds_that_open(evidence.process):
        yield from _room_to_the_stop(evidence.process, evidence.states)


def _has_bonds_that_open(process: Process) -> bool:
    if not process.particles:
        return False
    return any(pair.holds_paths and not pair.never_parts for pair in process.particles.pairs)


def _room_to_the_stop(process: Process, points: Points) -> Iterator[Finding]:
    assert process.particles is not None
    every_bond = {}
    lasting_bonds = {}
    for pair in process.particles.pairs:
        if pair.holds_paths:
            every_bond[pair.flag] = pair.flag
        if pair.never_parts:
            lasting_bonds[pair.flag] = pair.flag
        else:
            lasting_bonds[pair.flag] = ZERO

    for crossing in crossings_of(process):
        sigma_open = _sigma_left(process, crossing.surface, lasting_bonds, points)
        sigma_bonded = _sigma_left(process, crossing.surface, every_bond, points)
        is_rigid = sigma_bonded < _RIGID * sigma_open
        if not is_rigid.any():
            continue
        (gaps,) = values_at([crossing.surface.shape.gap], points)
        distance = float(np.median(np.abs(gaps[is_rigid])))
        sigma = float(np.median(sigma_open[is_rigid]))
        yield Finding("the room between the bonds and the stop", step_of_width(WIDTH_FOR_A_STOP * distance, sigma))


def _sigma_left(process: Process, surface: Surface, held: dict[Node, Node], points: Points) -> Array:
    """The noise across a surface that the bonds leave. By each pair's flag, `held` is 1 where its bond holds."""
    assert process.particles is not None
    weights = mobilities(process)
    constraints = {pair.flag: constraint_of(process, pair) for pair in process.particles.pairs if pair.holds_paths}
    free_normal = along_surfaces(held, constraints, surface.shape.normal, weights)
    variance = total(2 * weights[index] * part * part for index, part in free_normal.items())
    return np.sqrt(values_at([variance], points)[0])
