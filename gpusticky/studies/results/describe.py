"""A problem in words, for tables and captions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from gpusticky.model.problem import Problem, insides, model_of
from gpusticky.model.reading.description import Description
from gpusticky.model.steps import fraction
from gpusticky.model.walls import Kind
from gpusticky.output.layout import count

_LISTED = 4  # components


def shown(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"({len(value):,} values)"
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key} {shown(each)}" for key, each in value.items()) + ")"
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value)


def _listing(values: Mapping[str, object]) -> list[str]:
    return [f"{key} {shown(value)}" for key, value in values.items() if value is not None]


def _component(each: Description, lower: object, kappa: object) -> list[str]:
    walls = {"lower": lower, "kappa": kappa, "upper": each.given("upper"), "upper-kappa": each.upper_kappa or None}
    return _listing({"drift": each.drift, "sigma": each.sigma, **walls, "x0": each.given("x0")})


def _particles(keys: Mapping[str, Any]) -> list[str]:
    usual = {"diameter": 1, "diffusion": 1, "energy": "0", "pair_energy": "0", "box": None}
    unusual = {key.replace("_", "-"): keys[key] for key, value in usual.items() if keys[key] != value}
    if isinstance(keys["kappa"], list):
        kappa = "matrix"
    else:
        kappa = keys["kappa"]
    return [
        f"{keys['count']} particles in {keys['dimension']}-D",
        *_listing({"kappa": kappa, "links": len(keys["links"]) or None, **unusual}),
    ]


def describe_run(problem: Problem, paths: int, steps: int, h: float) -> str:
    if problem.time == math.inf:
        length = "until they stop"
    else:
        length = f"of {steps:,} steps"
    return f"{count(paths)} paths {length}, h = {fraction(h)}"


def describe(problem: Problem, *, kappa: bool = True, observable: bool = True) -> str:
    """In its options' own words."""
    described = insides(problem).described
    if problem.particles:
        parts = _particles(problem.particles)
    elif problem.state:
        parts = [
            f"{each.name} [{', '.join(_component(each, each.given('lower'), each.kappa))}]"
            for each in described[:_LISTED]
        ]
        parts += [f"and {len(described) - _LISTED} more components"] * (len(described) > _LISTED)
        parts += _listing({"correlation": "matrix" if isinstance(problem.correlation, tuple) else problem.correlation})
    else:
        lower: str | float | None
        if problem.lower is None:
            lower = "none"
        else:
            lower = problem.lower or None
        parts = _component(described[0], lower, problem.kappa if kappa else None)
    asked = {
        "observable": problem.observable if observable else None,
        "running": problem.running,
        "discount": problem.discount,
    }
    parts += [
        f"wall {name} [{', '.join(_listing(keys))}]" for name, keys in list((problem.wall or {}).items())[:_LISTED]
    ]
    parts += _listing({"stop": problem.stop, "time": problem.time, "average-from": problem.average_from, **asked})
    return (f"{problem.name}: " if problem.name else "") + ", ".join([*parts, *problem.param])


def vanishing_walls(problem: Problem) -> Iterator[str]:
    """What becomes of a path at each wall where σ vanishes."""
    for component in model_of(problem).process.components:
        for wall in component.walls_of(Kind.VANISHING) if component.is_noisy else ():
            if component.coordinate:
                yield (
                    f"The drift is singular at {component.name} = {wall.place:g}, so the square of the distance to it "
                    "is stepped."
                )
                continue
            if wall.absorbs:
                fate = "is 0 too: that wall absorbs"
            else:
                fate = "points inward: that wall does not absorb"
            yield f"sigma vanishes at {component.name} = {wall.place:g}, and the drift there {fate}."


def about(problem: Problem) -> dict[str, object]:
    """The last columns of a CSV file."""
    return {key: getattr(problem, key) for key in ("name", "drift", "sigma", "observable", "running", "discount")}
