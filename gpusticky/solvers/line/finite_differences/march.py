"""The law, carried forward through the phases on one grid."""

from __future__ import annotations

import math

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.interface import Check
from gpusticky.solvers.line.finite_differences.handover import handed_over, started
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.occupation import Unbounded, at_the_end, is_steady
from gpusticky.solvers.line.finite_differences.outcome import SPENT, Outcome, endless_outcome, finite_outcome, worth_at
from gpusticky.solvers.line.finite_differences.phases import Phase, Timeline
from gpusticky.solvers.line.finite_differences.progress import Progress, Worth, after
from gpusticky.solvers.line.finite_differences.schedule import Schedule
from gpusticky.solvers.line.finite_differences.starts import Sample
from gpusticky.solvers.line.finite_differences.tridiagonal import ChainSystem
from gpusticky.solvers.time_stepping import Sdirk, TimeStepper

_STAGES = 2  # in one step
_BATCH = 2**15  # stages × nodes that are set up at once, which fit the cache
_FEWEST_IN_BATCH = 4  # steps
_LEAST_GROWTH = 1e-10  # of the answer, in one doubling of an endless time
_LITTLE_ROUNDING = math.sqrt(SPENT)  # a mass: with more, rounding may be what makes the answer grow

# Nominal seconds.
_SECONDS_TO_ELIMINATE = 1e-6  # for each node, where no steps are needed
_SECONDS_PER_STAGE = 8e-6
_SECONDS_PER_NODE_IF_FIXED = 3e-8  # in one stage
_SECONDS_PER_NODE_IF_MOVING = 7e-8


class March:
    """Solves one timeline on any of its grids."""

    def __init__(self, timeline: Timeline, check: Check, step_factor: int = 1) -> None:
        self.timeline = timeline
        self.equation = timeline.equation
        self.check = check
        self.schedule = Schedule(timeline, step_factor)

    def run(self, halvings: int, start: Sample | None = None) -> Outcome:
        """With the coarsest cells and steps halved this often, and from the equation's own start or another."""
        first = self.timeline.first_phase
        mesh = Mesh(first.layout, halvings)
        progress = started(self.timeline, mesh, start or self.equation.start)
        if is_steady(self.equation):
            self.check()
            progress = at_the_end(self.equation, mesh, progress)
            seconds = _SECONDS_TO_ELIMINATE * mesh.size
            return endless_outcome(self.timeline, mesh, progress, first.just_before_end, seconds)
        if self.equation.process.is_endless:
            return self._until_no_path_is_left(_Run(self, mesh, progress, asked=[]))

        run = _Run(self, mesh, progress, asked=list(self.timeline.times))
        for phase in self.timeline:
            run.go_through(phase)
        return finite_outcome(run.readings, run.progress, run.seconds)

    def _until_no_path_is_left(self, run: _Run) -> Outcome:
        """Each block of phases doubles the time."""
        sizes_before = run.progress.gained.sizes
        is_growing = False
        for phase in self.timeline:
            run.go_through(phase)
            if not phase.ends_block:
                continue
            gained = run.progress.gained
            masses = run.progress.masses
            if not (gained.is_finite and np.isfinite(masses).all()):
                raise Unbounded("the expectation is infinite, or too large for float64")
            is_growing = bool(np.any(gained.sizes > sizes_before * (1 + _LEAST_GROWTH)))
            if not is_growing and np.abs(masses).sum() < SPENT:
                break
            sizes_before = gained.sizes
        if is_growing and run.progress.rounding < _LITTLE_ROUNDING:
            raise Unbounded("the expectation is infinite: it goes on growing with time")
        return endless_outcome(self.timeline, run.mesh, run.progress, phase.just_before_end, run.seconds)


class _Run:
    """The state of one march on one grid."""

    def __init__(self, march: March, mesh: Mesh, progress: Progress, asked: list[float]) -> None:
        self.march = march
        self.mesh = mesh
        self.progress = progress
        self.asked = asked
        self.readings: list[Worth] = []  # for each asked time so far
        self.seconds = 0.0
        self._sharp_since = 0.0

    def go_through(self, phase: Phase) -> None:
        march = self.march
        if phase.start:
            self._enter(phase)
        system = ChainSystem(march.equation, self.mesh, (phase.start + phase.end) / 2)
        steps_at_once = max(_BATCH // (_STAGES * self.mesh.size), _FEWEST_IN_BATCH)
        stepper = TimeStepper(system, Sdirk(steps_at_once), march.check)

        still_asked = self.asked[len(self.readings) :]
        runs = march.schedule.step_ends(phase, self._sharp_since, self.mesh, self.progress.masses, still_asked)
        for ends, reached in runs:
            for advance in stepper.forward(self.progress.masses, ends):
                self.progress = after(self.progress, advance)
            self.seconds += _nominal_seconds(system, ends)
            for t in reached:
                self.readings.append(worth_at(march.timeline, self.mesh, self.progress, t, float(ends[-2])))

    def _enter(self, phase: Phase) -> None:
        mesh = self.mesh
        if phase.layout is not mesh.layout:
            self.mesh = Mesh(phase.layout, mesh.halvings)
        if phase.is_sudden or self.mesh is not mesh:
            self.progress = handed_over(self.march.timeline, self.progress, mesh, self.mesh, phase)
        if phase.is_sudden:
            self._sharp_since = phase.start


def _nominal_seconds(system: ChainSystem, ends: Array) -> float:
    per_node = _SECONDS_PER_NODE_IF_FIXED
    if system.is_moving:
        per_node = _SECONDS_PER_NODE_IF_MOVING
    return _STAGES * ends.size * (_SECONDS_PER_STAGE + system.mesh.size * per_node)
