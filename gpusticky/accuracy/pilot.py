"""A few paths in float64, from which a run to a tolerance learns the scales of its problem.

They have a seed and indices of their own. So every machine learns the same, and nothing fitted to them biases a run.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from gpusticky.backends.base import Sampler
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.philox import WORDS_A_BLOCK, closing_words, first_rows
from gpusticky.backends.program import REFUSED
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import STEP, STOPPED, TIME, Node, state, word
from gpusticky.model.geometry import Points, chosen, values_at
from gpusticky.stepping.own_clock import NEXT_STEP, OWN_TIME

_FIRST_PATH = 2**63  # far beyond the index of any path of a run

# The pilot's size. A larger one sees rarer places and fits a better control variate, but NumPy is slow.
_PATH_STEPS = 2**19  # that it aims for
_OVERRUN = 4  # it is cut off at so many times that
_USUAL_ROWS = 8  # a state with more rows gets fewer paths
_FEWEST_PATHS = 128
_MOST_PATHS = 4096
_MOST_STEPS = 2**12
_COSTLY_STEP = 600  # instructions. With walls of any shape and a step that costs more, the pilot is smaller
_COSTLY_CUT = 4  # by this factor.
_NUMPY_WORK = 2**27  # instructions, which take NumPy some tenths of a second. A pilot with more is compiled.
_NUMPY_OVERHEAD = 2**11  # paths. With fewer, a call into NumPy takes about as long as with so many.
_PARTICLE_PATHS = 64
_PARTICLE_STEPS = 64
_STEPS_AT_ONCE = 8  # between two looks at the time and at how many paths have stopped

# Where paths run until they stop.
_EXPECTED_LIFETIME = 4  # in units of the model's time
_OWN_STEPS = 512  # at least so many are expected of a path that keeps its own clock
_LIVE_AT_END = 0.02  # the share of the paths that need not have stopped
_LEAST_STOPPED = 0.01  # the share that is taken to have stopped, if fewer did
_LONGEST_LIFE = 1e6  # steps

_TIMES_VISITED = 33  # from the start to the end, at which `visited` takes states


class PilotHost(Protocol):
    def local_sampler(self, job: Job) -> Sampler:
        """One on this machine's processor. It is compiled for the job if the run's own kernels are."""

    def require_time(self) -> None:
        """It is called every few steps, and may raise."""


class _Size(NamedTuple):
    paths: int
    steps: int


class _Stepped(NamedTuple):
    rows: Array  # rows × paths, after a step
    innovations: Array  # innovations × paths, of that step


@dataclass(frozen=True, eq=False)
class Pilot:
    job: Job
    times: Array  # of each state, unless each path keeps its own
    rows: Array  # states × rows × paths
    innovations: Array  # steps × innovations × paths
    is_whole: bool  # whether it got to the end

    @property
    def paths(self) -> int:
        return self.rows.shape[2]

    @property
    def steps(self) -> int:
        """That it took."""
        return len(self.times) - 1

    def points(self, which: Array | slice) -> Points:
        """The model's own leaves at these states, for every path."""
        rows = self.rows[which]
        points = {state(index): rows[:, index].ravel() for index in range(rows.shape[1])}
        points[TIME] = np.repeat(self.times[which], self.paths)
        if self.job.has_own_clocks:
            own_rows = self.job.program.rows
            points[TIME] = points[own_rows[OWN_TIME]]
            points[STEP] = points[own_rows[NEXT_STEP]]

        derived = self._derived_leaves()
        derived_values = values_at(list(derived.values()), points)
        for component in self.job.model.process.components:
            for end in component.walls:  # an expression may test an end that has no wall
                points[end.flag] = np.zeros_like(points[TIME])
        points.update(zip(derived, derived_values, strict=True))
        return points

    def _derived_leaves(self) -> dict[Node, Node]:
        """Each leaf of the model that is not a component or the time, as a tree of the rows."""
        scheme = self.job.scheme
        leaves = [wall.flag for wall in scheme.process.walls]
        leaves += scheme.extremes
        if scheme.process.stop:
            leaves.append(STOPPED)
        if scheme.has_exact_contacts:
            return {leaf: scheme.value(leaf, scheme.sticking_word) for leaf in leaves}
        return {leaf: scheme.read_off[leaf] for leaf in leaves}

    def last_states(self) -> Points:
        return self.points(slice(-1, None))

    def visited(self, most: int) -> Points:
        """At most so many of the finite states that live paths had, in random order."""
        evenly_spaced = np.linspace(0, self.steps, _TIMES_VISITED).astype(int)
        points = self.points(np.unique(evenly_spaced))
        places = [points[component.x] for component in self.job.model.process.components]
        is_finite = np.isfinite(places).all(axis=0)
        is_live = points.get(STOPPED, 0) == 0
        usable = np.flatnonzero(is_finite & is_live)
        generator = np.random.default_rng(0)
        if STEP in points and np.any(points[STEP][usable] > 0):  # a state counts for as long as its step lasts
            lengths = points[STEP][usable]
            return chosen(points, generator.choice(usable, most, p=lengths / lengths.sum()))
        return chosen(points, generator.permutation(usable)[:most])

    def outcomes(self, steps: int) -> Array:
        """outcomes × paths, after so many steps or as many as it took."""
        return values_at(self.job.program.outcomes, self._leaves_after(min(steps, self.steps)))

    def _leaves_after(self, steps: int) -> Points:
        """All that an outcome rests on."""
        leaves = {state(index): row for index, row in enumerate(self.rows[steps])}
        leaves[TIME] = self.times[steps]
        if self.job.program.closing_blocks:
            words = closing_words(
                Batch(self.job, _FIRST_PATH, self.paths), WORDS_A_BLOCK * self.job.program.closing_blocks
            )
            for index, values in enumerate(words):
                leaves[word(index)] = values
        return leaves

    @property
    def refused(self) -> float:
        """The share of its steps."""
        diagnostics = self.job.program.diagnostics
        if REFUSED not in diagnostics:
            return 0.0
        counts = diagnostics[REFUSED].at(self._leaves_after(self.steps))
        if self.job.has_own_clocks:
            return float(np.nanmean(counts) * self.job.h / max(np.nanmean(self.last_states()[TIME]), self.job.h))
        return float(np.nanmean(counts)) / self.steps

    @property
    def lifetime(self) -> float:
        """About how many steps a path takes, over the job's `steps`."""
        if not self.job.must_stop:
            return 1.0
        live_shares = np.array([_live_share(self.job, rows) for rows in self.rows])
        # Those that are still live are taken to stop at the rate that the others did.
        stopped_share = max(1 - live_shares[-1], _LEAST_STOPPED)
        mean_steps = min(live_shares.sum() / stopped_share, _LONGEST_LIFE)
        return float(mean_steps / self.job.steps) or 1.0


