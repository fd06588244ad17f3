"""Where paths start."""

from __future__ import annotations

import numpy as np

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, STOPPED, TIME, ZERO, Node, apply, extreme, word
from gpusticky.model.domain import SIDES
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import Process
from gpusticky.model.walls import End, Level, Pair, Wall

TOUCHING = 1e-9  # in lengths: a start this close to a wall is on it


def start_values(process: Process) -> dict[Node, Node]:
    """Every leaf at t = 0. A random start rests on words."""
    values = {TIME: ZERO, STOPPED: ZERO}
    for each in process.components:
        start = each.first_value
        values |= dict.fromkeys([each.x, *(extreme(each.span.index, side) for side in SIDES)], start)
        values |= {end.flag: ZERO for end in each.walls}
    return values | {wall.flag: _starts_on(process, wall, values) for wall in process.walls}


def _starts_on(process: Process, wall: Wall, values: dict[Node, Node]) -> Node:
    if isinstance(wall, End | Level):
        is_on = apply("==", values[process.components[wall.component].x], wall.at)
        if isinstance(wall, End) or wall.holds_paths:
            return is_on
        return ZERO
    if isinstance(wall, Pair):
        assert process.particles is not None
        if wall.holds_paths and process.particles.start_gap(wall) == 0:
            return ONE
        return ZERO
    if wall.kappa is ZERO:
        return ZERO
    surface = wall.as_surface()
    return apply("<=", substituted(surface.shape.gap, values), TOUCHING * process.region.length(surface))


def quasi_random_words(count: int, size: int) -> Points:
    """2u for so many words, spread more evenly than draws would be. `size` is a power of two."""
    if count <= 1:
        return {word(0): (2 * np.arange(size) + 1) / size}
    from scipy.stats import qmc

    return {word(index): 2 * u + 2.0**-30 for index, u in enumerate(qmc.Sobol(count, seed=0).random(size).T)}


def starting_points(process: Process, size: int = 2**16) -> Points:
    """One point, or for a random start a sample that stands for its law."""
    values = start_values(process)
    count = max((leaf.index + 1 for tree in values.values() for leaf in tree.leaves), default=0)
    words = quasi_random_words(count, size if count else 1)
    return dict(zip(values, values_at(list(values.values()), words), strict=True))
