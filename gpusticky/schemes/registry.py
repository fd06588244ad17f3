"""The schemes by name, and the choice among them."""

from __future__ import annotations

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.numbers import choice
from gpusticky.model.model import Model
from gpusticky.model.process import Process
from gpusticky.model.walls import Kind
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.bridge import Bridge
from gpusticky.schemes.correlated_walls import has_correlated_test, sticky_correlations
from gpusticky.schemes.gaussian import Gaussian
from gpusticky.schemes.uniform import Uniform

# Oldest first. `auto` takes the first that will do, so that a seed keeps its paths when a scheme is added.
SCHEMES: dict[str, type[Scheme]] = {scheme.name: scheme for scheme in (Uniform, Gaussian, Bridge)}
FIRST_SCHEME = Uniform.name  # that of a stored run which names none: the first release had no other

_SAME_NOISE = 1 - 1e-9  # a correlation of 1, but for rounding


def choose_scheme(asked: object, model: Model, *, to_tolerance: bool = False) -> str:
    """At a stated step size, `auto` keeps the scheme that gives a seed its paths. To a tolerance it is the soonest."""
    able = [scheme for scheme in SCHEMES.values() if not _obstacle(scheme, model)]
    name = choice(asked, "--scheme", ("auto", *SCHEMES))
    if name != "auto":
        obstacle = _obstacle(SCHEMES[name], model)
        if obstacle:
            raise InputError(f"--scheme {name} {obstacle}. Use --scheme {able[0].name}.")
        return name

    if _prefers_exact_contacts(model, to_tolerance):
        able = [scheme for scheme in able if scheme.has_exact_contacts]
    return able[0].name


def _obstacle(scheme: type[Scheme], model: Model) -> str | None:
    """Why a scheme cannot run a model, if it cannot."""
    if model.needs_exact_contacts and not scheme.has_exact_contacts:
        return "cannot follow walls of any shape, particles, a stop, highest or lowest"
    if model.process.correlation and not scheme.takes_correlation:
        return "needs independent noise, but correlation is set"
    return None


def _prefers_exact_contacts(model: Model, to_tolerance: bool) -> bool:
    process = model.process
    if has_correlated_test(process):
        return False
    # Where σ vanishes at a wall, the jump of the schemes with layers has the smaller error.
    if to_tolerance and not _noise_vanishes_at_an_end(process):
        return True
    # Only exact contacts decide such walls together.
    if np.any(sticky_correlations(process) > _SAME_NOISE):
        return True

    is_singular = process.has_singular_start or any(component.coordinate for component in process.components)
    is_averaged = model.question.average_from is not None
    return bool(is_singular or is_averaged or process.has_random_start or model.tables)


def _noise_vanishes_at_an_end(process: Process) -> bool:
    return any(component.is_noisy and component.walls_of(Kind.VANISHING) for component in process.components)
