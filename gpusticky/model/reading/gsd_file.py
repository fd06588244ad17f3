"""The last frame of a GSD file, in the schema of HOOMD-blue."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from gpusticky.errors import InputError, printable
from gpusticky.expressions.operations import Array
from gpusticky.model.reading.frame import Frame, float32_rounding
from gpusticky.model.reading.problem_file import read_head

NEEDS_GSD = 'A .gsd file needs the package gsd: install the extra, as in pip install ".[particles]".'
# In the log of our own files. The schema needs a box, and most readers need positions in float32.
LOG_PERIODIC = "periodic"
LOG_POSITIONS = "particles/unwrapped_position"
_UNSET_BOX = [1, 1, 1, 0, 0, 0]
_BOX_ROUNDING = 1e-6  # relative: a box and the positions in it are stored in float32


def read_gsd(path: Path) -> Frame:
    last, has_diameters = _last_frame(path)
    cell = _cell(last.configuration)
    wrapped = last.particles.position.astype(float)
    if wrapped.shape != (last.particles.N, 3) or last.particles.image.shape != wrapped.shape:
        raise InputError(f"particles.start {printable(path)}: its last frame has no position for some particles.")
    shifts = last.particles.image @ cell
    positions = wrapped + shifts
    rounding = 0.0
    if last.particles.position.dtype == np.float32:
        rounding = float32_rounding(wrapped) + float32_rounding(shifts)

    # Another program may have moved the particles and kept the log.
    exact = np.asarray(last.log.get(LOG_POSITIONS, ()))
    if exact.shape == positions.shape and np.allclose(exact, positions, rtol=0, atol=2 * rounding):
        positions = exact
        rounding = 0.0
    is_ours = "format_version" in last.log  # we always set the diameters
    diameters = _diameters(last.particles, are_set=has_diameters or is_ours)
    return Frame(positions, rounding, _periodic_cell(last, cell), diameters)


def _last_frame(path: Path) -> tuple[Any, bool]:
    """The frame, and whether the file holds diameters for it. A frame takes what it lacks from the first."""
    try:
        import gsd.hoomd
    except ImportError:
        raise InputError(NEEDS_GSD) from None

    read_head(path, 1, "start")  # says why, if it cannot be opened
    try:
        with gsd.hoomd.open(str(path)) as file:
            if len(file):
                first_and_last = (0, len(file) - 1)
                has_diameters = any(file.file.chunk_exists(index, "particles/diameter") for index in first_and_last)
                return file[-1], has_diameters
    except (OSError, ValueError, LookupError, RuntimeError, MemoryError):
        raise InputError(
            f"particles.start {printable(path)} cannot be read as a GSD file. It may be damaged, or be written by a "
            "later release of gsd than the one installed."
        ) from None
    raise InputError(f"particles.start {printable(path)} has no frames.")


def _cell(configuration: Any) -> Array:
    """The three edges of the box, as rows. Each tilt is a slope."""
    lx, ly, lz, xy, xz, yz = configuration.box.astype(float)
    if configuration.dimensions == 2:  # older files give a flat box a height of 1
        lz = 0.0
    return np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]])


def _periodic_cell(frame: Any, cell: Array) -> Array | None:
    """Every file has a box, but some have one only because they must."""
    if LOG_PERIODIC in frame.log:
        if frame.log[LOG_PERIODIC].any():
            return cell
        return np.zeros((3, 3))
    if frame.configuration.box.tolist() == _UNSET_BOX:
        return None
    if "format_version" in frame.log and not frame.particles.image.any():
        # Our earlier files do not say. With no box they got one that leaves room around every particle.
        reach = np.abs(frame.particles.position).max(initial=0.0) + frame.particles.diameter.max(initial=0.0)
        if 2 * reach <= cell[0, 0] * (1 + _BOX_ROUNDING):
            return None
    return cell


def _diameters(particles: Any, are_set: bool) -> Array:
    """A diameter that was never set reads as 1, which says nothing. The shapes of the types may then say more."""
    diameters = particles.diameter.astype(float)
    if np.any(diameters != 1):
        return diameters
    if not are_set:
        diameters[:] = np.nan
    for kind, shape in enumerate(particles.type_shapes):
        is_sphere = isinstance(shape, dict) and shape.get("type") == "Sphere"
        if is_sphere and isinstance(shape.get("diameter"), int | float):
            diameters[particles.typeid == kind] = shape["diameter"]
    return diameters
