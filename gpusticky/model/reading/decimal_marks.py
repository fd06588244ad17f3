"""Whether a column of a data file is written with decimal points or with decimal commas."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.reading.cells import is_text, read_number

_ROUND_THOUSANDS = re.compile(r"[-+]?\d{1,3}\.\d\d0")
_UNDER_A_THOUSAND = re.compile(r"[-+]?[1-9]\d{0,2}")


def mark_shown_by(columns: Iterable[Array]) -> str | None:
    """The mark that reads more of these cells. None if both read as many."""
    lead_of_points = 0
    for cells in columns:
        for cell, count in Counter(cells.tolist()).items():
            if read_number(cell, ".") is not None:
                lead_of_points += count
            if read_number(cell, ",") is not None:
                lead_of_points -= count
    if lead_of_points == 0:
        return None
    if lead_of_points > 0:
        return "."
    return ","


def may_have_decimal_commas(cells: Array) -> bool:
    """Only a comma, or points between thousands, can speak for them."""
    if np.any(np.strings.find(cells, ",") >= 0):
        return True
    return bool(np.any(np.strings.count(cells, ".") > 1))


def first_unclear_row(cells: Array) -> int | None:
    """That of a number such as 1,234 or 1.234, whose value rests on the mark."""
    for row, cell in enumerate(cells.tolist()):
        if read_number(cell, ".") != read_number(cell, ","):
            return row
    return None


def has_no_text(cells: Array) -> bool:
    return not any(map(is_text, set(cells.tolist())))


def has_points_between_thousands(cells: Array) -> bool:
    """Whether a number such as 1.250 stands with one such as 950. What kept that last 0 would write 950.000."""
    distinct = set(cells.tolist())
    return any(map(_ROUND_THOUSANDS.fullmatch, distinct)) and any(map(_UNDER_A_THOUSAND.fullmatch, distinct))
