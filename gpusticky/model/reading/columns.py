"""A data file as named columns of cells, and the numbers or dates in one of them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from gpusticky.errors import InputError, note, quoted
from gpusticky.expressions.operations import Array
from gpusticky.model.reading.cells import is_missing, read_number
from gpusticky.model.reading.dates import is_date, years_from_earliest
from gpusticky.model.reading.decimal_marks import (
    first_unclear_row,
    has_no_text,
    has_points_between_thousands,
    mark_shown_by,
    may_have_decimal_commas,
)

_LISTED_LINES = 5  # in a note
_LISTED_NAMES = 30  # in an error
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")  # as in "time (s)"


def places_of(name: str, header: Sequence[str]) -> list[int]:
    """Where a header has this name. Case counts for more than a unit: `t` is `t (s)` before it is `T`."""
    name = unicodedata.normalize("NFC", name.strip())
    spelt = [unicodedata.normalize("NFC", cell) for cell in header]
    without_units = [_UNIT.sub("", cell) for cell in spelt]
    for known in (spelt, without_units):
        places = [place for place, cell in enumerate(known) if cell == name]
        if places:
            return places
    for known in (spelt, without_units):
        places = [place for place, cell in enumerate(known) if cell.lower() == name.lower()]
        if places:
            return places
    return []


def places_of_all(names: Sequence[str], header: Sequence[str]) -> list[int]:
    """The places of the first name, then those of the second, and so on."""
    places = []
    for name in names:
        places += places_of(name, header)
    return places


def listed_lines(lines: Sequence[int]) -> str:
    """Line numbers, as a note shows them."""
    shown = [str(line) for line in lines[:_LISTED_LINES]]
    if len(lines) == 1:
        return f"line {shown[0]}"
    if len(lines) > _LISTED_LINES:
        shown.append(f"{len(lines) - _LISTED_LINES:,} more")
    return f"lines {', '.join(shown[:-1])} and {shown[-1]}"


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # empty where the header gives none
    cells: Array  # of text, one for each row


@dataclass(frozen=True, eq=False)
class DataFile:
    """The methods that read a column give NaN for a missing value. Their `label` names the column in an error."""

    shown: str  # the path, as a message shows it
    columns: tuple[Column, ...]
    lines: Array  # of each row in the file, from 1
    separator: str

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def listed_names(self) -> str:
        """A sentence that says which columns there are."""
        names = [quoted(name) for name in self.names if name]
        if not names:
            return "It has no header with a name for each column."
        if len(names) > _LISTED_NAMES:
            names[_LISTED_NAMES:] = [f"and {len(names) - _LISTED_NAMES:,} more"]
        return f"Its header is {', '.join(names)}."

    def column(self, name: str) -> Column:
        found = [self.columns[place] for place in places_of(name, self.names)]
        if not found:
            raise InputError(f"{self.shown} has no column {quoted(name)}. {self.listed_names}")
        if not all(np.array_equal(column.cells, found[0].cells) for column in found[1:]):
            names = " and ".join(quoted(column.name) for column in found)
            raise InputError(
                f"{self.shown}: {quoted(name)} fits more than one column: {names}. "
                "Spell it as the header does, and give each column a name of its own."
            )
        if not found[0].name.startswith(name):
            self._tell_of_rival(name, found[0])
        return found[0]

    def _tell_of_rival(self, name: str, taken: Column) -> None:
        """`t/s` or `t_s` may be `t` with a unit, and then `T` is something else."""
        for column in self.columns:
            if re.match(re.escape(name) + r"[\W_]", column.name):
                note(
                    f"In {self.shown}, {quoted(name)} was taken for the column {quoted(taken.name)}, and not for "
                    f"{quoted(column.name)}. Spell it as the header does."
                )
                return

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.shown}, line {self.lines[row]}: {message}")

    def numbers(self, column: Column, label: str, beside: Sequence[Column] = ()) -> Array:
        """`beside` are the other columns in use. They may show the decimal mark, where this one does not."""
        mark = self._decimal_mark(column, beside)
        values = np.full(len(self.lines), np.nan)
        if mark == "." and not np.any(np.strings.find(column.cells, "_") >= 0):
            # NumPy reads a column of plain numbers at once. It would also take 1_000 for one.
            with suppress(ValueError), np.errstate(over="ignore"):
                values = column.cells.astype(float)
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            cell = column.cells[row]
            number = read_number(cell, mark)
            if number is not None:
                values[row] = number
            elif not is_missing(cell):
                raise self.error(row, f"{label} is {quoted(cell)}, not a number.")
        return values

    def holds_dates(self, column: Column) -> bool:
        """The first cell that is not missing decides."""
        for cell in column.cells:
            if not is_missing(cell):
                return is_date(cell)
        return False

    def years(self, column: Column, label: str) -> tuple[Array, datetime]:
        """A column of dates, in years of 365.25 days from the earliest; and that date."""
        cells: list[str | None] = column.cells.tolist()
        for row, cell in enumerate(column.cells):
            if is_missing(cell):
                cells[row] = None
        return years_from_earliest(cells, label, self.error)

    def _decimal_mark(self, column: Column, beside: Sequence[Column]) -> str:
        if not any(may_have_decimal_commas(other.cells) for other in self.columns):
            return "."
        mark = mark_shown_by([column.cells])
        if mark:
            return mark
        row = first_unclear_row(column.cells)
        if row is None:
            return "."
        mark = mark_shown_by(other.cells for other in beside)
        if mark:
            return mark
        return self._likeliest_mark(column, row)

    def _likeliest_mark(self, column: Column, row: int) -> str:
        """For a column that can be read both ways. Those not in use prove nothing: 1,2 may be a list."""
        cell = column.cells[row]
        mark = mark_shown_by(other.cells for other in self.columns if has_no_text(other.cells))
        if "," in cell:
            if mark is None:
                raise self.error(
                    row,
                    f"in {quoted(cell)} the comma may set off thousands or decimals. "
                    "Save it with decimal points and no thousands separator.",
                )
        elif mark != ",":
            return "."
        elif self.separator != ";" and not has_points_between_thousands(column.cells):
            # Spreadsheets that write decimal commas put semicolons between the cells.
            mark = "."
        note(
            f"In {self.shown}, line {self.lines[row]}, {quoted(cell)} was read as {read_number(cell, mark):.10g}. "
            "To leave no doubt, save the file with decimal points and no thousands separator."
        )
        return mark
