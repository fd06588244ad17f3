"""A problem in sentences, for the caption of a figure."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusticky.expressions.tree import TIME
from gpusticky.model.domain import UPPER
from gpusticky.model.geometry import values_at
from gpusticky.model.problem import Problem, insides, model_of
from gpusticky.model.process import Process
from gpusticky.model.reading.description import Description
from gpusticky.model.stops import is_enough_to_stop, surfaces_that_end_paths
from gpusticky.model.walls import Wall
from gpusticky.studies.results.describe import shown

_LISTED = 3  # components, and walls
_SAME_PLACE = 1e-7  # in lengths that a path moves, as in `Region.contains`
_ZEROS = ("0", "0.0")
_BODIES = {1: "rods", 2: "discs", 3: "spheres"}  # by dimension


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


def _motion(described: Description) -> str:
    """As in "(1 - x) dt + dW"."""
    terms = []
    if described.drift not in _ZEROS:
        terms.append(f"{_factor(described.drift)} dt")
    if described.sigma == "1":
        terms.append("dW")
    elif described.sigma not in _ZEROS:
        terms.append(f"{_factor(described.sigma)} dW")
    return " + ".join(terms) or "no motion"


def _component(described: Description, process: Process, index: int, has_one_kappa: bool) -> str:
    """As in "x follows dW from 0, and sticks with κ = 1 at 0"."""
    clauses = [f"{described.name} follows {_motion(described)} from {shown(described.given('x0'))}"]
    for end in process.components[index].walls:
        place = described.given(end.name)
        if place is None:
            continue

        wall: Wall | None = end
        if not end.exists:  # an end that moves has become a named wall
            wall = _named(process, f"{described.name}.{end.name}")

        if wall and _stops(process, wall):
            action = "stops"
        elif end.side == UPPER:
            action = _action(described.upper_kappa)
        elif has_one_kappa:
            action = _action(described.kappa)
        else:
            action = "sticks"
        clauses.append(f"{action} at {shown(place)}")
    return ", and ".join(clauses)


def _named(process: Process, name: str) -> Wall | None:
    for wall in process.named_walls:
        if wall.name == name:
            return wall
    return None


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
    sentence = f"The {keys['count']} {_BODIES[keys['dimension']]} stick with "
    if isinstance(keys["kappa"], list):
        sentence += "a κ for each pair"
    else:
        sentence += f"κ = {shown(keys['kappa'])}"
    if keys["links"]:
        sentence += f", and {len(keys['links'])} links that never break"
    return sentence


def _process(problem: Problem, has_one_kappa: bool) -> list[str]:
    if problem.particles:
        return [_particles(problem.particles)]
    descriptions = insides(problem).described
    process = model_of(problem).process

    components = []
    for index, described in enumerate(descriptions[:_LISTED]):
        components.append(_component(described, process, index, has_one_kappa))
    sentences = ["Here " + "; ".join(components)]
    if len(descriptions) > _LISTED:
        sentences.append(f"There are {len(descriptions)} components in all")

    walls = list((problem.wall or {}).items())
    for name, keys in walls[:_LISTED]:
        sentences.append(_wall(name, keys, process))
    return sentences


def _ending(problem: Problem) -> str:
    endings = []
    if problem.time < math.inf:
        endings.append(f"at t = {problem.time:g}")
    if problem.stop:
        endings.append(f"once {problem.stop} holds")
    return f"Paths end {' or '.join(endings)}"


def _question(problem: Problem) -> str:
    sentence = f"The mean is of {problem.observable}"
    if problem.running:
        sentence += f" plus the integral of {problem.running}"
    if problem.discount:
        sentence += f", discounted at the rate {problem.discount}"
    return sentence


def in_sentences(problem: Problem, *, kappa: bool = True, observable: bool = True) -> str:
    """The caption, with no full stop at its end. `kappa` and `observable` are false where a legend gives them."""
    sentences = _process(problem, has_one_kappa=kappa)
    sentences.append(_ending(problem))
    if observable:
        sentences.append(_question(problem))
    if problem.param:
        sentences.append(f"The constants are {', '.join(problem.param)}")
    return ". ".join(sentences)
