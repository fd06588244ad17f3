"""Between a path's rows and its place as the user measures it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, STOPPED, TIME, ZERO, Node, apply, constant, state, total, where
from gpusticky.model.domain import SIDES
from gpusticky.model.process import Component, Process
from gpusticky.model.walls import Wall
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.layout import LIVE, STOP_TIME, RowName, Rows, component_name, gap_name
from gpusticky.stepping.moves.surfaces import MISS_IN_WIDTHS
from gpusticky.stepping.routines.particles import MISS
from gpusticky.stepping.step import Move, layout_of

# A given point may have been through float32, whatever the precision of the run. It is on a wall if it is within
# this share of its own size of it, and beside 0 within the second share of the length that a path moves.
_ROUNDING = float(np.finfo(np.float32).eps)
_ROUNDING_AT_ZERO = 1e-12
_MARGIN = 8  # roundings that a step's projection onto a curved wall may add
_MISSES = 2  # times what that projection may miss by, so that every place that a step leaves is accepted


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

    def __init__(self, stepper: Stepper, rows: Rows, places: Sequence[Node]) -> None:
        """`places` has a tree for each component, as the user measures it."""
        self._stepper = stepper
        self._process = stepper.process
        self._rows = rows
        self.faults: list[Fault] = []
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
            stays_stopped = (1 - self._rows[LIVE]) * (1 - updates[LIVE])
            updates[STOP_TIME] = where(stays_stopped, self._rows[STOP_TIME], TIME)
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

    def _put(self, component: Component, place: Node) -> None:
        is_finite = apply("==", apply("*", place, 0), 0)
        self.faults.append(Fault(1 - is_finite, f"has a {component.name} that is not a finite number"))
        x = component.from_origin(place)
        for side in SIDES:
            wall = component.walls[side]
            self._leaves[wall.flag] = ZERO
            if not wall.exists:
                continue
            gap = wall.inward * (place - wall.user_position)
            margin = _ROUNDING * apply("abs", wall.user_position) + _ROUNDING_AT_ZERO * component.span.length
            self._leaves[wall.flag] = apply("<=", gap, margin)
            x = where(self._leaves[wall.flag], wall.position, x)
            self.faults.append(Fault(apply("<", gap, -margin), f"is outside the {wall.name} wall of {component.name}"))
        for level in self._process.levels:
            if level.component == component.x.index:
                size = apply("abs", level.position) + apply("abs", level.position + component.span.origin_tree)
                margin = _ROUNDING * size + _ROUNDING_AT_ZERO * component.span.length
                x = where(apply("<=", apply("abs", x - level.position), margin), level.position, x)
        self._leaves[component.x] = x

    def _is_on(self, wall: Wall) -> Node:
        """As at the start, a path is on a wall only if that has a κ, or if the path was on it already."""
        place = wall.fixed_place
        if place:
            touches = apply("==", self._leaves[state(place.component)], place.position)
        else:
            touches = self._touches(wall)
        if wall.kappa is not ZERO:
            return touches
        return touches * apply("==", self._rows[gap_name(wall)], 0)

    def _touches(self, wall: Wall) -> Node:
        surface = wall.as_surface()
        particles = self._process.particles
        if particles:
            pair = particles.pairs[wall.flag.index]
            gap = self._leaves[pair.gap]
            miss = MISS * min(particles.diameters)
            outside = f"has the particles {pair.first} and {pair.second} overlapping"
        else:
            gap = self._there(surface.shape.gap)
            miss = MISS_IN_WIDTHS * self._process.region.length(surface) / math.sqrt(self._stepper.steps)
            outside = f"is outside the wall {wall.name}"
        size = total(_size_of(self._process.components[index]) for index in surface.pushed)
        margin = _MARGIN * _ROUNDING * self._there(size) + _MISSES * miss

        self.faults.append(Fault(1 - apply(">=", gap, -margin), outside))
        if particles and particles.is_link(pair):
            apart = f"has the linked particles {pair.first} and {pair.second} apart"
            self.faults.append(Fault(apply(">", gap, margin), apart))
        return apply("<=", gap, margin)


def _size_of(component: Component) -> Node:
    """Of the numbers that its place has been through."""
    return apply("abs", component.x) + apply("abs", component.span.origin_tree)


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
