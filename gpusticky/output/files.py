"""JSON, CSV and other files, each whole or absent."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gpusticky.errors import InputError, RunError, printable, quoted, reason
from gpusticky.folders import replacing, require_writable

Row = Mapping[str, object]
NOT_IN_JSON = {"json": False}
PICTURES = (".png", ".pdf", ".svg")


def plain(value: Any) -> Any:
    """A value as strict JSON holds it."""
    if type(value) is int:  # first, since the bonds of a census come to millions
        return value
    if isinstance(value, float):
        if math.isfinite(value):
            return float(value)
        if value == math.inf:
            return "inf"
        return None
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if is_dataclass(value):
        return members(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        is_plain = value.dtype.kind in "iuf" and np.isfinite(value).all()
        if is_plain:
            return value.tolist()
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value


def members(value: Any) -> dict[str, Any]:
    """Those of a dataclass, as JSON."""
    return {field.name: plain(getattr(value, field.name)) for field in fields(value) if field.metadata != NOT_IN_JSON}


def to_json(value: Mapping[str, Any]) -> str:
    return json.dumps(value, indent=2, allow_nan=False)


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    try:
        with replacing(path) as fresh:
            yield fresh
    except OSError as error:
        raise RunError(f"Cannot write {quoted(path)}: {reason(error)}.") from None


def require_file(path: Path, option: str, endings: Iterable[str]) -> None:
    """Say before a run if this file could not be written."""
    if path.suffix.lower() not in endings or path.is_dir():
        raise InputError(f"{option} {quoted(path)}: give a file that ends in {' or '.join(endings)}.")
    require_writable(path.parent, option)


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    if not isinstance(value, str):
        if value != value:
            return None
        return value
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + (value if value.isprintable() else printable(value))


def write_csv(path: Path, rows: Iterable[Row], format_version: int) -> None:
    rest = iter(rows)
    first = next(rest)
    with writing(path) as fresh, fresh.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*map(_cell, first), "format_version"])
        writer.writerows([*map(_cell, row.values()), format_version] for row in chain([first], rest))
