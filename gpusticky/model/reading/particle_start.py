"""Where particles start: by default, at a list of positions, or as in the last frame of a file."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpusticky.errors import InputError, note, printable
from gpusticky.expressions.numbers import real, unwrapped
from gpusticky.expressions.operations import Array
from gpusticky.expressions.parser import Names
from gpusticky.model.particles import TOUCHING, Particles
from gpusticky.model.reading.frame import Frame
from gpusticky.model.reading.gsd_file import read_gsd
from gpusticky.model.reading.start_contacts import require_valid_contacts, with_exact_contacts
from gpusticky.model.reading.xyz_file import read_xyz

_READERS = {".xyz": read_xyz, ".extxyz": read_xyz, ".gsd": read_gsd}
_ZIGZAG = math.radians(30)  # each bond's angle to the x axis
_SAME_LENGTH = 1e-5  # relative: a file's box or diameter may be written with six digits
_FARTHEST = 1e150  # the square of a distance must be finite


def with_start(particles: Particles, value: object, names: Names) -> Particles:
    """`particles`, with the start that `value` gives. None gives the default."""
    if value is None:
        start = _default_start(particles)
    elif isinstance(value, str | os.PathLike):
        start = _from_file(Path(os.path.expanduser(value)), particles)
    else:
        start = with_exact_contacts(particles, _from_list(value, particles, names), 0.0, is_file=False)
    particles = replace(particles, start=tuple(map(tuple, start.tolist())))
    require_valid_contacts(particles)
    return particles


def _default_start(particles: Particles) -> Array:
    """A zigzag in which neighbours touch; a polygon for a ring; a lattice where a box is too short for a zigzag."""
    count = particles.count
    dimension = particles.dimension
    diameters = np.array(particles.diameters)
    sides = (diameters + np.roll(diameters, -1)) / 2
    if dimension == 1:
        angles = np.zeros(count)
    elif count > 2 and (0, count - 1) in particles.links:
        angles = _polygon_angles(sides)
    else:
        angles = _ZIGZAG * (-1.0) ** np.arange(count)
    moves = sides[:, None] * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    start = (np.cumsum(moves, axis=0) - moves)[:, :dimension]

    box = particles.box
    if box and not particles.links and np.ptp(start[:, 0]) + diameters.max() > box:
        across = math.ceil(count ** (1 / dimension) - 1e-9)
        return np.array(list(np.ndindex(*[across] * dimension)))[:count] * box / across
    return start


def _polygon_angles(sides: Array) -> Array:
    """The direction of each side of a polygon whose corners lie on a circle."""
    from scipy.optimize import brentq

    radius = sides.max() / 2
    if np.arcsin(sides / sides.max()).sum() > math.pi:
        radius = brentq(lambda r: np.arcsin(sides / (2 * r)).sum() - math.pi, radius, sides.sum())
    turns = 2 * np.arcsin(sides / (2 * radius))
    return np.cumsum(turns) - turns / 2


def _entries(value: object) -> list[object] | None:
    """Those of a list, an array or a DataFrame. None for a single value."""
    value = unwrapped(value)
    if hasattr(value, "__array__"):
        return list(np.asarray(value))
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
        return list(value)
    return None


def _from_list(value: object, particles: Particles, names: Names) -> Array:
    wanted = f"particles.start: give {particles.count} positions of {particles.dimension} numbers each"
    positions = _entries(value)
    if positions is None:
        raise InputError(f"{wanted}, or an .xyz or .gsd file.")
    rows = [_entries(position) or [position] for position in positions]
    if any(_entries(entry) is not None for row in rows for entry in row):
        raise InputError(f"{wanted}. This has more axes: take one frame, as x[0, -1] is the last of the first path.")
    if len(rows) != particles.count:
        raise InputError(f"{wanted}. It has {len(rows):,}.")
    for particle, row in enumerate(rows):
        if len(row) != particles.dimension:
            raise InputError(f"{wanted}. That of particle {particle} has {len(row):,}.")
    start = np.array([[real(entry, "particles.start", names=names) for entry in row] for row in rows])
    _require_finite(start, "particles.start")
    return start


def _require_finite(positions: Array, label: str) -> None:
    for particle, position in enumerate(positions):
        if not np.all(np.abs(position) < _FARTHEST):
            raise InputError(f"{label}: the position of particle {particle} is not a number, or is far too large.")


def _from_file(path: Path, particles: Particles) -> Array:
    label = f"particles.start {printable(path)}"
    if path.suffix.lower() not in _READERS:
        raise InputError(f"{label}: give a list of positions, or an .xyz or .gsd file.")
    frame = _READERS[path.suffix.lower()](path)
    if len(frame.positions) != particles.count:
        raise InputError(
            f"{label}: its last frame has {len(frame.positions):,} particles, and particles.count is {particles.count}."
        )
    _require_finite(frame.positions, label)
    for axis in range(particles.dimension, 3):
        spread = np.ptp(frame.positions[:, axis])
        if spread > TOUCHING * min(particles.diameters):
            raise InputError(
                f"{label} does not lie in {particles.dimension} dimensions: its {'xyz'[axis]} varies by {spread:.3g}."
            )
    # These come before the contacts are checked, since they would explain an overlap.
    _compare_boxes(frame, particles, printable(path))
    _compare_diameters(frame, particles, printable(path))
    return with_exact_contacts(particles, frame.positions[:, : particles.dimension], frame.rounding, is_file=True)


def _compare_boxes(frame: Frame, particles: Particles, shown: str) -> None:
    if frame.cell is None:
        return
    edges = frame.cell[: particles.dimension]
    side = particles.box or 0.0
    if np.allclose(edges, side * np.eye(3)[: particles.dimension], rtol=0, atol=_SAME_LENGTH * side):
        return
    if not edges.any():
        note(f"{shown} has no periodic box, and particles.box is {side:g}. The run uses particles.box.")
        return
    lengths = " × ".join(f"{length:g}" if length else "open" for length in np.linalg.norm(edges, axis=1))
    is_tilted = np.any(edges[~np.eye(3, dtype=bool)[: particles.dimension]])
    theirs = f"{shown} has a {'tilted' if is_tilted else 'periodic'} box of {lengths}"
    if particles.box:
        note(f"{theirs}, and particles.box is {side:g}. The run uses particles.box, so other pairs may touch.")
    else:
        note(f"{theirs}, and the problem has none. The run uses none, so no pair touches across the box's sides.")


def _compare_diameters(frame: Frame, particles: Particles, shown: str) -> None:
    if frame.diameters is None:
        return
    differing = np.flatnonzero(~np.isclose(frame.diameters, particles.diameters, rtol=_SAME_LENGTH, atol=0))
    if differing.size:
        particle = differing[0]
        note(
            f"{shown} gives particle {particle} a diameter of {frame.diameters[particle]:g}, and particles.diameter "
            f"gives it {particles.diameters[particle]:g}. The run uses particles.diameter."
        )
