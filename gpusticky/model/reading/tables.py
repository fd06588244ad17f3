"""The tables [table.NAME]: measured data, as functions."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError, note, quoted
from gpusticky.expressions.lookup import Points
from gpusticky.expressions.numbers import choice
from gpusticky.expressions.operations import Array
from gpusticky.model.reading.cells import is_missing
from gpusticky.model.reading.columns import Column, DataFile, listed_lines, places_of
from gpusticky.model.reading.csv_file import read_data_file
from gpusticky.model.reading.dates import is_date, is_numpy_date, years_from_earliest
from gpusticky.model.reading.description import MAX_ROWS, entries_of, read_column, read_named

_MAX_BYTES = 20_000_000


class _Rows(NamedTuple):
    """A table's points in the order given, and how a message names each."""

    x: Array
    y: Array
    source: str
    unit: str  # "line" or "entry"
    places: Array  # the number of each point's line or entry
    written: Array | None = None  # the cells of x, where they are dates


def read_tables(value: object, taken: Iterable[str]) -> dict[str, Points]:
    tables = read_named("table", value, ("x", "y", "file", "between"), taken)
    return {name: _read(f"table.{name}", table) for name, table in tables.items()}


def _read(prefix: str, table: Mapping[str, object]) -> Points:
    between = choice(table.get("between", "linear"), f"{prefix}.between", ("linear", "steps"))
    if "file" in table:
        rows = _from_file(prefix, table)
    else:
        rows = _from_lists(prefix, table)

    order = np.argsort(rows.x, kind="stable")
    _require_distinct(rows, order)
    changes = np.diff(rows.x)
    if "file" in table and np.any(changes > 0) and np.any(changes < 0):
        note(
            f"In {rows.source}, x neither rises nor falls, so the rows were sorted. "
            "If x is not the first column, name it."
        )
    return Points(rows.x[order], rows.y[order], is_linear=between == "linear")


def _require_distinct(rows: _Rows, order: Array) -> None:
    """`order` sorts the rows by x."""
    repeats = np.flatnonzero(np.diff(rows.x[order]) == 0)
    if not repeats.size:
        return
    earlier = order[repeats[0]]
    later = order[repeats[0] + 1]
    if rows.written is None:
        value = f"{rows.x[later]:.10g}"
    else:
        value = rows.written[later]
    raise InputError(
        f"{rows.source}, {rows.unit} {rows.places[later]}: x = {value} repeats {rows.unit} {rows.places[earlier]}. "
        'Keep one; for a jump, give between = "steps".'
    )


def _from_lists(prefix: str, table: Mapping[str, object]) -> _Rows:
    entries = entries_of(table.get("x"))
    written = None
    if entries and (is_numpy_date(entries[0]) or is_date(str(entries[0]))):
        written = np.array([_date_as_text(entry) for entry in entries])
        x = _years_of_entries(written.tolist(), prefix)
    else:
        x = read_column(entries, f"{prefix}.x")
        _tell_of_durations(entries, prefix)
    y = read_column(table.get("y"), f"{prefix}.y")
    if x.size != y.size or x.size < 2:
        raise InputError(
            f"{prefix} has {x.size} values of x and {y.size} of y. Give as many of each, and at least two."
        )
    return _Rows(x, y, prefix, "entry", np.arange(1, x.size + 1), written)


def _date_as_text(entry: object) -> str:
    """The dates of Python, TOML and pandas print as a file would have them. NumPy's may print as a bare year."""
    if is_numpy_date(entry):
        return str(np.asarray(entry).astype("datetime64[us]")).removesuffix("T00:00:00.000000")
    return str(entry).strip()


def _years_of_entries(dates: list[str], prefix: str) -> Array:
    def error(place: int, message: str) -> InputError:
        return InputError(f"{prefix}, entry {place + 1}: {message}")

    for place, date in enumerate(dates):
        if is_missing(date):
            raise error(place, "x is missing.")
    years, earliest = years_from_earliest(dates, "x", error)
    _tell_of_origin(prefix, earliest)
    return years


def _tell_of_origin(source: str, earliest: datetime) -> None:
    shown = f"{earliest:%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
    note(f"In {source}, the dates count in years from {shown}.")


