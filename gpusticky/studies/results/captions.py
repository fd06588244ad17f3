"""A problem in sentences, for the caption of a figure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from gpusticky.model.problem import Problem, insides
from gpusticky.model.reading.description import Description
from gpusticky.studies.results.describe import shown

_LISTED = 3  # components, and walls
_ORDINARY = ("0", "0.0")


def _factor(text: str) -> str:
    return text if text.replace(".", "").isalnum() else f"({text})"


def _action(kappa: object) -> str:
    if kappa in (math.inf, "inf"):
        return "is absorbed"
    return f"sticks with κ = {shown(kappa)}" if kappa else "is reflected"


def _component(each: Description, has_one_kappa: bool) -> str:
    drift = [] if each.drift in _ORDINARY else [f"{_factor(each.drift)} dt"]
    noise = [] if each.sigma in _ORDINARY else ["dW" if each.sigma == "1" else f"{_factor(each.sigma)} dW"]
    actions = {"lower": _action(each.kappa) if has_one_kappa else "sticks", "upper": _action(each.upper_kappa)}
    walls = [f"{action} at {shown(at)}" for side, action in actions.items() if (at := each.given(side)) is not None]
    text = f"{each.name} follows {' + '.join(drift + noise) or 'no motion'} from {shown(each.given('x0'))}"
    return ", and ".join([text, *walls])


def _wall(name: str, keys: Mapping[str, Any]) -> str:
    place = f"holds where {keys['at']}" if keys.get("at") else f"keeps {keys['inside']}"
    action = "is absorbed in part" if keys.get("reactivity") else _action(keys.get("kappa"))
    return f"The wall {name} {place}, and a path {action} there"


def _particles(keys: Mapping[str, Any]) -> str:
    bodies = ("rods", "discs", "spheres")[keys["dimension"] - 1]
    kappa = "a κ for each pair" if isinstance(keys["kappa"], list) else f"κ = {shown(keys['kappa'])}"
    links = f", and {len(keys['links'])} links that never break" if keys["links"] else ""
    return f"The {keys['count']} {bodies} stick with {kappa}{links}"


def _process(problem: Problem, has_one_kappa: bool) -> Iterator[str]:
    if problem.particles:
        yield _particles(problem.particles)
        return
    described = insides(problem).described
    yield "Here " + "; ".join(_component(each, has_one_kappa) for each in described[:_LISTED])
    if len(described) > _LISTED:
        yield f"There are {len(described)} components in all"
    yield from (_wall(*each) for each in list((problem.wall or {}).items())[:_LISTED])


def in_sentences(problem: Problem, *, kappa: bool = True, observable: bool = True) -> str:
    """With no full stop at its end. `kappa` and `observable` are false where a legend gives them."""
    ends = [f"at t = {problem.time:g}"] if problem.time < math.inf else []
    ends += [f"once {problem.stop} holds"] if problem.stop else []
    sentences = [*_process(problem, kappa), f"Paths end {' or '.join(ends)}"]
    if observable:
        running = f" plus the integral of {problem.running}" if problem.running else ""
        discount = f", discounted at the rate {problem.discount}" if problem.discount else ""
        sentences.append(f"The mean is of {problem.observable}{running}{discount}")
    if problem.param:
        sentences.append(f"The constants are {', '.join(problem.param)}")
    return ". ".join(sentences)
