"""A data file as named columns of cells, and the numbers or dates in one of them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.operations import Array
from gpusticky.model.reading.cells import is_missing, read_number
from gpusticky.model.reading.dates import YEAR, is_date, read_date

_LISTED_LINES = 5  # in a note
_LISTED_NAMES = 30  # in an error
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")  # as in "time (s)"


def places_of(name: str, header: Sequence[str]) -> list[int]:
    """Where a header has this name: as it is spelt, or else in another case, or else with a unit behind it."""
    name = unicodedata.normalize("NFC", name.strip())
    spelt = [unicodedata.normalize("NFC", cell) for cell in header]
    for known in (spelt, [_UNIT.sub("", cell) for cell in spelt]):
        if name in known:
            return [place for place, cell in enumerate(known) if cell == name]
        if places := [place for place, cell in enumerate(known) if cell.lower() == name.lower()]:
            return places
    return []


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

    @property
    def listed_names(self) -> str:
        """A sentence that says which columns there are."""
        names = [quoted(column.name) for column in self.columns if column.name]
        if not names:
            return "It has no header with a name for each column."
        if len(names) > _LISTED_NAMES:
            names[_LISTED_NAMES:] = [f"and {len(names) - _LISTED_NAMES:,} more"]
        return f"Its header is {', '.join(names)}."

    def column(self, name: str) -> Column:
        found = [self.columns[place] for place in places_of(name, [column.name for column in self.columns])]
        if not found:
            raise InputError(f"{self.shown} has no column {quoted(name)}. {self.listed_names}")
        if not all(np.array_equal(column.cells, found[0].cells) for column in found[1:]):
            names = " and ".join(quoted(column.name) for column in found)
            raise InputError(
                f"{self.shown}: {quoted(name)} fits more than one column: {names}. "
                "Spell it as the header does, and give each column a name of its own."
            )
        return found[0]

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.shown}, line {self.lines[row]}: {message}")

    def numbers(self, column: Column, label: str) -> Array:
        values = np.full(len(self.lines), np.nan)
        if self._decimal_mark == "." and not np.any(np.strings.find(column.cells, "_") >= 0):
            # NumPy reads a column of plain numbers at once. It would also take 1_000 for one.
            with suppress(ValueError), np.errstate(over="ignore"):
                values = column.cells.astype(float)
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            cell = column.cells[row]
            number = read_number(cell, self._decimal_mark)
            if number is not None:
                values[row] = number
            elif not is_missing(cell):
                raise self.error(row, f"{label} is {quoted(cell)}, not a number.")
        return values

    def holds_dates(self, column: Column) -> bool:
        return is_date(next((cell for cell in column.cells if not is_missing(cell)), ""))

    def years(self, column: Column, label: str) -> tuple[Array, datetime]:
        """A column of dates, in years of 365.25 days from the earliest; and that date."""
        cells = column.cells.tolist()
        distinct = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
        day_first = {cell: date for cell in distinct if (date := read_date(cell, day_first=True))}
        month_first = {cell: date for cell in distinct if (date := read_date(cell, day_first=False))}
        dates = max(day_first, month_first, key=len)
        for cell in distinct:
            if cell not in dates:
                message = f"{label} is {quoted(cell)}, which cannot be read as a date. Write dates as 2024-01-31."
                raise self.error(cells.index(cell), message)
        if len(day_first) == len(month_first):
            for cell in distinct:
                if day_first[cell] != month_first.get(cell):
                    message = f"in {quoted(cell)} the day or the month may come first. Write dates as 2024-01-31."
                    raise self.error(cells.index(cell), message)
        earliest = min(dates.values())
        years = {cell: (date - earliest) / YEAR for cell, date in dates.items()}
        return np.array([years.get(cell, np.nan) for cell in cells]), earliest

    @cached_property
    def _decimal_mark(self) -> str:
        """The one that reads more of the file's numbers."""
        if not any(_may_have_decimal_commas(column.cells) for column in self.columns):
            return "."
        lead_of_points = 0
        unclear = set()
        for column in self.columns:
            for cell, count in Counter(column.cells.tolist()).items():
                with_point = read_number(cell, ".")
                with_comma = read_number(cell, ",")
                lead_of_points += count * ((with_point is not None) - (with_comma is not None))
                if "," in cell and with_point != with_comma:
                    unclear.add(cell)
        if lead_of_points < 0:
            return ","
        if lead_of_points == 0 and unclear:
            for row, cells in enumerate(zip(*(column.cells for column in self.columns), strict=True)):
                for cell in cells:
                    if cell in unclear:
                        raise self.error(
                            row,
                            f"in {quoted(cell)} the comma may set off thousands or decimals. "
                            "Save it with decimal points and no thousands separator.",
                        )
        return "."


def _may_have_decimal_commas(cells: Array) -> bool:
    """Only a comma, or points between thousands, can speak for them."""
    return bool(np.any(np.strings.find(cells, ",") >= 0) or np.any(np.strings.count(cells, ".") > 1))