def _tell_of_durations(entries: list[object], prefix: str) -> None:
    kind = np.asarray(entries[0]).dtype
    if kind.kind == "m":
        unit, _ = np.datetime_data(kind)
        note(
            f"In {prefix}, x holds durations, which were taken as counts of NumPy's unit {quoted(unit)}. "
            'For another unit, divide them by it, as in x / np.timedelta64(1, "D").'
        )


def _from_file(prefix: str, table: Mapping[str, object]) -> _Rows:
    file = table["file"]
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"{prefix}.file: give the path of a CSV file.")
    names = {key: _header_name(table[key], f"{prefix}.{key}") for key in "xy" if key in table}
    data = read_data_file(Path(os.path.expanduser(file)), list(names.values()), _MAX_BYTES)
    x_column, y_column = _two_columns(data, names)
    x = _read_x(data, x_column, y_column)
    y = data.numbers(y_column, "y", beside=[x_column])

    # A mark such as NA says that there is no x. A blank may as well mean "as above", or a row that has slipped.
    unplaced = np.flatnonzero((x_column.cells == "") & ~np.isnan(y))
    if unplaced.size:
        raise data.error(unplaced[0], "x is missing.")
    kept = ~np.isnan(x) & ~np.isnan(y)
    count = int(kept.sum())
    if not 2 <= count <= MAX_ROWS:
        raise InputError(f"{data.shown}: a table needs from 2 to {MAX_ROWS:,} rows with x and y, and it has {count:,}.")
    skipped = data.lines[~kept].tolist()
    if skipped:
        note(f"In {data.shown}, rows with a missing value were skipped: {listed_lines(skipped)}.")
    written = None
    if data.holds_dates(x_column):
        written = x_column.cells[kept]
    return _Rows(x[kept], y[kept], data.shown, "line", data.lines[kept], written)


def _header_name(value: object, option: str) -> str:
    if not isinstance(value, str | numbers.Real):
        raise InputError(f"{option}: beside a file, give the name of a column. For a list of values, leave out file.")
    return str(value).strip()


def _two_columns(data: DataFile, names: Mapping[str, str]) -> tuple[Column, Column]:
    """Those of x and y. Where the file has just two, they need no names."""
    if len(names) == 2:
        return _named_columns(data, names["x"], names["y"])
    named = {key: data.column(name) for key, name in names.items()}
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


def _named_columns(data: DataFile, x_name: str, y_name: str) -> tuple[Column, Column]:
    y_column = data.column(y_name)
    x_column = _x_of_series(data, x_name, y_column) or data.column(x_name)
    if x_column is y_column and x_name != y_name:
        raise InputError(
            f"{data.shown}: {quoted(x_name)} and {quoted(y_name)} both fit the column {quoted(x_column.name)}. "
            f"{data.listed_names}"
        )
    return x_column, y_column


def _x_of_series(data: DataFile, x_name: str, y_column: Column) -> Column | None:
    """Where series stand side by side, each led by its own x as in `t,a,t,b`, the x that leads this y."""
    places = places_of(x_name, data.names)
    if len(places) < 2 or places[0] != 0:
        return None
    leaders = [data.columns[place] for place in places]
    are_adjacent = np.any(np.diff(places) == 1)
    are_spelt_alike = all(column.name == leaders[0].name for column in leaders)
    if are_adjacent or not are_spelt_alike:
        return None
    if all(np.array_equal(column.cells, leaders[0].cells) for column in leaders):
        return None
    y_place = data.columns.index(y_column)
    x_place = max(place for place in places if place <= y_place)
    note(
        f"In {data.shown}, {len(places)} columns are called {quoted(leaders[0].name)}. "
        f"x was taken from column {x_place + 1}, the last of them before {quoted(y_column.name)}."
    )
    return data.columns[x_place]


def _read_x(data: DataFile, column: Column, y_column: Column) -> Array:
    if data.holds_dates(column):
        years, earliest = data.years(column, "x")
        _tell_of_origin(data.shown, earliest)
        return years
    x = data.numbers(column, "x", beside=[y_column])
    if re.search(r"(?<![a-z])dates?(?![a-z])", column.name, re.IGNORECASE):
        note(
            f"In {data.shown}, the column {quoted(column.name)} holds plain numbers, which were taken as they are. "
            "Dates written as 2024-01-31 would count in years."
        )
    return x


def stored(points: Points) -> dict[str, object]:
    """The keys that make a table again, with no file."""
    if points.is_linear:
        between = "linear"
    else:
        between = "steps"
    return {"x": points.x.tolist(), "y": points.y.tolist(), "between": between}
