"""The file that particles start from: its last frame, and where that disagrees with the problem."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpusticky.errors import InputError, printable
from gpusticky.model.particles import Particles
from gpusticky.model.reading.frame import Frame
from gpusticky.model.reading.gsd_file import read_gsd
from gpusticky.model.reading.xyz_file import read_xyz

_READERS = {".xyz": read_xyz, ".extxyz": read_xyz, ".gsd": read_gsd}
_SAME_LENGTH = 1e-5  # relative: a file's box or diameter may be written with six digits


@dataclass(frozen=True, eq=False)
class StartFile:
    """It takes the place of the path in a problem's arguments, so a problem made from those needs no file."""

    shown: str  # the path, as a message shows it
    frame: Frame


def with_file_read(start: object) -> object:
    """A `StartFile` for a path. Any other start stays as it is."""
    if not isinstance(start, str | os.PathLike):
        return start
    path = Path(os.path.expanduser(start))
    if path.suffix.lower() not in _READERS:
        raise InputError(f"particles.start {printable(path)}: give a list of positions, or an .xyz or .gsd file.")
    return StartFile(printable(path), _READERS[path.suffix.lower()](path))


def disagreements(file: StartFile, particles: Particles) -> list[str]:
    """A message for a box, and one for diameters, that are not the problem's."""
    messages = [_about_the_box(file, particles), _about_the_diameters(file, particles)]
    return [message for message in messages if message]


def _about_the_box(file: StartFile, particles: Particles) -> str | None:
    if file.frame.cell is None:
        return None
    edges = file.frame.cell[: particles.dimension]
    axes = np.eye(3)[: particles.dimension]
    side = particles.box or 0.0
    if np.allclose(edges, side * axes, rtol=0, atol=_SAME_LENGTH * side):
        return None
    if not edges.any():
        return f"{file.shown} has no periodic box, and particles.box is {side:g}. The run uses particles.box."

    lengths = " × ".join(_shown_length(length) for length in np.linalg.norm(edges, axis=1))
    if np.any(edges[axes == 0]):
        kind = "tilted"
    else:
        kind = "periodic"
    theirs = f"{file.shown} has a {kind} box of {lengths}"
    if particles.box:
        return f"{theirs}, and particles.box is {side:g}. The run uses particles.box, so other pairs may touch."
    return f"{theirs}, and the problem has none. The run uses none, so no pair touches across the box's sides."


def _shown_length(length: float) -> str:
    if length == 0:
        return "open"
    return f"{length:g}"


def _about_the_diameters(file: StartFile, particles: Particles) -> str | None:
    diameters = file.frame.diameters
    if diameters is None:
        return None
    are_same = np.isclose(diameters, particles.diameters, rtol=_SAME_LENGTH, atol=0)
    differing = np.flatnonzero(~are_same & ~np.isnan(diameters))
    if not differing.size:
        return None
    particle = differing[0]
    return (
        f"{file.shown} gives particle {particle} a diameter of {diameters[particle]:g}, and particles.diameter "
        f"gives it {particles.diameters[particle]:g}. The run uses particles.diameter."
    )
