"""From a finished histogram to the result: its densities, its atoms and the masses on the walls."""

from __future__ import annotations

import numpy as np

from gpusticky.backends.binning import has_atom_at_end
from gpusticky.backends.job import Job
from gpusticky.engine.work import Work
from gpusticky.expressions.operations import Array
from gpusticky.model.domain import LOWER, SIDES, UPPER
from gpusticky.model.problem import Problem
from gpusticky.model.process import Process
from gpusticky.model.walls import Kind, Wall
from gpusticky.schemes.warnings import label_of
from gpusticky.solvers.line.law import Law
from gpusticky.solvers.line.stationary import stationary_law
from gpusticky.statistics.intervals import binomial_stderr
from gpusticky.statistics.tally import Tally
from gpusticky.studies.density.cells import ABOVE, ATOMS, BELOW, BINS, Slots, edges_of, read_cells, without_atoms_at_end
from gpusticky.studies.density.outcomes import ends_with_atoms, weighed_walls
from gpusticky.studies.density.ranges import atom_place
from gpusticky.studies.density.result import Density
from gpusticky.studies.density.values import Binned, Joint, WallMass
from gpusticky.studies.runs.state import SampledMembers


def _binned(law: Law, edges: Array, origin: float) -> Binned:
    """A solver's law on the bins. Its own error may have taken a mass just past 0 or 1."""
    masses = np.maximum(np.diff(law.below(edges - origin)), 0)
    lower, upper = (min(max(atom, 0.0), 1.0) for atom in law.atoms)
    outside = max(1 - lower - upper - float(masses.sum()), 0.0)
    return Binned(edges, masses / np.diff(edges), lower, upper, outside, law.error)


def _solved_laws(job: Job, law: Law | None, edges: Array) -> tuple[Binned | None, Binned | None]:
    """The forward equation's law and the stationary one, as far as they are known."""
    if law is None:
        return None, None
    origin = job.model.process.components[0].span.origin
    reference = _binned(law, edges, origin)
    if job.model.scalar is None:
        return reference, None
    stationary = stationary_law(job.model.scalar)
    if stationary is None:
        return reference, None
    return reference, _binned(stationary, edges, origin)


def _wall_mass(process: Process, wall: Wall, mass: float, stderr: float) -> WallMass:
    if wall.is_named:
        return WallMass(None, None, mass, stderr, wall.name)
    component, end = process.wall_of(wall.flag)
    return WallMass(component.name, end.place, mass, stderr, label_of(process, end))


def _wall_masses(job: Job, tally: Tally, atoms: Array) -> list[WallMass]:
    """From the job's first outcomes if they are the walls' flags, or else from the atoms."""
    process = job.model.process
    walls = weighed_walls(process)
    flags = tuple(wall.flag for wall in walls)
    if job.model.question.observables[: len(flags)] == flags:
        # Resized and not cut, since a tally of no paths has a single NaN.
        masses = np.resize(tally.means, len(walls))
        stderrs = np.resize(tally.stderrs, len(walls))
    else:
        ends = ends_with_atoms(process, job.axes[0].tree)
        walls = list(ends)
        masses = atoms[[end.side for end in ends]]
        stderrs = binomial_stderr(masses, tally.paths)

    wall_masses = []
    for wall, mass, stderr in zip(walls, masses.tolist(), stderrs.tolist(), strict=True):
        wall_masses.append(_wall_mass(process, wall, mass, stderr))
    return wall_masses


def _layers(job: Job) -> tuple[float, float]:
    """The widths of the boundary layers of the component that is counted, with the others at their starts."""
    scheme = job.scheme
    if scheme.has_exact_contacts:
        return 0.0, 0.0
    layers = [0.0, 0.0]
    for coefficients in scheme.state_coefficients:
        component = coefficients.component
        is_counted = job.axes[0].tree is coefficients.x + component.span.origin
        if not is_counted:
            continue
        for wall in component.walls_of(Kind.STICKY):
            width = job.model.process.along(component, coefficients.width)
            layers[wall.side] = scheme.layer * float(width(wall.at, job.model.time))
    return layers[LOWER], layers[UPPER]


def _joint(job: Job, slots: Slots, paths: int) -> Joint:
    edges = np.array([edges_of(axis) for axis in job.axes])
    first_widths, second_widths = np.diff(edges)
    areas = np.outer(first_widths, second_widths)

    shares = slots.shares
    inside = shares[BINS, BINS]
    corners = shares[ATOMS, ATOMS]
    # While one expression is on a wall, the bins are those of the other.
    on_walls = np.array([shares[ATOMS, BINS], shares[BINS, ATOMS].T])
    widths_along_walls = np.array([second_widths, first_widths])[:, None]
    outside = float(shares.sum() - inside.sum() - on_walls.sum() - corners.sum())
    return Joint(
        edges=edges,
        density=inside / areas,
        stderr=binomial_stderr(inside, paths) / areas,
        counts=slots.counts[BINS, BINS],
        wall_density=on_walls / widths_along_walls,
        wall_stderr=binomial_stderr(on_walls, paths) / widths_along_walls,
        corners=corners,
        outside=max(outside, 0.0),
    )


def _atom_places(job: Job, has_older_cells: bool) -> list[list[float | None]]:
    by_axis = []
    for axis in job.axes:
        places = [atom_place(job.model, axis.tree, side) for side in SIDES]
        if has_older_cells and has_atom_at_end(job.model.process, axis.tree):
            places[UPPER] = None
        by_axis.append(places)
    return by_axis


def read_histogram(
    problem: Problem, of: list[str], work: Work, law: Law | None, members: SampledMembers, *, has_older_cells: bool
) -> Density:
    job = work.job
    tally = work.tally
    if has_older_cells:
        tally = without_atoms_at_end(job, tally)
    slots, along_walls = read_cells(job, tally)

    joint = None
    if len(of) == 2:
        joint = _joint(job, slots, tally.paths)
        slots = Slots(slots.counts.sum(axis=1), slots.shares.sum(axis=1))  # those of the first expression

    edges = edges_of(job.axes[0])
    widths = np.diff(edges)
    atoms = slots.shares[ATOMS]
    lower_stderr, upper_stderr = binomial_stderr(atoms, tally.paths).tolist()
    lower_count, upper_count = slots.counts[ATOMS].tolist()
    reference, stationary = _solved_laws(job, law, edges)
    return Density(
        problem=problem,
        of=of,
        h=job.h,
        steps=job.length,
        paths=tally.paths,
        edges=edges,
        density=slots.shares[BINS] / widths,
        stderr=binomial_stderr(slots.shares[BINS], tally.paths) / widths,
        atom_at_zero=float(atoms[LOWER]),
        atom_at_upper=float(atoms[UPPER]),
        atom_stderr=(lower_stderr, upper_stderr),
        atom_places=_atom_places(job, has_older_cells),
        outside=float(slots.shares[BELOW] + slots.shares[ABOVE]),
        counts=slots.counts[BINS],
        counts_at_walls=(lower_count, upper_count),
        layers=_layers(job),
        walls=_wall_masses(job, tally, atoms),
        along_walls=along_walls,
        joint=joint,
        reference=reference,
        stationary=stationary,
        **members,
    )
