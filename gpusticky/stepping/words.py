"""The names of the random numbers that several moves share."""

from __future__ import annotations

from collections.abc import Iterable

from gpusticky.expressions.tree import Node
from gpusticky.model.process import Process
from gpusticky.model.walls import Surface, Wall
from gpusticky.stepping.layout import Layout, Noise

_SAME_NOISE = 1 - 1e-12  # a correlation above this is ±1 but for rounding


def leader_of(process: Process, index: int, among: Iterable[int]) -> int:
    """The first of these components that has the very same noise, or else `index`. They meet walls together."""
    for other in among:
        if abs(process.noise_correlation[other, index]) > _SAME_NOISE:
            return other
    return index


def sticking_name(process: Process, index: int) -> str:
    """Of the word that serves all that rests on how far a component went within the step, so that those agree."""
    leader = leader_of(process, index, range(index))
    return f"sticking of {process.components[leader].name}"


def depth_name(wall: Wall) -> str:
    """Of the word that does the same for a wall whose normal has several components."""
    return f"depth toward {wall.name}"


def reserve_depth_words(layout: Layout, process: Process) -> None:
    """All that `depth_word` may ask for."""
    for index in range(len(process.components)):
        layout.reserve_word(sticking_name(process, index))
    for wall in process.named_walls:
        layout.reserve_word(depth_name(wall))


def depth_word(process: Process, surface: Surface, noise: Noise) -> Node:
    """The word that decides how far the path went toward a surface within the step."""
    if len(surface.pushed) == 1:
        return noise[sticking_name(process, surface.pushed[0])]
    return noise[depth_name(surface)]
