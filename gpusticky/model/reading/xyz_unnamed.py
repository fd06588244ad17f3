"""Which columns of an XYZ file are x, y and z, where it does not name them.

By custom a row is a species and then the position. But the species may be a number or be left out, an index may come
first, and a size or a velocity may follow. What cannot be told apart is refused.
"""

from __future__ import annotations

from collections.abc import Sequence

from gpusticky.errors import note
from gpusticky.model.reading.xyz_text import EXAMPLE_PROPERTIES, FrameText, number_in

Column = Sequence[str]


def unnamed_position(text: FrameText) -> Sequence[int]:
    """The places of the position's cells in a row."""
    columns = _columns(text)
    width = len(columns)
    is_numeric = [_has_a_number(column) for column in columns]
    if width < 3 or not any(is_numeric):
        raise text.error("give a species, and then x, y and z, with spaces between them and decimal points.", 0)
    if width > 3 and _has_text(columns[0]):  # some species are numbers, and some are not
        is_numeric[0] = False

    first = _first_after_labels(is_numeric)
    end = first
    while end < width and is_numeric[end]:
        end += 1
    if end - first > 3:
        return _among_many_numbers(text, columns[first:end], first)

    # Text in the place of a coordinate is still read, so that the error can name it.
    if width - first >= 3:
        return range(first, first + 3)
    return range(first, first + 2)


def _columns(text: FrameText) -> list[Column]:
    columns: list[Column] = []
    for place in range(max(len(row) for row in text.rows)):
        columns.append([row[place] for row in text.rows if place < len(row)])
    return columns


def _has_a_number(column: Column) -> bool:
    return any(number_in(cell) is not None for cell in column)


def _has_text(column: Column) -> bool:
    return any(number_in(cell) is None for cell in column)


def _first_after_labels(is_numeric: list[bool]) -> int:
    if not any(is_numeric):
        return 1
    has_index_then_species = len(is_numeric) > 3 and is_numeric[0] and not is_numeric[1]
    if has_index_then_species:
        return 2
    return is_numeric.index(True)


def _among_many_numbers(text: FrameText, numbers: Sequence[Column], first: int) -> Sequence[int]:
    """For more than three columns of numbers in a row, which begin at the place `first`."""
    unclear = (
        f"the rows have {len(numbers)} numbers with no names, so any might be x. "
        f"Name the columns, as in {EXAMPLE_PROPERTIES}."
    )
    if first == 0:
        species = numbers[0]
        numbers = numbers[1:]
        first = 1
        if not _are_species(species, numbers):
            raise text.error(unclear)
        # Four numbers might also be x, y, z and a size.
        if len(numbers) == 3 and _is_written_apart(species, numbers) and not _is_one_size(numbers[-1]):
            return range(1, 4)
    if len(numbers) > 3 and _leads_the_position(numbers):
        raise text.error(unclear)
    note(
        f"In {text.shown}, the columns have no names, and x, y and z were taken from columns {first + 1} to "
        f"{first + 3}. To name them, write a comment such as {EXAMPLE_PROPERTIES}."
    )
    return range(first, first + 3)


def _is_whole(column: Column) -> bool:
    """Whether each cell is written in digits alone."""
    return all(cell.isdecimal() for cell in column)


def _is_written_apart(column: Column, others: Sequence[Column]) -> bool:
    """Whether only this column is written as whole numbers, as an index or a type is."""
    for other in others:
        if any(cell.isdecimal() for cell in other):
            return False
    return _is_whole(column)


def _is_one_size(column: Column) -> bool:
    """Whether all rows have the same positive number, as for a radius or a type."""
    size = number_in(column[0])
    return len(set(column)) == 1 and size is not None and size > 0


def _are_species(column: Column, others: Sequence[Column]) -> bool:
    """Whether a first column of numbers holds types, and not the x of rows that end in a size."""
    if _is_written_apart(column, others):
        return True
    if _is_one_size(column):
        value = number_in(column[0])
        return value is not None and value.is_integer()
    may_be_lattice_with_size = "0" in column and _is_one_size(others[-1])
    return _is_whole(column) and not may_be_lattice_with_size


def _leads_the_position(columns: Sequence[Column]) -> bool:
    """Whether the first of these columns looks like an index, a type or a size, more than like x."""
    first, *others = columns
    if _is_written_apart(first, others):
        return True
    if _is_index(first):
        # These may also be the x of particles on a lattice, followed by vectors or by a size.
        are_all_vectors = len(columns) % 3 == 0
        return not (are_all_vectors or _is_one_size(others[2]))
    others_are_vectors = len(others) % 3 == 0
    return others_are_vectors and _is_one_size(first) and not _is_one_size(others[-1])


def _is_index(column: Column) -> bool:
    """Whether it numbers the rows from 0 or from 1, in any order."""
    if not _is_whole(column):
        return False
    written = {cell.lstrip("0") or "0" for cell in column}
    from_zero = {str(row) for row in range(len(column))}
    from_one = {str(row + 1) for row in range(len(column))}
    return written in (from_zero, from_one)
