"""Reasons to doubt a run that is valid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.numbers import round_up
from gpusticky.expressions.rewriting import rewritten
from gpusticky.expressions.tree import Node, total
from gpusticky.model.clearances import moved_in, points_on
from gpusticky.model.feller import feller_test
from gpusticky.model.geometry import values_at
from gpusticky.model.jumps import jumps_with_the_state
from gpusticky.model.model import Model
from gpusticky.model.process import Component, Process
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.starts import starting_points
from gpusticky.model.steps import size_of
from gpusticky.model.stops import LEAVES_AT_ONCE, always_stops, stops_on_leaving
from gpusticky.model.walls import End, Kind, Level, Pair, Surface, Wall
from gpusticky.stepping.coefficients import Stepper

_POLE_GROWTH = 10  # of a drift, at a hundredth of the distance from a wall. 1/distance gives 100.
_TOUCHED = 1e-9  # the importance of a wall that paths do get to


def option_of(process: Process, component: Component, key: str) -> str:
    if len(process.components) == 1:
        return f"--{key}"
    return f"state.{component.name}.{key}"


def label_of(process: Process, wall: Wall) -> str:
    if isinstance(wall, End):
        return f"{process.components[wall.component].name} = {wall.place:g}"
    return wall.name


def sigma_jumps(model: Model) -> list[Component]:
    """The components whose σ jumps inside the domain."""
    if model.scalar:
        return [model.scalar.component] * jumps_inside(model.scalar, model.scalar.sigma)
    return [each for each in model.process.components if jumps_with_the_state(model.process, each.sigma)]


def tests_the_state(tree: Node) -> bool:
    return any(leaf.op == "x" for test in jumps_in(tree) if test.op != "==" for leaf in test.leaves)


def jumps_inside(scalar: ScalarModel, tree: Node) -> bool:
    """Whether `tree` jumps at a point between the walls that paths cross."""
    low, high = scalar.ends
    x = scalar.breaks[
        (low < scalar.breaks) & (scalar.breaks < high) & (scalar.path_range.importance(scalar.breaks) > 1e-6)
    ]
    if not (x.size and tests_the_state(tree)):
        return False
    step = 1e-9 * np.maximum(np.abs(x), scalar.component.span.length)
    below, above = (tree(np.clip(x + sign * step, low, high), scalar.times[:, None]) for sign in (-1, 1))
    return bool(
        np.any(
            np.abs(above - below)
            > 1e-3 * np.maximum(np.abs(above), np.abs(below)) + 1e-4 * scalar.largest(tree, scalar.likely).max()
        )
    )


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
    tested = {leaf for tree in model.question.trees for leaf in tree.leaves}
    for wall in model.process.walls:
        is_left = isinstance(wall, End | Surface) and wall.is_vanishing and not wall.absorbs
        if is_left and wall.flag in tested and feller_test(model.process, wall).holds_against_drift:
            yield (
                f"Sigma vanishes at the wall {label_of(model.process, wall)} more steeply than a square root, so paths "
                "spend time on it though the drift points inward. A test of that wall misses this time, and is too "
                "low. Test for a small distance instead."
            )


def _tested_in_vain(process: Process, trees: Sequence[Node]) -> list[Wall]:
    """The walls that `trees` test, and that hold no paths. Where σ vanishes the drift decides, so it is left out."""
    leaves = {leaf for tree in trees for leaf in _without_sides(process, tree).leaves}
    tested = [wall for wall in process.walls if wall.flag in leaves]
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
    levels = {level.flag for level in process.levels}

    def plain(node: Node) -> Node:
        is_side = node.op == "where" and node.args[0] in levels and node.args[2].op in ("<", "<=", ">", ">=")
        if is_side:
            return node.args[2]
        return node

    return rewritten(tree, plain)


def _tests_in_vain(process: Process, wall: Wall) -> str:
    if isinstance(wall, Level | Pair):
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
    if process.stop and stops_on_leaving(process, starting_points(process, 64)):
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
        across = total(process.components[index].drift * part for index, part in wall.shape.normal.items())
        if always_stops(process, wall) or not any(leaf.op == "x" for leaf in across.leaves):
            continue
        points = points_on(process, wall)
        near = values_at([across], moved_in(process, wall, points, 1e-7))[0]
        far = values_at([across], moved_in(process, wall, points, 1e-5))[0]
        grows = np.abs(near) > _POLE_GROWTH * np.abs(far)
        if grows.size and grows.mean() > 0.5:
            found.append(wall)
    return found


def step_warnings(model: Model, steps: int) -> Iterator[str]:
    """Those that a smaller step size would lift."""
    sites = Stepper(model.process, steps).state_coefficients
    coarse = f"h = {size_of(steps, model.time)} is coarse for this"
    for local in sites:
        if len(sites) == 1:
            whose = ""
        else:
            whose = f" of {local.component.name}"
        for wall in local.component.walls_of(Kind.STICKY) + local.component.walls_of(Kind.MIRROR):
            push = model.process.along(local.component, local.shift / local.width)
            ratios = push(wall.at, model.scalar.times if model.scalar else 0.0)
            ratio = float(np.max(np.abs(ratios)))
            if is_touched(model, wall) and 0.5 < ratio < (math.inf if model.scalar else 1e3):
                yield (
                    f"{coarse} drift{whose}: at the wall it moves a path {ratio:.2g} times as far as the noise can. "
                    f"Expect a large bias until h is below {size_of(round_up(4 * ratio**2 * steps), model.time)}."
                )
                return
    if scalar := model.scalar:
        (local,) = sites
        x = np.linspace(scalar.likely[0], scalar.likely[-1], 17)
        change = np.abs(np.diff(local.shift(x)))
        far = max(x[[0, -1]], key=abs)
        if np.any(change > np.maximum(0.5 * np.diff(x), 0.5 * local.width(x[1:]))):
            yield f"{coarse} drift, which changes greatly within one step. Expect a large bias."
        elif steps > 1 and x[-1] > x[0] and _has_layer(scalar) and abs(far) <= local.width(far):
            yield f"{coarse} sigma: the wall's boundary layer covers all the ground that paths do."


def is_touched(model: Model, wall: End) -> bool:
    """Whether paths may get to a wall. In a system, there is no telling that they do not."""
    if model.scalar is None:
        return True
    reach = model.scalar.path_range
    return reach.low <= wall.at <= reach.high and bool(reach.importance(wall.at) > _TOUCHED)


def _has_layer(scalar: ScalarModel) -> bool:
    return any(wall.at == 0 and wall.kind is not Kind.VANISHING for wall in scalar.walls)
