"""The types of the commands' arguments, and the decorator that makes a function a command."""

from __future__ import annotations

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from gpusticky.engine.run import Progress
from gpusticky.errors import OUT_OF_MEMORY, RunError, require_known
from gpusticky.model.problem import Problem
from gpusticky.options import COMMANDS, Place, options_of
from gpusticky.signatures import keyword_parameters, type_name

Source = Problem | Place | None
Listener = Callable[[Progress], None]

P = ParamSpec("P")
R = TypeVar("R")

_FIRST_ARGUMENTS = {
    "problem": "A Problem, a preset's name or a TOML file. The other arguments override it.",
    "folder": "The `out` folder of a run.",
}


def command(function: Callable[P, R]) -> Callable[P, R]:
    """Make a public function. Its `**options` are spelt out in its signature and its docstring, from `options.py`."""
    signature = _spelt_out_signature(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        require_known(kwargs, signature.parameters)
        try:
            return function(*args, **kwargs)
        except MemoryError:
            raise RunError(OUT_OF_MEMORY) from None

    call.__doc__ = _docstring_with_parameters(function, signature)
    vars(call)["__signature__"] = signature
    return call


def _spelt_out_signature(function: Callable[..., object]) -> inspect.Signature:
    written = inspect.signature(function)
    parameters = []
    for parameter in written.parameters.values():
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            parameters.append(parameter)
    parameters += keyword_parameters(COMMANDS[function.__name__], {"lower": 0.0})
    return written.replace(parameters=parameters)


def _docstring_with_parameters(function: Callable[..., object], signature: inspect.Signature) -> str:
    """The section "Parameters" goes before "Returns", as in NumPy's docstrings."""
    helps = dict(_FIRST_ARGUMENTS)
    for name, option in options_of(function.__name__).items():
        helps[name] = option.help

    summary, returns_heading, rest = inspect.cleandoc(function.__doc__ or "").partition("\n\nReturns\n")
    lines = [summary, "", "Parameters", "----------"]
    for name, parameter in signature.parameters.items():
        lines.append(f"{name} : {type_name(parameter.annotation)}")
        lines.append(textwrap.indent(helps[name], "    "))
    return "\n".join(lines) + returns_heading + rest
