"""Rows with more cells than the header has names.

The extra cells may be a last column with no name, which does no harm. But a cell may also have been cut in two, or
the row may begin with a name of its own. Then the values stand under the wrong names.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

from gpusticky.errors import InputError, note
from gpusticky.model.reading.cells import is_number, is_text, is_value
from gpusticky.model.reading.columns import listed_lines, places_of_all
from gpusticky.model.reading.csv_row_names import fits_row_names
from gpusticky.model.reading.csv_rows import SPACES, Row

# Two cells that may be one number, joined here by a comma.
_CUT_AT_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}([.,]\d*)?%?")
_CUT_AT_DECIMALS = re.compile(r"[-+−]?\d+,\d+([eE][-+]?\d+)? ?%?")


def _places_with(is_wanted: Callable[[str], bool], rows: Iterable[Row]) -> set[int]:
    """The columns that have such a cell."""
    places = set()
    for row in rows:
        for place, cell in enumerate(row.cells):
            if is_wanted(cell):
                places.add(place)
    return places


def _has_decimal_point(row: Row) -> bool:
    return any("." in cell and is_number(cell) for cell in row.cells)


class HeaderFit:
    """How the rows of a file stand under its header."""

    def __init__(self, header: Row, sample: Sequence[Row], separator: str, wanted: Sequence[str]) -> None:
        self.header = header
        self.separator = separator
        self.wanted = wanted
        self.width = len(header.cells)

        self.last_used = self.width - 1
        if len(wanted) >= 2:
            self.last_used = max(places_of_all(wanted, header.cells), default=self.last_used)

        sample = [row for row in sample if row.value_count]
        regular = [row for row in sample if row.width <= self.width]
        value_places = _places_with(is_value, regular)
        with_only_values = value_places - _places_with(is_text, regular)
        self.last_value = max(value_places, default=0)
        self.ends_in_values = not regular or (self.width - 1) in with_only_values

        self.are_all_long = not regular
        self.has_unnamed_column = self.are_all_long and self._is_last_column_unnamed(sample)

    def checked(self, rows: Iterable[Row], shown: str) -> Iterator[Row]:
        """The rows, cut to the header's width. One whose values may stand under the wrong names is refused."""
        long = []
        short = []
        for row in rows:
            if len(row.cells) > self.width and row.width > self.width:
                if not self._keeps_its_places(row):
                    raise InputError(
                        f"{shown}, line {row.line} has {row.width} cells, and the header on line {self.header.line} "
                        f"has {self.width}. Give each column a name, and put quotes around a cell that has the "
                        "separator in it."
                    )
                long.append(row.line)
            elif 1 < len(row.cells) <= self.last_value:
                short.append(row.line)
            if len(row.cells) > self.width:
                row = row._replace(cells=row.cells[: self.width])
            yield row
        if long:
            note(f"In {shown}, what lies beyond the header's last column was left out: {listed_lines(long)}.")
        if short:
            note(f"In {shown}, rows with too few cells were taken to lack their last ones: {listed_lines(short)}.")

    def _keeps_its_places(self, row: Row) -> bool:
        """Whether the values of a row that is too long still stand under their own names."""
        last_named = row.cells[self.width - 1]
        if is_text(last_named):  # a remark with the separator in it
            return True
        first_extra = next(cell for cell in row.cells[self.width :] if cell)
        if not is_number(first_extra) and (self.ends_in_values or not is_number(last_named)):
            return True
        if self.are_all_long:
            return self.has_unnamed_column
        return not self._may_be_shifted(row, has_decimal_points=False)

    def _is_last_column_unnamed(self, sample: Sequence[Row]) -> bool:
        """For a file in which every row is too long. One row that nothing else explains shows it."""
        first_cells = [row.cells[0] for row in sample]
        is_one_longer = all(row.width == self.width + 1 for row in sample)
        are_labels = all(cell.isdecimal() or not is_number(cell) for cell in first_cells)
        are_distinct = len(set(first_cells)) == len(first_cells)
        if is_one_longer and are_labels and are_distinct and fits_row_names(self.header, sample, self.wanted):
            return False
        has_decimal_points = any(_has_decimal_point(row) for row in sample)
        return not all(self._may_be_shifted(row, has_decimal_points=has_decimal_points) for row in sample)

    def _may_be_shifted(self, row: Row, *, has_decimal_points: bool) -> bool:
        """Whether the extra cells may have arisen at or before the last column that is used."""
        one_past_last_used = self.last_used + 1
        for cell, following in pairwise(row.cells[: one_past_last_used + 1]):
            if self._may_be_cut_text(cell, following):
                return True
            if self.separator == "\t" and not cell:  # a second tab may only line the columns up
                return True
            joined = f"{cell},{following}"
            if self.separator in (",", SPACES) and _CUT_AT_THOUSANDS.fullmatch(joined):
                return True
            if self.separator == "," and not has_decimal_points and _CUT_AT_DECIMALS.fullmatch(joined):
                return True
        return False

    def _may_be_cut_text(self, cell: str, following: str) -> bool:
        """As `run 2` is cut at a space, and `Smith, J` or `May 5, 2024` at a comma."""
        if not is_text(cell):
            return False
        if self.separator == ",":
            return is_text(following) or cell[-1].isdigit()
        return self.separator == SPACES
