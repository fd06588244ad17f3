"""Files whose rows each begin with a name that has no header, as R's `write.table` writes them."""

from __future__ import annotations

from collections.abc import Sequence

from gpusticky.errors import InputError
from gpusticky.model.reading.cells import is_number, is_text, is_value
from gpusticky.model.reading.columns import places_of_all
from gpusticky.model.reading.csv_rows import Row


def may_have_row_names(header: Row, data: Sequence[Row], separator: str) -> bool:
    """Whether each row is one cell longer than the header, and begins with a name of its own."""
    width = len(header.cells) + 1
    if any(len(row.cells) != width for row in data) or not any(row.cells[-1] for row in data):
        return False
    names = _column(data, 0)
    if not all(names) or len(set(names)) < len(names):
        return False
    if _are_names_in_quotes(data) or all(map(is_text, names)):
        return True
    # The extra cell may as well come from a decimal comma: 1,0,5 for 1 and 0.5.
    if separator == "," and not any("." in row.text for row in data):
        return False
    return names == [str(number) for number in range(1, len(names) + 1)]


def fits_row_names(header: Row, data: Sequence[Row], wanted: Sequence[str]) -> bool:
    """Whether the columns in use would have their values, if each name stood for the column after its own."""
    places = places_of_all(wanted, header.cells)
    if len(header.cells) == 2 and len(places) < 2:  # both are in use, though not named
        places = [0, 1]
    columns = [_column(data, place + 1) for place in places]
    have_values = all(any(map(is_value, cells)) for cells in columns)
    have_numbers = all(any(map(is_number, cells)) for cells in columns[1:])  # only the first may hold dates
    return have_values and have_numbers


def has_row_names(header: Row, data: Sequence[Row], wanted: Sequence[str], shown: str) -> bool:
    """For a file that may have them. If its rows end in text, that may as well be the column with no name."""
    if not fits_row_names(header, data, wanted):
        return False
    if _are_names_in_quotes(data) or any(map(is_number, _column(data, -1))):
        return True
    for place in places_of_all(wanted, header.cells):
        fits_unshifted = any(map(is_value, _column(data, place)))
        if not fits_unshifted:
            return True
    raise InputError(
        f"{shown}: the header on line {header.line} is one cell short, and either the first column or the last may "
        "be the one with no name. Give each column a name."
    )


def _column(data: Sequence[Row], place: int) -> list[str]:
    return [row.cells[place] for row in data]


def _are_names_in_quotes(data: Sequence[Row]) -> bool:
    """R quotes the name of a row, and no number. Other programs may quote every cell."""
    for row in data:
        quoted_cells = row.text.count('"') // 2
        if not row.text.startswith('"') or quoted_cells >= len(row.cells):
            return False
    return True
