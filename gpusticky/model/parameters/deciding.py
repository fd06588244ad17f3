"""The numbers that decide what form a process takes.

A process is read at nominal values of its parameters, and what is found there holds for the others only while some
numbers keep their sign. With σ = sqrt(x + a), the wall at 0 is sticky for a > 0, and σ vanishes on it for a = 0. With
the stop x <= b, a path stops on that wall for b = 0, and before it for b > 0.

So each such number is made a tree in the parameters. Only the paths for which one is least, largest or 0 need to be
read again, to see whether they give the same form.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.features import tests_in
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import TIME, Node, apply, constant, state, total, walk
from gpusticky.model.geometry import Points
from gpusticky.model.parameters.values import Values
from gpusticky.model.process import Process
from gpusticky.model.walls import Surface, Wall

_TIE = 1e-7  # of a number's largest size, below which it may be taken for 0. `Region.is_zero_at` has the same.
_INSIDE = 1e-6  # in lengths: how far from a wall its drift is set against its σ, as in Feller's test
_NEWTON_STEPS = 2  # from a nominal point to a curved wall. One is exact for a plane or a sphere.


def ties_with_walls(process: Process, trees: Sequence[Node]) -> list[Node]:
    """For each comparison and each wall, the difference of the two sides on that wall. At 0 it tests the wall."""
    differences = []
    for tree in trees:
        differences += [test.args[0] - test.args[1] for test in tests_in(tree) if test.leaves]
    if process.particles:
        return _in_params(_ties_with_contacts(process, trees))
    found = []
    for wall in process.walls:
        found += _on_wall(process, wall, differences)
    return _in_params(found)


def deciding_numbers(process: Process, written: Sequence[Node]) -> list[Node]:
    """`written` has the process's expressions, before their tests of a wall became flags."""
    found = ties_with_walls(process, written)
    for wall in process.walls:
        if not wall.is_between_particles:
            found += _on_wall(process, wall, _behaviour(process, wall))
    found += _scales(process)
    # The shape of a wall, a direction and a power act in too many ways to list. Each of their parameters counts.
    shapes = [surface.inside for surface in process.surfaces]
    shapes += [part for surface in process.surfaces for part in surface.push or ()]
    shapes += [node.args[1] for node in walk(process.coefficients) if node.op == "^"]
    if process.stop:
        shapes.append(process.stop)
    for tree in shapes:
        found += sorted(tree.params, key=lambda leaf: leaf.name)
    return _in_params(found)


def _scales(process: Process) -> list[Node]:
    """The numbers on which it rests whether the step size and float32 will do, at one point near the start."""
    point = _middle_of(process.region.cloud())
    found = []
    for component in process.components:
        span = component.span
        found += [span.origin_tree, *map(span.position, span.walled_sides)]
        found += sorted(component.first_value.params, key=lambda leaf: leaf.name)
        found += replaced([component.sigma, derivative(component.drift, component.x)], point)
        for node in walk([component.drift]):  # either may make the drift infinite at t = 0
            if node.leaves == {TIME} and node.op in ("/", "^"):
                found += replaced(node.args, {TIME: 0.0})
    return found


def _middle_of(points: Points) -> dict[Node, Node]:
    middle = points[TIME].size // 2
    return {leaf: constant(values[middle]) for leaf, values in points.items()}


def _in_params(trees: Sequence[Node]) -> list[Node]:
    return [tree for tree in dict.fromkeys(trees) if tree.params]


def _ties_with_contacts(process: Process, trees: Sequence[Node]) -> list[Node]:
    assert process.particles is not None
    distances = sorted({pair.distance for pair in process.particles.pairs})
    found = []
    for tree in trees:
        for test in tests_in(tree):
            for side in test.args:
                if side.is_fixed:
                    found += [side - distance for distance in distances]
    return found


