"""A path part of the way through a step, as trees: where the moves so far have put it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, apply, where
from gpusticky.model.feller import is_never_reached
from gpusticky.model.process import Component, Process
from gpusticky.model.walls import Surface, Wall
from gpusticky.stepping.coefficients import Coefficients, Stepper
from gpusticky.stepping.layout import LIVE, RowName, Rows
from gpusticky.stepping.routines.contacts import LEAST_GAP


class Innovation(NamedTuple):
    """An increment with the mean 0 that follows one component's move. A control variate is made of them."""

    component: Component
    tree: Node


@dataclass
class State:
    """A move takes a `copy`, replaces the entries that it changes, and returns that. Lists are by component."""

    stepper: Stepper
    rows: Rows  # gives, by its name, the value that a row had before the step

    # The path after the moves so far.
    after: list[Node]
    gaps: dict[Node, Node]  # by each named wall's flag
    updates: dict[RowName, Node] = field(default_factory=dict)  # of the other rows that have changed

    # Euler's step, as the free move of the bridge scheme leaves it for the walls.
    free: list[Node] = field(default_factory=list)  # where it ends
    normals: list[Node] = field(default_factory=list)  # ξ, its noise over its width

    # By the flag of each pair that the stop watches: the share of the step at which it touched, or `NOT_MET`.
    contact_shares: dict[Node, Node] = field(default_factory=dict)

    # What the sums along a path need to know of the step.
    share: Node = ONE  # of the step that passed before the path stopped
    refused: Node = ZERO  # 1 if the path had to stay where it was
    singular: Node = ZERO  # 1 if it met walls that depend on each other
    innovations: list[Innovation] = field(default_factory=list)

    @classmethod
    def unmoved(cls, stepper: Stepper, rows: Rows) -> State:
        """The path at the start of a step."""
        place = [component.x for component in stepper.process.components]
        return cls(stepper, rows, after=place, gaps=dict(stepper.gap_rows))

    def copy(self) -> State:
        return replace(
            self,
            after=list(self.after),
            gaps=dict(self.gaps),
            updates=dict(self.updates),
            free=list(self.free),
            normals=list(self.normals),
            contact_shares=dict(self.contact_shares),
            innovations=list(self.innovations),
        )

    @property
    def process(self) -> Process:
        return self.stepper.process

    @property
    def components(self) -> tuple[Component, ...]:
        return self.stepper.process.components

    @property
    def before(self) -> list[Node]:
        """The components at the start of the step."""
        return self.stepper.place

    @property
    def live(self) -> Node:
        """1 if the path had not stopped before this step."""
        return self.rows.get(LIVE) or ONE

    @property
    def coefficients(self) -> list[Coefficients]:
        """Those of the free move."""
        return self.stepper.free_coefficients

    @property
    def widths(self) -> list[Node]:
        """σ√h of the free move."""
        return [local.width for local in self.coefficients]

    def at(self, trees: Sequence[Node], place: Sequence[Node], t: Node) -> list[Node]:
        """`trees`, with the components at `place` and the time at t."""
        changes = dict(zip(self.before, place, strict=True))
        changes[TIME] = t
        return replaced(trees, changes)

    def gap_before(self, surface: Surface) -> Node:
        """To a wall, at the start of the step. It is 0 only while the wall holds the path."""
        if surface.flag in self.stepper.gap_rows:
            return self.stepper.gap_rows[surface.flag]
        if surface.holds_paths:
            return surface.shape.gap
        return apply("max", surface.shape.gap, LEAST_GAP)

    def gap_at_end(self, surface: Surface, place: Sequence[Node]) -> Node:
        """From `place` to where the surface is at the end of the step."""
        (gap,) = self.at([surface.shape.gap], place, self.stepper.end_time)
        return gap

    def is_on_after(self, wall: Wall) -> Node:
        """1 if the path ends the step on this wall."""
        if wall.is_named:
            return apply("==", self.gaps[wall.flag], 0)
        if is_never_reached(self.process, wall) and not wall.absorbs:  # a step may land there all the same
            return ZERO
        place = wall.fixed_place
        assert place is not None
        return apply("==", self.after[place.component], place.position)

    def refuse(self, is_refused: Node) -> None:
        """Where that is not 0, the components that walls of any shape move stay as they were."""
        shaped = self.stepper.shaped
        for index in shaped:
            self.after[index] = where(is_refused, self.before[index], self.after[index])

        walls: list[Wall] = list(self.stepper.pushing)
        for wall in self.process.named_walls:
            if wall.fixed_place and wall.fixed_place.component in shaped:
                walls.append(wall)
        for wall in walls:
            self.gaps[wall.flag] = where(is_refused, self.stepper.gap_rows[wall.flag], self.gaps[wall.flag])
        self.refused = where(is_refused, 1.0, self.refused)
