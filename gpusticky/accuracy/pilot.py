"""A few paths, run by NumPy in float64, from which a run to a tolerance learns the scales of its problem.

They have a seed and indices of their own. So every machine learns the same, and nothing fitted to them biases a run.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpusticky.backends.job import Batch, Job
from gpusticky.backends.philox import closing_words, first_rows, step_words
from gpusticky.backends.program import REFUSED
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import STOPPED, TIME, Node, Tape, state, word
from gpusticky.model.geometry import Points, chosen, values_at
from gpusticky.model.walls import End

_FIRST_PATH = 2**63
_VALUES = 2**19  # path-steps that are kept
_PATHS = (128, 4096)
_MOST_STEPS = 2**12
_COSTLY = 600  # instructions of a step among walls, above which the pilot is cut to a quarter
_PARTICLES = (64, 64)  # paths and steps: NumPy is slow with them
_LIVE_AT_END = 0.02  # the share of paths that need not have stopped


@dataclass(frozen=True, eq=False)
class Pilot:
    job: Job
    times: Array  # of each state
    rows: Array  # states × rows × paths
    innovations: Array  # steps × innovations × paths
    is_whole: bool  # whether it got to the end

    @property
    def paths(self) -> int:
        return self.rows.shape[2]

    def points(self, states: Array | slice) -> Points:
        """The model's own leaves at these states, for every path."""
        rows = self.rows[states]
        scheme = self.job.scheme
        own = {state(index): rows[:, index].ravel() for index in range(rows.shape[1])} | {
            TIME: np.repeat(self.times[states], self.paths)
        }
        process = scheme.process
        leaves = [*(wall.flag for wall in process.walls), *scheme.extremes, *[STOPPED] * bool(process.stop)]
        trees = [
            scheme.value(leaf, scheme.sticking_word) if scheme.has_exact_contacts else scheme.read_off[leaf]
            for leaf in leaves
        ]
        absent = {end.flag: 0 * own[TIME] for each in process.components for end in each.walls if isinstance(end, End)}
        return own | absent | (dict(zip(leaves, values_at(trees, own), strict=True)) if trees else {})

    def visited(self, most: int) -> Points:
        """Some of the finite states that live paths had."""
        points = self.points(np.unique(np.linspace(0, len(self.times) - 1, 33).astype(int)))
        usable = np.isfinite([points[each.x] for each in self.job.model.process.components]).all(axis=0)
        places = np.flatnonzero(usable & (points.get(STOPPED, 0) == 0))
        return chosen(points, np.random.default_rng(0).permutation(places)[:most])

    def _closing(self, place: int) -> dict[Node, Array]:
        values = {state(index): row for index, row in enumerate(self.rows[place])} | {TIME: self.times[place]}
        if self.job.program.closing_blocks:
            values |= {
                word(index): v for index, v in enumerate(closing_words(Batch(self.job, _FIRST_PATH, self.paths)))
            }
        return values

    def outcomes(self, step: int) -> Array:
        """outcomes × paths, after so many steps or as many as it took."""
        return values_at(self.job.program.outcomes, self._closing(min(step, len(self.times) - 1)))

    @property
    def refused(self) -> float:
        """The share of its steps."""
        if REFUSED not in self.job.program.diagnostics:
            return 0.0
        return float(np.nanmean(self.job.program.diagnostics[REFUSED].at(self._closing(-1)))) / (len(self.times) - 1)

    @property
    def lifetime(self) -> float:
        """About how long a path lives, in units of the model's time."""
        live = self.job.scheme.live
        if live is None or not self.job.model.process.is_endless:
            return 1.0
        alive = self.rows[:, live.index].mean(axis=1)
        # Those that are still live are taken to stop at the rate that the others did.
        return float(min(alive.sum() / max(1 - alive[-1], 0.01), 1e6) / self.job.steps) or 1.0


def run_pilot(job: Job, check: Callable[[], None]) -> Pilot:
    """`check` is called at each step, and may raise."""
    job = replace(job, seed=0, precision="float64")
    program = job.program
    process = job.model.process
    if process.is_endless:
        expected = job.steps * 4
    else:
        expected = job.stops[-1]
    if process.surfaces and program.cost > _COSTLY:
        cut = 4
    else:
        cut = 1
    paths = int(np.clip(_VALUES / cut / expected / max(len(program.starts) / 8, 1), _PATHS[0], _PATHS[1] / cut))
    if process.particles:
        paths, most = _PARTICLES
    else:
        paths, most = (paths, min(4 * _VALUES // cut // paths, _MOST_STEPS))
    batch = Batch(job, _FIRST_PATH, paths)
    steps = min(job.stops[-1], most)
    innovations = [tree for _, tree in job.scheme.step.innovations]
    leaves = [*map(state, range(len(program.starts))), *map(word, range(program.words)), *program.clocks.trees]
    tape = Tape([*program.updates, *innovations], program.clocks.trees)
    rows = [first_rows(batch, "float64")]
    increments = []
    is_over = False
    for k, (words, clocks) in enumerate(zip(step_words(batch, 0, steps), program.clocks.table(0, steps), strict=True)):
        check()
        with np.errstate(all="ignore"):
            given = program.clocks.leaves_at(k, k + 1) | dict(zip(leaves, (*rows[-1], *words, *clocks), strict=True))
            after = np.array(np.broadcast_arrays(rows[-1][0], *tape.run(given, np.float64))[1:])
        rows.append(after[: len(program.starts)])
        increments.append(after[len(program.starts) :])
        is_over = bool(process.is_endless and job.scheme.live and rows[-1][job.scheme.live.index].mean() < _LIVE_AT_END)
        if is_over:
            break
    times = program.clocks.time_at(np.arange(len(rows)))
    return Pilot(job, times, np.array(rows), np.array(increments), is_over or steps == job.stops[-1])
