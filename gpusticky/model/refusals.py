"""Features that are each valid, but that no step can follow together. `docs/walls.md` has the table.

A command refuses them, and `Problem` does not, so that a stored result of such a problem still opens.
"""

from __future__ import annotations

import math

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, STOPPED, TIME, ZERO, constant
from gpusticky.model.clearances import meet_at_a_slant
from gpusticky.model.feller import is_never_reached
from gpusticky.model.instants import has_unseen_equality, holds_at_instants
from gpusticky.model.model import Model
from gpusticky.model.process import Process
from gpusticky.model.starts import start_values
from gpusticky.model.stops import always_stops
from gpusticky.model.walls import Pairing, Surface


def require_supported(model: Model, stop: str | None) -> None:
    """`stop` is its text."""
    process = model.process
    _require_known_pairings(model)
    if holds_at_instants(process):
        raise InputError(
            f"--stop {quoted(stop)} tests for an instant of time, which no step would see. Give each date a short "
            'window that starts on it, as in "mod(t, 0.25) < 1e-6" or "0.5 <= t < 0.500001".'
        )
    if has_unseen_equality(process):
        raise InputError(
            f"--stop {quoted(stop)} has an equality between quantities that jump, which no step would see. Write it "
            'with continuous ones, such as "sin(pi*x) == 0" for "mod(x, 1) == 0".'
        )
    if process.is_endless:
        _require_an_end(process, stop)
    for wall in process.surfaces:
        if wall.holds_paths and not wall.is_vanishing and not always_stops(process, wall):
            _require_no_slanted_level(model, wall)
            _require_no_singular_drift(model, wall)


def _require_known_pairings(model: Model) -> None:
    process = model.process
    for wall in process.walls:
        is_present = {
            Pairing.STOP: process.stop is not None,
            Pairing.EXTREMES: bool(model.extremes),
            Pairing.SINGULAR_DRIFT: any(component.coordinate for component in process.components),
            Pairing.NAMED_WALLS: len(process.named_walls) > 1,
            Pairing.VALUES_BY_PATH: any(tree.params for tree in wall.coefficients),
        }
        for pairing in is_present:
            if is_present[pairing] and pairing not in wall.pairings:
                raise InputError(f"The {wall.noun} {wall.name} cannot be combined with {pairing.value}.")


def _require_an_end(process: Process, stop: str | None) -> None:
    """Refuses a stop that holds only on walls that paths neither start on nor get to."""
    unreached = [wall for wall in process.walls if is_never_reached(process, wall)]
    if not unreached:
        return
    at_the_start = start_values(process)
    starts_on_one = any(at_the_start[wall.flag] is not ZERO for wall in unreached)
    stop_elsewhere = substituted(process.stop or ZERO, {wall.flag: ZERO for wall in unreached})
    if stop_elsewhere is ZERO and not starts_on_one:
        raise InputError(
            f"--stop {quoted(stop)} is never reached: sigma vanishes at the wall {unreached[0].name} too fast for "
            "paths to get there, so with --time inf none would end."
        )


def _require_no_slanted_level(model: Model, wall: Surface) -> None:
    process = model.process
    holds_for_good = _absorbs(wall) or wall.reactivity is not None
    if holds_for_good and _asks_only_whether_on(model, wall):
        return
    for level in process.levels:
        if not meet_at_a_slant(process, wall, level.as_surface()):
            continue
        both_are_sticky = level.holds_paths and not holds_for_good
        if both_are_sticky or _slides(process, wall, level.component):
            raise InputError(
                f"The level {level.name} meets the wall {wall.name} at a slant, and that wall holds paths. No step "
                "follows a path through such a corner. Let the wall reflect or stop paths, or meet the level at a "
                "right angle."
            )


def _require_no_singular_drift(model: Model, wall: Surface) -> None:
    if _absorbs(wall) and _asks_only_whether_on(model, wall):
        return
    components = [model.process.components[index] for index in wall.pushed]
    singular = [component.name for component in components if component.coordinate]
    if singular and len(components) > 1:
        raise InputError(
            f"The wall {wall.name} holds paths and rests on several components, and the drift of {singular[0]} is "
            "infinite on its own wall. That component is stepped as a square, in which a path would slide along "
            f"{wall.name} wrongly. Let {wall.name} reflect or stop paths."
        )


def _absorbs(wall: Surface) -> bool:
    return wall.kappa is constant(math.inf)


def _slides(process: Process, wall: Surface, index: int) -> bool:
    """Whether a component has noise while the path is on a wall."""
    return substituted(process.components[index].sigma, {wall.flag: ONE}) is not ZERO


def _asks_only_whether_on(model: Model, wall: Surface) -> bool:
    """Then it does not matter where on the wall a path goes."""
    trees = [*model.question.trees, model.process.stop or ZERO]
    is_asked = any(wall.flag in tree.leaves for tree in trees)
    return is_asked and all(tree.leaves <= {wall.flag, TIME, STOPPED} for tree in trees)
