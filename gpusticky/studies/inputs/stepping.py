"""The step size that a run gets by default, and the checks on any."""

from __future__ import annotations

import math
from collections.abc import Sequence

from gpusticky.accuracy.findings import LEAST_ORDER, Evidence, Finding, tightest
from gpusticky.accuracy.rules import When, findings_at
from gpusticky.errors import Warnings, note
from gpusticky.expressions.numbers import round_up
from gpusticky.model.bends import sharpest_bends
from gpusticky.model.instants import shortest_missed_window
from gpusticky.model.model import Model
from gpusticky.model.steps import size_of
from gpusticky.schemes.registry import SCHEMES
from gpusticky.schemes.validity import Scope, fault, require_valid
from gpusticky.schemes.warnings import model_warnings, step_warnings
from gpusticky.stepping.moves.stop import JUST_AFTER

# These set the default step. A seed keeps its paths only while they stay as they are.
_USUAL_STEPS = 1024
_FEWER_IF_ENDLESS = 4  # times, where paths run until they stop, since they live for several units of the model's time
_WIDTH_AT_A_BEND = 0.1  # a step's width, over a wall's radius of curvature
_PARTICLE_STEP = 0.002  # in units of d²/D
_BELOW_A_LIMIT = 4  # times shorter than the longest step that a rule allows
_MOST_SHORTENING = 16  # of the default step, for such a rule. Beyond that a run warns.
_MOST_DOUBLINGS = 21  # in the search for a valid step
_TOO_MANY_STEPS = 2**32


def default_steps(models: Sequence[Model], scheme: str, least: int, unit: int) -> int:
    """A multiple of `unit`. It is `least` for a plain problem, and is doubled until it is valid and resolves walls."""
    least = _resolving_walls(models[0], scheme, least)
    least = unit * math.ceil(least / unit)
    needed = _first_valid(models, scheme, least, Scope.REACHED) or least
    if unit > 1 or not all(_must_suit_every_wall(model, scheme) for model in models):
        return needed

    steps = _first_valid(models, scheme, least, Scope.EVERYWHERE) or needed
    if steps > needed:
        size = size_of(needed, models[0].time)
        note(f"The default step size also suits a wall that paths do not reach. --h {size} is valid too, and faster.")
    return steps


def _findings(model: Model, scheme: str) -> list[Finding]:
    return findings_at(When.STATED_STEP, Evidence(model, SCHEMES[scheme].error_model))


def _resolving_walls(model: Model, scheme: str, least: int) -> int:
    """`least`, doubled as often as the usual steps must be to get short next to a bend, a particle or a narrow room."""
    process = model.process
    usual_steps = _USUAL_STEPS
    if process.is_endless:
        usual_steps //= _FEWER_IF_ENDLESS
        least //= _FEWER_IF_ENDLESS
    usual_h = model.time / usual_steps

    h = usual_h
    for _, sharpness in sharpest_bends(process):
        h = min(h, (_WIDTH_AT_A_BEND / sharpness) ** 2)
    if process.particles:
        h = min(h, _PARTICLE_STEP * process.particles.diffusion_time)
    limit = tightest(_findings(model, scheme))
    if limit:
        h = min(h, max(limit.longest_step / _BELOW_A_LIMIT, usual_h / _MOST_SHORTENING))

    doublings = math.ceil(math.log2(model.time / h / usual_steps))
    return least << doublings


def _first_valid(models: Sequence[Model], scheme: str, least: int, scope: Scope) -> int | None:
    for doublings in range(_MOST_DOUBLINGS + 1):
        steps = least << doublings
        if steps >= _TOO_MANY_STEPS:
            break
        if not any(fault(model, scheme, steps, scope) for model in models):
            return steps
    return None


def _must_suit_every_wall(model: Model, scheme: str) -> bool:
    """A seed must keep its paths, so the problems of the first release keep the default step that it gave them."""
    lower, upper = model.process.components[0].walls
    is_plain = lower.place == 0 and not (lower.is_vanishing or upper.is_vanishing or model.process.is_moving)
    return is_plain and SCHEMES[scheme].first_format == 1


def check_steps(models: Sequence[Model], scheme: str, counts: Sequence[int], warnings: Warnings) -> None:
    """Raises if one of these numbers of steps is invalid, and warns of what it leaves unresolved. Fewest first."""
    for count in counts:
        require_valid(models, scheme, count)

    coarsest = counts[0]
    finest = counts[-1]
    for model in models:
        findings = _findings(model, scheme)
        for warning in (*model_warnings(model), *step_warnings(model, coarsest)):
            warnings.add(warning)
        _warn_if_too_long(model, coarsest, tightest(findings), warnings)
        _warn_of_missed_window(model, coarsest, warnings)
        for finding in findings:
            if finding.order < LEAST_ORDER:
                warnings.add(f"Expect a large bias at any h: {finding.cause}.")
        for warning in SCHEMES[scheme].error_model.blind_spots(model, finest):
            warnings.add(warning)


def warn_of_half_order(model: Model, scheme: str, warnings: Warnings) -> None:
    """For a mean at one step size, whose interval allows for no bias."""
    findings = findings_at(When.STATED_MEAN, Evidence(model, SCHEMES[scheme].error_model))
    if findings:
        warnings.add(
            f"The bias may fall only as √h, since {findings[0].cause}. It can be several percent at a usual h, and the "
            "interval leaves it out. --tolerance allows for it."
        )


def _warn_if_too_long(model: Model, steps: int, limit: Finding | None, warnings: Warnings) -> None:
    if limit is None or model.time / steps <= limit.longest_step:
        return
    size = size_of(steps, model.time)
    better = size_of(round_up(_BELOW_A_LIMIT * model.time / limit.longest_step), model.time)
    warnings.add(f"h = {size} is too long for {limit.cause}. Expect a large bias, and try --h {better}.")


def _warn_of_missed_window(model: Model, steps: int, warnings: Warnings) -> None:
    window = shortest_missed_window(model.process, model.time / steps, JUST_AFTER)
    if window:
        size = size_of(steps, model.time)
        warnings.add(
            f"The stop holds for a stretch of only {window:.3g} in time, in which no step of h = {size} ends, so it is "
            "missed. Give an h that divides the times at which such stretches start, or --tolerance."
        )
