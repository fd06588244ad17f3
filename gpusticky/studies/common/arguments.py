"""The types of the commands' arguments, and the door that every call passes."""

from __future__ import annotations

import functools
import inspect
import os
import textwrap
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from gpusticky.engine.run import Progress
from gpusticky.errors import OUT_OF_MEMORY, InputError, RunError, nearest, quoted
from gpusticky.expressions.numbers import Number
from gpusticky.model.problem import Problem
from gpusticky.options import help_for

Place = str | os.PathLike[str]
Source = Problem | Place | None
Seed = Number | np.random.Generator | np.random.SeedSequence
Listener = Callable[[Progress], None]

P = ParamSpec("P")
R = TypeVar("R")


def command(function: Callable[P, R]) -> Callable[P, R]:
    """A public function. Its docstring gains a line for each argument, from the command line's own help."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        for key in kwargs.keys() - set(names):
            raise InputError(f"Unknown option {quoted(key)}. {nearest(key, names)}")
        try:
            return function(*args, **kwargs)
        except MemoryError:
            raise RunError(OUT_OF_MEMORY) from None

    entries = [f"{name}\n{textwrap.indent(help_for(function.__name__, name), '    ')}" for name in names]
    call.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Parameters", "----------", *entries])
    return call
