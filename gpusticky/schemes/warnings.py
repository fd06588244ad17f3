"""Reasons to doubt a run that is valid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpusticky.expressions.features import jumps_in, rests_on_state
from gpusticky.expressions.numbers import round_up
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import rewritten
from gpusticky.expressions.tree import Node
from gpusticky.model.clearances import drift_across, moved_in, points_on
from gpusticky.model.feller import feller_test
from gpusticky.model.geometry import values_at
from gpusticky.model.jumps import BESIDE, is_jump, jumps_with_the_state
from gpusticky.model.model import Model
from gpusticky.model.process import Component, Process
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.starts import starting_points
from gpusticky.model.steps import size_of
from gpusticky.model.stops import LEAVES_AT_ONCE, always_stops, stops_on_leaving
from gpusticky.model.walls import End, Kind, Surface, Wall
from gpusticky.stepping.coefficients import Coefficients, Stepper

_STARTS = 64  # that stand for a random start
_TOUCHED = 1e-9  # the importance of a wall that paths do get to
_CROSSED = 1e-6  # the importance of a point at which a jump matters

# The drift is taken at two distances from a wall, in lengths. From the far one to the near, 1/distance grows 100 times.
_NEAR = 1e-7
_FAR = 1e-5
_POLE_GROWTH = 10
_POLE_SHARE = 0.5  # of a wall's points, at which it must grow so

# A step is coarse if its shift d, or the change in d over one step, passes this share of its width w.
_COARSE = 0.5
# In a system, d/w is known only with the other components at their starts, where w may all but vanish.
_LARGEST_CREDIBLE_RATIO = 1e3
_POINTS = 17  # across the likely stretch, between which the change in d is taken


def option_of(process: Process, component: Component, key: str) -> str:
    if len(process.components) == 1:
        return f"--{key}"
    return f"state.{component.name}.{key}"


def label_of(process: Process, wall: Wall) -> str:
    """What a message calls a wall: its name, or as in "x = 0"."""
    if wall.is_named:
        return wall.name
    component, end = process.wall_of(wall.flag)
    return f"{component.name} = {end.place:g}"


def sigma_jumps(model: Model) -> list[Component]:
    """The components whose σ jumps inside the domain."""
    process = model.process
    if model.scalar is None:
        return [component for component in process.components if jumps_with_the_state(process, component.sigma)]
    if jumps_inside(model.scalar, model.scalar.sigma):
        return [model.scalar.component]
    return []


def tests_the_state(tree: Node) -> bool:
    """Whether `tree` has a part that jumps with the state. An equality holds on no stretch, so it is left out."""
    return any(rests_on_state(part) for part in jumps_in(tree) if part.op != "==")


def jumps_inside(scalar: ScalarModel, tree: Node) -> bool:
    """Whether `tree` jumps at a point between the walls that paths cross."""
    low, high = scalar.ends
    is_inside = (low < scalar.breaks) & (scalar.breaks < high)
    is_crossed = scalar.path_range.importance(scalar.breaks) > _CROSSED
    x = scalar.breaks[is_inside & is_crossed]
    if not x.size or not tests_the_state(tree):
        return False

    offset = BESIDE * np.maximum(np.abs(x), scalar.component.span.length)
    times = scalar.times[:, None]
    below = tree(np.clip(x - offset, low, high), times)
    above = tree(np.clip(x + offset, low, high), times)
    usual = scalar.largest(tree, scalar.likely).max()
    return bool(np.any(is_jump(below, above, usual)))


def constant_tests(model: Model) -> Iterator[str]:
    """A warning for each test of a wall on which paths spend no time."""
    process = model.process
    question = model.question
    yield from unseen_atoms(model)
    for wall in _tested_in_vain(process, process.coefficients):
        advice = "Give the wall a kappa above 0 or, for a push at each reflection, a push."
        yield f"A coefficient {_tests_in_vain(process, wall)} {advice}"

    asked = {"--observable": question.observables, "--running": (question.running,), "--discount": (question.discount,)}
    for option, trees in asked.items():
        is_at_the_end = option == "--observable" and question.average_from is None
        for wall in _tested_in_vain(process, trees):
            may_stop_there = process.stop is not None and wall.flag in process.stop.leaves
            if not (is_at_the_end and may_stop_there):
                yield f"{option} {_tests_in_vain(process, wall)} For time on the wall, give it a kappa above 0."


def unseen_atoms(model: Model) -> Iterator[str]:
    """A warning for each test of a wall on which paths spend time that neither a step nor the reference counts."""
    for wall in _walls_tested_in(model.process, model.question.trees):
        if wall.is_vanishing and not wall.absorbs and feller_test(model.process, wall).holds_against_drift:
            yield (
                f"Sigma vanishes at the wall {label_of(model.process, wall)} more steeply than a square root, so paths "
                "spend time on it though the drift points inward. A test of that wall misses this time, and is too "
                "low. Test for a small distance instead."
            )


def _walls_tested_in(process: Process, trees: Sequence[Node]) -> list[Wall]:
    leaves: set[Node] = set()
    for tree in trees:
        leaves |= tree.leaves
    return [wall for wall in process.walls if wall.flag in leaves]


def _tested_in_vain(process: Process, trees: Sequence[Node]) -> list[Wall]:
    """The walls that `trees` test, and that hold no paths. Where σ vanishes the drift decides, so it is left out."""
    tested = _walls_tested_in(process, [_without_sides(process, tree) for tree in trees])
    if process.particles:
        # `bonds` tests every pair, and has a use if any pair sticks. One pair stands for the rest.
        if any(wall.holds_paths for wall in tested):
            return []
        if process.stop and any(wall.flag in process.stop.leaves for wall in tested):
            return []
        return tested[:1]
    return [wall for wall in tested if not wall.holds_paths and not wall.is_vanishing]


def _without_sides(process: Process, tree: Node) -> Node:
    """x > 0 at a level holds that level's flag, but asks for the side that the path is on."""
    levels = {wall.flag for wall, _ in process.inner_places}

    def plain(node: Node) -> Node:
        if node.op != "where":
            return node
        condition, _, off_the_level = node.args
        if condition in levels and off_the_level.op in ("<", "<=", ">", ">="):
            return off_the_level
        return node

    return rewritten(tree, plain)


