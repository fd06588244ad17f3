"""Where the data of a CSV file begin, and which of the lines above them names the columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpusticky.errors import InputError, note, quoted
from gpusticky.model.reading.cells import is_missing, is_number, is_text
from gpusticky.model.reading.columns import listed_lines, places_of
from gpusticky.model.reading.csv_rows import SEPARATORS, SPACES, Row, split_line
from gpusticky.model.reading.dates import is_date

_COMMENT_MARK = re.compile(r"^\s*(#+|%+|//|!) *((columns|fields):\s*)?", re.IGNORECASE)
_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-:=]+|.*[/%°^].*|[mµμnk]?[smgl]|cm|sec|min|h|d|yr?|(second|hour|day|year)s?|percent|K|Hz|Pa",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    header: Row | None  # with a cell for each column
    data: list[Row]  # those among the rows that were looked at
    has_row_names: bool = False  # in the first column


def find_layout(rows: Sequence[Row], separator: str, wanted: Sequence[str], shown: str) -> Layout:
    """`rows` are the file's first. The `wanted` names tell its header from a title, a comment or a row of units."""
    plain = [row for row in rows if not row.is_comment]
    first = _first_data_row(plain, wanted)
    if first is None:
        raise InputError(f"{shown} has no row of numbers. Give a CSV file with a row for each point.")
    data = plain[first:]
    ((width, _),) = Counter(row.width for row in data).most_common(1)
    widest = max(row.width for row in data)

    above = [row for row in rows if row.line < data[0].line]
    candidates = list(_candidates(above, separator, {width, widest}))
    header = _by_names(candidates, wanted) or _by_place(candidates, data, width, separator)

    if skipped := [row.line for row in plain[:first] if header is None or row.line != header.line]:
        note(f"In {shown}, text above the data was skipped: {listed_lines(skipped)}.")
    if header is None:
        return Layout(None, data)
    if _has_row_names(header, data, separator):
        note(f"In {shown}, the header is one cell short, so the first column was taken for row names, as R writes.")
        return Layout(header._replace(cells=["", *header.cells]), data, has_row_names=True)
    if separator == SPACES and len(header.cells) > widest:
        _require_leading(header, wanted, widest, shown)
    if wanted and header.width > max(len(row.cells) for row in data):
        note(f"In {shown}, the header has more names than the rows have cells. The last were taken to have no values.")
    return Layout(header, data)


def _first_data_row(rows: Sequence[Row], wanted: Sequence[str]) -> int | None:
    # A title may hold two dates, so a row with two numbers is looked for first.
    full = [place for place, row in enumerate(rows) if sum(map(is_number, row.cells)) >= 2]
    full = full or [place for place, row in enumerate(rows) if row.value_count >= 2]
    full = full or [place for place, row in enumerate(rows) if row.value_count]
    if not full:
        return None
    first = full[0]
    while first and _is_incomplete_data(rows[first - 1], rows[full[0]]):
        first -= 1
    # Names may be numbers, as maturities are, and details of the export may stand above them.
    if wanted and not any(_has_names(row, wanted) for row in rows[:first]):
        for place in range(first, len(rows) - 1):
            if _has_names(rows[place], wanted) and not any(_is_all_values(row) for row in rows[:place]):
                return place + 1
    return first


def _has_names(row: Row, wanted: Sequence[str]) -> bool:
    return all(places_of(name, row.cells) for name in wanted) and not _is_all_values(row)


def _is_all_values(row: Row) -> bool:
    return row.value_count == len(row.cells)


def _is_incomplete_data(row: Row, full: Row) -> bool:
    if any(map(is_number, row.cells)) or all(map(is_missing, row.cells)):
        return True
    return any(is_date(cell) and is_date(below) for cell, below in zip(row.cells, full.cells, strict=False))


def _candidates(above: Sequence[Row], separator: str, widths: set[int]) -> Iterator[Row]:
    """The lines that may be the header, the likeliest first. A comment must have a name for each column."""
    for row in reversed(above):
        if not row.is_comment:
            if separator == SPACES and row.width not in widths:
                yield _recut(row, separator, widths) or row
            else:
                yield row
    for row in reversed(above):
        if row.is_comment and (header := _recut(row, separator, widths)) and any(map(is_text, header.cells)):
            yield header


def _recut(row: Row, separator: str, widths: set[int]) -> Row | None:
    """The line without its comment mark, cut into as many names as there are columns, if it can be."""
    text = _COMMENT_MARK.sub("", row.text)
    cuts = [split_line(text, separator), *(split_line(text.strip(), other) for other in SEPARATORS)]
    cuts.append(re.split(r"\s{2,}", text.strip()))
    cuts.append(re.split(r"\s+(?![\s(\[])", text.strip()))  # a unit stays with its name
    if separator == SPACES:  # "t, D" is two names, and neither has a comma
        cuts.insert(0, split_line(text, ","))
    for cells in cuts:
        header = row._replace(cells=cells)
        if header.width in widths:
            return header
    return None


def _by_names(candidates: Sequence[Row], wanted: Sequence[str]) -> Row | None:
    """The line with the most of the names. Of equals, one that is not a comment, and then one that spells them so."""

    def fit(row: Row) -> tuple[int, bool, int]:
        found = sum(bool(places_of(name, row.cells)) for name in wanted)
        return found, not row.is_comment, sum(name in row.cells for name in wanted)

    fitting = [row for row in candidates if any(places_of(name, row.cells) for name in wanted)]
    return max(fitting, key=fit, default=None)


def _by_place(candidates: Sequence[Row], data: Sequence[Row], width: int, separator: str) -> Row | None:
    """The nearest line that is wide enough. A row of units serves only if there is no other."""
    fitting = [row for row in candidates if len(row.cells) >= width or _has_row_names(row, data, separator)]
    fitting = [row for row in fitting if len(row.cells) >= min(width, 2)]
    named = [row for row in fitting if not all(_UNIT.fullmatch(cell) for cell in row.cells)]
    return next(iter(named or fitting), None)


def _has_row_names(header: Row, data: Sequence[Row], separator: str) -> bool:
    """R's `write.table` begins each row with a name of its own, and gives that column no header."""
    width = len(header.cells) + 1
    if any(len(row.cells) != width for row in data) or not any(row.cells[-1] for row in data):
        return False
    names = [row.cells[0] for row in data]
    if not all(names) or len(set(names)) < len(names):
        return False
    is_quoted = all(row.text.startswith('"') and row.text.count('"') < 2 * width for row in data)
    if is_quoted or all(map(is_text, names)):
        return True
    # The extra cell may as well come from a decimal comma: 1,0,5 for 1 and 0.5.
    if separator == "," and not any("." in row.text for row in data):
        return False
    return names == [str(number) for number in range(1, len(names) + 1)]


def _require_leading(header: Row, wanted: Sequence[str], width: int, shown: str) -> None:
    """A name with a space in it counts as two, and shifts every name behind it."""
    places = [place for name in wanted for place in places_of(name, header.cells)]
    if places and max(places) >= len(wanted):
        raise InputError(
            f"{shown}, line {header.line}: the header {quoted(header.text.strip())} has {len(header.cells)} words, "
            f"and the rows have {width} cells. Give each column a name of one word, or put the names in quotes."
        )
