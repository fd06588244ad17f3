"""The tables [table.NAME]: measured data, as functions."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from gpusticky.errors import InputError, note, printable
from gpusticky.expressions.lookup import Points
from gpusticky.expressions.numbers import choice
from gpusticky.model.reading.csv_file import read_rows
from gpusticky.model.reading.description import read_column, read_named


def read_tables(value: object, taken: Iterable[str]) -> dict[str, Points]:
    tables = read_named("table", value, ("x", "y", "file", "between"), taken)
    return {name: _read(f"table.{name}", table) for name, table in tables.items()}


def _read(prefix: str, table: Mapping[str, object]) -> Points:
    between = choice(table.get("between", "linear"), f"{prefix}.between", ("linear", "steps"))
    if "file" in table:
        file = table["file"]
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"{prefix}.file: give the path of a CSV file.")
        rows = read_rows(Path(file).expanduser(), (table.get("x"), table.get("y")))
        x, y = (read_column([getattr(row, key) for row in rows], f"{prefix}.file") for key in "xy")
        source, unit, places = printable(file), "line", [row.line for row in rows]
    else:
        x, y = (read_column(table.get(key), f"{prefix}.{key}") for key in "xy")
        source, unit, places = prefix, "entry", list(range(1, x.size + 1))
    if x.size != y.size or x.size < 2:
        raise InputError(
            f"{prefix} has {x.size} values of x and {y.size} of y. Give as many of each, and at least two."
        )
    order = np.argsort(x, kind="stable")
    for at in np.flatnonzero(np.diff(x[order]) == 0)[:1]:
        earlier, later = (places[each] for each in order[at : at + 2])
        raise InputError(
            f"{source}, {unit} {later}: x = {x[order[at]]:.10g} repeats {unit} {earlier}. "
            'Keep one; for a jump, give between = "steps".'
        )
    if unit == "line" and np.ptp(np.sign(np.diff(x))):
        note(f"In {source}, x neither rises nor falls, so the rows were sorted. If x is not the first column, name it.")
    return Points(x[order], y[order], between == "linear")


def stored(points: Points) -> dict[str, object]:
    """The keys that make a table again, with no file."""
    return {"x": points.x.tolist(), "y": points.y.tolist(), "between": "linear" if points.is_linear else "steps"}
