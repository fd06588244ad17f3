"""A simulation's paths: an ensemble, with the build that steps it and the values of its parameters."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

import numpy as np

from gpusticky.backends.arrays import on_host
from gpusticky.backends.ensemble import Ensemble, Inputs, OwnArray
from gpusticky.errors import InputError
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, Node, placeholder
from gpusticky.model.parameters.values import Values
from gpusticky.stepping.layout import Role, RowName
from gpusticky.stepping.placing import Placement, differs, start_place, user_place
from gpusticky.studies.simulation.arguments import Places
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
    has_warned: bool = False  # of refused steps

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

    def place_of(self, path: int) -> list[float]:
        """For a path that has stopped, and so may lie beyond a new wall, that of one that has not."""
        is_live = on_host(self.evaluate([self.live]))[:, 0] != 0
        if is_live.any() and not is_live[path]:
            path = int(np.argmax(is_live))
        return on_host(self.places())[path].tolist()

    def fill_param_rows(self, changed: Set[str]) -> None:
        parts = self.build.job.program.param_rows
        self._assign({row: part for row, part in parts.items() if not part.param_names.isdisjoint(changed)})

    def start(self) -> None:
        """Put every path where the problem starts it."""
        self.fill_param_rows(self.build.leaves)
        self.ensemble.start()
        self.is_at_start = True

    def require_inside(self, subject: str) -> None:
        """For the paths that have not stopped, where they are. `subject` is what a message calls one."""
        places = self.place_trees()
        self._require_inside(self._placement(places, "float64"), places, self.live, None, subject)

    def put(self, given: Places) -> None:
        """Move the paths to these places. One whose place is the same is left as it is."""
        places = _columns(len(self.build.process.components))
        is_moved = differs(places, self.place_trees())
        placement = self._placement(places, given.precision)
        self._require_inside(placement, places, is_moved, given.columns, "The x of path")

        extremes = self._extreme_trees()
        if self.ensemble.step == 0:  # then these are the starts
            extremes = [places[extreme.index] for extreme in self.build.job.scheme.kept_extremes]
        self._assign_by_name(placement.updates(self.build.job.scheme.moves, extremes, is_moved), given.columns)
        self.given_places = given.columns
        self.is_at_start = False

    def copy_rows(self, old: SteppedPaths) -> None:
        """Take over, by name, the rows of paths that have another build."""
        self.fill_param_rows(self.build.leaves)
        self.ensemble.step = old.ensemble.step
        self.given_places = old.given_places
        old_rows = old.build.job.program.rows
        names = self.build.job.program.rows.names
        shared = [name for name in names if name.role is not Role.PARAM and old_rows.get(name)]
        copies = dict(zip(shared, _columns(len(shared)), strict=True))
        self._assign_by_name(copies, old.evaluate([old_rows[name] for name in shared]))

    def copy_places(self, old: SteppedPaths, may_be_outside: bool) -> None:
        """After `copy_rows`, for walls or origins that have changed. Each path keeps its place, as the user sees it."""
        old_places = old.place_trees()
        old_extremes = old._extreme_trees()
        columns = old.evaluate(old_places + old_extremes)
        places = _columns(len(old_places))
        extremes = _columns(len(old_extremes), first=len(places))
        placement = self._placement(places, "float64")
        if not may_be_outside:
            self._require_inside(placement, places, self.live, columns, "With the new parameters, path")

        updates = placement.updates(self.build.job.scheme.moves, extremes, self.live)
        # A path that has stopped stays so, but it too is measured from the new origins.
        updates.update(placement.positions(extremes))
        self._assign_by_name(updates, columns)

    def selected(self, indices: Array) -> SteppedPaths:
        ensemble = self.ensemble.selected(indices)
        chosen = replace(self, values=self.values.selected(indices), ensemble=ensemble)
        if self.given_places is not None:
            chosen.given_places = ensemble.own_array(on_host(self.given_places)[indices])
        if self.build.process.has_random_start:  # to start again would undo the choice
            chosen.is_at_start = False
        return chosen

    def _placement(self, places: Sequence[Node], precision: str) -> Placement:
        job = self.build.job
        return Placement(job.scheme, job.program.rows, places, precision, is_start=self.ensemble.step == 0)

    def _assign_by_name(self, updates: dict[RowName, Node], columns: OwnArray) -> None:
        rows = self.build.job.program.rows
        self._assign({rows[name]: tree for name, tree in updates.items()}, columns)

    def _require_inside(
        self, placement: Placement, places: Sequence[Node], concerned: Node, columns: OwnArray | None, subject: str
    ) -> None:
        numbers = on_host(self.evaluate([placement.first_fault(concerned)], columns))[:, 0]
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


def _columns(count: int, first: int = 0) -> list[Node]:
    """The leaves that stand for columns of an array that is passed in."""
    return [placeholder(index) for index in range(first, first + count)]
