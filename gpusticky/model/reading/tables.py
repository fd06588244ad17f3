"""The tables [table.NAME]: measured data, as functions."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError, note, quoted
from gpusticky.expressions.lookup import Points
from gpusticky.expressions.numbers import choice
from gpusticky.expressions.operations import Array
from gpusticky.model.reading.columns import Column, DataFile, listed_lines
from gpusticky.model.reading.csv_file import read_data_file
from gpusticky.model.reading.description import MAX_ROWS, read_column, read_named

_MAX_BYTES = 20_000_000


class _Rows(NamedTuple):
    """A table's points in the order given, and how a message names each."""

    x: Array
    y: Array
    source: str
    unit: str
    places: Array
    written: Array | None = None  # the cells of x, where they are dates


def read_tables(value: object, taken: Iterable[str]) -> dict[str, Points]:
    tables = read_named("table", value, ("x", "y", "file", "between"), taken)
    return {name: _read(f"table.{name}", table) for name, table in tables.items()}


def _read(prefix: str, table: Mapping[str, object]) -> Points:
    between = choice(table.get("between", "linear"), f"{prefix}.between", ("linear", "steps"))
    rows = _from_file(prefix, table) if "file" in table else _from_lists(prefix, table)

    order = np.argsort(rows.x, kind="stable")
    repeats = np.flatnonzero(np.diff(rows.x[order]) == 0)
    if repeats.size:
        earlier, later = order[repeats[0] : repeats[0] + 2]
        value = f"{rows.x[later]:.10g}" if rows.written is None else rows.written[later]
        raise InputError(
            f"{rows.source}, {rows.unit} {rows.places[later]}: x = {value} repeats {rows.unit} {rows.places[earlier]}. "
            'Keep one; for a jump, give between = "steps".'
        )
    if "file" in table and np.ptp(np.sign(np.diff(rows.x))):
        note(
            f"In {rows.source}, x neither rises nor falls, so the rows were sorted. "
            "If x is not the first column, name it."
        )
    return Points(rows.x[order], rows.y[order], between == "linear")


def _from_lists(prefix: str, table: Mapping[str, object]) -> _Rows:
    x = read_column(table.get("x"), f"{prefix}.x")
    y = read_column(table.get("y"), f"{prefix}.y")
    if x.size != y.size or x.size < 2:
        raise InputError(
            f"{prefix} has {x.size} values of x and {y.size} of y. Give as many of each, and at least two."
        )
    return _Rows(x, y, prefix, "entry", np.arange(1, x.size + 1))


def _from_file(prefix: str, table: Mapping[str, object]) -> _Rows:
    file = table["file"]
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"{prefix}.file: give the path of a CSV file.")
    names = {key: _header_name(table[key], f"{prefix}.{key}") for key in "xy" if key in table}
    data = read_data_file(Path(os.path.expanduser(file)), list(names.values()), _MAX_BYTES)
    x_column, y_column = _two_columns(data, names)
    x = _read_x(data, x_column)
    y = data.numbers(y_column, "y")

    # A mark such as NA says that there is no x. A blank may as well mean "as above", or a row that has slipped.
    unplaced = np.flatnonzero((x_column.cells == "") & ~np.isnan(y))
    if unplaced.size:
        raise data.error(unplaced[0], "x is missing.")
    kept = ~np.isnan(x) & ~np.isnan(y)
    count = int(kept.sum())
    if not 2 <= count <= MAX_ROWS:
        raise InputError(f"{data.shown}: a table needs from 2 to {MAX_ROWS:,} rows with x and y, and it has {count:,}.")
    if skipped := data.lines[~kept].tolist():
        note(f"In {data.shown}, rows with a missing value were skipped: {listed_lines(skipped)}.")
    written = x_column.cells[kept] if data.holds_dates(x_column) else None
    return _Rows(x[kept], y[kept], data.shown, "line", data.lines[kept], written)


def _header_name(value: object, option: str) -> str:
    if not isinstance(value, str | numbers.Real):
        raise InputError(f"{option}: beside a file, give the name of a column. For a list of values, leave out file.")
    return str(value).strip()


def _two_columns(data: DataFile, names: Mapping[str, str]) -> tuple[Column, Column]:
    """Those of x and y. Where the file has just two, they need no names."""
    named = {key: data.column(name) for key, name in names.items()}
    if len(named) == 2:
        return named["x"], named["y"]
    filled = [column for column in data.columns if np.any(column.cells != "")]
    others = [column for column in filled if column not in named.values()]
    if len(filled) == 1:
        raise InputError(f"{data.shown} has one column. A table needs two, for x and y.")
    if len(others) + len(named) != 2:
        raise InputError(
            f'{data.shown} has {len(filled)} columns. Name two by their headers, as in x = "years" and y = "rate". '
            f"{data.listed_names}"
        )
    return named.get("x", others[0]), named.get("y", others[-1])


def _read_x(data: DataFile, column: Column) -> Array:
    if data.holds_dates(column):
        years, earliest = data.years(column, "x")
        shown = f"{earliest:%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
        note(f"In {data.shown}, the dates count in years from {shown}.")
        return years
    x = data.numbers(column, "x")
    if re.search(r"(?<![a-z])dates?(?![a-z])", column.name, re.IGNORECASE):
        note(
            f"In {data.shown}, the column {quoted(column.name)} holds plain numbers, which were taken as they are. "
            "Dates written as 2024-01-31 would count in years."
        )
    return x


def stored(points: Points) -> dict[str, object]:
    """The keys that make a table again, with no file."""
    return {"x": points.x.tolist(), "y": points.y.tolist(), "between": "linear" if points.is_linear else "steps"}
