"""The forms of problem whose error does not fall smoothly as h."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusticky.expressions.features import jumps_in, kinks_in
from gpusticky.expressions.tree import TIME, ZERO, Node, walk
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.model import Model
from gpusticky.model.outcome import components_in
from gpusticky.model.process import Component, Process
from gpusticky.model.stops import crossings_of
from gpusticky.model.walls import Kind, Surface
from gpusticky.schemes.registry import has_correlated_test
from gpusticky.schemes.warnings import sigma_jumps, tests_the_state

PROPER_WALL = 'A wall does this properly: --stop "x >= 1" ends a path there, and highest(x) tells whether it got there.'


def _flag_components(model: Model) -> Iterator[Component]:
    """Those with no noise that add up a test of the state, and that something then tests in turn."""
    trees = [*model.question.trees, *model.process.coefficients, model.process.stop or ZERO]
    sharp = [node for node in walk(trees) if node.op in ("exp", "tanh")] + [
        node for tree in trees for node in jumps_in(tree) + kinks_in(tree)
    ]
    for each in model.process.components:
        is_tested = any(each.x in node.leaves for node in sharp) or any(wall.exists for wall in each.walls)
        if (
            not each.is_noisy
            and is_tested
            and any(_is_random(model.process, part) for part in jumps_in(each.drift) + kinks_in(each.drift))
        ):
            yield each


def faked_barriers(model: Model) -> list[str]:
    return [
        f"{each.name} marks whether a level was passed, but sees only the ends of steps"
        for each in _flag_components(model)
    ]


def half_order_causes(model: Model, scheme: str) -> Iterator[str]:
    """Each is a clause that says why the error may fall only as √h."""
    process = model.process
    yield from faked_barriers(model)
    yield from (f"the sigma of {each.name} jumps" for each in sigma_jumps(model) if scheme == "bridge")
    for each in process.components if scheme != "bridge" else ():
        if (
            each.is_noisy
            and each.walls_of(Kind.STICKY)
            and any(TIME in part.leaves for part in jumps_in(each.sigma) + kinks_in(each.sigma))
        ):
            yield f"the sigma of {each.name} switches, and may leave paths in a wall's boundary layer"
    for wall in process.walls:
        if any(map(tests_the_state, wall.coefficients[isinstance(wall, Surface) :])):
            yield f"the kappa of the wall {wall.name} jumps along it"
    for surface in (each for each in process.surfaces if each.reactivity):
        # What such a wall absorbs rests on the density within a step of it, which a mirror misses by a share √h.
        is_flat = not any(part.leaves for part in surface.shape.normal.values()) or len(surface.pushed) == 1
        pushed = [process.components[index] for index in surface.pushed]
        if (
            not is_flat
            or TIME in surface.inside.leaves
            or any(each.drift is not ZERO or each.sigma.leaves for each in pushed)
        ):
            yield f"the wall {surface.name} absorbs in part, and it curves or moves, or the coefficients vary beside it"
    sticky = [each.x.index for each in process.components if each.walls_of(Kind.STICKY)]
    if np.any(np.abs(np.triu(process.noise_correlation[np.ix_(sticky, sticky)], 1)) > 0.9):
        yield "components with sticky walls have nearly the same noise"
    if scheme == "bridge" and (
        has_correlated_test(process)
        or (
            process.correlation
            and any(leaf.op == "contact" for each in process.components for leaf in each.sigma.leaves)
        )
    ):
        yield "a sigma tests a wall whose noise it is correlated with"
    if any(leaf.index // 2 in surface.pushed for leaf in model.extremes for surface in process.surfaces):
        yield "highest or lowest is taken beside a wall of any shape"
    if process.stop:
        crossings = crossings_of(process)
        is_joint = any(
            node.op == "*" and all(_has_part(arg, [each.part for each in crossings]) for arg in node.args)
            for node in walk([process.stop])
        )
        if is_joint or (process.particles and crossings):
            yield (
                "the stop holds on only a part of a surface"
                if is_joint
                else "the stop is a distance between bonded particles"
            )
        elif any(
            part not in [each.part for each in crossings] and tests_the_state(part) and part.op != "!="
            for part in jumps_in(process.stop)
        ):
            yield "the stop is tested only at the ends of steps"


def _has_part(tree: Node, parts: list[Node]) -> bool:
    return any(node in parts for node in walk([tree]))


def _is_random(process: Process, tree: Node) -> bool:
    involved, trees = list[Component](), [tree]
    while len(found := components_in(process, trees)) > len(involved):
        involved = found
        trees = [tree, *(each.drift for each in found)]
    return any(each.is_noisy or each.start_law for each in involved) or any(
        leaf.op == "contact" for each in trees for leaf in each.leaves
    )


def untimed_jump_rate(model: Model, points: Points, outcome: np.ndarray) -> float:
    """Times h, about the error from a jump whose time a component with no randomness sets. Steps cannot end on it."""
    process, rate = model.process, 0.0

    def swing(tree: Node) -> float:
        is_untimed = any(part.leaves - {TIME} and not _is_random(process, part) for part in jumps_in(tree))
        return float(np.ptp(np.nan_to_num(values_at([tree], points)[0]))) if is_untimed else 0.0

    spread = float(np.nanstd(outcome))
    for each in process.components:
        own = float(np.std(points[each.x])) or each.span.length
        rate += (swing(each.drift) / own + swing(each.sigma * each.sigma) / own**2) * max(spread, own)
    return rate + swing(model.question.running) + swing(model.question.discount) * float(np.nanmean(np.abs(outcome)))
