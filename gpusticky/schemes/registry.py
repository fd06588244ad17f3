"""The schemes, by name."""

from __future__ import annotations

from gpusticky.errors import InputError
from gpusticky.expressions.numbers import choice
from gpusticky.model.process import Process
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.gaussian import Gaussian
from gpusticky.schemes.uniform import Uniform

# `auto` takes the first that can serve.
SCHEMES: dict[str, type[Scheme]] = {scheme.name: scheme for scheme in (Uniform, Gaussian)}


def choose_scheme(asked: object, process: Process) -> str:
    able = [name for name, scheme in SCHEMES.items() if scheme.takes_correlation or not process.correlation]
    name = choice(asked, "--scheme", ("auto", *SCHEMES))
    if name not in ("auto", *able):
        raise InputError(f"--scheme {name} needs independent noise, but correlation is set. Use --scheme {able[0]}.")
    return able[0] if name == "auto" else name
