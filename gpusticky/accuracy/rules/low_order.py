"""The forms of σ and of walls whose error may fall only as √h."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusticky.accuracy.findings import HALF, Evidence, Finding
from gpusticky.accuracy.rules.forms import all_trees, rests_on_state
from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ZERO, Node, constant
from gpusticky.model.clearances import meet_at_a_slant
from gpusticky.model.process import Process
from gpusticky.model.walls import Level, Surface
from gpusticky.schemes.correlated_walls import sticky_correlations
from gpusticky.schemes.warnings import tests_the_state

USUAL_STEPS = 16  # of the middle rung. What is narrower than such a step is taken to be unresolved.
_NEARLY_THE_SAME = 0.9  # a correlation
_JUST_BESIDE = 1e-9  # of a component's scale: the distance from a level at which its two sides are looked at
_LEAST_JUMP = 1e-4  # of a drift, in units of σ/√T. A smooth drift changes by less over that distance.


def scheme_of_half_order(evidence: Evidence) -> Iterator[Finding]:
    """Whatever the scheme's own error model names."""
    for cause in evidence.error_model.half_order_causes(evidence.model):
        yield Finding(cause, order=HALF)


def jumping_kappas(evidence: Evidence) -> Iterator[Finding]:
    """A κ, or another of a wall's rates, jumps from one part of the wall to the next."""
    process = evidence.process
    # A conormal push is made from the normal, whose tests only guard it far from the wall.
    guards = {surface.flag: _jumps_in_normal(surface) for surface in process.surfaces}
    for wall in process.walls:
        tests: set[Node] = set()
        for tree in wall.rates:
            tests.update(jumps_in(tree))
        tests -= guards.get(wall.flag, set())
        if any(tests_the_state(test) for test in tests):
            yield Finding(f"the kappa of the wall {wall.name} jumps along it", order=HALF)


def _jumps_in_normal(surface: Surface) -> set[Node]:
    jumps: set[Node] = set()
    for part in surface.shape.normal.values():
        jumps.update(jumps_in(part))
    return jumps


def rough_levels(evidence: Evidence) -> Iterator[Finding]:
    """The expected outcome has a kink at a level that sticks or is skew, so a step from beside it may be off by h."""
    process = evidence.process
    for level in process.levels:
        component = process.components[level.component]
        is_skew = level.skew is not constant(0.5)
        sigma = np.abs(_beside(process, level, component.sigma))

        drifts = [_beside(process, level, component.drift, offset) for offset in (-_JUST_BESIDE, 0, _JUST_BESIDE)]
        drift_jumps = np.any(np.ptp(drifts, axis=0) * math.sqrt(process.time) > _LEAST_JUMP * sigma)
        if drift_jumps and (is_skew or level.holds_paths):
            yield Finding(f"the drift of {component.name} jumps at the level {level.name}", order=HALF)

        # A level that sticks is seldom crossed within a step, once σ√h is below κ.
        usual_width = sigma * math.sqrt(process.time / USUAL_STEPS)
        is_crossed = np.any(_beside(process, level, level.kappa) < usual_width)
        is_correlated = np.count_nonzero(process.noise_correlation[level.component]) > 1
        if is_skew and is_crossed and is_correlated:
            yield Finding(f"paths cross the skew level {level.name} with correlated noise", order=HALF)

        for wall in process.surfaces:
            if meet_at_a_slant(process, wall, level.as_surface()):
                yield Finding(f"the level {level.name} meets the wall {wall.name} at a slant", order=HALF)


def _beside(process: Process, level: Level, tree: Node, offset: float = 0.0) -> Array:
    """The values of `tree` for a path that is not held by the level, and lies this share of the scale above it."""
    span = process.components[level.component].span
    place = level.at + offset * max(abs(level.at), span.length)
    return process.domain.inside(substituted(tree, {level.flag: 0.0}), span, place)


def reactive_walls_met_askew(evidence: Evidence) -> Iterator[Finding]:
    """A path that heads for the wall also moves along it, on average, to where the wall acts otherwise."""
    process = evidence.process
    for wall in process.surfaces:
        if not wall.reactivity:
            continue
        sigmas = {process.components[index].sigma for index in wall.pushed}
        is_correlated = np.count_nonzero(process.noise_correlation[list(wall.pushed)]) > len(wall.pushed)
        is_isotropic = len(sigmas) <= 1 and not is_correlated

        trees = [wall.reactivity, *sigmas]
        if len(wall.pushed) > 1:
            trees += wall.shape.normal.values()
        if not is_isotropic and any(rests_on_state(tree) for tree in trees):
            cause = (
                f"the wall {wall.name} absorbs in part and is not the same all along, and the noise is not isotropic"
            )
            yield Finding(cause, order=HALF)


def tested_pushes(evidence: Evidence) -> Iterator[Finding]:
    """A component with no noise adds up a wall's pushes, each as large as a step's width. A test of it sees that."""
    tested: set[Node] = set()
    for tree in all_trees(evidence.model):
        for test in jumps_in(tree):
            tested |= test.leaves

    for wall in evidence.process.walls:
        if not wall.push:
            continue
        for component, push in zip(evidence.process.components, wall.push, strict=False):
            if push is not ZERO and not component.is_noisy and component.x in tested:
                cause = f"{component.name} is tested, and moves by the pushes of the wall {wall.name}"
                yield Finding(cause, order=HALF)


def nearly_the_same_noise(evidence: Evidence) -> Iterator[Finding]:
    """Such components often meet their walls within the same step."""
    if np.any(np.abs(sticky_correlations(evidence.process)) > _NEARLY_THE_SAME):
        yield Finding("components with sticky walls have nearly the same noise", order=HALF)
