"""The command: its options and its run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from gpusticky.engine.record import Json
from gpusticky.engine.work import Work, size_label
from gpusticky.errors import InputError
from gpusticky.model.problem import Problem, model_of
from gpusticky.options import ClustersOptions
from gpusticky.output.files import PICTURES, require_file
from gpusticky.statistics.census import by_class
from gpusticky.studies.clusters.result import Cluster, Clusters
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Stepping
from gpusticky.studies.results.result import write_picture
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.state import State

_FRAMES = 64  # of each path, from --average-from to T


@dataclass(frozen=True, kw_only=True)
class ClustersSettings(Stepping):
    h: float
    paths: int


@command
def clusters(problem: Source = None, **options: Unpack[ClustersOptions]) -> Clusters:
    """For particles, the chance of each graph of bonds up to relabelling: at T, or averaged from `average_from`.

    Particles that differ in diameter, diffusion or κ are not interchangeable. A link counts as a bond.

    Returns
    -------
    Clusters
        With `clusters`, likeliest first: each has `bonds`, `pairs`, `mean` and `stderr`.

    Examples
    --------
    >>> import gpusticky
    >>> trimer = {"count": 3, "links": "chain", "kappa": 1}
    >>> found = gpusticky.clusters(particles=trimer, time=2, average_from=1, paths=500)
    >>> [each.bonds for each in found.clusters]
    [2, 3]
    """
    request = Request(problem, options)
    if "particles" not in request:
        raise InputError("clusters needs particles. Give a problem file with a table [particles].")
    # The mean number of bonds is tallied too, to show whether the two halves of the window agree.
    made = request.problem(asks=False, observable="bonds", average_from=request.get("average_from"))
    (h,) = request.sizes([model_of(made)])
    settings = ClustersSettings(**vars(request.stepping([model_of(made)], h)), h=h, paths=request.paths())
    if picture := request.place("plot"):
        require_file(picture, "--plot", PICTURES)
    state = State("clusters", made, settings, request.warnings, [_work(made, settings)])
    with Session(state, request.workplace()) as session:
        session.sample()
        return session.deliver(
            _assemble(state), lambda result: write_picture(result.plot(), picture) if picture else None
        )


def reopen(snapshot: Json) -> Clusters:
    state = State.stored(snapshot, ClustersSettings)
    state.fill(snapshot, [_work(state.asked, state.settings)])
    return _assemble(state)


def _work(problem: Problem, settings: ClustersSettings) -> Work:
    job = settings.job(model_of(problem), settings.h)
    first: float
    if problem.average_from is None:
        first = job.stops[-1]
    else:
        first = problem.average_from / job.h
    frames = np.unique(np.ceil(np.linspace(first, job.stops[-1], _FRAMES + 1)[1:] - 1e-9).astype(int))
    return Work(replace(job, frames=tuple(frames.tolist())), settings.paths, size_label(job))


def _assemble(state: State[ClustersSettings]) -> Clusters:
    (work,) = state.works
    job = work.job
    tally = work.whole_tally
    particles = work.job.model.process.particles
    assert particles is not None
    found = []
    paths = tally.paths
    frames = len(job.frames)
    # Millions of clusters may be listed, so they share these lists.
    all_pairs = [[pair.first, pair.second] for pair in particles.pairs]
    for graph, (total, squares) in by_class(tally.census or {}, particles.kinds).items():
        # Frames of one path are correlated, so the error comes from the spread between paths.
        if paths > 1:
            stderr = math.sqrt((squares * paths - total**2) / (paths - 1)) / paths / frames
        else:
            stderr = math.nan
        pairs = [pair for bit, pair in enumerate(all_pairs) if graph >> bit & 1]
        found.append(Cluster(len(pairs), pairs, total / (paths * frames), stderr))
    found.sort(key=lambda each: (-each.mean, each.pairs))
    return Clusters(
        problem=state.asked,
        h=job.h,
        steps=job.length,
        paths=paths,
        frames=frames,
        kinds=list(particles.kinds),
        clusters=found,
        **state.members(),
    )
