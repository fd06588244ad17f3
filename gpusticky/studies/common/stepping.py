"""The step size that a run gets by default, and the checks on any."""

from __future__ import annotations

from collections.abc import Sequence

from gpusticky.errors import Warnings, note
from gpusticky.model.model import Model
from gpusticky.model.process import Kind
from gpusticky.model.steps import size_of
from gpusticky.schemes.cautions import model_cautions, step_cautions
from gpusticky.schemes.validity import Scope, fault, require_valid


def _first_valid(models: Sequence[Model], scheme: str, least: int, scope: Scope) -> int | None:
    tries = (least << k for k in range(22) if least << k < 2**32)
    return next((steps for steps in tries if not any(fault(model, scheme, steps, scope) for model in models)), None)


def _keeps_its_default(model: Model, scheme: str) -> bool:
    """A seed must keep its paths, so the problems of the first release keep the step size that suits every wall."""
    lower, upper = model.process.components[0].walls
    is_plain = lower.place == 0 and Kind.VANISHING not in (lower.kind, upper.kind)
    return scheme == "uniform" and is_plain and not model.process.is_moving


def default_steps(models: Sequence[Model], scheme: str, least: int, unit: int) -> int:
    least = -(-least // unit) * unit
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
        for caution in (*model_cautions(model), *step_cautions(model, counts[0])):
            warnings.add(caution)
