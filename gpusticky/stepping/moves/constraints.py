"""Walls as constraints on a point, and the projection that puts a point back among them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gpusticky.expressions.tree import ZERO, Node, apply, total, where
from gpusticky.model.domain import UPPER
from gpusticky.model.process import Process
from gpusticky.model.walls import End, Surface, Wall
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
from gpusticky.stepping.state import State
from gpusticky.stepping.stopping import BEYOND

_SLACK = 1e-3  # of a step's length: a projection that ends this close to its targets has found them
_REACH = 2  # step lengths: the longest move of one round of Newton's method
_MISS = 0.4  # of the margin by which a path ends beyond a stop's surface, so that it does end beyond it


def constraint_of(process: Process, wall: Wall) -> Constraint:
    """A wall's gap, and its normal."""
    if not wall.is_between_particles:
        shape = wall.as_surface().shape
        return Constraint(shape.gap, shape.normal)

    particles = process.particles
    assert particles is not None
    pair = particles.pairs[wall.flag.index]
    distance = apply("sqrt", particles.squared_distance(pair.first, pair.second))
    normal = {}
    for axis, part in enumerate(particles.separation(pair.first, pair.second)):
        normal[particles.coordinate(pair.first, axis).index] = part / distance
        normal[particles.coordinate(pair.second, axis).index] = -(part / distance)
    return Constraint(distance - pair.distance, normal)


def mobilities(process: Process) -> list[float]:
    """How readily a wall moves each component: a particle by its diffusion, and all else alike."""
    particles = process.particles
    if not particles:
        return [1.0] * len(process.components)
    by_coordinate = []
    for diffusion in particles.diffusions:
        by_coordinate += [diffusion] * particles.dimension
    return by_coordinate


def demand_of(process: Process, wall: Wall, is_on: Node) -> Demand:
    """That a point be on a wall where `is_on` is 1, and otherwise inside it. A wall with two sides has no inside."""
    if wall.is_two_sided:
        otherwise = IGNORE
    else:
        otherwise = AT_LEAST
    return Demand(constraint_of(process, wall), where(is_on, EXACTLY, otherwise))


def wall_demands(process: Process, is_on: Mapping[Node, Node]) -> list[Demand]:
    """One for each wall. `is_on` is by flag, and a wall that it leaves out does not hold the point."""
    return [demand_of(process, wall, is_on.get(wall.flag, ZERO)) for wall in process.walls]


def rounding_margin(state: State, surface: Surface, place: Sequence[Node]) -> Node:
    """A distance from a surface that rounding cannot undo."""
    size = total(apply("abs", place[index]) + state.components[index].span.length for index in surface.pushed)
    return size * BEYOND[state.stepper.precision]


def put_back(
    state: State, place: Sequence[Node], t: Node, demands: Sequence[Demand], margin: Node, is_needed: Node
) -> Projected:
    """A point near `place` that meets the demands, to within less than a `rounding_margin`."""
    moved = sorted({index for demand in demands for index in demand.constraint.normal})
    squares = []
    for index in moved:
        move = state.free[index] - state.before[index]
        squares.append(move * move + state.widths[index] * state.widths[index])
    length = apply("sqrt", total(squares))
    size = total(apply("abs", place[index]) for index in moved)
    slack = _SLACK * length + BEYOND[state.stepper.precision] * size
    tolerances = Tolerances(miss=_MISS * margin, slack=slack, reach=_REACH * length + slack)
    return projected(place, t, demands, mobilities(state.process), tolerances, is_needed)


def inside_end(x: Node, end: End) -> Node:
    """x, or the end's place if x lies beyond it."""
    if end.side == UPPER:
        return apply("min", x, end.position)
    return apply("max", x, end.position)


def exactly_on_fixed_walls(process: Process, place: Sequence[Node], is_on: Mapping[Node, Node]) -> list[Node]:
    """A test of an end or a level is read off the component's value, so that must be the wall's to the last bit."""
    ends = {end.flag: end for end in process.ends}
    place = list(place)
    for wall in process.walls:
        fixed = wall.fixed_place
        if fixed is None:
            continue
        x = place[fixed.component]
        if wall.flag in ends:
            x = inside_end(x, ends[wall.flag])
        place[fixed.component] = where(is_on.get(wall.flag, ZERO), fixed.position, x)
    return place
