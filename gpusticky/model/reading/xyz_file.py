"""The last frame of an XYZ file, plain or extended."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from gpusticky.errors import note, printable, quoted
from gpusticky.expressions.operations import Array
from gpusticky.model.reading.frame import Frame
from gpusticky.model.reading.problem_file import decode, read_head
from gpusticky.model.reading.xyz_text import EXAMPLE_PROPERTIES, FrameText, last_frame, number_in
from gpusticky.model.reading.xyz_unnamed import unnamed_position

# key=value in a frame's comment. The value is in quotes, braces or brackets, or is a word that may have colons.
_ENTRY = re.compile(r"""(?<![\w-])"?([\w-]+)"?\s*=\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[[^=]*\]|(?:\s*:\s*|[^\s:])+)""")
_PROPERTY = re.compile(r"([^:]+):([a-z]):([1-9]\d{0,5})(?::|$)")  # a name, a type and a number of cells: pos:r:3
_POSITIONS = ("pos", "position", "positions", "coords", "coordinates", "xyz")
_IMAGES = ("image", "images", "periodic_image", "periodicimage")

Properties = dict[str, Sequence[int]]  # by name, the places of its cells in a row


def read_xyz(path: Path) -> Frame:
    text = last_frame(decode(read_head(path, None, "start")), printable(path))
    entries = {key.lower(): value.strip("\"'") for key, value in _ENTRY.findall(text.comment)}
    properties = _properties(text, entries.get("properties", ""))

    places = _first_named(properties, _POSITIONS)
    positions = np.zeros((len(text.rows), 3))
    positions[:, : len(places)] = text.numbers(places)

    lattice = _lattice(text, entries.get("lattice"))
    images = _first_named(properties, _IMAGES)
    if lattice is not None and len(images) == 3:
        positions += text.numbers(images) @ lattice
    cell = _periodic_cell(lattice, entries.get("pbc"))
    return Frame(positions, rounding=0.0, cell=cell, diameters=_diameters(text, properties))


def _properties(text: FrameText, entry: str) -> Properties:
    """From the comment's entry `Properties`. One of them is the position."""
    if ":" not in entry:
        return {"pos": unnamed_position(text)}
    fields = re.sub(r"\s", "", entry.lower()).rstrip(",;")
    unread = _PROPERTY.sub("", fields)
    if unread:
        raise text.error(f"cannot read Properties={quoted(entry)}. Write it as in {EXAMPLE_PROPERTIES}.")

    properties: Properties = {}
    width = 0
    for name, _, size in _PROPERTY.findall(fields):
        properties[name] = range(width, width + int(size))
        width += int(size)
    if "x" in properties and "y" in properties:
        properties.setdefault("pos", [properties[axis][0] for axis in "xyz" if axis in properties])
    places = _first_named(properties, _POSITIONS)
    if not 1 <= len(places) <= 3:
        raise text.error(f"Properties={quoted(entry)} names no position. Call it pos, as in {EXAMPLE_PROPERTIES}.")

    for row, cells in enumerate(text.rows):
        if len(cells) != width:
            if list(places) == [1, 2, 3]:  # the names are of no use, but this is where a plain file has it too
                return {"pos": unnamed_position(text)}
            raise text.error(f"it has {len(cells)} cells, and Properties names {width}.", row)
    return properties


def _first_named(properties: Properties, names: Iterable[str]) -> Sequence[int]:
    for name in names:
        if name in properties:
            return properties[name]
    return ()


def _lattice(text: FrameText, entry: str | None) -> Array | None:
    """The box's edges as rows, from nine numbers or from three lengths."""
    if entry is None:
        return None
    numbers = [number_in(cell) for cell in re.findall(r"[^\s,\[\]{}]+", entry)]
    if None in numbers or len(numbers) not in (3, 9):
        note(f"In {text.shown}, Lattice={quoted(entry)} is not nine numbers, so the file's box was not checked.")
        return None
    values = np.array(numbers, float)
    if values.size == 3:
        return np.diag(values)
    return values.reshape(3, 3)


def _periodic_cell(lattice: Array | None, pbc: str | None) -> Array | None:
    """A lattice is periodic along each edge, unless pbc says otherwise, as in "T T F"."""
    is_periodic = [word[0] in "tT1" for word in re.findall(r"\w+", pbc or "")]
    if len(is_periodic) not in (1, 3):
        return lattice
    if not any(is_periodic):
        return np.zeros((3, 3))
    if lattice is None:
        return None
    return np.where(np.array(is_periodic)[:, None], lattice, 0.0)


def _diameters(text: FrameText, properties: Properties) -> Array | None:
    diameters = _first_named(properties, ("diameter", "diameters"))
    if diameters:
        return text.numbers(diameters)[:, 0]
    radii = _first_named(properties, ("radius", "radii"))
    if radii:
        return 2 * text.numbers(radii)[:, 0]
    return None
