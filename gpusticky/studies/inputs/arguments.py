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
    """A public function. Its `**options` are spelt out in its signature and its docstring, from `options.py`."""
    own = inspect.signature(function)
    name = function.__name__
    first = [each for each in own.parameters.values() if each.kind is each.POSITIONAL_OR_KEYWORD]
    signature = own.replace(parameters=[*first, *keyword_parameters(COMMANDS[name], {"lower": 0.0})])

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        require_known(kwargs, signature.parameters)
        try:
            return function(*args, **kwargs)
        except MemoryError:
            raise RunError(OUT_OF_MEMORY) from None

    helps = _FIRST_ARGUMENTS | {key: option.help for key, option in options_of(name).items()}
    entries = [
        f"{key} : {type_name(each.annotation)}\n{textwrap.indent(helps[key], '    ')}"
        for key, each in signature.parameters.items()
    ]
    summary, returns, rest = inspect.cleandoc(function.__doc__ or "").partition("\n\nReturns\n")
    call.__doc__ = "\n".join([summary, "", "Parameters", "----------", *entries]) + returns + rest
    vars(call)["__signature__"] = signature
    return call
