"""Two columns of numbers from a CSV file, in whatever form a spreadsheet or a person saved it."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

from gpusticky.errors import InputError, printable, quoted
from gpusticky.model.reading.problem_file import decode, read_head

_MAX_BYTES = 20_000_000
_SEPARATORS = ("\t", ";", "|", ",", " ")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# By decimal mark: a number whose thousands are set apart.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}


class Row(NamedTuple):
    line: int
    x: float
    y: float


class _Cells(NamedTuple):
    line: int
    cells: list[str]


def _number(cell: str, mark: str) -> float | None:
    text = cell.replace("−", "-").replace("\u202f", " ").lstrip("'").strip()
    scale = 0.01 if text.endswith("%") else 1.0
    text = text.removesuffix("%").strip()
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+{mark}-]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) * scale if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def _count(row: _Cells, marks: str = ".,") -> int:
    return sum(any(_number(cell, mark) is not None for mark in marks) for cell in row.cells)


def _split(lines: list[tuple[int, str]], separator: str) -> list[_Cells]:
    def cells(text: str) -> list[str]:
        return (
            text.split() if separator == " " else next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        )

    rows = [_Cells(line, [cell.strip() for cell in cells(text)]) for line, text in lines]
    return [row for row in rows if any(row.cells)]


def _decimal_mark(rows: list[_Cells], shown: str) -> str:
    """The one that reads more of the numbers."""
    points, commas = (sum(_count(row, mark) for row in rows) for mark in ".,")
    for row in rows if points == commas else ():
        for cell in row.cells:
            if "," in cell and _number(cell, ".") != _number(cell, ","):
                raise InputError(
                    f"{shown}, line {row.line}: in {quoted(cell)} the comma may set off thousands or decimals. "
                    "Save it with decimal points and no thousands separator."
                )
    return "," if commas > points else "."


def _columns(header: list[str], data: list[_Cells], names: tuple[object, object], shown: str) -> list[int]:
    if names == (None, None):
        used = sorted({place for row in data for place, cell in enumerate(row.cells) if cell})
        if len(used) != 2:
            raise InputError(
                f'{shown} has {len(used)} columns. Name two by their headers, as in x = "years" and y = "rate".'
            )
        return used
    known = [cell.lower() for cell in header]
    for name in names:
        if str(name).strip().lower() not in known:
            raise InputError(f"{shown} has no column {quoted(name)}. Its header is {quoted(', '.join(header))}.")
    return [known.index(str(name).strip().lower()) for name in names]


def read_rows(path: Path, names: tuple[object, object]) -> list[Row]:
    """`names` are the headers of x and y, or None where the file has just two columns."""
    shown = printable(path)
    raw = read_head(path, _MAX_BYTES + 1, "table")
    if len(raw) > _MAX_BYTES or raw.startswith(b"PK"):
        raise InputError(f"{shown} is not a CSV file of under 20 MB. Save the two columns as CSV.")
    lines = [(line, text) for line, text in enumerate(decode(raw).split("\n"), 1) if not text.lstrip().startswith("#")]
    lines = [(line, text.replace("\0", "")[:10_000]) for line, text in lines if text.strip()]
    separator = max(_SEPARATORS, key=lambda each: sum(_count(row) >= 2 for row in _split(lines[:300], each)))
    rows = _split(lines, separator)
    first = next((place for place, row in enumerate(rows) if _count(row) >= 2), None)
    if first is None:
        raise InputError(f"{shown} has no row with two numbers.")
    while first and _count(rows[first - 1]) and len(rows[first - 1].cells) > 1:  # data with a value missing
        first -= 1
    data = rows[first:]
    mark = _decimal_mark(data, shown)
    columns = _columns(rows[first - 1].cells if first else [], data, names, shown)
    return [
        Row(row.line, *(_cell(row, place, key, mark, shown) for place, key in zip(columns, "xy", strict=True)))
        for row in data
    ]


def _cell(row: _Cells, place: int, key: str, mark: str, shown: str) -> float:
    cell = row.cells[place] if place < len(row.cells) else ""
    value = _number(cell, mark)
    if value is None:
        raise InputError(
            f"{shown}, line {row.line}: {key} is {f'{quoted(cell)}, not a number' if cell else 'missing'}."
        )
    return value
