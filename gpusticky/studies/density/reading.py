"""From the counts and weights of a histogram to densities and atoms."""

from __future__ import annotations

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.backends.placing import Axis
from gpusticky.engine.work import Work
from gpusticky.expressions.operations import Array
from gpusticky.model.domain import SIDES
from gpusticky.model.outcome import holds_paths
from gpusticky.model.problem import Problem
from gpusticky.model.process import Kind
from gpusticky.solvers.law import Law
from gpusticky.solvers.stationary import stationary_law
from gpusticky.statistics.tally import WEIGHT_UNIT, Tally
from gpusticky.studies.common.state import SampledMembers
from gpusticky.studies.density.ranges import atom_place
from gpusticky.studies.density.result import Density
from gpusticky.studies.density.values import Binned, Joint, WallMass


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
            slot = axis.number if place == axis.high else np.searchsorted(_edges(axis), place, side="right")
            rest[slot] += rest[axis.number + 2 + side]
    return np.concatenate([rest[:-2], shares[1:].sum(axis=1)])


def _shares(job: Job, tally: Tally) -> tuple[Array, Array]:
    """The plain counts in each slot, and the shares of all paths, laid out as `_apart` leaves them."""
    histogram = np.zeros(job.histogram_shape, np.int64) if tally.histogram is None else tally.histogram
    counted = (0, slice(None)) * len(job.axes)
    shares = (histogram / (WEIGHT_UNIT * max(tally.paths, 1))).astype(float)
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


def _wall_masses(problem: Problem, job: Job, tally: Tally, atoms: Array) -> list[WallMass]:
    walls = [(each, wall) for each in job.model.process.components for wall in each.walls if holds_paths(wall)]
    if problem.state:
        masses, stderrs = (np.resize(each, len(walls)) for each in (tally.means, tally.stderrs))
    else:
        masses = atoms[[wall.side for _, wall in walls]]
        stderrs = _stderr(masses, tally.paths)
    rows = zip(walls, masses.tolist(), stderrs.tolist(), strict=True)
    return [WallMass(component.name, wall.place, mass, stderr) for (component, wall), mass, stderr in rows]


def _layers(job: Job) -> tuple[float, float]:
    """Those of the component that is counted, if it is one, with the others at their starts."""
    layers, scheme = [0.0, 0.0], job.scheme
    for site in scheme.first_sites:
        if job.axes[0].tree is site.x + site.component.span.origin:
            for wall in site.component.walls_of(Kind.STICKY):
                width = job.model.process.along(site.component, site.width)
                layers[wall.side] = scheme.layer * float(width(wall.at, job.model.time))
    return layers[0], layers[1]


def _joint(job: Job, counts: Array, shares: Array, paths: int) -> Joint:
    edges = np.array([_edges(axis) for axis in job.axes])
    across, along = np.diff(edges)
    inside, walls = shares[1:-3, 1:-3], np.array([shares[-2:, 1:-3], shares[1:-3, -2:].T])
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


def read_histogram(problem: Problem, of: list[str], work: Work, law: Law | None, members: SampledMembers) -> Density:
    job, tally = work.job, work.tally
    counts, shares = _shares(job, tally)
    joint = _joint(job, counts, shares, tally.paths) if len(of) == 2 else None
    if joint:
        counts, shares = counts.sum(axis=1), shares.sum(axis=1)
    edges, atoms, line = _edges(job.axes[0]), shares[-2:], job.model.line
    origin = job.model.process.components[0].span.origin
    stationary = stationary_law(line) if line and law else None
    lower, upper = _stderr(atoms, tally.paths).tolist()
    return Density(
        problem=problem,
        of=of,
        h=job.h,
        steps=job.steps,
        paths=tally.paths,
        edges=edges,
        density=shares[1:-3] / np.diff(edges),
        stderr=_stderr(shares[1:-3], tally.paths) / np.diff(edges),
        atom_at_zero=float(atoms[0]),
        atom_at_upper=float(atoms[1]),
        atom_stderr=(lower, upper),
        atom_places=[[atom_place(job.model, axis.tree, side) for side in SIDES] for axis in job.axes],
        outside=float(shares[0] + shares[-3]),
        counts=counts[1:-3],
        counts_at_walls=(int(counts[-2]), int(counts[-1])),
        layers=_layers(job),
        walls=_wall_masses(problem, job, tally, atoms),
        joint=joint,
        reference=_binned(law, edges, origin) if law else None,
        stationary=_binned(stationary, edges, origin) if stationary else None,
        **members,
    )
