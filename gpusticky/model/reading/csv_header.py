"""Where the data of a CSV file begin, and which of the lines above them names the columns."""

from __future__ import annotations

import re
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpusticky.errors import InputError, note, quoted
from gpusticky.model.reading.cells import is_missing, is_number, is_text
from gpusticky.model.reading.columns import listed_lines, places_of, places_of_all
from gpusticky.model.reading.csv_row_names import has_row_names, may_have_row_names
from gpusticky.model.reading.csv_rows import SEPARATORS, SPACES, Row, split_line
from gpusticky.model.reading.csv_titles import (
    has_only_units,
    is_cut_at_spaces,
    is_pandas_header_above,
    is_units_above,
    reads_as_a_title,
)
from gpusticky.model.reading.dates import is_date

_LABEL = re.compile(r"\b(columns|fields):\s*", re.IGNORECASE)
_COMMENT_MARK = re.compile(rf"^\s*(#+|%+|//|!) *({_LABEL.pattern})?", re.IGNORECASE)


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
    width = statistics.mode(row.width for row in data)
    widest = max(row.width for row in data)

    above = [row for row in rows if row.line < data[0].line]
    candidates = list(_candidates(above, separator, {width, widest}))
    header = _find_header(candidates, wanted, data, width, separator, shown)

    skipped = [row.line for row in plain[:first] if header is None or row.line != header.line]
    if skipped:
        note(f"In {shown}, text above the data was skipped: {listed_lines(skipped)}.")
    if header is None:
        return Layout(None, data)
    if may_have_row_names(header, data, separator) and has_row_names(header, data, wanted, shown):
        note(f"In {shown}, the header is one cell short, so the first column was taken for row names, as R writes.")
        return Layout(header._replace(cells=["", *header.cells]), data, has_row_names=True)
    if separator == SPACES and len(header.cells) > widest:
        _require_leading(header, wanted, widest, shown)
    if wanted and header.width > max(len(row.cells) for row in data):
        note(f"In {shown}, the header has more names than the rows have cells. The last were taken to have no values.")
    return Layout(header, data)


def _first_data_row(rows: Sequence[Row], wanted: Sequence[str]) -> int | None:
    headings = _headings_with_numbers(rows)
    full = _first_full_row(rows, headings)
    if full is None:
        return None
    first = full
    while first > 0 and first - 1 not in headings and _is_incomplete_data(rows[first - 1], rows[full]):
        first -= 1

    # Names may be numbers, as maturities are, and details of the export may stand above them.
    if wanted and not any(_has_names(row, wanted) for row in rows[:first]):
        for place in range(first, len(rows) - 1):
            if _has_names(rows[place], wanted) and not any(_is_all_values(row) for row in rows[:place]):
                return place + 1
    return first


def _first_full_row(rows: Sequence[Row], headings: set[int]) -> int | None:
    """The first with two numbers; or else with two values, though a title may hold two dates; or else with one."""
    places = [place for place in range(len(rows)) if place not in headings]
    for place in places:
        if sum(map(is_number, rows[place].cells)) >= 2:
            return place
    for least in (2, 1):
        for place in places:
            if rows[place].value_count >= least:
                return place
    return None


def _headings_with_numbers(rows: Sequence[Row]) -> set[int]:
    """The places of a row of units such as `s,1`, and of pandas' header `,0`."""
    places = set()
    if len(rows) > 1 and is_pandas_header_above(rows[0], rows[1]):
        places.add(0)
    for place in range(1, len(rows) - 1):
        if is_units_above(rows[place], rows[place + 1]) and not rows[place - 1].value_count:
            places.add(place)
        elif rows[place].value_count >= 2:
            break
    return places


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
        if row.is_comment:
            continue
        if separator == SPACES and row.width not in widths:
            yield _recut(row, separator, widths) or row
        else:
            yield row
    for row in reversed(above):
        if not row.is_comment:
            continue
        header = _recut(row, separator, widths)
        if header and any(map(is_text, header.cells)):
            yield header


