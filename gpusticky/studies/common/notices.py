"""Input that is valid, but probably not what was meant."""

from __future__ import annotations

import difflib
from collections.abc import Mapping

from gpusticky.errors import Warnings, note, option_name
from gpusticky.model.description import KAPPA_KEYS
from gpusticky.model.outcome import starts_absorbed
from gpusticky.model.params import read_params
from gpusticky.model.problem import PROBLEM_KEYS, Problem, insides, model_of, names_used
from gpusticky.model.process import Kind
from gpusticky.schemes.cautions import is_touched

_EXPRESSION_KEYS = (*PROBLEM_KEYS, "of", "at", "true_value")
_OPTION_FOR = {"L": "upper", "T": "time", **{key: key for key in PROBLEM_KEYS}}


def _used(values: Mapping[str, object]) -> set[str]:
    return names_used({key: value for key, value in values.items() if key in _EXPRESSION_KEYS})


def tell_about_params(
    params: Mapping[str, float],
    base: Mapping[str, object],
    values: Mapping[str, object],
    given: Mapping[str, object],
    warnings: Warnings,
) -> None:
    """A file's parameter is left in peace if an option has only replaced the expression that used it."""
    if not params:
        return
    used = _used(values)
    spared = _used(base) - read_params(given.get("param", ())).keys()
    for name in sorted(params.keys() - used - spared):
        offer = ""
        if name in _OPTION_FOR:
            offer = f" Did you mean {option_name(_OPTION_FOR[name])}?"
        elif close := difflib.get_close_matches(name, used & params.keys(), 1, 0) or difflib.get_close_matches(
            name, used, 1
        ):
            offer = f" Did you mean {close[0]}?"
        warnings.add(f"--param {name} is not used by any expression, so it changes nothing.{offer}")


def tell_about_walls(problem: Problem, warnings: Warnings) -> None:
    for component, described in zip(model_of(problem).process.components, insides(problem).described, strict=True):
        for wall in component.walls_of(Kind.VANISHING):
            key = KAPPA_KEYS[wall.side]
            # An upper κ of 0 is the default, and is written out when a problem is stored.
            if getattr(described, key) not in (None, *[0] * wall.side):
                warnings.add(
                    f"{described.label(key)} has no effect: sigma vanishes at {component.name} = {wall.place:g}, "
                    f"so the drift decides, and that wall {'absorbs' if wall.absorbs else 'does not hold paths'}."
                )
        if component.is_noisy and starts_absorbed(component):
            warnings.add(f"{described.label('x0')} is on a wall that absorbs, so {component.name} never moves.")
    if _has_surprising_wall(problem):
        note(
            f"There is a sticky wall at {problem.lower:g}, with the default --kappa 1, and paths reach it. "
            "For an ordinary SDE give --lower none; for a wall that reflects, --kappa 0."
        )


def _has_surprising_wall(problem: Problem) -> bool:
    """Someone who asks about the wall, or who changes nothing of the process, expects it."""
    model, given = model_of(problem), insides(problem).arguments
    component = model.process.components[0]
    if problem.state or "kappa" in given or not given.keys() & {"drift", "sigma", "x0", "lower"}:
        return False
    wall = component.walls[0]
    is_asked_about = any(component.span.flag(0) in tree.leaves for tree in model.question.trees)
    return wall.kind is Kind.STICKY and is_touched(model, wall) and not is_asked_about