def _behaviour(process: Process, wall: Wall) -> list[Node]:
    """The expressions whose value on a wall says what kind of wall it is."""
    surface = wall.as_surface()
    components = [process.components[index] for index in surface.pushed]
    trees = [rate for rate in wall.rates if rate.leaves]
    for component in components:
        trees.append(component.sigma)
        for node in walk([component.drift]):
            if node.op == "/" and component.x in node.args[1].leaves:
                trees += node.args  # a pole on the wall, and its strength
    if wall.is_vanishing:
        normal = surface.shape.normal
        distance = _INSIDE * process.region.length(surface)
        drift = total(process.components[index].drift * part for index, part in normal.items())
        variance = total(apply("^", process.components[index].sigma * part, 2) for index, part in normal.items())
        moved_in = {state(index): state(index) + distance * part for index, part in normal.items()}
        # By Feller's test, paths get to the wall if 2by < σ² at a small distance y from it.
        feller = substituted(2 * drift - variance / distance, moved_in)
        trees += [drift, feller]
    return trees


def _on_wall(process: Process, wall: Wall, trees: Sequence[Node]) -> list[Node]:
    """Those of the trees that may rest on parameters there, at one point of the wall."""
    surface = wall.as_surface()
    trees = [tree for tree in trees if tree.params or surface.inside.params]
    if not trees:
        return []
    points = process.region.on(surface)
    if not points[TIME].size:
        points = process.region.cloud()
    point = _middle_of(points)
    place = wall.fixed_place
    if place:
        point[state(place.component)] = place.position
    elif surface.inside.params:
        for _ in range(_NEWTON_STEPS):
            point = _foot(surface, point)
    return replaced(trees, point)


def _foot(surface: Surface, point: dict[Node, Node]) -> dict[Node, Node]:
    """The point, moved along the normal by its gap."""
    foot = dict(point)
    gap = substituted(surface.shape.gap, point)
    for index, part in surface.shape.normal.items():
        foot[state(index)] = point[state(index)] - gap * substituted(part, point)
    return foot


def is_tie(values: Array, size: float = 0.0) -> Array:
    """Which of a number's values may be taken for 0, beside the others and `size`."""
    sizes = np.abs(values)
    largest = np.max(sizes[np.isfinite(sizes)], initial=size)
    return sizes <= _TIE * largest


class _Range(NamedTuple):
    low: float
    high: float
    has_tie: bool


@dataclass
class CheckedRanges:
    """For each deciding number, the values that are known to give the nominal form."""

    numbers: Sequence[Node]
    _ranges: dict[Node, _Range] = field(default_factory=dict)

    def paths_to_check(self, values: Values, changed: Set[str]) -> list[int]:
        paths = set()
        for number, found in self._found(values, changed):
            known = self._known(number)
            if found.min() < known.low:
                paths.add(int(np.argmin(found)))
            if found.max() > known.high:
                paths.add(int(np.argmax(found)))
            ties = is_tie(found, _size(known))
            if ties.any() and not known.has_tie:
                paths.add(int(np.argmin(np.abs(found))))
        return sorted(paths)

    def accept(self, values: Values, changed: Set[str]) -> None:
        """Once those paths have been found to give the same form."""
        for number, found in self._found(values, changed):
            known = self._known(number)
            has_tie = known.has_tie or bool(np.any(found == 0))
            self._ranges[number] = _Range(min(known.low, found.min()), max(known.high, found.max()), has_tie)

    def _found(self, values: Values, changed: Set[str]) -> Iterator[tuple[Node, Array]]:
        for number in self.numbers:
            if not number.param_names.isdisjoint(changed):
                yield number, np.nan_to_num(values.at(number))

    def _known(self, number: Node) -> _Range:
        nominal = float(np.nan_to_num(number.nominal))
        return self._ranges.get(number, _Range(nominal, nominal, nominal == 0))


def _size(known: _Range) -> float:
    return max(abs(known.low), abs(known.high))