def _recut(row: Row, separator: str, widths: set[int]) -> Row | None:
    """The line without its comment mark, cut into as many names as there are columns, if it can be."""
    text = _COMMENT_MARK.sub("", row.text)
    cuts = []  # the likeliest first
    if separator == SPACES:  # "t, D" is two names, and neither has a comma
        cuts.append(split_line(text, ","))
    cuts.append(split_line(text, separator))
    for other in SEPARATORS:
        cuts.append(split_line(text.strip(), other))
    cuts.append(re.split(r"\s{2,}", text.strip()))
    cuts.append(re.split(r"\s+(?![\s(\[])", text.strip()))  # a unit stays with its name
    for cells in cuts:
        header = row._replace(cells=cells)
        if header.width in widths:
            return header
    return None


def _find_header(
    candidates: Sequence[Row], wanted: Sequence[str], data: Sequence[Row], width: int, separator: str, shown: str
) -> Row | None:
    titles = [row for row in candidates if row.is_comment and reads_as_a_title(row, wanted)]
    others = [row for row in candidates if row not in titles]
    header = _by_names(others, wanted)
    if header:
        if header.is_comment or reads_as_a_title(header, wanted):
            _require_no_rival(header, others, wanted, shown)
            _tell_if_doubtful(header, wanted, shown)
        return header
    header = _by_place(others, data, width, separator)
    if header:
        return header
    title = _by_names(titles, wanted)
    if title:
        raise InputError(
            f"{shown}, line {title.line}: {quoted(title.text.strip())} reads as a title, and no other line names the "
            "columns. Put a line of names above the data, with no # before it."
        )
    return None


def _require_no_rival(header: Row, candidates: Sequence[Row], wanted: Sequence[str], shown: str) -> None:
    """A comment or a phrase that has the names may be a title, if another line could be the header too."""
    places = [places_of(name, header.cells) for name in wanted]
    is_plainly_names = len(header.cells) == len(wanted) or not is_cut_at_spaces(header)
    for row in candidates:
        if row.width != header.width or row.value_count or has_only_units(row) or reads_as_a_title(row, wanted):
            continue
        own_places = [places_of(name, row.cells) for name in wanted]
        if own_places == places:
            continue
        is_nearer = row.line > header.line
        if all(own_places) or (is_nearer and not is_plainly_names):
            lines = listed_lines(sorted([header.line, row.line]))
            raise InputError(
                f"{shown}, {lines}: either {quoted(header.text.strip())} or {quoted(row.text.strip())} may name the "
                "columns. Use the names of the one that does, or delete the other."
            )


def _tell_if_doubtful(header: Row, wanted: Sequence[str], shown: str) -> None:
    """Words with only spaces between them may be a title. A header tends to begin with x."""
    if not is_cut_at_spaces(header) or len(header.cells) == len(wanted) or _LABEL.search(header.text):
        return
    if reads_as_a_title(header, wanted) or 0 not in places_of(wanted[0], header.cells):
        note(f"In {shown}, line {header.line} was taken for the header: {quoted(header.text.strip())}.")


def _by_names(candidates: Sequence[Row], wanted: Sequence[str]) -> Row | None:
    """The line with the most of the names. Of equals, one that is not a comment, and then one that spells them so."""

    def fit(row: Row) -> tuple[int, bool, int]:
        found = sum(bool(places_of(name, row.cells)) for name in wanted)
        spelt_so = sum(name in row.cells for name in wanted)
        return found, not row.is_comment, spelt_so

    fitting = [row for row in candidates if places_of_all(wanted, row.cells)]
    return max(fitting, key=fit, default=None)


def _by_place(candidates: Sequence[Row], data: Sequence[Row], width: int, separator: str) -> Row | None:
    """The nearest line that is wide enough. A row of units serves only if there is no other."""
    fitting = [row for row in candidates if len(row.cells) >= width or may_have_row_names(row, data, separator)]
    fitting = [row for row in fitting if len(row.cells) >= min(width, 2)]
    for row in fitting:
        if not has_only_units(row):
            return row
    if fitting:
        return fitting[0]
    return None


def _require_leading(header: Row, wanted: Sequence[str], width: int, shown: str) -> None:
    """A name with a space in it counts as two, and shifts every name behind it."""
    places = places_of_all(wanted, header.cells)
    if places and max(places) >= len(wanted):
        raise InputError(
            f"{shown}, line {header.line}: the header {quoted(header.text.strip())} has {len(header.cells)} words, "
            f"and the rows have {width} cells. Give each column a name of one word, or put the names in quotes."
        )
