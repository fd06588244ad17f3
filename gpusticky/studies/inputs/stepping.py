"""The step size that a run gets by default, and the checks on any."""

from __future__ import annotations

import math
from collections.abc import Sequence

from gpusticky.errors import Warnings, note
from gpusticky.expressions.numbers import round_up
from gpusticky.model.bends import sharpest_bends
from gpusticky.model.instants import shortest_missed_window
from gpusticky.model.model import Model
from gpusticky.model.steps import size_of
from gpusticky.model.walls import Kind
from gpusticky.schemes.limits import Limit, clearance_limits, small_target_limits
from gpusticky.schemes.regularity import has_jump_in_layer
from gpusticky.schemes.slow_errors import slow_errors
from gpusticky.schemes.validity import Scope, fault, require_valid
from gpusticky.schemes.warnings import model_warnings, step_warnings
from gpusticky.stepping.moves.stop import JUST_AFTER

_MOST_SHORTENING = 16  # of the default step, for the room between two features. Beyond that a run warns.


def _limits(model: Model) -> list[Limit]:
    limits = [*clearance_limits(model), *small_target_limits(model.process)]
    return [limit for limit in limits if limit.h < math.inf]


def _first_valid(models: Sequence[Model], scheme: str, least: int, scope: Scope) -> int | None:
    tries = (least << k for k in range(22) if least << k < 2**32)
    return next((steps for steps in tries if not any(fault(model, scheme, steps, scope) for model in models)), None)


def _keeps_its_default(model: Model, scheme: str) -> bool:
    """A seed must keep its paths, so the problems of the first release keep the step size that suits every wall."""
    lower, upper = model.process.components[0].walls
    is_plain = lower.place == 0 and Kind.VANISHING not in (lower.kind, upper.kind)
    return scheme == "uniform" and is_plain and not model.process.is_moving


def _for_walls(model: Model, least: int) -> int:
    """`least` is 1024 for a usual run. It is doubled until steps are short next to a particle or a bend."""
    process = model.process
    sizes = [(0.1 / sharpness) ** 2 for _, sharpness in sharpest_bends(process)]
    sizes += [0.002 * process.particles.diffusion_time] if process.particles else []
    usual = model.time / (256 if process.is_endless else 1024)
    sizes += [max(limit.h / 4, usual / _MOST_SHORTENING) for limit in _limits(model)]
    if process.is_endless:
        least = least // 4
    else:
        least = least
    return least << max(
        [0, *(math.ceil(math.log2(model.time / h / (256 if process.is_endless else 1024))) for h in sizes)]
    )


def default_steps(models: Sequence[Model], scheme: str, least: int, unit: int) -> int:
    least = -(-_for_walls(models[0], least) // unit) * unit
    needed = _first_valid(models, scheme, least, Scope.REACHED) or least
    if unit > 1 or not all(_keeps_its_default(model, scheme) for model in models):
        return needed
    steps = _first_valid(models, scheme, least, Scope.EVERYWHERE) or needed
    if steps > needed:
        size = size_of(needed, models[0].time)
        note(f"The default step size also suits a wall that paths do not reach. --h {size} is valid too, and faster.")
    return steps


def check_steps(models: Sequence[Model], scheme: str, counts: Sequence[int], warnings: Warnings) -> None:
    for count in counts:
        require_valid(models, scheme, count)
    for model in models:
        for warning in (*model_warnings(model), *step_warnings(model, counts[0])):
            warnings.add(warning)
        _warn_if_unresolved(model, counts[0], warnings)
        for cause in slow_errors(model):
            warnings.add(f"Expect a large bias at any h: {cause}.")
        if scheme != "bridge" and has_jump_in_layer(model, counts[-1]):
            warnings.add(
                "An expression jumps inside a sticky wall's boundary layer, where this scheme cannot see it. For the "
                'wall itself write a test such as "x == 0"; otherwise use --scheme bridge, which has no layer.'
            )


def _warn_if_unresolved(model: Model, steps: int, warnings: Warnings) -> None:
    """Of a feature that is narrower than a step."""
    h = model.time / steps
    size = size_of(steps, model.time)
    limit = min(_limits(model), default=None)
    if limit and h > limit.h:
        better = size_of(round_up(4 * model.time / limit.h), model.time)
        warnings.add(f"h = {size} is too long for {limit.cause}. Expect a large bias, and try --h {better}.")
    if window := shortest_missed_window(model.process, h, JUST_AFTER):
        warnings.add(
            f"The stop holds for a stretch of only {window:.3g} in time, in which no step of h = {size} ends, so it is "
            "missed. Give an h that divides the times at which such stretches start, or --tolerance."
        )
