"""Input that is valid, but probably not what was meant."""

from __future__ import annotations

import difflib
from collections.abc import Mapping

from gpusticky.errors import Warnings, note, option_name, quoted
from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE
from gpusticky.model.outcome import starts_absorbed
from gpusticky.model.problem import PROBLEM_KEYS, Problem, insides, model_of, names_used
from gpusticky.model.reading.description import KAPPA_KEYS
from gpusticky.model.reading.params import read_params
from gpusticky.model.reading.start_file import StartFile, disagreements
from gpusticky.model.starts import start_values
from gpusticky.model.walls import Kind
from gpusticky.schemes.warnings import constant_tests, is_touched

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
    process = model_of(problem).process
    if process.stop and substituted(process.stop, start_values(process)) is ONE:
        warnings.add(f"--stop {quoted(problem.stop)} holds at the start, so no path moves.")
    for component, described in zip(process.components, insides(problem).described, strict=False):
        for wall in () if component.coordinate else component.walls_of(Kind.VANISHING):
            key = KAPPA_KEYS[wall.side]
            # An upper κ of 0 is the default, and is written out when a problem is stored.
            if getattr(described, key) not in (None, *[0] * wall.side):
                warnings.add(
                    f"{described.label(key)} has no effect: sigma vanishes at {component.name} = {wall.place:g}, "
                    f"so the drift decides, and that wall {'absorbs' if wall.absorbs else 'does not hold paths'}."
                )
        if component.is_noisy and starts_absorbed(component):
            warnings.add(f"{described.label('x0')} is on a wall that absorbs, so {component.name} never moves.")
    for warning in constant_tests(model_of(problem)):
        warnings.add(warning)
    for surface in process.surfaces:
        if surface.is_vanishing and (problem.wall or {}).get(surface.name, {}).keys() & {"kappa", "reactivity"}:
            warnings.add(
                f"wall.{surface.name}: its kappa or reactivity has no effect. Sigma vanishes there, so the drift "
                "decides whether the wall holds paths."
            )
    _tell_about_start_file(problem, warnings)
    if _has_surprising_wall(problem):
        note(
            f"There is a sticky wall at {problem.lower:g}, with the default --kappa 1, and paths reach it. "
            "For an ordinary SDE give --lower none; for a wall that reflects, --kappa 0."
        )


def _tell_about_start_file(problem: Problem, warnings: Warnings) -> None:
    particles = model_of(problem).process.particles
    keys = insides(problem).arguments.get("particles")
    if particles and isinstance(keys, Mapping) and isinstance(keys.get("start"), StartFile):
        for message in disagreements(keys["start"], particles):
            warnings.add(message)


def _has_surprising_wall(problem: Problem) -> bool:
    """Someone who asks about the wall, or who changes nothing of the process, expects it."""
    model = model_of(problem)
    given = insides(problem).arguments
    component = model.process.components[0]
    if (
        problem.state
        or problem.particles
        or "kappa" in given
        or not given.keys() & {"drift", "sigma", "x0", "lower", "stop", "wall"}
    ):
        return False
    wall = component.walls[0]
    is_asked_about = any(
        component.span.flag(0) in tree.leaves for tree in (*model.question.trees, model.process.stop or ONE)
    )
    return wall.kind is Kind.STICKY and is_touched(model, wall) and not is_asked_about


def tell_about_data(problem: Problem) -> None:
    model = model_of(problem)
    domain = model.process.domain
    names = {(*table["x"], *table["y"]): name for name, table in (problem.table or {}).items()}
    beyond = {}
    for use in model.tables:
        assert isinstance(use.routine, Lookup)
        points = use.routine.points
        (low, high) = bounds_of(use.args[0], domain.box)
        if (name := names.get((*points.x, *points.y))) and (low < points.x[0] - 1e-12 or high > points.x[-1] + 1e-12):
            beyond[name] = points.x[0], points.x[-1]
    for name, (first, last) in beyond.items():
        note(f"The table {name} runs from {first:g} to {last:g}, and may be read beyond. There it keeps its end value.")
    sizes = [len(each.start_law) for each in insides(problem).described if isinstance(each.start_law, tuple)]
    if len(set(sizes)) < len(sizes):
        note(
            "Each component draws from its own array of starts, apart from the others: the arrays are not rows "
            "of one cloud."
        )
