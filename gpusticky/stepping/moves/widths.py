"""The standard deviation of a step along a direction, for a free path and for one that walls hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from gpusticky.expressions.tree import ONE, ZERO, Node, apply, total, when
from gpusticky.model.clearances import cosine_between
from gpusticky.model.process import Process
from gpusticky.model.walls import Wall
from gpusticky.stepping.moves.constraints import constraint_of, mobilities
from gpusticky.stepping.routines.projection import along_surfaces
from gpusticky.stepping.state import State

Direction = Mapping[int, Node]  # by component; one that is left out is 0
_COSINE_ROUNDING = 1e-12  # a cosine this close to 0 or to ±1 is taken to be that


def is_parallel(cosine: Node) -> bool:
    """Whether two walls with this cosine between their normals are known to be parallel."""
    return cosine.is_constant and abs(cosine.value) >= 1 - _COSINE_ROUNDING


def dot(a: Direction, b: Direction) -> Node:
    return total(a.get(index, ZERO) * part for index, part in b.items())


def free_width(state: State, normal: Direction, widths: Sequence[Node]) -> Node:
    """|σᵀn|√h, for a normal of length 1."""
    indices = list(normal)
    is_correlated = np.triu(state.process.noise_correlation[np.ix_(indices, indices)], 1).any()
    if len({widths[index] for index in indices}) == 1 and not is_correlated:
        return state.stepper.at_least_narrowest(widths[indices[0]])
    return state.stepper.at_least_narrowest(deviation(state, normal, widths))


def deviation(state: State, direction: Direction, widths: Sequence[Node]) -> Node:
    """Of the noise times a direction of any length. It may be 0."""
    indices = list(direction)
    if len(indices) == 1:  # a square could underflow
        return apply("abs", direction[indices[0]] * widths[indices[0]])
    correlation = state.process.noise_correlation[np.ix_(indices, indices)]
    parts = [direction[index] * widths[index] for index in indices]
    variance = ZERO
    for part, row in zip(parts, correlation, strict=True):
        variance += part * total(float(share) * other for share, other in zip(row, parts, strict=True))
    return apply("sqrt", apply("abs", variance))


def held_width(state: State, normal: Direction, left: Direction, widths: Sequence[Node]) -> Node:
    """Along a normal, of which the walls that hold the path have `left` only a part."""
    if left == normal:
        return free_width(state, normal, widths)
    return state.stepper.at_least_narrowest(deviation(state, left, widths))


def left_by_walls(state: State, normal: Direction, is_wanted: Node = ONE, but: Wall | None = None) -> Direction:
    """What is left of a normal once each wall that the path is on, `but` one, has taken its own part.

    A free move δ changes the gap by left·δ. Where `is_wanted` is 0, the work may be spared and the normal returned.
    """
    process = state.process
    walls = [wall for wall in process.walls if wall.holds_paths and wall != but]
    if not walls:
        return normal
    if not process.particles and _are_orthogonal(process, walls):
        return _left_by_orthogonal_walls(state, normal, walls)

    constraints = {wall.flag: constraint_of(process, wall) for wall in walls}
    left = along_surfaces(state.stepper.read_off, constraints, normal, mobilities(process))
    walls_on = total(state.stepper.read_off[wall.flag] for wall in walls)
    is_held = apply(">", is_wanted * walls_on, 0)
    return {index: when(is_held, part, normal.get(index, ZERO)) for index, part in left.items()}


def _are_orthogonal(process: Process, walls: Sequence[Wall]) -> bool:
    """Whether each two that a path can be on at once are. Two parallel planes do not meet."""
    surfaces = [wall.as_surface() for wall in walls]
    for first, second in combinations(surfaces, 2):
        cosine = cosine_between(first, second)
        is_orthogonal = cosine.is_constant and abs(cosine.value) <= _COSINE_ROUNDING
        if not (is_orthogonal or is_parallel(cosine)):
            return False
    return True


def _left_by_orthogonal_walls(state: State, normal: Direction, walls: Sequence[Wall]) -> Direction:
    left = dict(normal)
    for wall in walls:
        own = wall.as_surface().shape.normal
        shared = state.stepper.read_off[wall.flag] * dot(left, own)
        if shared is not ZERO:
            for index, part in own.items():
                left[index] = left.get(index, ZERO) - shared * part
    return left
