"""Walls as constraints on a point, and the projection that puts a point back among them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gpusticky.expressions.tree import Node, apply, constant, total, where
from gpusticky.model.process import Process
from gpusticky.model.walls import End, Level, Pair, Surface, Wall
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.routines.projection import (
    AT_LEAST,
    EXACTLY,
    IGNORE,
    Constraint,
    Demand,
    Projected,
    Tolerances,
    projected,
)
from gpusticky.stepping.stopping import BEYOND

_SLACK = 1e-3  # of a step's length: a projection that ends this close to its targets has found them
_REACH = 2  # step lengths: the longest move of one round of Newton's method
_MISS = 0.4  # of the margin by which a path ends beyond a stop's surface, so that it does end beyond it


def constraint_of(process: Process, wall: Wall) -> Constraint:
    if not isinstance(wall, Pair):
        shape = wall.as_surface().shape
        return Constraint(shape.gap, shape.normal)

    particles = process.particles
    assert particles is not None
    distance = apply("sqrt", particles.squared_distance(wall.first, wall.second))
    normal = {}
    for axis, part in enumerate(particles.separation(wall.first, wall.second)):
        normal[particles.coordinate(wall.first, axis).index] = part / distance
        normal[particles.coordinate(wall.second, axis).index] = -(part / distance)
    return Constraint(distance - wall.distance, normal)


def mobilities(process: Process) -> list[float]:
    """How readily a wall moves each component: a particle by its diffusion, and all else alike."""
    if particles := process.particles:
        return [diffusion for diffusion in particles.diffusions for _ in range(particles.dimension)]
    return [1.0] * len(process.components)


def wall_demands(process: Process, is_on: Mapping[Node, Node]) -> list[Demand]:
    """That a point be on each wall for whose flag `is_on` gives 1, and inside the others. A level has no inside."""
    demands = []
    for wall in process.walls:
        if isinstance(wall, Level):
            otherwise = IGNORE
        else:
            otherwise = AT_LEAST
        mode = constant(otherwise)
        if wall.flag in is_on:
            mode = where(is_on[wall.flag], EXACTLY, otherwise)
        demands.append(Demand(constraint_of(process, wall), mode))
    return demands


def rounding_margin(motion: Motion, surface: Surface, place: Sequence[Node]) -> Node:
    """A distance from a surface that rounding cannot undo."""
    size = total(apply("abs", place[index]) + motion.components[index].span.length for index in surface.pushed)
    return size * BEYOND[motion.scheme.precision]


def put_back(
    motion: Motion, place: Sequence[Node], t: Node, demands: Sequence[Demand], margin: Node, is_needed: Node
) -> Projected:
    """A point near `place` that meets the demands, to within less than a `rounding_margin`."""
    moved = sorted({index for demand in demands for index in demand.constraint.normal})
    squares = []
    for index in moved:
        move = motion.free[index] - motion.before[index]
        squares.append(move * move + motion.widths[index] * motion.widths[index])
    length = apply("sqrt", total(squares))
    size = total(apply("abs", place[index]) for index in moved)
    slack = _SLACK * length + BEYOND[motion.scheme.precision] * size
    tolerances = Tolerances(miss=_MISS * margin, slack=slack, reach=_REACH * length + slack)
    return projected(place, t, demands, mobilities(motion.process), tolerances, is_needed)


def exactly_on_fixed_walls(process: Process, place: Sequence[Node], is_on: Mapping[Node, Node]) -> list[Node]:
    """A test of an end or a level is read off the component's value, so that must be the wall's to the last bit."""
    place = list(place)
    for wall in process.walls:
        if isinstance(wall, End):
            place[wall.component] = apply("min" if wall.side else "max", place[wall.component], wall.at)
        if isinstance(wall, End | Level) and wall.flag in is_on:
            place[wall.component] = where(is_on[wall.flag], wall.at, place[wall.component])
    return place
