"""A problem's process, with some of its parameters as leaves."""

from __future__ import annotations

from collections.abc import Mapping, Set

from gpusticky.expressions.tree import Node, constant, param
from gpusticky.model.problem import Problem, insides, names_used
from gpusticky.model.reading.arguments import read_process
from gpusticky.model.reading.building import Reader
from gpusticky.model.reading.params import read_params

# The keys of [particles] whose numbers go into the routine's table, or decide what it is.
_SHARED_PARTICLE_KEYS = ("diameter", "diffusion", "start", "box")


def shared_parameters(problem: Problem) -> dict[str, str]:
    """The names that must have one value for all paths, each with the key that makes it so."""
    arguments = insides(problem).arguments
    places = {key: arguments.get(key) for key in ("correlation", "time")}
    particles = arguments.get("particles")
    if isinstance(particles, Mapping):
        places = {f"particles.{key}": particles.get(key) for key in _SHARED_PARTICLE_KEYS} | places
    shared = {}
    for key, value in places.items():
        for name in names_used({key: value}):
            shared[name] = key
    return shared


def read_with_leaves(problem: Problem, leaves: Set[str], time: float) -> Reader:
    """The parameters in `leaves` have the problem's values as their nominal ones, and the others are constants.

    `time` is the process's own, which matters where paths run until they stop.
    """
    params: dict[str, Node] = {}
    for name, value in read_params(insides(problem).arguments["param"]).items():
        if name in leaves:
            params[name] = param(name, value)
        else:
            params[name] = constant(value)
    return read_process(insides(problem).arguments, params, time).builder
