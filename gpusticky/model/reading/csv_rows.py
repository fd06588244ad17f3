"""The lines of a CSV file, split into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from gpusticky.model.reading.cells import is_missing, is_spreadsheet_error, is_value
from gpusticky.model.reading.dates import is_month_name

SPACES = " "  # as a separator: any run of white space
SEPARATORS = ("\t", ";", "|", ",", SPACES)  # of two that fit a file equally well, the earlier is taken
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_MOST_MARKS = 20  # in one line, that are tried as the start of a comment; each try splits the line again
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
        if first.strip("#"):  # an error with a name
            is_data = any(map(is_value, others)) or all(map(is_missing, others))
            return not is_data
        # #### is a column that was too narrow, or else a heading in Markdown.
        is_heading = self.text.lstrip().startswith(first + " ")
        is_data = bool(others) and all(map(is_value, others))
        return is_heading or not is_data

    @property
    def value_count(self) -> int:
        return sum(map(is_value, self.cells))

    @property
    def filled_count(self) -> int:
        return len(self.cells) - self.cells.count("")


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


def split_lines(lines: Iterable[tuple[int, str]], separator: str, named: int = 0) -> Iterator[Row]:
    """A comment behind the values is left out. In the first `named` cells, those under a header, # begins none."""
    for line, text in lines:
        cells = split_line(text, separator)
        if "#" in text and not text.lstrip().startswith("#"):
            cells = _before_comment(text, separator, named) or cells
        if any(cells):
            yield Row(line, text, cells)


def _before_comment(text: str, separator: str, named: int) -> list[str] | None:
    """The cells of a row of data such as `1 5 # remark`. None for any other line."""
    for mark in islice(re.finditer(r"#[^\s;|,]*", text), _MOST_MARKS):
        before = text[: mark.start()]
        is_in_quotes = before.count('"') % 2 == 1
        if is_in_quotes or is_spreadsheet_error(mark[0]):
            continue
        cells = split_line(before, separator)
        if not cells[-1]:  # the comment has a cell of its own
            cells.pop()
        count = sum(map(is_value, cells))
        if count and mark[0] == "#":  # #3 may as well be a label, so it takes two true values
            count += sum(map(is_missing, cells))
        if count >= 2 and len(cells) >= named:
            return cells
    return None


def named_width(rows: Iterable[Row]) -> int:
    """That of the last line of text above the data, which is likely to be the header. 0 if there is none."""
    width = 0
    for row in rows:
        if row.is_comment:
            continue
        if row.value_count >= 2:
            break
        if not row.value_count:
            width = row.width
    return width


def find_separator(lines: Sequence[tuple[int, str]]) -> str:
    """The one that gives the most rows with two values, and then the most rows with nothing else."""

    def fit(separator: str) -> tuple[int, int]:
        rows = [row for row in split_lines(lines, separator) if not row.is_comment]
        if separator == SPACES:  # these would cut 31 Jan 2024 into two numbers
            rows = [row for row in rows if not _has_split_date(row)]
        full = [row for row in rows if row.value_count >= 2]
        if not full:
            with_one_value = [row for row in rows if row.width >= 2 and row.value_count == 1]
            return 0, len(with_one_value)
        with_nothing_else = [row for row in full if row.value_count == row.filled_count]
        return len(full), len(with_nothing_else)

    return max(SEPARATORS, key=fit)


def _has_split_date(row: Row) -> bool:
    return any(map(is_month_name, row.cells)) and any(separator in row.text for separator in "\t;|,")