def run_pilot(job: Job, host: PilotHost) -> Pilot:
    job = replace(job, seed=0, precision="float64")
    size = _size_for(job)
    rows = [first_rows(Batch(job, _FIRST_PATH, size.paths), "float64")]
    innovations = []
    is_whole = size.steps == job.readouts[-1]
    for stepped in _take_steps(job, size, host):
        rows.append(stepped.rows)
        innovations.append(stepped.innovations)
        if job.must_stop and _live_share(job, stepped.rows) < _LIVE_AT_END:
            is_whole = True
            break

    times = job.program.clocks.time_at(np.arange(len(rows)))
    return Pilot(job, times, np.array(rows), np.array(innovations), is_whole)


def _size_for(job: Job) -> _Size:
    process = job.model.process
    if process.particles:
        return _Size(_PARTICLE_PATHS, min(job.readouts[-1], _PARTICLE_STEPS))

    path_steps = _PATH_STEPS
    most_paths = _MOST_PATHS
    if process.surfaces and job.program.cost > _COSTLY_STEP:
        path_steps //= _COSTLY_CUT
        most_paths //= _COSTLY_CUT

    if job.has_own_clocks:
        expected_steps = max(_EXPECTED_LIFETIME * job.steps, _OWN_STEPS)
    elif process.is_endless:
        expected_steps = _EXPECTED_LIFETIME * job.steps
    else:
        expected_steps = job.readouts[-1]
    bulk = max(len(job.program.starts) / _USUAL_ROWS, 1)
    paths = int(np.clip(path_steps / expected_steps / bulk, _FEWEST_PATHS, most_paths))
    return _Size(paths, min(job.readouts[-1], _OVERRUN * path_steps // paths, _MOST_STEPS))


def _live_share(job: Job, rows: Array) -> float:
    """Of the paths in one state, those that have neither stopped nor come to the end of their own time."""
    running = job.program.running_row
    assert running is not None
    return float(np.mean(rows[running.index] > 0))


def _is_worth_compiling(job: Job, size: _Size) -> bool:
    """That takes a second or two, once. NumPy is slow with projections, with long steps, and with many steps."""
    process = job.model.process
    if process.particles or process.surfaces:
        return True
    return job.program.cost * size.steps * max(size.paths, _NUMPY_OVERHEAD) > _NUMPY_WORK


def _take_steps(job: Job, size: _Size, host: PilotHost) -> Iterator[_Stepped]:
    """Each step in turn, from a trace that keeps every row and then the innovations."""
    traced = replace(job, every=1, extras=job.extras._replace(traces_all=True))
    sampler: Sampler = NumpySampler()
    if _is_worth_compiling(job, size):
        sampler = host.local_sampler(traced)
    ensemble = sampler.ensemble(Batch(traced, _FIRST_PATH, size.paths))
    ensemble.start()
    row_count = len(job.program.starts)
    while ensemble.step < size.steps:
        host.require_time()
        steps = min(_STEPS_AT_ONCE, size.steps - ensemble.step)
        kept = np.empty((size.paths, steps, traced.program.traced))
        ensemble.advance(ensemble.step + steps, threading.Event(), kept)
        for rows in kept.transpose(1, 2, 0):
            yield _Stepped(rows[:row_count], rows[row_count:])
