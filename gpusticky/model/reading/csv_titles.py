"""Lines above the data of a CSV file that only look like its header: titles, and rows of units."""

from __future__ import annotations

import re
from collections.abc import Sequence

from gpusticky.model.reading.cells import is_missing, is_text, is_value
from gpusticky.model.reading.csv_rows import SEPARATORS, SPACES, Row, split_line

_UNIT = re.compile(
    r"""
    [(\[].*[)\]]                              # anything in brackets
    | [-:=]+                                  # a rule under the names
    | .*[/%°^].*                              # as in m/s
    | [mµμnpk]?[smgl] | cm | Å | sec | min | h | d | yr?
    | (second|minute|hour|day|week|month|year)s?
    | [mkµμ]?(eV|J|W|V|N|Hz|Pa|mol|bar) | K | kT | rad | deg
    | percent | bp | USD | EUR | GBP | [$€£] | a\.u\.
    """,
    re.IGNORECASE | re.VERBOSE,
)
_NO_UNIT = ("", "1")  # what stands under the name of a pure number
# A sentence has these, and a list of names seldom does.
_LINKING_WORD = re.compile(
    r"vs\.?|v\.|versus|against|over|of|as|by|per|and|in|for|from|to|at|on|with|the|is|are|[^\w#%]+", re.IGNORECASE
)


def has_only_units(row: Row) -> bool:
    return all(cell in _NO_UNIT or _UNIT.fullmatch(cell) for cell in row.cells)


def is_units_above(row: Row, below: Row) -> bool:
    """Whether a row such as `s,1` gives the units of the next one, and is not itself a row of data."""
    if not has_only_units(row):
        return False
    pairs = zip(row.cells, below.cells, strict=False)
    return any(is_text(cell) and is_value(cell_below) for cell, cell_below in pairs)


def is_pandas_header_above(row: Row, below: Row) -> bool:
    """pandas numbers the columns that have no names from 0. Before them stands the name of the index, if it has one."""
    index_name, *names = row.cells
    if index_name and (is_value(index_name) or is_missing(index_name)):
        return False
    is_numbered = bool(names) and names == [str(number) for number in range(len(names))]
    return is_numbered and is_value(below.cells[0])


def is_cut_at_spaces(row: Row) -> bool:
    """Whether no other separator would give the line as many cells."""
    for separator in SEPARATORS:
        cells = split_line(row.text.strip(), separator)
        if separator != SPACES and len(cells) >= max(row.width, 2):
            return False
    return True


def reads_as_a_title(row: Row, wanted: Sequence[str]) -> bool:
    """Whether a line is a phrase, such as `D vs t`, that has as many words as the file has columns by chance."""
    if not is_cut_at_spaces(row):
        return False
    return any(_LINKING_WORD.fullmatch(word) for word in row.cells[:-1] if word not in wanted)
