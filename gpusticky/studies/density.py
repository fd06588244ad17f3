"""The law at time T: sampled, from the forward equation, and stationary."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from gpusticky.backends.job import WEIGHT_UNIT
from gpusticky.errors import InputError, RunError, quoted
from gpusticky.model.numbers import Number, Numbers, listed, real
from gpusticky.model.problem import Model, Problem, model_of
from gpusticky.model.tree import Array
from gpusticky.running.work import Work
from gpusticky.solvers.forward import Law, law_at_end
from gpusticky.solvers.mesh import Unsolved, halved
from gpusticky.solvers.stationary import stationary_law
from gpusticky.studies.estimate import single_state, single_work
from gpusticky.studies.options import SamplingOptions, Source
from gpusticky.studies.request import Request
from gpusticky.studies.result import Sampled
from gpusticky.studies.session import Session, State

MAX_BINS = 100_000


@dataclass(frozen=True, eq=False)
class Binned:
    """A law on bins. `outside` is the mass beyond them, and `error` bounds that of any probability."""

    edges: Array
    density: Array
    atom_at_zero: float
    atom_at_upper: float
    outside: float
    error: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Density(Sampled):
    """The atoms are weighted by θ, and `density` is the rest. Its standard errors are binomial, a bound.

    `counts` and `counts_at_walls` are the plain numbers of paths in each bin and exactly on each wall.
    `layers` are the widths of the walls' boundary layers, within which a bin has an error of its own.
    """

    _command = "density"
    problem: Problem
    h: float
    steps: int
    paths: int
    edges: Array
    density: Array
    stderr: Array
    atom_at_zero: float
    atom_at_upper: float
    atom_stderr: tuple[float, float]
    outside: float
    counts: Array
    counts_at_walls: tuple[int, int]
    layers: tuple[float, float]
    reference: Binned
    stationary: Binned | None


def density(
    problem: Source = None,
    *,
    kappa: Number | None = None,
    h: Number | None = None,
    paths: Number | None = None,
    bins: Number | None = None,
    range: Numbers | None = None,
    **options: Unpack[SamplingOptions],
) -> Density:
    """A histogram of X(T) and its atoms, with the forward equation's law and the stationary one.

    There are `bins` equal bins over `range`, a pair, by default where the law has its mass. The other
    arguments are as for `estimate`. The observable, the running term and the discount play no part.
    """
    own = {"kappa": kappa, "h": h, "paths": paths, "bins": bins, "range": range}
    request = Request(problem, options, SamplingOptions.__annotations__, **own)
    for key in ("observable", "running", "discount"):
        request.values.pop(key, None)
    made = request.problem()
    state = single_state("density", request, made)
    state.settings["bins"] = request.whole("bins", 50, 1, MAX_BINS)
    given = request.get("range") is not None and _read_range(request.get("range"), made, state.settings["bins"])
    law = law_of(made)
    state.settings["range"] = given or _natural_range(model_of(made), law[0])
    state.works = single_work(state)
    with Session(request, state) as session:
        session.sample()
        return session.deliver(assemble_density(state, law))


def law_of(problem: Problem) -> tuple[Law, float]:
    try:
        return law_at_end(model_of(problem))
    except Unsolved as why:
        raise RunError(f"The forward equation has no solution here: {why}.") from None


def _read_range(value: object, problem: Problem, bins: int) -> list[float]:
    ends = [
        real(end, "--range") for end in listed(value.replace("..", ",") if isinstance(value, str) else value, "--range")
    ]
    top = problem.upper or math.inf
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= top or ends[1] - ends[0] < bins * max(1e-13 * ends[1], 1e-200):
        raise InputError(f"--range {quoted(value)}: give LOW,HIGH, well apart, from 0 to {top:g}.")
    return ends


def _natural_range(model: Model, law: Law) -> list[float]:
    """Round ends that hold all but 1e-6 of the density. One that is near a wall goes to it."""
    x = halved(halved(law.edges))
    mass = law.below(x)
    if not mass[-1] > 1e-100:  # absorbed from the start
        return [0.0, min(model.upper, float(x[-1]))]
    low, high = x[max(int(np.argmax(mass > 1e-6 * mass[-1])) - 1, 0)], x[np.argmax(mass > (1 - 1e-6) * mass[-1])]
    width = float(high - low)
    unit = 10.0 ** math.floor(math.log10(width / 2))
    ends = (0.0 if low < width else math.floor(low / unit) * unit, math.ceil(high / unit) * unit)
    low, high = (float(f"{end:.15g}") for end in ends)
    return [low, model.upper if model.upper - high < width else high]


def _binned(law: Law, edges: Array, error: float | None = None) -> Binned:
    masses = np.maximum(np.diff(law.below(edges)), 0)
    lower, upper = (min(max(atom, 0.0), 1.0) for atom in law.atoms)
    return Binned(
        edges, masses / np.diff(edges), lower, upper, max(1 - lower - upper - float(masses.sum()), 0.0), error
    )


def _shares(work: Work, edges: Array) -> tuple[Array, Array, Array]:
    """The counts in each slot; the share of paths below, in each bin and above, less θ; and the two atoms."""
    job, tally = work.job, work.tally
    rows = np.zeros((3, edges.size + 3), object) if tally.histogram is None else tally.histogram
    scale = WEIGHT_UNIT * max(tally.paths, 1)
    rest = ((rows[0] * WEIGHT_UNIT - rows[1] - rows[2]) / scale).astype(float)
    # θ is just under 1 on the wall itself. What is left over belongs to the density beside it.
    rest[int(edges[0] == 0)] += rest[-2]
    rest[-3 - int(edges[-1] == job.problem.upper)] += rest[-1]
    return rows[0].astype(np.uint64), rest[:-2], (rows[1:].sum(axis=1) / scale).astype(float)


def assemble_density(state: State, law: tuple[Law, float]) -> Density:
    (work,) = state.works
    job, paths = work.job, work.tally.paths
    assert job.bins is not None
    edges = np.linspace(job.bins.low, job.bins.high, job.bins.number + 1)
    counts, shares, atoms = _shares(work, edges)

    def stderr(share: Array) -> Array:
        return np.sqrt(np.abs(share * (1 - share)) / max(paths, 1))

    if law[1] > 1e-5:
        state.warnings.add(f"The forward equation did not settle, and is good only to about {law[1]:.1g}.")
    layers = [0.0, 0.0]
    for wall in job.scheme.sticky_walls:
        layers[wall.side] = float(job.scheme.width(wall.at))
    stationary = stationary_law(job.scheme.model)
    return Density(
        problem=job.problem,
        h=job.scheme.h,
        steps=job.steps,
        paths=paths,
        edges=edges,
        density=shares[1:-1] / np.diff(edges),
        stderr=stderr(shares[1:-1]) / np.diff(edges),
        atom_at_zero=float(atoms[0]),
        atom_at_upper=float(atoms[1]),
        atom_stderr=(float(stderr(atoms[0])), float(stderr(atoms[1]))),
        outside=float(shares[0] + shares[-1]),
        counts=counts[1:-3],
        counts_at_walls=(int(counts[-2]), int(counts[-1])),
        layers=(layers[0], layers[1]),
        reference=_binned(law[0], edges, law[1]),
        stationary=_binned(stationary, edges) if stationary else None,
        **state.common(),
    )
