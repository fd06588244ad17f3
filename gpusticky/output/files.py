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
_FORMULA_STARTS = ("=", "+", "-", "@")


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
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text. NaN is left empty."""
    if not isinstance(value, str):
        is_nan = value != value
        if is_nan:
            return None
        return value
    if value.lstrip().startswith(_FORMULA_STARTS):
        return "'" + printable(value)
    return printable(value)


def write_csv(path: Path, rows: Iterable[Row], format_version: int) -> None:
    """The first row's keys are the header."""
    later_rows = iter(rows)
    first_row = next(later_rows)
    with writing(path) as fresh, fresh.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        header = [_cell(title) for title in first_row]
        writer.writerow([*header, "format_version"])
        for row in chain([first_row], later_rows):
            cells = [_cell(value) for value in row.values()]
            writer.writerow([*cells, format_version])
