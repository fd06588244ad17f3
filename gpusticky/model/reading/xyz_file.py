"""The last frame of an XYZ file, plain or extended."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError, note, printable, quoted
from gpusticky.expressions.operations import Array
from gpusticky.model.reading.frame import Frame
from gpusticky.model.reading.problem_file import decode, read_head

_ENTRY = re.compile(r"""(?<![\w-])"?([\w-]+)"?\s*=\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[[^=]*\]|(?:\s*:\s*|[^\s:])+)""")
_PROPERTY = re.compile(r"([^:]+):([a-z]):([1-9]\d{0,5})(?::|$)")
_POSITIONS = ("pos", "position", "positions", "coords", "coordinates", "xyz")
_IMAGES = ("image", "images", "periodic_image", "periodicimage")
_EXAMPLE = "Properties=species:S:1:pos:R:3:radius:R:1"


class _Text(NamedTuple):
    """A frame as it is written."""

    shown: str  # the file, as a message shows it
    line: int  # of the comment
    comment: str
    rows: list[list[str]]

    def error(self, message: str, row: int = -1) -> InputError:
        """About the comment, or about one row."""
        return InputError(f"particles.start {self.shown}, line {self.line + 1 + row}: {message}")

    def numbers(self, places: Sequence[int]) -> Array:
        values = np.empty((len(self.rows), len(places)))
        for row, cells in enumerate(self.rows):
            if len(cells) <= max(places):
                raise self.error(f"{quoted(' '.join(cells))} has too few cells.", row)
            for column, place in enumerate(places):
                number = _number(cells[place])
                if number is None or not math.isfinite(number):
                    raise self.error(f"{quoted(cells[place])} is not a finite number, such as 0.5.", row)
                values[row, column] = number
        return values


def read_xyz(path: Path) -> Frame:
    text = _last_frame(decode(read_head(path, None, "start")), printable(path))
    entries = {key.lower(): value.strip("\"'") for key, value in _ENTRY.findall(text.comment)}
    columns = _named_columns(text, entries.get("properties", ""))

    places = _first_named(columns, _POSITIONS)
    positions = np.zeros((len(text.rows), 3))
    positions[:, : len(places)] = text.numbers(places)
    lattice = _lattice(text, entries.get("lattice"))
    if lattice is not None and len(images := _first_named(columns, _IMAGES)) == 3:
        positions += text.numbers(images) @ lattice
    return Frame(positions, 0.0, _periodic_cell(lattice, entries.get("pbc")), _diameters(text, columns))


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace("−", "-").lower().replace("d", "e"))  # Fortran writes 1.5D+00
    except ValueError:
        return None


def _last_frame(text: str, shown: str) -> _Text:
    """Frames may differ in their counts, so they are followed from the first."""
    lines = text.rstrip().split("\n")
    last = None
    at = 0
    while at < len(lines):
        first_line = lines[at].strip()
        if not first_line:
            at += 1
            continue
        where = f"particles.start {shown}, line {at + 1}"
        if not re.fullmatch(r"\+?\d{1,12}", first_line):
            raise InputError(
                f"{where}: {quoted(first_line)} is not a count of particles. "
                "A frame is that count, a line of comment, and a line for each particle."
            )
        count = int(first_line)
        last = slice(at + 2, at + 2 + count)
        if last.stop > len(lines):
            raise InputError(
                f"{where}: this frame of {count:,} particles is cut short. It needs a line of comment and a line for "
                f"each, and the file ends at line {len(lines)}."
            )
        at = last.stop
    if last is None:
        raise InputError(f"particles.start {shown} is empty.")
    if not lines[last]:
        raise InputError(f"particles.start {shown} has no particles in its last frame.")
    rows = [line.partition(" #")[0].split() for line in lines[last]]
    return _Text(shown, last.start, lines[last.start - 1], rows)


def _named_columns(text: _Text, properties: str) -> dict[str, Sequence[int]]:
    """The places of each property's cells. One of them is the position."""
    if ":" not in properties:
        return {"pos": _unnamed_position(text)}
    fields = re.sub(r"\s", "", properties.lower()).rstrip(",;")
    if _PROPERTY.sub("", fields):
        raise text.error(f"cannot read Properties={quoted(properties)}. Write it as in {_EXAMPLE}.")
    columns: dict[str, Sequence[int]] = {}
    width = 0
    for name, _, size in _PROPERTY.findall(fields):
        columns[name] = range(width, width + int(size))
        width += int(size)
    if "x" in columns and "y" in columns:
        columns.setdefault("pos", [columns[axis][0] for axis in "xyz" if axis in columns])
    places = _first_named(columns, _POSITIONS)
    if not 1 <= len(places) <= 3:
        raise text.error(f"Properties={quoted(properties)} names no position. Call it pos, as in {_EXAMPLE}.")

    for row, cells in enumerate(text.rows):
        if len(cells) != width:
            if list(places) == [1, 2, 3]:  # the names are of no use, but this is where a plain file has it too
                return {"pos": _unnamed_position(text)}
            raise text.error(f"it has {len(cells)} cells, and Properties names {width}.", row)
    return columns


