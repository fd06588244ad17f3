"""The command: its options and its run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

import numpy as np

from gpusticky.engine.record import Json
from gpusticky.engine.work import Work, size_label
from gpusticky.errors import InputError
from gpusticky.model.problem import Problem, model_of
from gpusticky.options import ClustersOptions
from gpusticky.statistics.census import Count, by_class
from gpusticky.studies.clusters.result import Cluster, Clusters
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Stepping
from gpusticky.studies.results.result import write_plot
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.state import State

_FRAMES = 64  # of each path, from --average-from to T
_ROUNDING = 1e-9  # in steps: a frame that falls on a step stays there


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
    >>> [cluster.bonds for cluster in found.clusters]
    [2, 3]
    """
    request = Request(problem, options)
    if "particles" not in request:
        raise InputError("clusters needs particles. Give a problem file with a table [particles].")
    # The mean number of bonds is tallied too, to show whether the two halves of the window agree.
    asked = request.problem(asks=False, observable="bonds", average_from=request.get("average_from"))
    model = model_of(asked)
    (h,) = request.sizes([model])
    stepping = request.stepping([model], h)
    settings = ClustersSettings(**vars(stepping), h=h, paths=request.paths())
    picture = request.picture()

    state = State("clusters", asked, settings, request.warnings, [_work(asked, settings)])
    with Session(state, request.workplace()) as session:
        session.sample()
        return session.deliver(_assemble(state), partial(write_plot, path=picture))


def reopen(snapshot: Json) -> Clusters:
    state = State.stored(snapshot, ClustersSettings)
    state.fill(snapshot, [_work(state.asked, state.settings)])
    return _assemble(state)


def _work(problem: Problem, settings: ClustersSettings) -> Work:
    job = settings.job(model_of(problem), settings.h)
    last_step = job.readouts[-1]
    first_step: float = last_step
    if problem.average_from is not None:
        first_step = problem.average_from / job.h

    evenly_spaced = np.linspace(first_step, last_step, _FRAMES + 1)[1:]
    frames = np.unique(np.ceil(evenly_spaced - _ROUNDING).astype(int))
    return Work(replace(job, frames=tuple(frames.tolist())), settings.paths, size_label(job))


def _stderr(count: Count, paths: int, frames: int) -> float:
    """Of a graph's chance. Frames of one path are correlated, so it comes from the spread between paths."""
    if paths < 2:
        return math.nan
    scatter = count.squares * paths - count.frames**2  # n (n − 1) times the variance of a path's count
    return math.sqrt(scatter / (paths - 1)) / paths / frames


def _assemble(state: State[ClustersSettings]) -> Clusters:
    (work,) = state.works
    job = work.job
    tally = work.whole_tally
    particles = job.model.process.particles
    assert particles is not None
    frames = len(job.frames)

    # Millions of clusters may be listed, so they share these lists.
    all_pairs = [[pair.first, pair.second] for pair in particles.pairs]
    found = []
    for graph, count in by_class(tally.census or {}, particles.kinds).items():
        pairs = [pair for bit, pair in enumerate(all_pairs) if (graph >> bit) & 1]
        chance = count.frames / (tally.paths * frames)
        found.append(Cluster(len(pairs), pairs, chance, _stderr(count, tally.paths, frames)))
    found.sort(key=lambda cluster: (-cluster.mean, cluster.pairs))
    return Clusters(
        problem=state.asked,
        h=job.h,
        steps=job.length,
        paths=tally.paths,
        frames=frames,
        kinds=list(particles.kinds),
        clusters=found,
        **state.members(),
    )
