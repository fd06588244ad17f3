"""Reasons to doubt a run that is valid."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusticky.expressions.features import tests_in
from gpusticky.expressions.numbers import round_up
from gpusticky.expressions.tree import Node
from gpusticky.model.line import Line
from gpusticky.model.model import Model
from gpusticky.model.process import Component, Kind, Process, Wall
from gpusticky.model.steps import size_of
from gpusticky.schemes.uniform import Uniform

_TOUCHED = 1e-9  # the importance of a wall that paths do get to


def option_of(process: Process, component: Component, key: str) -> str:
    return f"--{key}" if len(process.components) == 1 else f"state.{component.name}.{key}"


def sigma_jumps(model: Model) -> list[Component]:
    """The components whose σ jumps inside the domain."""
    if model.line:
        return [model.line.component] * jumps_inside(model.line, model.line.sigma)
    return [each for each in model.process.components if tests_the_state(each.sigma)]


def tests_the_state(tree: Node) -> bool:
    return any(leaf.op == "x" for test in tests_in(tree) if test.op != "==" for leaf in test.leaves)


def jumps_inside(line: Line, tree: Node) -> bool:
    """Whether `tree` jumps at a point between the walls that paths cross."""
    low, high = line.ends
    x = line.breaks[(low < line.breaks) & (line.breaks < high) & (line.reach.importance(line.breaks) > 1e-6)]
    if not (x.size and tests_the_state(tree)):
        return False
    step = 1e-9 * np.maximum(np.abs(x), line.component.span.length)
    below, above = (tree(np.clip(x + sign * step, low, high), line.times[:, None]) for sign in (-1, 1))
    return bool(
        np.any(
            np.abs(above - below)
            > 1e-3 * np.maximum(np.abs(above), np.abs(below)) + 1e-4 * line.largest(tree, line.likely).max()
        )
    )


def model_cautions(model: Model) -> Iterator[str]:
    """Those that hold at any step size."""
    process, line = model.process, model.line
    for component in process.components:
        for key in component.jumping:
            yield (
                f"{option_of(process, component, key)} jumps at the wall; its value just inside is used, "
                "and κ alone sets the stickiness."
            )
    for component in sigma_jumps(model):
        yield (
            f"{option_of(process, component, 'sigma')} jumps inside the domain, so the error falls more slowly than h, "
            "with an order between 1/2 and 1. Smooth the jump, as with tanh(), to get order 1 back."
        )
    if line and line.reach.is_wild:
        yield (
            "--sigma grows faster than x. The process stays finite, but a step of the scheme can overshoot without "
            "end, and rare far paths carry much of the answer. A far wall, with --upper, keeps the scheme safe."
        )
    if line and not line.support.has_variance and (line.running or any(line.observables)):
        yield "One path's outcome has an infinite variance, so no standard error holds. Bound it with min()."


def step_cautions(model: Model, steps: int) -> Iterator[str]:
    """Those that a smaller step size would lift."""
    sites = Uniform(model.process, steps).first_sites
    coarse = f"h = {size_of(steps, model.time)} is coarse for this"
    for site in sites:
        whose = "" if len(sites) == 1 else f" of {site.component.name}"
        for wall in site.component.walls_of(Kind.STICKY) + site.component.walls_of(Kind.MIRROR):
            push = model.process.along(site.component, site.shift / site.width)
            ratios = push(wall.at, model.line.times if model.line else 0.0)
            ratio = float(np.max(np.abs(ratios)))
            if is_touched(model, wall) and 0.5 < ratio < (math.inf if model.line else 1e3):
                yield (
                    f"{coarse} drift{whose}: at the wall it moves a path {ratio:.2g} times as far as the noise can. "
                    f"Expect a large bias until h is below {size_of(round_up(4 * ratio**2 * steps), model.time)}."
                )
                return
    if line := model.line:
        (site,), x = sites, np.linspace(line.likely[0], line.likely[-1], 17)
        change = np.abs(np.diff(site.shift(x)))
        far = max(x[[0, -1]], key=abs)
        if np.any(change > np.maximum(0.5 * np.diff(x), 0.5 * site.width(x[1:]))):
            yield f"{coarse} drift, which changes greatly within one step. Expect a large bias."
        elif steps > 1 and x[-1] > x[0] and _has_layer(line) and abs(far) <= site.width(far):
            yield f"{coarse} sigma: the wall's boundary layer covers all the ground that paths do."


def is_touched(model: Model, wall: Wall) -> bool:
    """Whether paths may get to a wall. In a system, there is no telling that they do not."""
    if model.line is None:
        return True
    reach = model.line.reach
    return reach.low <= wall.at <= reach.high and bool(reach.importance(wall.at) > _TOUCHED)


def _has_layer(line: Line) -> bool:
    return any(wall.at == 0 and wall.kind is not Kind.VANISHING for wall in line.walls)
