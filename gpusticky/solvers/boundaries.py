"""The two ends of the stretch that one component lives on, where its walls may move and its paths may stop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.features import roots
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, X
from gpusticky.model.domain import SIDES, inward
from gpusticky.model.process import Process
from gpusticky.model.stops import crossings_of
from gpusticky.model.walls import End, Level, Surface, Wall
from gpusticky.solvers.mesh import Unsolved


class Boundary(NamedTuple):
    zero: Node  # is 0 on it
    first: float  # its place at t = 0
    wall: Wall | None
    stops: bool

    def place(self, t: Array) -> Array:
        """By Newton's method, from where it first is."""
        x, slope = np.full(np.shape(t), self.first), derivative(self.zero, X)
        for _ in range(60 if TIME in self.zero.leaves else 0):
            move = self.zero(x, t) / slope(x, t)
            x = x - move
            if not np.any(np.abs(move) > 1e-14 * (np.abs(x) + abs(self.first))):
                break
        return x


def stops_on_any_part(process: Process) -> bool:
    """Whether the stop is just "this, or that", with each a place or a wall."""
    parts = [each.part for each in crossings_of(process)]
    return (
        all(
            replaced([process.stop], {each: ONE if each is part else ZERO for each in parts})[0]
            is (ZERO if part is None else ONE)
            for part in (None, *parts)
        )
        if process.stop
        else True
    )


def boundaries_of(process: Process) -> list[list[Boundary]]:
    """All that could end the stretch, below the start and above it."""
    span, crossings = process.components[0].span, crossings_of(process)
    stopping = {each.wall for each in crossings}
    sides: list[list[Boundary]] = [[], []]
    for wall in process.walls:
        if isinstance(wall, End):
            sides[wall.side].append(Boundary(X - wall.at, wall.at, wall, wall in stopping))
    shaped: list[tuple[Node, Wall | None]] = [(wall.inside, wall) for wall in process.surfaces]
    shaped += [(each.surface.inside, each.wall) for each in crossings if not isinstance(each.wall, End | Surface)]
    for zero, own in shaped:
        for side in SIDES:
            grid = np.sort(span.x0 - inward(side) * span.length * np.append(-1e-9, np.geomspace(1e-8, 1e6, 3000)))
            grid = grid[np.isfinite(zero(grid, 0.0) + grid)]  # where an expression ends, as √x does, is no root
            for root in (roots(zero, grid) if grid.size > 1 else grid[:0])[:: -inward(side)][:1].tolist():
                is_at_start = abs(root - span.x0) < 1e-8 * span.length
                if not is_at_start or inward(side) * derivative(zero, X)(root) > 0:
                    sides[side].append(Boundary(zero, root, own, own is None or own in stopping))
    if any(TIME in zero.leaves and all(each.zero is not zero for side in sides for each in side) for zero, _ in shaped):
        raise Unsolved("a wall or a stop is not there at the start")
    return sides


def inner_levels(process: Process) -> list[Level]:
    stopping = {each.wall for each in crossings_of(process)}
    return [wall for wall in process.named_walls if isinstance(wall, Level) and wall not in stopping]
