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
        if not is_name(name) or name.lower() in RESERVED or name.lower() == "x":
            raise InputError(
                f"--param {quoted(key)}: a name is a letter, then letters or digits, and not x, pi, e or a function."
            )
        values[name] = real(value, f"--param {printable(name)}")
    return values


def _pairs(param: object) -> list[tuple[object, object]]:
    if hasattr(param, "items"):
        return list(param.items())
    pairs: list[tuple[object, object]] = []
    for entry in [param] if isinstance(param, str) or not isinstance(param, Iterable) else param:
        if not isinstance(entry, str) or "=" not in entry:
            raise InputError(f"--param {quoted(entry)}: write NAME=VALUE, as in rate=0.05.")
        name, _, value = entry.partition("=")
        pairs.append((name, value))
    return pairs
