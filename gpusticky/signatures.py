"""Signatures for `help()`, from the groups in `options.py`."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import get_type_hints

from gpusticky.options import Number, Numbers, Place, Tables

_NAMES = {Number | None: "float or str", Numbers | None: "float, str or list", Place | None: "path"}
_NAMES |= {Tables | None: "dict", str | None: "str", bool | None: "bool"}


def keyword_parameters(group: type, defaults: Mapping[str, object]) -> list[inspect.Parameter]:
    """One for each option. Its default is None unless `defaults` has another."""
    return [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=defaults.get(name), annotation=_NAMES.get(hint, "object")
        )
        for name, hint in get_type_hints(group).items()
    ]


def type_name(annotation: object) -> str:
    return {"Source": "Problem, str or path", "Place": "path"}.get(str(annotation), str(annotation))
