"""Where particles start: by default, at a list of positions, or as in the last frame of a file."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.numbers import real, unwrapped
from gpusticky.expressions.operations import Array
from gpusticky.expressions.parser import Names
from gpusticky.model.particles import TOUCHING, Particles
from gpusticky.model.reading.start_contacts import require_valid_contacts, with_exact_contacts
from gpusticky.model.reading.start_file import StartFile, disagreements, with_file_read

_ZIGZAG = math.radians(30)  # each bond's angle to the x axis
_FARTHEST = 1e150  # the square of a distance must be finite
_ROUNDING = 1e-9  # so that the cube root of 8 is not rounded up to 3


def with_start(particles: Particles, value: object, names: Names) -> Particles:
    """`particles`, with the start that `value` gives. None gives the default."""
    value = with_file_read(value)
    if value is None:
        start = _default_start(particles)
    elif isinstance(value, StartFile):
        start = _from_file(value, particles)
    else:
        as_given = _from_list(value, particles, names)
        start = with_exact_contacts(particles, as_given, rounding=0.0, is_file=False)
    particles = replace(particles, start=tuple(tuple(position) for position in start.tolist()))
    try:
        require_valid_contacts(particles)
    except InputError as error:
        if isinstance(value, StartFile):  # another box, or other diameters, would explain it
            raise InputError(" ".join([str(error), *disagreements(value, particles)])) from None
        raise
    return particles


def _default_start(particles: Particles) -> Array:
    """A zigzag in which neighbours touch; a polygon for a ring; a lattice where a box is too short for a zigzag."""
    count = particles.count
    dimension = particles.dimension
    diameters = np.array(particles.diameters)
    sides = (diameters + np.roll(diameters, -1)) / 2  # from each particle to the next
    if dimension == 1:
        angles = np.zeros(count)
    elif count > 2 and (0, count - 1) in particles.links:
        angles = _polygon_angles(sides)
    else:
        angles = _ZIGZAG * (-1.0) ** np.arange(count)
    directions = np.stack([np.cos(angles), np.sin(angles), np.zeros(count)], axis=1)
    moves = sides[:, None] * directions
    start = (np.cumsum(moves, axis=0) - moves)[:, :dimension]

    length = np.ptp(start[:, 0]) + diameters.max()
    if particles.box and not particles.links and length > particles.box:
        return _lattice(count, dimension, particles.box)
    return start


def _lattice(count: int, dimension: int, box: float) -> Array:
    """The first sites of the coarsest square lattice in the box that has enough."""
    across = math.ceil(count ** (1 / dimension) - _ROUNDING)
    sites = np.array(list(itertools.product(range(across), repeat=dimension)))
    return sites[:count] * box / across


def _polygon_angles(sides: Array) -> Array:
    """The direction of each side of a polygon whose corners lie on a circle."""
    from scipy.optimize import brentq

    def half_angles(radius: float) -> Array:
        """Half the angle that each side subtends at the centre."""
        return np.arcsin(sides / (2 * radius))

    def overlap(radius: float) -> float:
        """0 where the sides go round just once."""
        return float(half_angles(radius).sum() - math.pi)

    radius = sides.max() / 2
    if overlap(radius) > 0:
        radius = brentq(overlap, radius, sides.sum())
    turns = 2 * half_angles(radius)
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
    if any(_entries(entry) is not None for entry in itertools.chain.from_iterable(rows)):
        raise InputError(f"{wanted}. This has more axes: take one frame, as x[0, -1] is the last of the first path.")
    if len(rows) != particles.count:
        raise InputError(f"{wanted}. It has {len(rows):,}.")
    for particle, row in enumerate(rows):
        if len(row) != particles.dimension:
            raise InputError(f"{wanted}. That of particle {particle} has {len(row):,}.")

    start = np.empty((particles.count, particles.dimension))
    for particle, row in enumerate(rows):
        start[particle] = [real(entry, "particles.start", names=names) for entry in row]
    _require_finite(start, "particles.start")
    return start


def _require_finite(positions: Array, label: str) -> None:
    for particle, position in enumerate(positions):
        if not np.all(np.abs(position) < _FARTHEST):
            raise InputError(f"{label}: the position of particle {particle} is not a number, or is far too large.")


def _from_file(file: StartFile, particles: Particles) -> Array:
    label = f"particles.start {file.shown}"
    frame = file.frame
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
    return with_exact_contacts(particles, frame.positions[:, : particles.dimension], frame.rounding, is_file=True)
