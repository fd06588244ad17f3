"""Named walls of a component with a singular drift, which is stepped as Y(x) in place of x.

A length along x is Y′ times as long along Y. That goes for κ, for the reactivity, which is a speed, and for a push.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, ZERO, Node, constant
from gpusticky.model.process import Component, Process
from gpusticky.model.reading.named_walls import WallText
from gpusticky.model.walls import Level, Surface, Wall


def in_stepped_coordinates(process: Process, texts: Mapping[str, WallText]) -> Process:
    changed: dict[Node, Wall] = {}
    for level in process.levels:
        changed[level.flag] = _level(process, level)
    for surface in process.surfaces:
        changed[surface.flag] = _surface(process, surface, texts[surface.name])
    walls = tuple(changed.get(wall.flag, wall) for wall in process.named_walls)
    return replace(process, named_walls=walls)


def _level(process: Process, level: Level) -> Level:
    component = process.components[level.component]
    slope = substituted(_slope(component), {component.x: level.position})
    return replace(level, kappa=level.kappa * slope)


def _slope(component: Component) -> Node:
    """Y′, as a function of Y."""
    if component.coordinate:
        return component.coordinate.slope(component.x + component.span.origin)
    return ONE


def _surface(process: Process, wall: Surface, text: WallText) -> Surface:
    slopes = [_slope(component) for component in process.components]
    if wall.push:
        is_conormal = not isinstance(text.get("push"), dict)
        if is_conormal:  # that is the same in any coordinates
            return wall
        stretched = tuple(part * slope for part, slope in zip(wall.push, slopes, strict=True))
        return replace(wall, push=stretched)

    if all(slopes[index] is ONE for index in wall.pushed):
        return wall
    if len(wall.pushed) == 1:
        return _with_rates_times(wall, slopes[wall.pushed[0]])
    if wall.holds_paths:  # a run refuses it
        return wall

    # The normal in x has the parts Y′ ∂g/∂Y, and a move along it is Y′ times as long in Y.
    push = [ZERO] * len(slopes)
    for index in wall.pushed:
        push[index] = slopes[index] * slopes[index] * derivative(wall.inside, process.components[index].x)
    return replace(wall, push=tuple(push))


def _with_rates_times(wall: Surface, slope: Node) -> Surface:
    if wall.kappa is not constant(math.inf):
        wall = replace(wall, kappa=wall.kappa * slope)
    if wall.reactivity is not None:
        wall = replace(wall, reactivity=wall.reactivity * slope)
    return wall