def _first_named(columns: dict[str, Sequence[int]], names: Iterable[str]) -> Sequence[int]:
    return next((columns[name] for name in names if name in columns), ())


def _unnamed_position(text: _Text) -> Sequence[int]:
    """By custom a row is a species and x, y and z. The species may be a number, or be left out."""
    width = max(map(len, text.rows))
    cells = [[row[place] for row in text.rows if place < len(row)] for place in range(width)]
    is_numeric = [any(_number(cell) is not None for cell in column) for column in cells]
    if width < 3 or not any(is_numeric):
        raise text.error("give a species, and then x, y and z, with spaces between them and decimal points.", 0)
    if width > 3 and any(_number(cell) is None for cell in cells[0]):
        is_numeric[0] = False

    if any(is_numeric):
        first = is_numeric.index(True)
    else:
        first = 1
    if first == 0 and width > 3 and not is_numeric[1]:  # an index, and then a species
        first = 2
    count = len(list(takewhile(bool, is_numeric[first:])))  # of the numeric columns that follow one another
    if count <= 3:
        # Text in the place of a coordinate is still read, so that the error can name it.
        if width - first >= 3:
            dimension = 3
        else:
            dimension = 2
        return range(first, first + dimension)

    is_unclear = f"the rows have {count} numbers with no names, so any might be x. Name the columns, as in {_EXAMPLE}."
    if first == 0:
        if not _are_species(cells[0], cells[1:count]):
            raise text.error(is_unclear)
        first += 1
        count -= 1
        if count == 3 and _is_plainly_species_and_position(cells):
            return range(1, 4)
    if count > 3 and _leads_the_position(cells[first : first + count]):
        raise text.error(is_unclear)
    note(
        f"In {text.shown}, the columns have no names, and x, y and z were taken from columns {first + 1} to "
        f"{first + 3}. To name them, write a comment such as {_EXAMPLE}."
    )
    return range(first, first + 3)


def _is_plainly_species_and_position(columns: Sequence[Sequence[str]]) -> bool:
    """Whether four columns of numbers can hardly be x, y, z and a size."""
    species, *position = columns[:4]
    if _is_one_size(position[-1]):
        return False
    return _are_written_apart(species, position)


def _are_written_apart(column: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Whether only this column is written as whole numbers, as an index or a type is."""
    return all(map(str.isdecimal, column)) and not any(cell.isdecimal() for other in others for cell in other)


def _is_one_size(column: Sequence[str]) -> bool:
    """Whether all rows have the same positive number, as for a radius or a type."""
    return len(set(column)) == 1 and (_number(column[0]) or 0) > 0


def _are_species(column: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Whether a first column of numbers holds types, and not the x of rows that end in a size."""
    if _are_written_apart(column, others):
        return True
    if _is_one_size(column):
        return (_number(column[0]) or 0.0).is_integer()
    starts_at_zero = "0" in column
    return all(map(str.isdecimal, column)) and not (starts_at_zero and _is_one_size(others[-1]))


def _leads_the_position(columns: Sequence[Sequence[str]]) -> bool:
    """Whether the first of these columns looks like an index, a type or a size, more than like x."""
    first, *others = columns
    if _are_written_apart(first, others):
        return True
    if _is_index(first):
        # These may also be the x of particles on a lattice, followed by vectors or by a size.
        has_vectors = len(columns) % 3 == 0
        return not (has_vectors or _is_one_size(others[2]))
    if len(others) % 3 or _is_one_size(others[-1]):
        return False
    return _is_one_size(first)


def _is_index(column: Sequence[str]) -> bool:
    """Whether it numbers the rows from 0 or from 1, in any order."""
    if not all(map(str.isdecimal, column)):
        return False
    numbers = {cell.lstrip("0") or "0" for cell in column}
    return any(numbers == {str(start + row) for row in range(len(column))} for start in (0, 1))


def _lattice(text: _Text, entry: str | None) -> Array | None:
    if entry is None:
        return None
    numbers = [_number(cell) for cell in re.findall(r"[^\s,\[\]{}]+", entry)]
    if None in numbers or len(numbers) not in (3, 9):
        note(f"In {text.shown}, Lattice={quoted(entry)} is not nine numbers, so the file's box was not checked.")
        return None
    values = np.array(numbers, float)
    if values.size == 3:
        return np.diag(values)
    return values.reshape(3, 3)


def _periodic_cell(lattice: Array | None, pbc: str | None) -> Array | None:
    """A lattice is periodic along each edge, unless pbc says otherwise."""
    flags = [word[0] in "tT1" for word in re.findall(r"\w+", pbc or "")]
    if len(flags) not in (1, 3):
        return lattice
    if not any(flags):
        return np.zeros((3, 3))
    if lattice is None:
        return None
    return np.where(np.array(flags)[:, None], lattice, 0.0)


def _diameters(text: _Text, columns: dict[str, Sequence[int]]) -> Array | None:
    if places := _first_named(columns, ("diameter", "diameters")):
        return text.numbers(places)[:, 0]
    if places := _first_named(columns, ("radius", "radii")):
        return 2 * text.numbers(places)[:, 0]
    return None
