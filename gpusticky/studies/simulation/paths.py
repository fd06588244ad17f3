"""A simulation's paths: an ensemble, with the build that steps it and the values of its parameters."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

import numpy as np

from gpusticky.backends.arrays import on_host
from gpusticky.backends.ensemble import Ensemble, Inputs, OwnArray
from gpusticky.errors import InputError
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, Node, apply, placeholder
from gpusticky.model.parameters.values import Values
from gpusticky.stepping.layout import Role, RowName
from gpusticky.stepping.placing import Placement, differs, start_place, user_place
from gpusticky.studies.simulation.build import Build

_SHOWN = 6  # components in a message


@dataclass
class SteppedPaths:
    build: Build
    values: Values
    ensemble: Ensemble
    # paths × components, as they were given. They stand for the rows, which may be float32, until the next step.
    given_places: OwnArray | None = None
    is_at_start: bool = False  # whether every path is still where the problem starts it

    @property
    def live(self) -> Node:
        return self.build.job.scheme.live or ONE

    def evaluate(self, trees: Sequence[Node], columns: OwnArray | None = None) -> OwnArray:
        return self.ensemble.evaluate(trees, Inputs(self.values.for_trees(trees), columns))

    def _assign(self, updates: dict[Node, Node], columns: OwnArray | None = None) -> None:
        self.ensemble.assign(updates, Inputs(self.values.for_trees(updates.values()), columns))

    def place_trees(self) -> list[Node]:
        """Each component as the user measures it."""
        components = self.build.process.components
        if self.is_at_start:
            trees = [start_place(component) for component in components]
        else:
            trees = [user_place(component, component.x) for component in components]
        return [self.build.job.program.at_end(tree) for tree in trees]

    def _extreme_trees(self) -> list[Node]:
        program = self.build.job.program
        kept = self.build.job.scheme.kept_extremes
        return [program.at_end(user_place(extreme.component, program.rows[extreme.name])) for extreme in kept]

    def places(self) -> OwnArray:
        """paths × components, in a new array."""
        if self.given_places is not None:
            return self.ensemble.own_array(self.given_places)
        return self.evaluate(self.place_trees())

    def fill_param_rows(self, changed: Set[str]) -> None:
        parts = self.build.job.program.param_rows
        self._assign({row: part for row, part in parts.items() if not part.param_names.isdisjoint(changed)})

    def start(self, *, is_checked: bool = True) -> None:
        """Put every path where the problem starts it."""
        self.fill_param_rows(self.build.leaves)
        self.ensemble.start()
        self.is_at_start = True
        if is_checked and self.build.start_params | self.build.place_params:
            places = self.place_trees()
            self._require_inside(self._placement(places), places, ONE, None, "The start of path")

    def put(self, columns: OwnArray, *, checks_all: bool = False) -> None:
        """Move the paths to these places. One whose place is the same is left as it is."""
        places = _columns(len(self.build.process.components))
        extremes = self._extreme_trees()
        is_put = differs(places, self.place_trees())
        if self.ensemble.step == 0:  # then these are the starts
            extremes = [places[extreme.index] for extreme in self.build.job.scheme.kept_extremes]
        is_checked = is_put
        if checks_all:
            is_checked = apply("max", is_put, self.live)
        placement = self._placement(places)
        self._require_inside(placement, places, is_checked, columns, "The x of path")
        self._assign_by_name(placement.updates(self.build.job.scheme.moves, extremes, is_put), columns)
        self.given_places = columns
        self.is_at_start = False

    def take_over(self, old: SteppedPaths, *, is_checked: bool) -> None:
        """Go on from the state of paths whose build or walls were others. Each keeps its place, as the user sees it."""
        self.fill_param_rows(self.build.leaves)
        self.ensemble.step = old.ensemble.step
        old_rows = old.build.job.program.rows
        new_rows = self.build.job.program.rows
        shared = [name for name in new_rows.names if name.role is not Role.PARAM and old_rows.get(name)]
        copies = dict(zip((new_rows[name] for name in shared), _columns(len(shared)), strict=True))
        self._assign(copies, old.evaluate([old_rows[name] for name in shared]))

        count = len(self.build.process.components)
        columns = old.evaluate(old.place_trees() + old._extreme_trees())
        given = _columns(columns.shape[1])
        placement = self._placement(given[:count])
        if is_checked:
            self._require_inside(placement, given[:count], self.live, columns, "With the new parameters, path")
        # A path that has stopped stays so, but it too is measured from the new origins.
        updates = placement.updates(self.build.job.scheme.moves, given[count:], self.live)
        self._assign_by_name(updates | placement.positions(given[count:]), columns)
        self.given_places = old.given_places

    def selected(self, indices: Array) -> SteppedPaths:
        ensemble = self.ensemble.selected(indices)
        chosen = replace(self, values=self.values.selected(indices), ensemble=ensemble)
        if self.given_places is not None:
            chosen.given_places = ensemble.own_array(on_host(self.given_places)[indices])
        if self.build.process.has_random_start:  # to start again would undo the choice
            chosen.is_at_start = False
        return chosen

    def _placement(self, places: Sequence[Node]) -> Placement:
        job = self.build.job
        return Placement(job.scheme, job.program.rows, places)

    def _assign_by_name(self, updates: dict[RowName, Node], columns: OwnArray) -> None:
        rows = self.build.job.program.rows
        self._assign({rows[name]: tree for name, tree in updates.items()}, columns)

    def _require_inside(
        self, placement: Placement, places: Sequence[Node], is_checked: Node, columns: OwnArray | None, subject: str
    ) -> None:
        numbers = on_host(self.evaluate([placement.first_fault(is_checked)], columns))[:, 0]
        if not numbers.any():
            return
        path = int(np.flatnonzero(numbers)[0])
        fault = placement.faults[int(numbers[path]) - 1]
        place = on_host(self.evaluate(places[:_SHOWN], columns))[path]
        components = self.build.process.components
        shown = [f"{component.name} = {value:.9g}" for component, value in zip(components, place, strict=False)]
        message = f"{subject} {path}, at {', '.join(shown)}, {fault.what}."
        others = np.count_nonzero(numbers) - 1
        if others:
            message += f" Other paths with such a fault: {others:,}."
        raise InputError(message)


def _columns(count: int) -> list[Node]:
    return [placeholder(index) for index in range(count)]
