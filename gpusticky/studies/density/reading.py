"""From the counts and weights of a histogram to densities and atoms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpusticky.backends.binning import Axis, has_atom_at_end, wall_slots, walled
from gpusticky.backends.job import Job
from gpusticky.engine.work import Work
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.domain import SIDES, UPPER
from gpusticky.model.problem import Problem
from gpusticky.model.process import Process
from gpusticky.model.walls import End, Kind, Pair, Wall
from gpusticky.schemes.warnings import label_of
from gpusticky.solvers.line.law import Law
from gpusticky.solvers.line.stationary import stationary_law
from gpusticky.statistics.tally import WEIGHT_UNIT, Tally
from gpusticky.studies.density.named_walls import is_apart
from gpusticky.studies.density.ranges import atom_place
from gpusticky.studies.density.result import Density
from gpusticky.studies.density.values import AlongWall, Binned, Joint, WallMass
from gpusticky.studies.runs.state import SampledMembers


def _edges(axis: Axis) -> Array:
    return np.linspace(axis.low, axis.high, axis.number + 1)


def _stderr(share: Array, paths: int) -> Array:
    return np.sqrt(np.abs(share * (1 - share)) / max(paths, 1))


def _apart(job: Job, axis: Axis, shares: Array) -> Array:
    """`shares` has an axis's rows and slots first. They become: below, each bin, above, and the two atoms."""
    rest = shares[0] - shares[1] - shares[2]
    # θ is just under 1 on the wall itself. What is left over belongs to the density beside it.
    for side in SIDES:
        if (place := atom_place(job.model, axis.tree, side)) is not None:
            if place == axis.high:
                slot = axis.number
            else:
                slot = int(np.searchsorted(_edges(axis), place, side="right"))
            rest[slot] += rest[axis.number + 2 + side]
    return np.concatenate([rest[:-2], shares[1:].sum(axis=1)])


def weighed_walls(process: Process) -> list[Wall]:
    """Those that paths can be on."""
    return [
        wall
        for wall in process.walls
        if not isinstance(wall, Pair) and (wall.holds_paths or (process.stop and wall.flag in process.stop.leaves))
    ]


def is_an_atom(process: Process, tree: Node, wall: Wall) -> bool:
    """Whether the mass on a wall of a lone component is an atom of `tree`."""
    return isinstance(wall, End) and bool(walled(process, tree, wall.side))


def _histograms(job: Job, tally: Tally) -> Array:
    """That of the paths on no named wall, and then that of each named wall."""
    if tally.histogram is None:
        histogram = np.zeros(job.histogram_shape, np.int64)
    else:
        histogram = tally.histogram
    if wall_slots(job.model.process) > 1:
        return histogram
    return histogram[None]


def _counted(job: Job, tally: Tally) -> tuple[Array, Array, list[AlongWall]]:
    """The counts and the shares, as from `_shares`, and the mass along each named wall.

    A wall that is kept apart takes only its part of the bins. What it has on an atom or outside the range stays there.
    """
    process = job.model.process
    off_walls, *on_walls = _histograms(job, tally)
    counts, shares = _shares(job, off_walls, tally.paths)
    bins = (slice(1, -3),) * len(job.axes)
    along_walls = []
    for wall, histogram in zip(process.named_walls, on_walls, strict=False):
        assert not isinstance(wall, Pair)
        wall_counts, wall_shares = _shares(job, histogram, tally.paths)
        if not wall_shares.any():
            continue
        mass = wall_shares[bins].copy()
        in_density = not is_apart(process, job.axes, wall)
        along_walls.append(AlongWall(wall.name, mass, _stderr(mass, tally.paths), in_density))
        if not in_density:
            wall_counts[bins] = 0
            wall_shares[bins] = 0
        counts = counts + wall_counts
        shares = shares + wall_shares
    return counts, shares, along_walls


def _shares(job: Job, histogram: Array, paths: int) -> tuple[Array, Array]:
    """The plain counts in each slot, and the shares of all paths, laid out as `_apart` leaves them."""
    counted = (0, slice(None)) * len(job.axes)
    shares = (histogram / (WEIGHT_UNIT * max(paths, 1))).astype(float)
    shares[counted] *= WEIGHT_UNIT
    for axis in job.axes:
        shares = np.moveaxis(_apart(job, axis, shares), 0, -1)
    return histogram[counted].astype(np.uint64), shares


def _binned(law: Law, edges: Array, origin: float) -> Binned:
    masses = np.maximum(np.diff(law.below(edges - origin)), 0)
    lower, upper = (min(max(atom, 0.0), 1.0) for atom in law.atoms)
    return Binned(
        edges, masses / np.diff(edges), lower, upper, max(1 - lower - upper - float(masses.sum()), 0.0), law.error
    )


