"""Signatures for `help()`, from the groups in `options.py`."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import get_type_hints

from gpusticky.options import Number, Numbers, Place, Tables

_OPTION_TYPES = {
    Number | None: "float or str",
    Numbers | None: "float, str or list",
    Place | None: "path",
    Tables | None: "dict",
    str | None: "str",
    bool | None: "bool",
}
_ARGUMENT_TYPES = {"Source": "Problem, str or path", "Place": "path"}


def keyword_parameters(group: type, defaults: Mapping[str, object]) -> list[inspect.Parameter]:
    """One for each option. Its default is None unless `defaults` has another."""
    parameters = []
    for name, hint in get_type_hints(group).items():
        in_words = _OPTION_TYPES.get(hint, "object")
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=defaults.get(name), annotation=in_words)
        )
    return parameters


def type_name(annotation: object) -> str:
    """A parameter's type, as its docstring gives it."""
    name = str(annotation)
    return _ARGUMENT_TYPES.get(name, name)
