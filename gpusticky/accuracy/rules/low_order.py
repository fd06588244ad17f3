"""The forms of problem whose error does not fall smoothly as h."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from gpusticky.expressions.features import jumps_in, kinks_in
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, constant, walk
from gpusticky.model.clearances import meet_at_a_slant, points_on
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.model import Model
from gpusticky.model.outcome import components_in
from gpusticky.model.process import Component, Process
from gpusticky.model.reading.vanishing_walls import has_no_noise_across
from gpusticky.model.stops import crossings_of
from gpusticky.model.walls import Kind, Level, Surface, Wall
from gpusticky.schemes.limits import joint_contact_limits
from gpusticky.schemes.registry import has_correlated_test, sticky_correlations
from gpusticky.schemes.warnings import sigma_jumps, tests_the_state

_USUAL_STEPS = 16  # of the middle level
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
    yield from faked_barriers(model)
    yield from _from_sigmas(model, scheme)
    yield from _from_walls(model)
    yield from _from_stop(model.process)


def _from_sigmas(model: Model, scheme: str) -> Iterator[str]:
    process = model.process
    if scheme == "bridge":
        yield from (f"the sigma of {each.name} jumps" for each in sigma_jumps(model))
        tests_a_named_wall = any(leaf.op == "contact" for each in process.components for leaf in each.sigma.leaves)
        if has_correlated_test(process) or (process.correlation and tests_a_named_wall):
            yield "a sigma tests a wall whose noise it is correlated with"
        return
    for each in process.components:
        switches = any(TIME in part.leaves for part in jumps_in(each.sigma) + kinks_in(each.sigma))
        if switches and each.is_noisy and each.walls_of(Kind.STICKY):
            yield f"the sigma of {each.name} switches, and may leave paths in a wall's boundary layer"


def _from_walls(model: Model) -> Iterator[str]:
    process = model.process
    for wall in process.walls:
        if _jumps_along(wall):
            yield f"the kappa of the wall {wall.name} jumps along it"
        if isinstance(wall, Level):
            yield from _from_level(model, wall)
        if isinstance(wall, Surface) and wall.reactivity and _is_met_askew(process, wall):
            yield f"the wall {wall.name} absorbs in part and is not the same all along, and the noise is not isotropic"
        if isinstance(wall, Surface):
            yield from _from_push(model, wall)
    if np.any(np.abs(sticky_correlations(process)) > 0.9):
        yield "components with sticky walls have nearly the same noise"
    shaped = {index for surface in process.surfaces if not surface.is_fixed_value for index in surface.pushed}
    if any(leaf.index // 2 in shaped for leaf in model.extremes):
        yield "highest or lowest is taken beside a wall that slants, curves or moves"


def _from_push(model: Model, wall: Surface) -> Iterator[str]:
    """A component with no noise adds up a wall's pushes, each as large as a step's width. A test of it sees that."""
    trees = [*model.question.trees, *model.process.coefficients, model.process.stop or ZERO]
    tested = {leaf for tree in trees for test in jumps_in(tree) for leaf in test.leaves}
    for component, part in zip(model.process.components, wall.push or (), strict=False):
        if part is not ZERO and not component.is_noisy and component.x in tested:
            yield f"{component.name} is tested, and moves by the pushes of the wall {wall.name}"


def _jumps_along(wall: Wall) -> bool:
    if not isinstance(wall, Surface):
        return any(map(tests_the_state, wall.coefficients))
    # A conormal push is made from the normal, whose tests only guard it far from the wall.
    guards = {test for part in wall.shape.normal.values() for test in jumps_in(part)}
    tests = {test for tree in wall.coefficients[1:] for test in jumps_in(tree)}
    return any(map(tests_the_state, tests - guards))


def _is_met_askew(process: Process, surface: Surface) -> bool:
    """Whether a path that heads for the wall also moves along it, on average, to where the wall acts otherwise."""
    sigmas = {process.components[index].sigma for index in surface.pushed}
    is_correlated = np.count_nonzero(process.noise_correlation[list(surface.pushed)]) > len(surface.pushed)
    normal: Iterable[Node]
    if len(surface.pushed) > 1:
        normal = surface.shape.normal.values()
    else:
        normal = ()
    varies = any(leaf.op == "x" for tree in (*normal, *sigmas, surface.reactivity or ZERO) for leaf in tree.leaves)
    return varies and bool(is_correlated or len(sigmas) > 1)


def _from_level(model: Model, level: Level) -> Iterator[str]:
    """The expected outcome has a kink at a level that sticks or is skew, so a step from beside it may be off by h."""
    process = model.process
    component = process.components[level.component]
    is_skew = level.skew is not constant(0.5)

    def beside(tree: Node, share: float = 0.0) -> np.ndarray:
        place = level.at + share * max(abs(level.at), component.span.length)
        return process.domain.inside(substituted(tree, {level.flag: 0.0}), component.span, place)

    sigma = np.abs(beside(component.sigma))
    jump = np.ptp([beside(component.drift, share) for share in (-1e-9, 0, 1e-9)], axis=0)
    if (is_skew or level.holds_paths) and np.any(jump * math.sqrt(model.time) > 1e-4 * sigma):
        yield f"the drift of {component.name} jumps at the level {level.name}"
    # A level that sticks is seldom crossed within a step, once σ√h is below κ.
    is_crossed = np.any(beside(level.kappa) < sigma * math.sqrt(model.time / _USUAL_STEPS))
    if is_skew and is_crossed and np.count_nonzero(process.noise_correlation[level.component]) > 1:
        yield f"paths cross the skew level {level.name} with correlated noise"
    for wall in process.surfaces:
        if meet_at_a_slant(process, wall, level.as_surface()):
            yield f"the level {level.name} meets the wall {wall.name} at a slant"


def _from_stop(process: Process) -> Iterator[str]:
    if not process.stop:
        return
    for _, surface, wall in crossings_of(process):
        sigmas = [component.sigma for component in process.components]
        if not wall and has_no_noise_across(surface, sigmas, points_on(process, surface), process.region):
            yield "sigma vanishes where the stop begins"
    if any(limit.h < process.time / _USUAL_STEPS for limit in joint_contact_limits(process)):
        yield "the stop needs two contacts at once, and they are brief"

    parts = [each.part for each in crossings_of(process)]
    followed = {*parts, *(process.particles.image_counts if process.particles else ())}
    if any(node.op == "*" and all(_has_part(arg, parts) for arg in node.args) for node in walk([process.stop])):
        yield "the stop holds on only a part of a surface"
    elif process.particles and process.particles.count > 2 and parts:
        yield "the stop is a distance between bonded particles"
    elif any(part not in followed and tests_the_state(part) and part.op != "!=" for part in jumps_in(process.stop)):
        yield "the stop is tested only at the ends of steps"


def _has_part(tree: Node, parts: list[Node]) -> bool:
    return any(node in parts for node in walk([tree]))


def _is_random(process: Process, tree: Node) -> bool:
    involved = list[Component]()
    trees = [tree]
    while len(found := components_in(process, trees)) > len(involved):
        involved = found
        trees = [tree, *(each.drift for each in found)]
    return any(each.is_noisy or each.start_law for each in involved) or any(
        leaf.op == "contact" for each in trees for leaf in each.leaves
    )


def untimed_jump_rate(model: Model, points: Points, outcome: np.ndarray) -> float:
    """Times h, about the error from a jump whose time a component with no randomness sets. Steps cannot end on it."""
    process = model.process
    rate = 0.0

    def swing(tree: Node) -> float:
        is_untimed = any(part.leaves - {TIME} and not _is_random(process, part) for part in jumps_in(tree))
        if is_untimed:
            return float(np.ptp(np.nan_to_num(values_at([tree], points)[0])))
        return 0.0

    spread = float(np.nanstd(outcome))
    for each in process.components:
        own = float(np.std(points[each.x])) or each.span.length
        rate += (swing(each.drift) / own + swing(each.sigma * each.sigma) / own**2) * max(spread, own)
    return rate + swing(model.question.running) + swing(model.question.discount) * float(np.nanmean(np.abs(outcome)))
