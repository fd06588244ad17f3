"""The lines of a CSV file, split into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from gpusticky.model.reading.cells import is_missing, is_spreadsheet_error, is_value
from gpusticky.model.reading.dates import is_month_name

SPACES = " "  # as a separator: any run of white space
SEPARATORS = ("\t", ";", "|", ",", SPACES)  # of two that fit a file equally well, the earlier is taken
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_COMMENT_MARKS = ("#", "```")  # the second fences a table that was copied from Markdown


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells, up to the last that is not empty."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width

    @property
    def is_comment(self) -> bool:
        """A row whose first cell is #N/A only looks like one."""
        if not self.text.lstrip().startswith(_COMMENT_MARKS):
            return False
        first, *others = self.cells
        if not is_spreadsheet_error(first):
            return True
        others = [cell for cell in others if cell]
        if first.strip("#"):
            return not (any(map(is_value, others)) or all(map(is_missing, others)))
        is_heading = self.text.lstrip().startswith(first + " ")
        return is_heading or not (others and all(map(is_value, others)))

    @property
    def value_count(self) -> int:
        return sum(map(is_value, self.cells))


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, one at a time: a list of millions would not fit in memory."""
    for line, match in enumerate(re.finditer(r"^.*$", text, re.MULTILINE), 1):
        if match[0].strip():
            yield line, match[0]


def split_line(text: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [in_quotes.strip() or bare for in_quotes, bare in _WORD.findall(text)]
    if '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    return [cell.strip() for cell in cells]


def split_lines(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    for line, text in lines:
        cells = split_line(text, separator)
        if any(cells):
            yield Row(line, text, cells)


def find_separator(lines: Sequence[tuple[int, str]]) -> str:
    """The one that gives the most rows with two values, and then the most rows with nothing else."""

    def fit(separator: str) -> tuple[int, int]:
        rows = [row for row in split_lines(lines, separator) if not row.is_comment]
        if separator == SPACES:  # these would cut 31 Jan 2024 into two numbers
            rows = [row for row in rows if not _has_split_date(row)]
        full = [row for row in rows if row.value_count >= 2]
        if not full:
            return 0, sum(row.width >= 2 and row.value_count == 1 for row in rows)
        return len(full), sum(row.value_count == sum(map(bool, row.cells)) for row in full)

    return max(SEPARATORS, key=fit)


def _has_split_date(row: Row) -> bool:
    return any(map(is_month_name, row.cells)) and any(separator in row.text for separator in "\t;|,")
