"""Where paths start."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, STOPPED, TIME, ZERO, Node, apply, constant, extreme, state, word
from gpusticky.model.domain import SIDES
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import Process
from gpusticky.model.walls import Wall

TOUCHING = 1e-9  # in lengths: a start this close to a wall is on it
_LEAST_WORD = 2.0**-30  # Sobol's points can be 0, and no word is


def start_values(process: Process) -> dict[Node, Node]:
    """Every leaf at t = 0. A random start rests on words."""
    values = {TIME: ZERO, STOPPED: ZERO}
    for component in process.components:
        values[component.x] = component.first_value
        for side in SIDES:
            values[extreme(component.span.index, side)] = component.first_value
            values[component.span.flag(side)] = ZERO
    flags = {wall.flag: _starts_on(process, wall, values) for wall in process.walls}
    if process.particles:
        for pair in process.particles.pairs:
            if pair.holds_paths and process.particles.start_gap(pair) == 0:
                flags[pair.flag] = ONE
    return values | flags


def _starts_on(process: Process, wall: Wall, values: dict[Node, Node]) -> Node:
    """A path is on a named wall only if that can hold it."""
    if wall.is_between_particles or (wall.is_named and wall.kappa is ZERO):
        return ZERO
    if place := wall.fixed_place:
        return apply("==", values[state(place.component)], place.position)
    surface = wall.as_surface()
    gap = substituted(surface.shape.gap, values)
    return apply("<=", gap, TOUCHING * process.region.length(surface))


def quasi_random_words(count: int, size: int) -> Points:
    """2u for so many words, spread more evenly than draws would be. `size` is a power of two."""
    if count <= 1:
        return {word(0): (2 * np.arange(size) + 1) / size}
    from scipy.stats import qmc

    points = qmc.Sobol(count, seed=0).random(size)
    return {word(index): 2 * u + _LEAST_WORD for index, u in enumerate(points.T)}


def starting_points(process: Process, size: int = 2**16) -> Points:
    """One point, or for a random start a sample that stands for its law."""
    values = start_values(process)
    count = max((leaf.index + 1 for tree in values.values() for leaf in tree.leaves), default=0)
    if count == 0:
        size = 1
    words = quasi_random_words(count, size)
    return dict(zip(values, values_at(list(values.values()), words), strict=True))


def first_values(process: Process) -> dict[Node, Node]:
    """`start_values`, and the gap of each pair of particles, which is 0 for a pair that all but touches."""
    values = start_values(process)
    if process.particles:
        for pair in process.particles.pairs:
            values[pair.gap] = constant(process.particles.start_gap(pair))
    return values
