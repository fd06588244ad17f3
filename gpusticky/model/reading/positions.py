"""The particles' positions from a file of another program."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from gpusticky.errors import InputError, printable, reason
from gpusticky.expressions.operations import Array
from gpusticky.model.reading.problem_file import decode

NEEDS_GSD = 'A .gsd file needs the package gsd: install the extra, as in pip install ".[particles]".'


def read_positions(path: Path) -> Array:
    """particles × 3, from the last frame of an .xyz or a .gsd file."""
    readers = {".xyz": _from_xyz, ".extxyz": _from_xyz, ".gsd": _from_gsd}
    if path.suffix.lower() not in readers:
        raise InputError(f"particles.start {printable(path)}: give a list of positions, or an .xyz or .gsd file.")
    try:
        return readers[path.suffix.lower()](path)
    except ImportError:
        raise InputError(NEEDS_GSD) from None
    except (OSError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"particles.start: cannot read {printable(path)}: {reason(error)}.") from None


def _from_gsd(path: Path) -> Array:
    import gsd.hoomd

    with gsd.hoomd.open(str(path)) as file:
        frame = file[-1]
    return frame.particles.position.astype(float) + frame.particles.image * frame.configuration.box[:3].astype(float)


def _from_xyz(path: Path) -> Array:
    lines = decode(path.read_bytes()).strip().split("\n")
    count = int(lines[0])
    if count < 1 or len(lines) % (count + 2):
        raise ValueError(f"it is not made of whole frames of {count} particles")
    comment, *rows = lines[-count - 1 :]
    first = _position_column(comment)
    return np.array([[float(row.split()[first + axis]) for axis in range(3)] for row in rows])


def _position_column(comment: str) -> int:
    """An extended file lists its columns, as in Properties=species:S:1:pos:R:3."""
    fields = "".join(comment.partition("Properties=")[2].split()[:1]).strip('"').split(":")
    return sum(map(int, fields[2 : fields.index("pos") : 3])) if "pos" in fields else 1
