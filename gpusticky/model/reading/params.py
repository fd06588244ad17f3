"""Named constants, and the names that users may choose."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

from gpusticky.errors import InputError, printable, quoted
from gpusticky.expressions.numbers import real
from gpusticky.expressions.parser import NAME, RESERVED
from gpusticky.options import Number

# A pandas Series will do as well.
Params = Mapping[Any, Number] | Iterable[str]


def is_name(text: str) -> bool:
    return bool(re.fullmatch(NAME, text))


def read_params(param: object) -> dict[str, float]:
    """From anything with `items()`, or from entries like "a=2"."""
    values = {}
    for key, value in _pairs(param):
        name = str(key).strip()
        is_taken = name.lower() in RESERVED or name.lower() == "x"
        if is_taken or not is_name(name):
            raise InputError(
                f"--param {quoted(key)}: a name is a letter, then letters or digits, and not x, pi, e or a function."
            )
        values[name] = real(value, f"--param {printable(name)}")
    return values


def _pairs(param: object) -> list[tuple[object, object]]:
    if hasattr(param, "items"):
        return list(param.items())
    if isinstance(param, str) or not isinstance(param, Iterable):
        return [_pair(param)]
    return [_pair(entry) for entry in param]


def _pair(entry: object) -> tuple[object, object]:
    if not isinstance(entry, str) or "=" not in entry:
        raise InputError(f"--param {quoted(entry)}: write NAME=VALUE, as in rate=0.05.")
    name, _, value = entry.partition("=")
    return name, value
