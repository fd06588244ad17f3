"""A problem in sentences, for the caption of a figure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpusticky.expressions.tree import TIME
from gpusticky.model.geometry import values_at
from gpusticky.model.problem import Problem, insides, model_of
from gpusticky.model.process import Process
from gpusticky.model.reading.description import Description
from gpusticky.model.stops import is_enough_to_stop, surfaces_that_end_paths
from gpusticky.model.walls import Wall
from gpusticky.studies.results.describe import shown

_LISTED = 3  # components, and walls
_SAME_PLACE = 1e-7  # in lengths that a path moves, as in `Region.contains`
_ORDINARY = ("0", "0.0")


def _factor(text: str) -> str:
    if text.replace(".", "").isalnum():
        return text
    return f"({text})"


def _action(kappa: object) -> str:
    if kappa in (math.inf, "inf"):
        return "is absorbed"
    if kappa:
        return f"sticks with κ = {shown(kappa)}"
    return "is reflected"


def _stops(process: Process, wall: Wall) -> bool:
    """Whether the stop holds wherever a path is on this wall."""
    if process.stop is None:
        return False
    if is_enough_to_stop(process, wall.flag):
        return True
    # The stop may also have an inequality whose edge is the wall.
    on_the_wall = process.region.on(wall.as_surface())
    if not on_the_wall[TIME].size:
        return False
    is_on_an_edge = np.zeros(on_the_wall[TIME].size, bool)
    for surface in surfaces_that_end_paths(process):
        gaps = values_at([surface.shape.gap], on_the_wall)[0]
        is_on_an_edge |= np.abs(gaps) <= _SAME_PLACE * process.region.length(surface)
    return bool(is_on_an_edge.all())


def _component(described: Description, process: Process, index: int, has_one_kappa: bool) -> str:
    terms = []
    if described.drift not in _ORDINARY:
        terms.append(f"{_factor(described.drift)} dt")
    if described.sigma not in _ORDINARY:
        terms.append("dW" if described.sigma == "1" else f"{_factor(described.sigma)} dW")
    clauses = [f"{described.name} follows {' + '.join(terms) or 'no motion'} from {shown(described.given('x0'))}"]

    actions = {
        "lower": _action(described.kappa) if has_one_kappa else "sticks",
        "upper": _action(described.upper_kappa),
    }
    for end, (key, action) in zip(process.components[index].walls, actions.items(), strict=True):
        place = described.given(key)
        if place is None:
            continue
        wall: Wall | None
        if end.exists:
            wall = end
        else:
            wall = _named(process, f"{described.name}.{key}")
        if wall and _stops(process, wall):
            action = "stops"
        clauses.append(f"{action} at {shown(place)}")
    return ", and ".join(clauses)


def _named(process: Process, name: str) -> Wall | None:
    return next((wall for wall in process.named_walls if wall.name == name), None)


def _wall(name: str, keys: Mapping[str, Any], process: Process) -> str:
    if keys.get("at"):
        place = f"holds where {keys['at']}"
    else:
        place = f"keeps {keys['inside']}"
    wall = _named(process, name)
    if keys.get("reactivity"):
        action = "is absorbed in part there"
    elif wall and _stops(process, wall):
        action = "stops there"
    elif wall and process.stop and wall.flag in process.stop.leaves:
        action = f"{_action(keys.get('kappa'))} there, unless it stops"
    else:
        action = f"{_action(keys.get('kappa'))} there"
    return f"The wall {name} {place}, and a path {action}"


def _particles(keys: Mapping[str, Any]) -> str:
    bodies = ("rods", "discs", "spheres")[keys["dimension"] - 1]
    if isinstance(keys["kappa"], list):
        kappa = "a κ for each pair"
    else:
        kappa = f"κ = {shown(keys['kappa'])}"
    if keys["links"]:
        links = f", and {len(keys['links'])} links that never break"
    else:
        links = ""
    return f"The {keys['count']} {bodies} stick with {kappa}{links}"


def _process(problem: Problem, has_one_kappa: bool) -> Iterator[str]:
    if problem.particles:
        yield _particles(problem.particles)
        return
    described = insides(problem).described
    process = model_of(problem).process
    listed = [_component(keys, process, index, has_one_kappa) for index, keys in enumerate(described[:_LISTED])]
    yield "Here " + "; ".join(listed)
    if len(described) > _LISTED:
        yield f"There are {len(described)} components in all"
    for name, keys in list((problem.wall or {}).items())[:_LISTED]:
        yield _wall(name, keys, process)


def in_sentences(problem: Problem, *, kappa: bool = True, observable: bool = True) -> str:
    """With no full stop at its end. `kappa` and `observable` are false where a legend gives them."""
    if problem.time < math.inf:
        ends = [f"at t = {problem.time:g}"]
    else:
        ends = []
    ends += [f"once {problem.stop} holds"] if problem.stop else []
    sentences = [*_process(problem, kappa), f"Paths end {' or '.join(ends)}"]
    if observable:
        if problem.running:
            running = f" plus the integral of {problem.running}"
        else:
            running = ""
        if problem.discount:
            discount = f", discounted at the rate {problem.discount}"
        else:
            discount = ""
        sentences.append(f"The mean is of {problem.observable}{running}{discount}")
    if problem.param:
        sentences.append(f"The constants are {', '.join(problem.param)}")
    return ". ".join(sentences)