def _tests_in_vain(process: Process, wall: Wall) -> str:
    if wall.is_two_sided or wall.is_between_particles:
        behaviour = "is not sticky"
    else:
        behaviour = "reflects"
    return (
        f"tests the wall {label_of(process, wall)}, which {behaviour}. "
        "Paths spend no time on it, so that test is constant."
    )


def model_warnings(model: Model) -> Iterator[str]:
    """Those that hold at any step size."""
    process = model.process
    scalar = model.scalar
    for component in process.components:
        for key in component.jumping:
            yield (
                f"{option_of(process, component, key)} jumps at the wall; its value just inside is used, "
                "and κ alone sets the stickiness."
            )
    yield from constant_tests(model)
    if process.stop and stops_on_leaving(process, starting_points(process, _STARTS)):
        yield f"From this start, {LEAVES_AT_ONCE}."
    for wall in walls_at_poles(process):
        yield (
            f"The drift is infinite on the wall {wall.name}, so a step from beside it may go anywhere, and the bias is "
            "large. If that wall is a value of one component, give it as lower or upper, which follow such a drift."
        )
    for component in sigma_jumps(model):
        yield (
            f"{option_of(process, component, 'sigma')} jumps inside the domain, so the error falls more slowly than h, "
            "with an order between 1/2 and 1. Smooth the jump, as with tanh(), to get order 1 back."
        )
    if scalar and scalar.path_range.is_wild:
        yield (
            "--sigma grows faster than x. The process stays finite, but a step of the scheme can overshoot without "
            "end, and rare far paths carry much of the answer. A far wall, with --upper, keeps the scheme safe."
        )
    if scalar and not scalar.support.has_variance and (scalar.running or any(scalar.observables)):
        yield "One path's outcome has an infinite variance, so no standard error holds. Bound it with min()."


def walls_at_poles(process: Process) -> list[Surface]:
    """The named walls on which the drift is infinite. Only `lower` and `upper` get the step for a singular drift."""
    found = []
    for wall in process.surfaces:
        drift = drift_across(process, wall)
        if always_stops(process, wall) or not rests_on_state(drift):
            continue
        points = points_on(process, wall)
        (near,) = values_at([drift], moved_in(process, wall, points, _NEAR))
        (far,) = values_at([drift], moved_in(process, wall, points, _FAR))
        grows = np.abs(near) > _POLE_GROWTH * np.abs(far)
        if grows.size and grows.mean() > _POLE_SHARE:
            found.append(wall)
    return found


def step_warnings(model: Model, steps: int) -> Iterator[str]:
    """Those that a smaller step size would lift. Only the first is given."""
    coefficients = Stepper(model.process, steps).state_coefficients
    trouble = _strong_drift_at_a_wall(model, coefficients, steps)
    if trouble is None and model.scalar:
        trouble = _coarse_inside(model.scalar, coefficients[0], steps)
    if trouble:
        yield f"h = {size_of(steps, model.time)} is coarse for this {trouble}"


def _strong_drift_at_a_wall(model: Model, coefficients: Sequence[Coefficients], steps: int) -> str | None:
    times: Array | float
    if model.scalar:
        times = model.scalar.times
        largest_ratio = math.inf
    else:
        times = 0.0
        largest_ratio = _LARGEST_CREDIBLE_RATIO

    for local in coefficients:
        component = local.component
        subject = "drift"
        if len(coefficients) > 1:
            subject += f" of {component.name}"
        for wall in component.walls_of(Kind.STICKY) + component.walls_of(Kind.MIRROR):
            shift_over_width = model.process.along(component, local.shift / local.width)
            ratio = float(np.max(np.abs(shift_over_width(wall.at, times))))
            if is_touched(model, wall) and _COARSE < ratio < largest_ratio:
                enough_steps = round_up((ratio / _COARSE) ** 2 * steps)  # d/w goes as √h
                return (
                    f"{subject}: at the wall it moves a path {ratio:.2g} times as far as the noise can. "
                    f"Expect a large bias until h is below {size_of(enough_steps, model.time)}."
                )
    return None


def _coarse_inside(scalar: ScalarModel, local: Coefficients, steps: int) -> str | None:
    low = scalar.likely[0]
    high = scalar.likely[-1]
    x = np.linspace(low, high, _POINTS)
    change_in_shift = np.abs(np.diff(local.shift(x)))
    distance = np.maximum(np.diff(x), local.width(x[1:]))
    if np.any(change_in_shift > _COARSE * distance):
        return "drift, which changes greatly within one step. Expect a large bias."

    farthest = max(low, high, key=abs)
    if steps > 1 and high > low and _has_layer(scalar) and abs(farthest) <= local.width(farthest):
        return "sigma: the wall's boundary layer covers all the ground that paths do."
    return None


def is_touched(model: Model, wall: End) -> bool:
    """Whether paths may get to a wall. In a system, there is no telling that they do not."""
    if model.scalar is None:
        return True
    reach = model.scalar.path_range
    return reach.low <= wall.at <= reach.high and bool(reach.importance(wall.at) > _TOUCHED)


def _has_layer(scalar: ScalarModel) -> bool:
    """Whether the wall at the origin has a boundary layer."""
    return any(wall.at == 0 and not wall.is_vanishing for wall in scalar.walls)
