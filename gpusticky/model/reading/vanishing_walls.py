"""Finding the named walls across which σ vanishes, as `sqrt(1 - x^2 - y^2)` does on the unit circle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.features import rests_on_state
from gpusticky.expressions.rewriting import rewritten
from gpusticky.expressions.tree import TIME, ZERO, Node, apply, total
from gpusticky.model.geometry import Points
from gpusticky.model.process import Process
from gpusticky.model.reading.lifting_drift import lifts_somewhere
from gpusticky.model.reading.zeros import is_root
from gpusticky.model.surfaces import Region
from gpusticky.model.walls import Surface, Wall


def _is_zero_on(tree: Node, points: Points, region: Region) -> bool:
    """Whether `tree` is 0 at all these points. A root of what is 0 but for rounding, which it magnifies, is 0 too."""

    def settled(node: Node) -> Node:
        if is_root(node) and region.is_zero_at(node.args[0], points):
            return ZERO
        return node

    tree = rewritten(tree, settled)
    if tree.is_constant:
        return tree is ZERO
    return region.is_zero_at(tree, points) or not np.any(tree.at(points))


def has_no_noise_across(wall: Surface, sigmas: Sequence[Node], points: Points, region: Region) -> bool:
    """Whether σ falls to 0 toward these points of a wall, in each component that its normal has."""
    own = [sigmas[index] for index in wall.pushed]
    if not points[TIME].size or not all(rests_on_state(sigma) for sigma in own):
        return False
    return all(_is_zero_on(sigma, points, region) for sigma in own)


def with_roots_guarded(tree: Node, walls: Sequence[Points], region: Region) -> Node:
    """`tree`, with no root of a number that is negative only just beyond one of these walls."""

    def guarded(node: Node) -> Node:
        if not is_root(node):
            return node
        radicand, *exponent = node.args
        if any(region.is_zero_at(radicand, points) for points in walls):
            return apply(node.op, apply("max", 0, radicand), *exponent)
        return node

    if walls:
        return rewritten(tree, guarded)
    return tree


def with_vanishing_walls(process: Process) -> Process:
    """Such a wall has no κ. It absorbs if the drift does not take a path off it, and is otherwise left at once."""
    sigmas = [component.sigma for component in process.components]
    changed: dict[Node, Wall] = {}
    for wall in process.surfaces:
        if all(sigmas[index].is_constant for index in wall.pushed):
            continue
        points = process.region.on(wall)
        if has_no_noise_across(wall, sigmas, points, process.region):
            absorbs = _absorbs(process, wall, points)
            changed[wall.flag] = replace(wall, kappa=ZERO, reactivity=None, is_vanishing=True, absorbs=absorbs)
    walls = tuple(changed.get(wall.flag, wall) for wall in process.named_walls)
    return replace(process, named_walls=walls)


def _absorbs(process: Process, wall: Surface, points: Points) -> bool:
    speed = _speed_off(process, wall)
    if not _is_zero_on(speed, points, process.region):
        return False
    if TIME in wall.inside.leaves:  # its points hold only at their own times, so no other time can be tried
        return True
    return not lifts_somewhere(speed, points, process.region)


def _speed_off(process: Process, wall: Surface) -> Node:
    """The rate at which the drift and the wall's own motion change `inside`."""
    drifted = total(component.drift * derivative(wall.inside, component.x) for component in process.components)
    return drifted + derivative(wall.inside, TIME)
