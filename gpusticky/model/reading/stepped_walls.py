"""Named walls of a component with a singular drift, which is stepped as Y(x) in place of x.

A length along x is Y′ times as long along Y. That goes for κ, for the reactivity, which is a speed, and for a push.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, ZERO, Node
from gpusticky.model.process import Component, Process
from gpusticky.model.reading.named_walls import WallText
from gpusticky.model.walls import Level, Surface


def in_stepped_coordinates(process: Process, texts: Mapping[str, WallText]) -> Process:
    walls = list(process.named_walls)
    for place, wall in enumerate(walls):
        if isinstance(wall, Level):
            component = process.components[wall.component]
            walls[place] = replace(wall, kappa=wall.kappa * substituted(_slope(component), {component.x: wall.at}))
        elif isinstance(wall, Surface):
            walls[place] = _surface(process, wall, texts[wall.name])
    return replace(process, named_walls=tuple(walls))


def _slope(component: Component) -> Node:
    """Y′, as a function of Y."""
    if component.coordinate:
        return component.coordinate.slope(component.x + component.span.origin)
    return ONE


def _surface(process: Process, wall: Surface, text: WallText) -> Surface:
    slopes = [_slope(component) for component in process.components]
    if isinstance(text.get("push"), dict) and wall.push:
        return replace(wall, push=tuple(part * slope for part, slope in zip(wall.push, slopes, strict=True)))
    if wall.push or all(slopes[index] is ONE for index in wall.pushed):  # a conormal is the same in any coordinates
        return wall

    if len(wall.pushed) == 1:
        slope = slopes[wall.pushed[0]]
        if _is_infinite(wall.kappa):
            kappa = wall.kappa
        else:
            kappa = wall.kappa * slope
        return replace(wall, kappa=kappa, reactivity=wall.reactivity and wall.reactivity * slope)
    if wall.holds_paths:  # a run refuses it
        return wall

    # The normal in x has the parts Y′ ∂g/∂Y, and a move along it is Y′ times as long in Y.
    push = [ZERO] * len(slopes)
    for index in wall.pushed:
        push[index] = slopes[index] * slopes[index] * derivative(wall.inside, process.components[index].x)
    return replace(wall, push=tuple(push))


def _is_infinite(kappa: Node) -> bool:
    return kappa.is_constant and kappa.value == float("inf")
