"""Named columns from a CSV file, in whatever form a spreadsheet, a program or a person saved it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from gpusticky.errors import InputError, note, printable
from gpusticky.expressions.operations import Array
from gpusticky.model.reading.cells import is_text, is_value
from gpusticky.model.reading.columns import Column, DataFile, listed_lines
from gpusticky.model.reading.csv_header import Layout, find_layout
from gpusticky.model.reading.csv_long_rows import HeaderFit
from gpusticky.model.reading.csv_rows import Row, find_separator, named_width, numbered_lines, split_lines
from gpusticky.model.reading.problem_file import decode, read_head

_SAMPLE = 300  # lines, comments aside, from which the separator and the header are found
_BLOCK = 20_000  # rows that are held as Python objects at one time
# The first bytes of .xlsx, .ods and .zip; of .xls; of .gz; of .npy; and of Parquet
_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY", b"PAR1\x15")
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average):?", re.IGNORECASE)


def read_data_file(path: Path, wanted: Sequence[str], max_bytes: int) -> DataFile:
    """All of a file's columns. `wanted` are names that the caller will ask for, which help to find the header."""
    shown = printable(path)
    raw = read_head(path, max_bytes + 1, "table")
    if len(raw) > max_bytes or raw.startswith(_BINARY):
        raise InputError(f"{shown} is not a CSV file of under {max_bytes / 1e6:,.0f} MB. Save the columns as CSV.")

    lines = numbered_lines(decode(raw).replace("\0", ""))
    sample = list(_sample(lines))  # `lines` goes on from where this ends
    separator = find_separator(sample)
    named = named_width(split_lines(sample, separator))
    layout = find_layout(list(split_lines(sample, separator, named)), separator, wanted, shown)

    later = (row for row in split_lines(lines, separator, named) if not row.is_comment)
    rows = _without_footer(chain(layout.data, later), layout, shown)
    names: list[str] = []
    if layout.header:
        names = layout.header.cells
        rows = HeaderFit(layout.header, layout.data, separator, wanted).checked(rows, shown)
    data = _as_columns(rows, names, separator, shown, max_cells=max_bytes)
    if layout.has_row_names:
        return replace(data, columns=data.columns[1:])
    return data


def _sample(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The first lines, up to `_SAMPLE` that have a digit and are not comments."""
    count = 0
    for line, text in lines:
        yield line, text
        if not text.lstrip().startswith("#") and re.search(r"\d", text):
            count += 1
        if count == _SAMPLE:
            return


def _without_footer(rows: Iterable[Row], layout: Layout, shown: str) -> Iterator[Row]:
    """Leaves out totals and lines of text below the last row of data."""
    if not is_value(layout.data[0].cells[0]):
        yield from rows
        return
    held: list[Row] = []
    for row in rows:
        if _may_be_footer(row):
            held.append(row)
        else:
            yield from held
            held.clear()
            yield row
    if held:
        note(f"In {shown}, totals or text below the data were skipped: {listed_lines([row.line for row in held])}.")


def _may_be_footer(row: Row) -> bool:
    first = row.cells[0]
    if not (first[:1].isalpha() and is_text(first)):
        return False
    return _SUMMARY.fullmatch(first) is not None or not row.value_count


def _as_columns(rows: Iterator[Row], names: Sequence[str], separator: str, shown: str, max_cells: int) -> DataFile:
    """Rows that are short are filled up with empty cells."""
    blocks: list[Array] = []
    lines: list[Array] = []
    width = len(names)
    count = 0
    for block in _in_blocks(rows):
        width = max(width, max(len(row.cells) for row in block))
        count += len(block)
        if count * width > max_cells:  # one very long line would otherwise fill the memory with empty cells
            raise InputError(f"{shown} has {count:,} rows, of up to {width:,} cells. Save only the columns in use.")
        padded = [row.cells + [""] * (width - len(row.cells)) for row in block]
        blocks.append(np.array(padded, StringDType()))
        lines.append(np.array([row.line for row in block]))

    if not names:
        names = [""] * width
    columns = tuple(Column(name, _cells_at(place, blocks)) for place, name in enumerate(names))
    return DataFile(shown, columns, np.concatenate(lines), separator)


def _in_blocks(rows: Iterator[Row]) -> Iterator[list[Row]]:
    while True:
        block = list(islice(rows, _BLOCK))
        if not block:
            return
        yield block


def _cells_at(place: int, blocks: Sequence[Array]) -> Array:
    """One column of all the blocks. The earlier ones may be too narrow to have it."""
    parts = []
    for block in blocks:
        height, width = block.shape
        if place < width:
            parts.append(block[:, place])
        else:
            parts.append(np.zeros(height, block.dtype))
    return np.concatenate(parts)
