"""The schemes, by name."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.numbers import choice
from gpusticky.expressions.operations import Array
from gpusticky.model.model import Model
from gpusticky.model.process import Process
from gpusticky.model.walls import Kind
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.bridge import Bridge
from gpusticky.schemes.gaussian import Gaussian
from gpusticky.schemes.uniform import Uniform

SCHEMES: dict[str, type[Scheme]] = {scheme.name: scheme for scheme in (Uniform, Gaussian, Bridge)}


def _obstacle(scheme: type[Scheme], model: Model) -> str | None:
    if model.needs_exact_contacts and not scheme.has_exact_contacts:
        return "cannot follow walls of any shape, particles, a stop, highest or lowest"
    if model.process.correlation and not scheme.takes_correlation:
        return "needs independent noise, but correlation is set"
    return None


def has_correlated_test(process: Process) -> bool:
    """Whether a σ tests the wall of a component that it is correlated with. Only `gaussian` keeps order 1 then."""
    tests = (
        (each.x.index, flag.index // 2)
        for each in process.components
        for flag in each.sigma.leaves
        if flag.op == "switch"
    )
    return any(process.noise_correlation[pair] for pair in tests)


def sticky_correlations(process: Process) -> Array:
    """Between each two components that stick or are absorbed."""
    held = [each.x.index for each in process.components if each.walls_of(Kind.STICKY)]
    return np.array([process.noise_correlation[pair] for pair in combinations(held, 2)])


def choose_scheme(asked: object, model: Model, *, to_tolerance: bool = False) -> str:
    """At a stated step size, `auto` keeps the scheme that gives a seed its paths. To a tolerance it is the soonest."""
    able = [name for name, scheme in SCHEMES.items() if not _obstacle(scheme, model)]
    name = choice(asked, "--scheme", ("auto", *SCHEMES))
    process = model.process
    if name not in ("auto", *able):
        raise InputError(f"--scheme {name} {_obstacle(SCHEMES[name], model)}. Use --scheme {able[0]}.")
    if name != "auto":
        return name
    is_singular = process.has_singular_start or any(each.coordinate for each in process.components)
    has_same_noise = np.any(sticky_correlations(process) > 1 - 1e-9)  # only `bridge` decides such walls together
    is_wider = (
        has_same_noise
        or is_singular
        or process.has_random_start
        or model.tables
        or model.question.average_from is not None
    )
    # Where σ vanishes at a wall, the jump of the schemes with layers has the smaller error.
    is_sooner = to_tolerance and not any(each.is_noisy and each.walls_of(Kind.VANISHING) for each in process.components)
    if (is_sooner or is_wider) and not has_correlated_test(process):
        return Bridge.name
    return able[0]