def _wall_masses(job: Job, tally: Tally, atoms: Array) -> list[WallMass]:
    process = job.model.process
    walls = weighed_walls(job.model.process)
    if job.model.question.observables[: len(walls)] == tuple(wall.flag for wall in walls):
        masses, stderrs = (np.resize(each, len(walls)) for each in (tally.means, tally.stderrs))
    else:
        walls = [wall for wall in walls if is_an_atom(process, job.axes[0].tree, wall)]
        masses = atoms[[wall.side for wall in walls if isinstance(wall, End)]]
        stderrs = _stderr(masses, tally.paths)
    return [
        WallMass(process.components[wall.component].name, wall.place, mass, stderr, label_of(process, wall))
        if isinstance(wall, End)
        else WallMass(None, None, mass, stderr, wall.name)
        for wall, mass, stderr in zip(walls, masses.tolist(), stderrs.tolist(), strict=True)
    ]


def _layers(job: Job) -> tuple[float, float]:
    """Those of the component that is counted, if it is one, with the others at their starts."""
    layers = [0.0, 0.0]
    scheme = job.scheme
    for local in () if scheme.has_exact_contacts else scheme.state_coefficients:
        if job.axes[0].tree is local.x + local.component.span.origin:
            for wall in local.component.walls_of(Kind.STICKY):
                width = job.model.process.along(local.component, local.width)
                layers[wall.side] = scheme.layer * float(width(wall.at, job.model.time))
    return layers[0], layers[1]


def _joint(job: Job, counts: Array, shares: Array, paths: int) -> Joint:
    edges = np.array([_edges(axis) for axis in job.axes])
    across, along = np.diff(edges)
    inside = shares[1:-3, 1:-3]
    walls = np.array([shares[-2:, 1:-3], shares[1:-3, -2:].T])
    widths = np.array([along, across])[:, None]
    return Joint(
        edges=edges,
        density=inside / np.outer(across, along),
        stderr=_stderr(inside, paths) / np.outer(across, along),
        counts=counts[1:-3, 1:-3],
        wall_density=walls / widths,
        wall_stderr=_stderr(walls, paths) / widths,
        corners=shares[-2:, -2:],
        outside=max(float(shares.sum() - inside.sum() - walls.sum() - shares[-2:, -2:].sum()), 0.0),
    )


def _without_atoms_at_end(job: Job, tally: Tally) -> Tally:
    """The paths that outlast T, put where release 0.3 counted them: in the slot of their value.

    There they cannot be told from the paths that stopped. So in a folder with such counts, the atom is not known.
    """
    if tally.histogram is None:
        return tally
    histogram = tally.histogram.copy()
    for index, axis in enumerate(reversed(job.axes)):
        if not has_atom_at_end(job.model.process, axis.tree):
            continue
        cells = np.moveaxis(histogram, (-2 - 2 * index, -1 - 2 * index), (0, 1))  # a view, by rows and slots
        at_end = float(axis.tree.at({TIME: job.model.time}))
        slot = np.searchsorted(_edges(axis), at_end, side="right")
        cells[0, slot] += cells[0, -1]
        cells[:, -1] = 0
    return replace(tally, histogram=histogram)


def _atom_places(job: Job, has_older_cells: bool) -> list[list[float | None]]:
    found = []
    for axis in job.axes:
        places = [atom_place(job.model, axis.tree, side) for side in SIDES]
        if has_older_cells and has_atom_at_end(job.model.process, axis.tree):
            places[UPPER] = None
        found.append(places)
    return found


def read_histogram(
    problem: Problem, of: list[str], work: Work, law: Law | None, members: SampledMembers, *, has_older_cells: bool
) -> Density:
    job = work.job
    tally = work.tally
    if has_older_cells:
        tally = _without_atoms_at_end(job, tally)
    counts, shares, along_walls = _counted(job, tally)
    if len(of) == 2:
        joint = _joint(job, counts, shares, tally.paths)
    else:
        joint = None
    if joint:
        counts = counts.sum(axis=1)
        shares = shares.sum(axis=1)
    edges = _edges(job.axes[0])
    atoms = shares[-2:]
    scalar = job.model.scalar
    origin = job.model.process.components[0].span.origin
    if scalar and law:
        stationary = stationary_law(scalar)
    else:
        stationary = None
    lower, upper = _stderr(atoms, tally.paths).tolist()
    return Density(
        problem=problem,
        of=of,
        h=job.h,
        steps=job.length,
        paths=tally.paths,
        edges=edges,
        density=shares[1:-3] / np.diff(edges),
        stderr=_stderr(shares[1:-3], tally.paths) / np.diff(edges),
        atom_at_zero=float(atoms[0]),
        atom_at_upper=float(atoms[1]),
        atom_stderr=(lower, upper),
        atom_places=_atom_places(job, has_older_cells),
        outside=float(shares[0] + shares[-3]),
        counts=counts[1:-3],
        counts_at_walls=(int(counts[-2]), int(counts[-1])),
        layers=_layers(job),
        walls=_wall_masses(job, tally, atoms),
        along_walls=along_walls,
        joint=joint,
        reference=_binned(law, edges, origin) if law else None,
        stationary=_binned(stationary, edges, origin) if stationary else None,
        **members,
    )
