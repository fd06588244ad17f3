"""What a backend is asked to do."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpusticky.backends.binning import Axis, wall_slots
from gpusticky.backends.program import DURATION, STEPS_TAKEN, Extras, Program
from gpusticky.backends.totals import Totals
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node, cost_of
from gpusticky.model.model import Model
from gpusticky.model.steps import size_of
from gpusticky.model.time_grid import TimeGrid
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.registry import FIRST_SCHEME, SCHEMES
from gpusticky.schemes.validity import needs_watching
from gpusticky.statistics.tally import Tally

MAX_STEPS_TO_STOP = 10**8
_WORD_COST = 20  # in instructions, as `cost_of` counts them
_BROWNIAN_COST = 38  # a step of sticky Brownian motion in the uniform scheme: its move and its word
_OUTCOME_FACTOR = 2  # how much dearer an instruction of an outcome, in float64, is taken to be than one of a step


@dataclass(frozen=True, eq=False)
class Job:
    """All that decides a path, bar its index, and what is wanted of it."""

    model: Model
    steps: int
    seed: int
    precision: str
    scheme_name: str = FIRST_SCHEME
    marks: tuple[int, ...] = ()  # the steps after which outcomes are taken, if not the last alone
    axes: tuple[Axis, ...] = ()
    every: int = 0  # keep the components after each so many steps
    trial: int = 0  # stop after so many steps: only the time taken counts
    checkpoints: Path | None = None  # where a long batch may leave its state
    grid: TimeGrid | None = None  # if set, `steps` gives only the longest step, and `marks` count the grid's
    extras: Extras = field(default_factory=Extras)
    frames: tuple[int, ...] = ()  # the steps after which each path's graph of bonds is counted
    max_steps: int = MAX_STEPS_TO_STOP  # of a path that runs until it stops
    lifetime: float = 1.0  # about how long such a path runs, in units of the model's time
    # ρ(x, t) in (0, 1], a function of the components and the time. If set, each path keeps its own clock, and takes
    # steps of the length h·ρ until it is at T.
    step_factor: Node | None = None
    stream: int | None = None  # the word of the generator's counter that sets step sizes apart, if not `steps`

    def __post_init__(self) -> None:
        if not self.has_own_clocks:
            return
        # Each of these takes a count of steps for a time that all paths share.
        has_timed_trace = self.every and not self.extras.traces_all
        if self.marks or has_timed_trace or self.frames or self.grid or self.model.process.has_singular_start:
            raise ValueError("paths with their own clocks take no marks, trace, frames, grid or singular start")

    @property
    def has_own_clocks(self) -> bool:
        return self.step_factor is not None

    @cached_property
    def scheme(self) -> Scheme:
        model = self.model
        scheme = SCHEMES[self.scheme_name]
        return scheme(
            model.process, self.steps, self.precision, self.grid, model.extremes, has_own_clocks=self.has_own_clocks
        )

    @cached_property
    def is_watched(self) -> bool:
        return needs_watching(self.model, self.scheme_name, self.steps)

    @cached_property
    def program(self) -> Program:
        return Program(
            self.scheme,
            self.model.question,
            self.axes,
            self.extras,
            traced=self.every > 0,
            watched=self.is_watched,
            step_factor=self.step_factor,
        )

    @property
    def _runs_until_rest(self) -> bool:
        """Whether the number of steps is not known beforehand."""
        return self.model.process.is_endless or self.has_own_clocks

    @cached_property
    def readouts(self) -> tuple[int, ...]:
        """The steps after which outcomes are taken."""
        if self.trial:
            earlier = [mark for mark in self.marks if mark < self.trial]
            return (*earlier, self.trial)
        if self.marks:
            return self.marks
        if self._runs_until_rest:
            return (self.max_steps,)
        return (self.program.clocks.steps,)

    @property
    def must_stop(self) -> bool:
        """Whether a path that still moves after the last step is an error."""
        return self._runs_until_rest and not (self.trial or self.marks)

    @property
    def packs(self) -> bool:
        """Whether kernels keep a list of the paths that still move."""
        may_rest = bool(self.model.process.stop) or self.has_own_clocks
        return may_rest and not self.every

    @property
    def length(self) -> int:
        """The steps that a path takes, or about so many if it runs until it stops."""
        if self.must_stop:
            return max(round(self.steps * self.lifetime), 1)
        return self.readouts[-1]

    def path_steps(self, tally: Tally) -> int:
        """The steps that these paths really took."""
        if self.trial:
            return tally.paths * self.length
        counted = self.diagnostic(tally, STEPS_TAKEN)
        if counted is not None:
            return round(tally.paths * float(counted.means[-1]))
        duration = self.diagnostic(tally, DURATION)
        if duration is None:
            return tally.paths * self.length
        mean_steps = float(duration.means[-1]) / self.h + 0.5  # a path stops half way through its last, on average
        return min(round(tally.paths * mean_steps), tally.paths * self.readouts[-1])

    def longest_steps(self, tally: Tally) -> float:
        """How many steps of the length h the time is worth that these paths ran for."""
        if not self.has_own_clocks:
            return self.path_steps(tally)
        duration = self.diagnostic(tally, DURATION)
        if duration is None:
            return tally.paths * self.steps
        return tally.paths * float(duration.means[-1]) / self.h

    def _columns(self) -> Array:
        """readouts × outcomes: where each stands in a tally."""
        return np.arange(len(self.readouts) * len(self.program.outcomes)).reshape(len(self.readouts), -1)

    def _is_whole(self, tally: Tally) -> bool:
        return bool(tally.paths and self.program.diagnostics) and tally.width == self._columns().size

    def answers(self, tally: Tally) -> Tally:
        """The sums of the question's own outcomes, by readout and then observable."""
        if self._is_whole(tally):
            return tally.columns(self._columns()[:, : len(self.model.question.observables)].ravel())
        return tally

    def columns_of(self, name: str) -> Array:
        """Where a diagnostic stands in a tally, for each readout."""
        outcome = len(self.model.question.observables) + list(self.program.diagnostics).index(name)
        return self._columns()[:, outcome]

    def diagnostic(self, tally: Tally, name: str) -> Tally | None:
        if self._is_whole(tally) and name in self.program.diagnostics:
            return tally.columns(self.columns_of(name))
        return None

    @property
    def h(self) -> float:
        return self.model.time / self.steps

    @property
    def size(self) -> str:
        """h, as a message shows it."""
        return size_of(self.steps, self.model.time)

    @property
    def histogram_shape(self) -> tuple[int, ...]:
        shape: list[int] = []
        walls = wall_slots(self.model.process)
        if walls > 1:
            shape.append(walls)
        for axis in self.axes:
            shape += axis.shape
        return tuple(shape)

    @property
    def graph_bytes(self) -> int:
        """Of one path's bonds in one frame, at a bit for each pair."""
        return (len(self.model.process.named_walls) + 7) // 8

    @cached_property
    def effort(self) -> float:
        """Roughly the cost of a step, in steps of sticky Brownian motion."""
        program = self.program
        between = _OUTCOME_FACTOR * cost_of(program.outcomes) * (len(self.readouts) - 1) / self.length
        return max((program.cost + _WORD_COST * program.words + between) / _BROWNIAN_COST, 1.0)

    def __getstate__(self) -> dict[str, Any]:
        """For a worker, which has no use for the checks on a grid but for their verdict."""
        members = {member.name: getattr(self, member.name) for member in fields(self)}
        return members | {"model": replace(self.model, scalar=None), "is_watched": self.is_watched}


class Batch(NamedTuple):
    """The paths [first, first + size) of a job. Their indices share the high 32 bits."""

    job: Job
    first: int
    size: int


class Trace(NamedTuple):
    """Trajectories, measured from the origins. A backend fills in the arrays that it is handed."""

    x: Array  # paths × kept states × traced rows, the start left out
    first: Array  # paths × traced rows. Those are the components, and then each named wall's gap.
    last: Array
    totals: Totals

    def arrays(self) -> list[Array]:
        return [self.x, self.first, self.last, *vars(self.totals).values()]


def empty_trace(job: Job, paths: int) -> Trace:
    traced = job.program.traced
    return Trace(
        np.zeros((paths, job.readouts[-1] // job.every, traced)),
        np.zeros((paths, traced)),
        np.zeros((paths, traced)),
        job.program.totals.zeros(paths),
    )


def job_at(model: Model, h: float, seed: int, precision: str, scheme: str) -> Job:
    """For a step size that divides T. Where paths run until they stop, any step size will do."""
    steps = max(round(model.time / h), 1)
    if model.process.is_endless and model.time / steps != h:
        model = replace(model, process=replace(model.process, time=h * steps))
    return Job(model, steps, seed, precision, scheme)
