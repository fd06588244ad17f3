"""A problem in words, for tables and captions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from gpusticky.model.description import Description
from gpusticky.model.problem import Problem, insides, model_of
from gpusticky.model.process import Kind

_LISTED = 4  # components


def shown(value: float | str | None) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _listing(values: Mapping[str, float | str | None]) -> list[str]:
    return [f"{key} {shown(value)}" for key, value in values.items() if value is not None]


def _component(each: Description, lower: float | str | None, kappa: float | str | None) -> list[str]:
    walls = {"lower": lower, "kappa": kappa, "upper": each.upper, "upper-kappa": each.upper_kappa or None}
    return _listing({"drift": each.drift, "sigma": each.sigma, **walls, "x0": each.x0})


def describe(problem: Problem, *, kappa: bool = True, observable: bool = True) -> str:
    """In its options' own words."""
    described = insides(problem).described
    if problem.state:
        parts = [f"{each.name} [{', '.join(_component(each, each.lower, each.kappa))}]" for each in described[:_LISTED]]
        parts += [f"and {len(described) - _LISTED} more components"] * (len(described) > _LISTED)
        parts += _listing({"correlation": "matrix" if isinstance(problem.correlation, tuple) else problem.correlation})
    else:
        lower = "none" if problem.lower is None else problem.lower or None
        parts = _component(described[0], lower, problem.kappa if kappa else None)
    asked = {
        "observable": problem.observable if observable else None,
        "running": problem.running,
        "discount": problem.discount,
    }
    parts += _listing({"time": problem.time, **asked})
    return (f"{problem.name}: " if problem.name else "") + ", ".join([*parts, *problem.param])


def vanishing_walls(problem: Problem) -> Iterator[str]:
    """What becomes of a path at each wall where σ vanishes."""
    for component in model_of(problem).process.components:
        for wall in component.walls_of(Kind.VANISHING) if component.is_noisy else ():
            fate = "is 0 too: that wall absorbs" if wall.absorbs else "points inward: that wall does not absorb"
            yield f"sigma vanishes at {component.name} = {wall.place:g}, and the drift there {fate}."


def about(problem: Problem) -> dict[str, object]:
    """The last columns of a CSV file."""
    return {key: getattr(problem, key) for key in ("name", "drift", "sigma", "observable", "running", "discount")}
