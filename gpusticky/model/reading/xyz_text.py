"""The text of an XYZ file, cut into frames, rows and cells."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.operations import Array

EXAMPLE_PROPERTIES = "Properties=species:S:1:pos:R:3:radius:R:1"
_COUNT = re.compile(r"\+?\d{1,12}")


class FrameText(NamedTuple):
    """A frame as it is written."""

    shown: str  # the file, as a message shows it
    line: int  # of the comment, from 1
    comment: str
    rows: list[list[str]]

    def error(self, message: str, row: int | None = None) -> InputError:
        """About the comment, or about one row."""
        line = self.line
        if row is not None:
            line += 1 + row
        return InputError(f"particles.start {self.shown}, line {line}: {message}")

    def numbers(self, places: Sequence[int]) -> Array:
        """rows × places."""
        values = np.empty((len(self.rows), len(places)))
        for row, cells in enumerate(self.rows):
            if len(cells) <= max(places):
                raise self.error(f"{quoted(' '.join(cells))} has too few cells.", row)
            for column, place in enumerate(places):
                number = number_in(cells[place])
                if number is None or not math.isfinite(number):
                    raise self.error(f"{quoted(cells[place])} is not a finite number, such as 0.5.", row)
                values[row, column] = number
        return values


def number_in(cell: str) -> float | None:
    try:
        return float(cell.replace("−", "-").lower().replace("d", "e"))  # Fortran writes 1.5D+00
    except ValueError:
        return None


def last_frame(text: str, shown: str) -> FrameText:
    lines = text.rstrip().split("\n")
    places = _last_rows(lines, shown)
    if places is None:
        raise InputError(f"particles.start {shown} is empty.")
    if not places:
        raise InputError(f"particles.start {shown} has no particles in its last frame.")

    rows = []
    for place in places:
        before_remark, _, _ = lines[place].partition(" #")
        rows.append(before_remark.split())
    return FrameText(shown, line=places.start, comment=lines[places.start - 1], rows=rows)


def _last_rows(lines: Sequence[str], shown: str) -> range | None:
    """The places in `lines` of the last frame's particles. Counts may differ, so frames are followed from the first."""
    rows = None
    place = 0
    while place < len(lines):
        first_line = lines[place].strip()
        if not first_line:
            place += 1
            continue
        where = f"particles.start {shown}, line {place + 1}"
        if not _COUNT.fullmatch(first_line):
            raise InputError(
                f"{where}: {quoted(first_line)} is not a count of particles. "
                "A frame is that count, a line of comment, and a line for each particle."
            )
        count = int(first_line)
        after_comment = place + 2
        rows = range(after_comment, after_comment + count)
        if rows.stop > len(lines):
            raise InputError(
                f"{where}: this frame of {count:,} particles is cut short. It needs a line of comment and a line for "
                f"each, and the file ends at line {len(lines)}."
            )
        place = rows.stop
    return rows
