"""One step while it is being built: where the free move ends, and where the walls have put the path so far."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import TIME, ZERO, Node, apply, where
from gpusticky.model.feller import is_never_reached
from gpusticky.model.process import Component
from gpusticky.model.stops import always_stops
from gpusticky.model.walls import End, Surface, Wall
from gpusticky.schemes.base import Step
from gpusticky.stepping.routines.contacts import LEAST_GAP

if TYPE_CHECKING:
    from gpusticky.schemes.bridge import Bridge


class FreeMove(NamedTuple):
    """Euler's step, by component."""

    widths: list[Node]  # σ√h
    ends: list[Node]


class Motion:
    """Each move reads `after` and `gaps`, and replaces the entries that it changes."""

    def __init__(self, scheme: Bridge, step: Step) -> None:
        self.scheme = scheme
        self.step = step
        self.process = scheme.process
        self.components = scheme.process.components
        self.before = [component.x for component in self.components]
        self.coefficients = [scheme.coefficients(component, self._flags(component)) for component in self.components]
        self.widths = [local.width for local in self.coefficients]

        self.free: list[Node] = []
        for local in self.coefficients:
            if local.component.is_noisy:
                self.free.append(scheme.free_move(local))
            else:
                self.free.append(scheme.carried(step.rows, local))
        self.after = list(self.free)
        self.gaps = dict(scheme.gap_rows)  # after the step, by each named wall's flag
        # By the flag of each pair that the stop watches: the share of the step at which it touched, or `NOT_MET`.
        self.contact_shares: dict[Node, Node] = {}

        # A wall that ends every path that meets it need not push any.
        self.pushing = [wall for wall in self.process.surfaces if not always_stops(self.process, wall)]
        # The components that those walls rest on or move. Their own ends are stepped with those walls.
        self.shaped = sorted({index for wall in self.pushing for index in wall.involved})

    def _flags(self, component: Component, off: Node | None = None) -> Mapping[Node, Node]:
        """A component's coefficients are those just off its own levels, and off the wall with the flag `off`."""
        flags = dict(self.scheme.read_off)
        for level in self.process.levels:
            if level.component == component.x.index:
                flags[level.flag] = ZERO
        if off:
            flags[off] = ZERO
        return flags

    def at(self, trees: Sequence[Node], place: Sequence[Node], t: Node) -> list[Node]:
        """`trees`, with the components at `place` and the time at t."""
        changes = dict(zip(self.before, place, strict=True))
        return replaced(trees, changes | {TIME: t})

    def gap_at_end(self, surface: Surface, place: Sequence[Node]) -> Node:
        """From `place` to where the surface is at the end of the step."""
        return self.at([surface.shape.gap], place, self.scheme.end_time)[0]

    def is_on_after(self, wall: Wall) -> Node:
        """1 if the path ends the step on this wall."""
        if isinstance(wall, End):
            if is_never_reached(self.process, wall) and not wall.absorbs:  # a step may land there all the same
                return ZERO
            return apply("==", self.after[wall.component], wall.at)
        return apply("==", self.gaps[wall.flag], 0)

    def gap_before(self, surface: Surface) -> Node:
        """To a wall, at the start of the step. It is 0 only while the wall holds the path."""
        if surface.flag in self.scheme.gap_rows:
            return self.scheme.gap_rows[surface.flag]
        if surface.holds_paths:
            return surface.shape.gap
        return apply("max", surface.shape.gap, LEAST_GAP)

    def depth_word(self, surface: Surface) -> Node:
        """The word that decides how far the path went toward a surface within the step."""
        if len(surface.pushed) == 1:
            return self.scheme.sticking_word(self.components[surface.pushed[0]])
        return self.scheme.word_for(surface.flag)

    def just_inside(self, surface: Surface) -> FreeMove:
        """The free move with the coefficients just inside a wall. It differs only where they test that wall."""
        move = FreeMove(list(self.widths), list(self.free))
        for index in self.shaped:
            component = self.components[index]
            if surface.flag in component.drift.leaves | component.sigma.leaves:
                local = self.scheme.coefficients(component, self._flags(component, off=surface.flag))
                move.widths[index] = local.width
                move.ends[index] = self.scheme.free_move(local)
        return move

    def refuse(self, is_refused: Node) -> None:
        """Where that is not 0, the components that walls of any shape move stay as they were."""
        for index in self.shaped:
            self.after[index] = where(is_refused, self.before[index], self.after[index])
        levels = [level for level in self.process.levels if level.component in self.shaped]
        for flag in [wall.flag for wall in self.pushing] + [level.flag for level in levels]:
            self.gaps[flag] = where(is_refused, self.scheme.gap_rows[flag], self.gaps[flag])
        self.step.refused = where(is_refused, 1.0, self.step.refused)
