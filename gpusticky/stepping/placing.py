"""Between a path's rows and its place as the user measures it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, STOPPED, TIME, ZERO, Node, apply, constant, is_finite, state, where
from gpusticky.model.process import Component, Process
from gpusticky.model.walls import Wall
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.layout import LIVE, STOP_TIME, RowName, Rows, component_name, gap_name
from gpusticky.stepping.moves.surfaces import MISS_IN_WIDTHS
from gpusticky.stepping.routines.particles import MISS
from gpusticky.stepping.step import Move, layout_of

# A point is on a wall if it is within so many roundings of it, both of the given numbers and of the run's own.
_ROUNDINGS = 4
_BESIDE_ZERO = 1e-12  # of the length that a path moves, for a wall at 0, where nothing rounds
_PROJECTIONS = 2  # times what a step's projection may miss by, so that every place that a step leaves is accepted


def user_place(component: Component, x: Node) -> Node:
    """A component's value x as the user measures it. On a wall that is exactly the wall's place."""
    place = substituted(component.measured, {component.x: x})
    for wall in component.walls:
        if wall.exists:
            place = where(apply("==", x, wall.position), wall.user_position, place)
    return place


def start_place(component: Component) -> Node:
    """At t = 0. A fixed start is exact, and not rounded to the working precision."""
    if component.start_law:
        return user_place(component, component.x)
    return component.start_formula or constant(component.start)


class Fault(NamedTuple):
    occurs: Node
    what: str  # a clause about the place, such as "is outside the wall rim"


class Placement:
    """The rows of a path that is put at a place. They are the starts that the moves declare, from there and then."""

    def __init__(self, stepper: Stepper, rows: Rows, places: Sequence[Node], precision: str, is_start: bool) -> None:
        """`places` has a tree for each component, as the user measures it. They were given in this `precision`."""
        self._given_rounding = _ROUNDINGS * float(np.finfo(precision).eps)
        self._own_rounding = _ROUNDINGS * float(np.finfo(stepper.precision).eps)
        self._is_start = is_start
        self._stepper = stepper
        self._process = stepper.process
        self._rows = rows
        self.faults: list[Fault] = []
        # Each leaf of the model at the new place. The time is the present one, so it stays a leaf.
        self._leaves: dict[Node, Node] = {TIME: TIME, STOPPED: ZERO}
        for component, place in zip(self._process.components, places, strict=True):
            self._put(component, place)
        if self._process.particles:
            for pair in self._process.particles.pairs:
                self._leaves[pair.gap] = self._there(pair.gap)
        for wall in self._process.named_walls:
            self._leaves[wall.flag] = self._is_on(wall)

    def first_fault(self, is_checked: Node) -> Node:
        """1 for the first of `faults`, 2 for the second, and so on; 0 for none."""
        number = ZERO
        for index, fault in reversed(list(enumerate(self.faults, 1))):
            number = where(fault.occurs, index, number)
        return where(is_checked, number, 0.0)

    def updates(self, moves: Sequence[Move], extremes: Sequence[Node], is_put: Node) -> dict[RowName, Node]:
        """Each row of the step. Where `is_put` is 0 it stays as it is.

        `extremes` has each kept extreme so far, as the user measures it.
        """
        starts = layout_of(moves, self._leaves | self._extremes(extremes)).rows()
        updates = {}
        for name, start in zip(starts.names, starts.starts, strict=True):
            updates[name] = where(is_put, start, self._rows[name])
        if LIVE in updates:
            was_or_is_live = apply("max", self._rows[LIVE], updates[LIVE])
            updates[STOP_TIME] = where(was_or_is_live, TIME, self._rows[STOP_TIME])
        return updates

    def positions(self, extremes: Sequence[Node]) -> dict[RowName, Node]:
        """The rows that are measured from an origin: the components and their extremes."""
        found = {component_name(component): self._leaves[component.x] for component in self._process.components}
        reached = self._extremes(extremes)
        return found | {kept.name: reached[kept.leaf] for kept in self._stepper.kept_extremes}

    def _extremes(self, so_far: Sequence[Node]) -> dict[Node, Node]:
        """With the new place counted in."""
        found = {}
        for kept, place in zip(self._stepper.kept_extremes, so_far, strict=True):
            component = kept.component
            found[kept.leaf] = kept.further(component.from_origin(place), self._leaves[component.x])
        return found

    def _there(self, tree: Node) -> Node:
        return substituted(tree, {component.x: self._leaves[component.x] for component in self._process.components})

    def _rounding(self, component: Component, x: Node) -> Node:
        """How far rounding may have moved a value x of a component, which is measured from the origin."""
        given = apply("abs", x + component.span.origin_tree)
        return self._given_rounding * given + self._own_rounding * apply("abs", x)

    def _put(self, component: Component, place: Node) -> None:
        self.faults.append(Fault(1 - is_finite(place), f"has a {component.name} that is not a finite number"))
        least_margin = _BESIDE_ZERO * component.span.length
        x = component.from_origin(place)
        for wall in component.walls:
            self._leaves[wall.flag] = ZERO
            if not wall.exists:
                continue
            # A run reports a path on this wall at its exact place, so the run's own rounding plays no part.
            gap = wall.inward * (place - wall.user_position)
            margin = self._given_rounding * apply("abs", wall.user_position) + least_margin
            self._leaves[wall.flag] = apply("<=", apply("abs", gap), margin)
            x = where(self._leaves[wall.flag], wall.position, x)
            self.faults.append(Fault(apply("<", gap, -margin), f"is outside the {wall.name} wall of {component.name}"))
        for _, inner in self._process.inner_places:
            if inner.component == component.x.index:
                margin = self._rounding(component, inner.position) + least_margin
                x = where(apply("<=", apply("abs", x - inner.position), margin), inner.position, x)
        self._leaves[component.x] = x

    def _is_on(self, wall: Wall) -> Node:
        """A wall that cannot hold a path has it only if it had it before. At the start, a wall needs a κ for that."""
        place = wall.fixed_place
        if place:
            touches = apply("==", self._leaves[state(place.component)], place.position)
        else:
            touches = self._touches(wall)
        can_hold = wall.holds_paths
        if self._is_start:
            can_hold = wall.kappa is not ZERO
        if can_hold:
            return touches
        was_on = apply("==", self._rows[gap_name(wall)], 0)
        return where(was_on, touches, 0.0)

    def _touches(self, wall: Wall) -> Node:
        surface = wall.as_surface()
        particles = self._process.particles
        if particles:
            pair = particles.pairs[wall.flag.index]
            gap = self._leaves[pair.gap]
            allowed_miss = MISS * min(particles.diameters)
            outside = f"has the particles {pair.first} and {pair.second} overlapping"
        else:
            gap = self._there(surface.shape.gap)
            allowed_miss = MISS_IN_WIDTHS * self._process.region.length(surface) / math.sqrt(self._stepper.steps)
            outside = f"is outside the wall {wall.name}"
        margin = constant(allowed_miss)
        for index in surface.pushed:
            margin += self._rounding(self._process.components[index], self._leaves[state(index)])
        margin *= _PROJECTIONS

        self.faults.append(Fault(1 - apply(">=", gap, -margin), outside))
        if particles and particles.is_link(pair):
            apart = f"has the linked particles {pair.first} and {pair.second} apart"
            self.faults.append(Fault(apply(">", gap, margin), apart))
        return apply("<=", gap, margin)


def differs(places: Sequence[Node], others: Sequence[Node]) -> Node:
    """1 where some component is not the same."""
    tests = [apply("!=", place, other) for place, other in zip(places, others, strict=True)]
    return reduce(lambda so_far, test: apply("max", so_far, test), tests)


def place_params(process: Process) -> frozenset[str]:
    """The parameters on which it rests where a path is, which walls it is on, or whether it has stopped."""
    trees = [wall.as_surface().inside for wall in process.walls if not wall.is_between_particles]
    trees += [component.measured for component in process.components]
    trees.append(process.stop or ONE)
    return frozenset[str]().union(*(tree.param_names for tree in trees))
