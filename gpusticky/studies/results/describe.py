"""A problem in words, for tables and captions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from gpusticky.model.problem import Problem, insides, model_of
from gpusticky.model.process import Process
from gpusticky.model.reading.description import Description
from gpusticky.model.steps import fraction
from gpusticky.model.walls import Kind
from gpusticky.output.layout import count

_LISTED = 4  # components, and walls
_PARTICLE_DEFAULTS = {"diameter": 1, "diffusion": 1, "energy": "0", "pair_energy": "0", "box": None}


def shown(value: object) -> str:
    """An option's value, kept short."""
    if isinstance(value, tuple | list):
        return f"({len(value):,} values)"
    if isinstance(value, dict):
        entries = [f"{key} {shown(entry)}" for key, entry in value.items()]
        return f"({', '.join(entries)})"
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value)


def _listing(values: Mapping[str, object]) -> list[str]:
    """As in ["drift 0", "sigma 1"]. A value of None is left out."""
    return [f"{key} {shown(value)}" for key, value in values.items() if value is not None]


def _component(described: Description, lower: object, kappa: object) -> list[str]:
    options = {
        "drift": described.drift,
        "sigma": described.sigma,
        "lower": lower,
        "kappa": kappa,
        "upper": described.given("upper"),
        "upper-kappa": described.upper_kappa or None,
        "x0": described.given("x0"),
    }
    return _listing(options)


def _lone_component(problem: Problem, shows_kappa: bool) -> list[str]:
    lower: str | float | None
    if problem.lower is None:
        lower = "none"
    else:
        lower = problem.lower or None  # the default of 0 goes unsaid
    kappa = None
    if shows_kappa:
        kappa = problem.kappa
    return _component(insides(problem).described[0], lower, kappa)


def _system(problem: Problem) -> list[str]:
    descriptions = insides(problem).described
    parts = []
    for described in descriptions[:_LISTED]:
        options = _component(described, described.given("lower"), described.kappa)
        parts.append(f"{described.name} [{', '.join(options)}]")
    if len(descriptions) > _LISTED:
        parts.append(f"and {len(descriptions) - _LISTED} more components")

    if isinstance(problem.correlation, tuple):
        parts.append("correlation matrix")
    else:
        parts += _listing({"correlation": problem.correlation})
    return parts


def _particles(keys: Mapping[str, Any]) -> list[str]:
    options = {"kappa": keys["kappa"], "links": len(keys["links"]) or None}
    if isinstance(keys["kappa"], list):
        options["kappa"] = "matrix"
    for key, default in _PARTICLE_DEFAULTS.items():
        if keys[key] != default:
            options[key.replace("_", "-")] = keys[key]
    return [f"{keys['count']} particles in {keys['dimension']}-D", *_listing(options)]


def describe_run(problem: Problem, paths: int, steps: int, h: float) -> str:
    if problem.time == math.inf:
        length = "until they stop"
    else:
        length = f"of {steps:,} steps"
    return f"{count(paths)} paths {length}, h = {fraction(h)}"


def describe(problem: Problem, *, kappa: bool = True, observable: bool = True) -> str:
    """A problem in its options' own words, as in "drift 0, sigma 1, kappa 2, x0 0, time 1, observable x"."""
    if problem.particles:
        parts = _particles(problem.particles)
    elif problem.state:
        parts = _system(problem)
    else:
        parts = _lone_component(problem, shows_kappa=kappa)

    walls = list((problem.wall or {}).items())
    for name, keys in walls[:_LISTED]:
        parts.append(f"wall {name} [{', '.join(_listing(keys))}]")

    parts += _listing({"stop": problem.stop, "time": problem.time, "average-from": problem.average_from})
    if observable:
        parts += _listing({"observable": problem.observable})
    parts += _listing({"running": problem.running, "discount": problem.discount})
    parts += problem.param

    text = ", ".join(parts)
    if problem.name:
        return f"{problem.name}: {text}"
    return text


def vanishing_walls(problem: Problem) -> Iterator[str]:
    """What becomes of a path at each wall where σ vanishes."""
    for component in model_of(problem).process.components:
        if not component.is_noisy:
            continue
        for wall in component.walls_of(Kind.VANISHING):
            place = f"{component.name} = {wall.place:g}"
            if component.coordinate:
                yield f"The drift is singular at {place}, so the square of the distance to it is stepped."
            elif wall.absorbs:
                yield f"sigma vanishes at {place}, and the drift there is 0 too: that wall absorbs."
            else:
                yield f"sigma vanishes at {place}, and the drift there points inward: that wall does not absorb."


def vanishing_walls_as_json(process: Process) -> list[dict[str, object]]:
    entries: list[dict[str, object]] = []
    for component in process.components:
        if component.is_noisy and not component.coordinate:
            for wall in component.walls_of(Kind.VANISHING):
                entries.append({"component": component.name, "at": wall.place, "absorbs": wall.absorbs})
    return entries


def about(problem: Problem) -> dict[str, object]:
    """The last columns of a CSV file."""
    return {key: getattr(problem, key) for key in ("name", "drift", "sigma", "observable", "running", "discount")}
