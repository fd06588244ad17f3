"""What a trace keeps of each whole path, besides its states."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, ZERO, Node, apply, constant, total, where
from gpusticky.model.domain import LOWER
from gpusticky.schemes.base import Scheme
from gpusticky.stepping.layout import STOP_TIME, Rows


@dataclass(frozen=True)
class Totals:
    """The leading axes are those of the paths."""

    stuck: Array  # for each component, the sum of θ for its lower wall
    alive: Array  # for each component, the steps begun off an absorbing wall, if there is one
    stopped_at: Array  # NaN for a path that has not stopped
    refused: Array  # steps
    singular: Array
    on_walls: Array  # for each named wall but the pairs of particles, the steps begun on it

    def __getitem__(self, paths: Any) -> Totals:
        """A view of some paths."""
        return Totals(**{name: values[paths] for name, values in vars(self).items()})


@dataclass(frozen=True)
class TotalTrees:
    """The members of `Totals`, as functions of a finished path's rows."""

    stuck: list[Node]
    alive: list[Node]
    stopped_at: Node
    refused: Node
    singular: Node
    on_walls: list[Node]

    def zeros(self, *paths: int) -> Totals:
        """Room for an array of paths with this shape."""

        def columns_for(trees: list[Node]) -> Array:
            return np.zeros((*paths, len(trees)))

        return Totals(
            stuck=columns_for(self.stuck),
            alive=columns_for(self.alive),
            stopped_at=np.zeros(paths),
            refused=np.zeros(paths),
            singular=np.zeros(paths),
            on_walls=columns_for(self.on_walls),
        )

    def fill(self, into: Totals, rows: Mapping[Node, Array]) -> None:
        for trees, columns in ((self.stuck, into.stuck), (self.alive, into.alive), (self.on_walls, into.on_walls)):
            for column, tree in enumerate(trees):
                columns[:, column] = tree.at(rows)
        into.stopped_at[:] = self.stopped_at.at(rows)
        into.refused[:] = self.refused.at(rows)
        into.singular[:] = self.singular.at(rows)


def add_totals(scheme: Scheme, rows: Rows, refused: Node, singular: Node) -> TotalTrees:
    """Adds to `rows` the sums that the totals need. The two counts are there already."""
    process = scheme.process
    lived = scheme.step.share

    stuck = []
    for component in process.components:
        lower = component.walls[LOWER]
        if lower.exists:
            stuck.append(rows.sum(f"steps of {component.name} on its lower wall", lived * scheme.theta(lower.flag)))
        else:
            stuck.append(ZERO)

    alive = []
    for component in process.components:
        is_absorbed = total(apply("==", component.x, wall.position) for wall in component.walls if wall.absorbs)
        if is_absorbed is ZERO:
            alive.append(ZERO)
        else:
            alive.append(rows.sum(f"steps of {component.name} alive", ONE - is_absorbed))

    on_walls = []
    for wall in process.named_walls:
        if not wall.is_between_particles:
            on_walls.append(rows.sum(f"steps on {wall.name}", lived * scheme.theta(wall.flag)))

    stopped_at = constant(math.nan)
    if scheme.live:
        stopped_at = where(scheme.live, math.nan, rows[STOP_TIME])
    return TotalTrees(stuck, alive, stopped_at, refused, singular, on_walls)
