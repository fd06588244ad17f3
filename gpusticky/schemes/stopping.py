"""Where and when, within a step, a path's stop first holds.

Each inequality of the stop, and each wall that it names, is a surface that the path may have met between the ends of
the step. If it has, and the stop holds there, the path ends on that surface.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from gpusticky.expressions.rewriting import replaced, rewritten
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, apply, constant, state, when, where
from gpusticky.model.process import Process
from gpusticky.model.stops import Crossing
from gpusticky.model.surfaces import Region
from gpusticky.model.walls import End, Level, Surface
from gpusticky.schemes.bridge_rule import meeting_chance, meeting_share

# A path ends this share of its size beyond an inequality's surface, so that rounding cannot undo the inequality.
BEYOND = {"float32": 1e-6, "float64": 1e-10}


class Approach(NamedTuple):
    """One step, seen from one surface of the stop."""

    crossing: Crossing
    before: Node  # the signed gap at the start
    after: Node
    end: Sequence[Node]  # the components that have that gap
    width: Node  # of a step along the normal
    is_met: Node


class Ending(NamedTuple):
    stops: Node
    share: Node  # of the step that passed
    place: list[Node]  # the components
    touched: dict[Node, Node]  # by its flag, whether the path stopped on meeting a wall


def is_met(v: Node, before: Node, after: Node, width: Node) -> Node:
    """A larger v meets a surface sooner, as it sticks sooner, so that one word can serve both."""
    return apply(">", v, 2 - 2 * Routine(meeting_chance, (), 16)(before, after, ONE / width))


def with_its_wall(approach: Approach, approaches: Sequence[Approach], region: Region) -> Approach:
    """An inequality whose surface is a wall is met when that wall is. The step's end, once mirrored, hides that."""
    for other in () if approach.crossing.wall else approaches:
        _, surface, wall = other.crossing
        if isinstance(wall, Surface) and region.is_zero_at(approach.crossing.surface.inside, region.on(surface)):
            return approach._replace(is_met=other.is_met)
    return approach


def _meeting_place(process: Process, approach: Approach, share: Node, t: Node, precision: str) -> list[Node]:
    _, surface, wall = approach.crossing
    axes = [each.x for each in process.components]
    place = [x + share * (end - x) for x, end in zip(axes, approach.end, strict=True)]
    if isinstance(wall, End | Level):
        place[wall.component] = constant(wall.at)
        return place
    size = sum((apply("abs", place[i]) + process.components[i].span.length for i in surface.pushed), ZERO)
    beyond = ZERO if wall else where(apply("<", approach.before, 0), -size, size) * BEYOND[precision]
    for _ in range(1 if surface.shape.is_exact else 3):
        gap, *normal = replaced(
            [surface.shape.gap, *surface.shape.normal.values()], {**dict(zip(axes, place, strict=True)), TIME: t}
        )
        for index, part in zip(surface.pushed, normal, strict=True):
            place[index] = place[index] - (gap + beyond) * part
    for each in process.components:
        for end in (end for end in each.walls if end.exists):
            place[each.x.index] = apply("min" if end.side else "max", place[each.x.index], end.at)
    return place


def _value_once_met(approach: Approach) -> Node:
    part = approach.crossing.part
    if approach.crossing.wall or part.op in ("==", "!="):
        return ZERO if part.op == "!=" else ONE
    return apply("<=", approach.before, 0)


def ending(
    process: Process,
    approaches: Sequence[Approach],
    after: Sequence[Node],
    flags: tuple[Mapping[Node, Node], Mapping[Node, Node]],
    dt: Node,
    live: Node,
    precision: str,
) -> Ending:
    """`after` has the components at the end of the step, and `flags` the walls' at its start and at its end."""
    assert process.stop is not None
    axes = list(map(state, range(len(after))))
    (at_end,) = replaced(
        [process.stop], {**dict(zip(axes, after, strict=True)), **flags[1], TIME: TIME + dt * (1 + 1e-6)}
    )
    stops, share, place, touched = at_end, ONE, list(after), dict[Node, Node]()
    throughout = {flag: flags[0][flag] * flags[1][flag] for flag in flags[0]}
    for approach in approaches:
        own_share = Routine(meeting_share, (), 24)(apply("abs", approach.before), approach.after, approach.width)
        t = TIME + own_share * dt
        own_place = _meeting_place(process, approach, own_share, t, precision)
        there = {
            **dict(zip(axes, own_place, strict=True)),
            **throughout,
            TIME: t,
            approach.crossing.part: _value_once_met(approach),
        }
        (holds,) = replaced([process.stop], there)
        is_first = where(approach.is_met, apply("!=", holds, 0) * apply("<=", own_share, share), 0.0)
        stops, share = where(is_first, 1.0, stops), where(is_first, own_share, share)
        place = [where(is_first, new, old) for new, old in zip(own_place, place, strict=True)]
        touched = {flag: where(is_first, 0.0, each) for flag, each in touched.items()}
        if approach.crossing.wall:
            touched[approach.crossing.part] = is_first
    if not approaches:
        return Ending(stops, share, place, touched)
    is_any = apply(">", live * reduce(Node.__add__, (each.is_met for each in approaches)), 0)
    return Ending(
        when(is_any, stops, at_end),
        when(is_any, share, 1.0),
        [when(is_any, new, old) for new, old in zip(place, after, strict=True)],
        {flag: when(is_any, each, 0.0) for flag, each in touched.items()},
    )


def with_rounded_equalities(tree: Node, process: Process, live: Node, precision: str) -> Node:
    """A path that has stopped is on its surface only to rounding, and `x == 1` should hold there."""

    def change(node: Node) -> Node:
        used = [leaf.index for leaf in node.leaves if leaf.op in ("x", "extreme")]
        if node.op not in ("==", "!=") or not used:
            return node
        a, b = node.args
        size = apply("abs", a) + apply("abs", b) + min(each.span.length for each in process.components)
        return where(
            live, node, apply("<=" if node.op == "==" else ">", apply("abs", a - b), 20 * BEYOND[precision] * size)
        )

    return rewritten(tree, change)
