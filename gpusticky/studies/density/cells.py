"""From the cells of a histogram, as `backends/binning.py` lays them out, to each slot's share of the paths."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusticky.backends.binning import Axis, has_atom_at_end, wall_slots
from gpusticky.backends.job import Job
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME
from gpusticky.model.domain import SIDES
from gpusticky.statistics.intervals import binomial_stderr
from gpusticky.statistics.tally import WEIGHT_UNIT, Tally
from gpusticky.studies.density.named_walls import is_apart
from gpusticky.studies.density.ranges import atom_place
from gpusticky.studies.density.values import AlongWall

# The slots of one axis, in order.
BELOW = 0
BINS = slice(1, -3)
ABOVE = -3
ATOMS = slice(-2, None)  # the lower, and then the upper

# The rows of one slot: the plain count, and then the weight θ for each atom.
_COUNT = 0
_LOWER_WEIGHT = 1
_UPPER_WEIGHT = 2


class Slots(NamedTuple):
    """Each array has a dimension of slots for each axis."""

    counts: Array  # the plain numbers of paths
    shares: Array  # of all paths, with the atoms weighted by θ


def edges_of(axis: Axis) -> Array:
    return np.linspace(axis.low, axis.high, axis.number + 1)


def _slot_of(axis: Axis, value: float) -> int:
    return int(np.searchsorted(edges_of(axis), value, side="right"))


def _split_off_atoms(job: Job, axis: Axis, shares: Array) -> Array:
    """From rows × slots × … to slots × …: each atom gets the sum of its weights, and the other slots the rest."""
    rest = shares[_COUNT] - shares[_LOWER_WEIGHT] - shares[_UPPER_WEIGHT]
    atoms = shares[_LOWER_WEIGHT:].sum(axis=1)

    # θ is just under 1 on the wall itself. What is left over belongs to the density beside it.
    for side in SIDES:
        place = atom_place(job.model, axis.tree, side)
        if place is None:
            continue
        if place == axis.high:  # the last bin holds its upper edge
            beside = axis.number
        else:
            beside = _slot_of(axis, place)
        rest[beside] += rest[ATOMS][side]
    return np.concatenate([rest[: ATOMS.start], atoms])


def _slots(job: Job, histogram: Array, paths: int) -> Slots:
    plain_counts = (_COUNT, slice(None)) * len(job.axes)
    shares = (histogram / (WEIGHT_UNIT * max(paths, 1))).astype(float)
    shares[plain_counts] *= WEIGHT_UNIT  # they alone are not in units of weight
    for axis in job.axes:
        shares = _split_off_atoms(job, axis, shares)
        shares = np.moveaxis(shares, 0, -1)  # so that the next axis comes first
    return Slots(histogram[plain_counts].astype(np.uint64), shares)


def _histograms(job: Job, tally: Tally) -> Array:
    """That of the paths on no named wall, and then that of each named wall."""
    histogram = tally.histogram
    if histogram is None:
        histogram = np.zeros(job.histogram_shape, np.int64)
    if wall_slots(job.model.process) > 1:
        return histogram
    return histogram[None]


def read_cells(job: Job, tally: Tally) -> tuple[Slots, list[AlongWall]]:
    """The slots of the density, and the mass along each named wall.

    A wall that is kept apart takes only its part of the bins. What it has on an atom or outside the range stays there.
    """
    process = job.model.process
    off_walls, *on_walls = _histograms(job, tally)
    total = _slots(job, off_walls, tally.paths)
    bins = (BINS,) * len(job.axes)

    along_walls = []
    for wall, histogram in zip(process.named_walls, on_walls, strict=False):
        on_wall = _slots(job, histogram, tally.paths)
        if not on_wall.shares.any():
            continue
        mass = on_wall.shares[bins].copy()
        in_density = not is_apart(process, job.axes, wall)
        along_walls.append(AlongWall(wall.name, mass, binomial_stderr(mass, tally.paths), in_density))
        if not in_density:
            on_wall.counts[bins] = 0
            on_wall.shares[bins] = 0
        total = Slots(total.counts + on_wall.counts, total.shares + on_wall.shares)
    return total, along_walls


def without_atoms_at_end(job: Job, tally: Tally) -> Tally:
    """The paths that outlast T, put where release 0.3 counted them: in the slot of their value.

    There they cannot be told from the paths that stopped. So in a folder with such counts, the atom is not known.
    """
    if tally.histogram is None:
        return tally
    histogram = tally.histogram.copy()
    upper_atom = -1
    for later_axes, axis in enumerate(reversed(job.axes)):
        if not has_atom_at_end(job.model.process, axis.tree):
            continue
        slot_dimension = -1 - 2 * later_axes  # each axis has its rows, and then its slots
        cells = np.moveaxis(histogram, (slot_dimension - 1, slot_dimension), (0, 1))  # a view
        value_at_end = float(axis.tree.at({TIME: job.model.time}))
        cells[_COUNT, _slot_of(axis, value_at_end)] += cells[_COUNT, upper_atom]
        cells[:, upper_atom] = 0
    return replace(tally, histogram=histogram)
