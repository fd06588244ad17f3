"""Input that is valid, but probably not what was meant."""

from __future__ import annotations

import difflib
from collections.abc import Mapping

from gpusticky.errors import Warnings, note, option_name, quoted
from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE
from gpusticky.model.domain import UPPER
from gpusticky.model.outcome import starts_absorbed
from gpusticky.model.problem import PROBLEM_KEYS, Problem, insides, model_of, names_used
from gpusticky.model.process import Component
from gpusticky.model.reading.description import KAPPA_KEYS, Description
from gpusticky.model.reading.params import read_params
from gpusticky.model.reading.start_file import StartFile, disagreements
from gpusticky.model.starts import start_values
from gpusticky.model.walls import Kind
from gpusticky.schemes.warnings import constant_tests, is_touched

_EXPRESSION_KEYS = (*PROBLEM_KEYS, "of", "at", "true_value")
_OPTION_FOR = {"L": "upper", "T": "time"} | {key: key for key in PROBLEM_KEYS}
_PROCESS_KEYS = {"drift", "sigma", "x0", "lower", "stop", "wall"}
_ROUNDING = 1e-12  # a table that is read no further than this beyond its ends is not remarked on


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
        message = f"--param {name} is not used by any expression, so it changes nothing."
        meant = _probably_meant(name, used, params)
        if meant:
            message += f" Did you mean {meant}?"
        warnings.add(message)


def _probably_meant(name: str, used: set[str], params: Mapping[str, float]) -> str | None:
    """An option of that name, or else the nearest parameter that is used, or else any used name that is close."""
    if name in _OPTION_FOR:
        return option_name(_OPTION_FOR[name])
    close = difflib.get_close_matches(name, used & params.keys(), n=1, cutoff=0)
    if not close:
        close = difflib.get_close_matches(name, used, n=1)
    if close:
        return close[0]
    return None


def _tell_about_idle_kappas(component: Component, described: Description, warnings: Warnings) -> None:
    if component.coordinate:
        return
    for wall in component.walls_of(Kind.VANISHING):
        key = KAPPA_KEYS[wall.side]
        kappa = getattr(described, key)
        # An upper κ of 0 is the default, and is written out when a problem is stored.
        if kappa is None or (wall.side == UPPER and kappa == 0):
            continue
        if wall.absorbs:
            fate = "absorbs"
        else:
            fate = "does not hold paths"
        warnings.add(
            f"{described.label(key)} has no effect: sigma vanishes at {component.name} = {wall.place:g}, "
            f"so the drift decides, and that wall {fate}."
        )


def tell_about_walls(problem: Problem, warnings: Warnings) -> None:
    process = model_of(problem).process
    if process.stop and substituted(process.stop, start_values(process)) is ONE:
        warnings.add(f"--stop {quoted(problem.stop)} holds at the start, so no path moves.")
    for component, described in zip(process.components, insides(problem).described, strict=False):
        _tell_about_idle_kappas(component, described, warnings)
        if component.is_noisy and starts_absorbed(component):
            warnings.add(f"{described.label('x0')} is on a wall that absorbs, so {component.name} never moves.")
    for warning in constant_tests(model_of(problem)):
        warnings.add(warning)
    for surface in process.surfaces:
        keys = (problem.wall or {}).get(surface.name, {})
        if surface.is_vanishing and ("kappa" in keys or "reactivity" in keys):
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
    """Someone who asks about the default wall, or who changes nothing of the process, expects it."""
    given = insides(problem).arguments
    if problem.state or problem.particles or "kappa" in given:
        return False
    if _PROCESS_KEYS.isdisjoint(given):
        return False

    model = model_of(problem)
    wall, _ = model.process.components[0].walls
    asked = [*model.question.trees, model.process.stop or ONE]
    is_asked_about = any(wall.flag in tree.leaves for tree in asked)
    return wall.kind is Kind.STICKY and is_touched(model, wall) and not is_asked_about


def tell_about_data(problem: Problem) -> None:
    _tell_about_short_tables(problem)
    _tell_about_arrays_of_starts(problem)


def _tell_about_short_tables(problem: Problem) -> None:
    model = model_of(problem)
    name_by_points = {}
    for name, table in (problem.table or {}).items():
        name_by_points[tuple(table["x"]), tuple(table["y"])] = name

    told = set()
    for use in model.tables:
        assert isinstance(use.routine, Lookup)
        points = use.routine.points
        table_name = name_by_points.get((tuple(points.x), tuple(points.y)))
        first = points.x[0]
        last = points.x[-1]
        low, high = bounds_of(use.args[0], model.process.domain.box)
        is_read_beyond = low < first - _ROUNDING or high > last + _ROUNDING
        if table_name and is_read_beyond and table_name not in told:
            told.add(table_name)
            note(
                f"The table {table_name} runs from {first:g} to {last:g}, and may be read beyond. "
                "There it keeps its end value."
            )


def _tell_about_arrays_of_starts(problem: Problem) -> None:
    """Two arrays of one length look like the columns of one table."""
    lengths = []
    for described in insides(problem).described:
        if isinstance(described.start_law, tuple):
            lengths.append(len(described.start_law))
    if len(set(lengths)) < len(lengths):
        note(
            "Each component draws from its own array of starts, apart from the others: the arrays are not rows "
            "of one cloud."
        )
