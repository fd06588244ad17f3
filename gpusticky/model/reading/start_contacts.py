"""The contacts of a start. A saved frame has them only to some digits, and a run needs them exact."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.errors import InputError, note
from gpusticky.expressions.operations import Array
from gpusticky.model.particles import TOUCHING, Particles
from gpusticky.model.reading.frame import float32_rounding

# These three are shares of the distance at which a pair touches.
_SAVED = 1e-4  # a pair of a saved frame that is this close to touching does touch
_LEFT_BY_A_STEP = 5e-5  # the widest gap of a bond: SLACK times MISS, in `stepping`
_MOST_ROUNDING = 1e-2  # no more than this is put down to rounding
_TYPED_DIGITS = 7  # a number with more came from a computation
_NEWTON_STEPS = 3
# Of the largest singular value. A bond that all but follows from the others is left out at first, since closing it
# would take a long move. Each later attempt takes in more.
_CUTOFFS = (1e-3, 1e-3, 1e-4, 1e-4, 1e-5, 1e-5, 1e-6, 1e-6)


class _Contacts:
    """Each array has an entry for each pair."""

    def __init__(self, particles: Particles, rounding: float) -> None:
        self.particles = particles
        pairs = particles.pairs
        self.distances = np.array([pair.distance for pair in pairs])
        self.is_link = np.array([particles.is_link(pair) for pair in pairs])
        self.can_bond = np.array([pair.holds_paths for pair in pairs])
        ends = np.eye(particles.count)
        self.incidence = np.array([ends[pair.first] - ends[pair.second] for pair in pairs])
        # Both particles of a pair may be off along each axis.
        self.blur = 2 * math.sqrt(particles.dimension) * rounding / self.distances

    def gaps(self, start: Array) -> Array:
        """As shares of the distances."""
        apart = self.particles.separations(start, self.particles.pairs)
        return np.linalg.norm(apart, axis=1) / self.distances - 1

    def are_within(self, start: Array, share: float) -> Array:
        """Whether each pair is within this share of touching, or within what rounding and a step can explain."""
        allowed = np.clip(self.blur + _LEFT_BY_A_STEP, share, _MOST_ROUNDING)
        return np.abs(self.gaps(start)) < allowed

    def is_valid(self, start: Array) -> bool:
        gaps = self.gaps(start)
        has_overlap = np.any(gaps < -TOUCHING)
        has_open_link = np.any(gaps[self.is_link] > TOUCHING)
        return not has_overlap and not has_open_link

    def is_exact(self, start: Array) -> bool:
        """Whether it is valid, and has no pair that a run would have counted as bonded and a start would not."""
        is_lost = self.can_bond & self.are_within(start, _LEFT_BY_A_STEP) & (self.gaps(start) > TOUCHING)
        return self.is_valid(start) and not is_lost.any()

    def closed(self, start: Array, chosen: Array, cutoff: float) -> Array:
        """The nearest start in which the chosen pairs touch, by the method of Gauss and Newton."""
        if not chosen.any():
            return start
        for _ in range(_NEWTON_STEPS):
            apart = self.particles.separations(start, self.particles.pairs)[chosen]
            lengths = np.linalg.norm(apart, axis=1)
            normals = apart / lengths[:, None]
            slopes = self.incidence[chosen][:, :, None] * normals[:, None, :]
            misses = lengths - self.distances[chosen]
            jacobian = slopes.reshape(len(misses), -1)  # bonds × coordinates
            move = np.linalg.lstsq(jacobian, misses, rcond=cutoff)[0]
            start = start - move.reshape(start.shape)
        return start


def with_exact_contacts(particles: Particles, start: Array, rounding: float, *, is_file: bool) -> Array:
    """`start`, with the pairs that all but touch moved until they do. `rounding` is that of its coordinates.

    A list that can stand as it is stays so. The result is such a list, so a stored problem makes itself again.
    """
    is_typed = all(float(f"{value:.{_TYPED_DIGITS}g}") == value for value in start.flat)
    if not is_typed:
        rounding = max(rounding, _rounding_in_memory(start))
    contacts = _Contacts(particles, rounding)
    if not is_file:
        can_stand = contacts.is_exact(start) or (is_typed and contacts.is_valid(start))
        if can_stand:
            return start
    if contacts.blur.max() > _MOST_ROUNDING:
        note(
            f"particles.start lies so far from the origin that float32 holds it only to {rounding:.2g}, which hides "
            "whether a pair touches. Save it nearer the origin."
        )
    return _closed_nearby(contacts, start)


def _closed_nearby(contacts: _Contacts, start: Array) -> Array:
    """An exact start close to this one; or else a valid one; or else this one, which is then refused."""
    particles = contacts.particles
    with_no_rounding = _Contacts(particles, 0.0)
    valid = []
    moved = start
    chosen = contacts.are_within(start, _SAVED)
    for cutoff in _CUTOFFS:
        moved = contacts.closed(moved, chosen, cutoff)
        if np.abs(moved - start).max() > _MOST_ROUNDING * max(particles.diameters):
            break
        if with_no_rounding.is_exact(moved):
            return moved
        if contacts.is_valid(moved):
            valid.append(moved)
        chosen = chosen | contacts.are_within(moved, _SAVED)
    if valid:
        return valid[0]
    return start


def _rounding_in_memory(start: Array) -> float:
    """That of float32, if every number fits one."""
    with np.errstate(over="ignore"):
        is_float32 = np.array_equal(start.astype(np.float32), start)
    if is_float32:
        return float32_rounding(start)
    return 0.0


def require_valid_contacts(particles: Particles) -> None:
    for pair in particles.pairs:
        gap = particles.start_gap(pair)
        who = f"Particles {pair.first} and {pair.second}"
        apart = f"their centres are {gap + pair.distance:.7g} apart, and they touch at {pair.distance:g}"
        if gap < 0:
            if particles.box:
                cure = "Give another start, or a larger box."
            else:
                cure = "Give another start."
            raise InputError(f"{who} overlap at the start: {apart}. {cure}")
        if gap > 0 and particles.is_link(pair):
            raise InputError(
                f"{who} are linked, but do not touch at the start: {apart}. Give a start in which they do."
            )
