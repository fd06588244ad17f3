"""The values from one grid: at a time that is asked for, or at the end of an endless time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, where
from gpusticky.model.domain import SIDES, inward
from gpusticky.solvers.line.finite_differences.chain import Chain
from gpusticky.solvers.line.finite_differences.dates import stopped_at
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.phases import Timeline
from gpusticky.solvers.line.finite_differences.progress import Progress, Worth
from gpusticky.solvers.line.finite_differences.zeros import resolution

SPENT = 1e-15  # a mass that is not worth following
_LATE = np.array([1e100, 1e200])  # times at which an observable has reached its limit, if it has one
_SAME_LIMIT = 1e-13  # of the worth at those times
_ZERO_LIMIT = 1e-30  # an observable that is smaller at both has the limit 0
_FULL_REACH = 0.99  # of the reach: a cut that is nearer is where the coefficients end
_SHARE_OF_SIZE = 0.1  # the least scale of a value that is near 0 by cancelling
_SHARE_OF_LARGEST = 1e-3  # the least scale of a value beside larger ones
_TINY = 1e-300  # keeps a scale above 0
_CLEAR_OF_DATE = 4  # times the resolution: how long before a time its masses are read
_MOST_CLEARANCE = 1e-2  # of the last step


class Outcome(NamedTuple):
    values: Array  # times × observables
    sizes: Array  # the same, for the size of each payoff
    escaped: Array  # the discounted mass that left through each cut
    uncounted: float  # the discounted mass that adds nothing to the values, though it may be worth something
    rounding: float  # the mass that rounding made or lost
    seconds: float  # nominal

    @property
    def scales(self) -> Array:
        """What each value's error is held against."""
        least = _SHARE_OF_LARGEST * np.abs(self.values).max() + _TINY
        return np.maximum(np.abs(self.values), np.maximum(_SHARE_OF_SIZE * self.sizes, least))


class _Unstopped(NamedTuple):
    """Some paths that never stop, and their worth at each of the `_LATE` times."""

    mass: float
    late: Worth
    later: Worth

    @property
    def has_limit(self) -> bool:
        late = np.array([self.late.values, self.late.sizes])
        later = np.array([self.later.values, self.later.sizes])
        return bool(np.all(np.abs(later - late) <= _SAME_LIMIT * np.abs(late) + _ZERO_LIMIT * self.mass))


def worth_at(timeline: Timeline, mesh: Mesh, progress: Progress, t: float, step_start: float) -> Worth:
    """If time ends at t. The stop may hold at that very moment."""
    equation = timeline.equation
    duration = equation.model.time
    margin = min(_CLEAR_OF_DATE * float(resolution(t, duration)), _MOST_CLEARANCE * (t - step_start))
    chain = Chain(equation, mesh, np.array([t - margin]))
    stop = timeline.stop_at(t, is_last=True)
    payoffs = []
    for tree in equation.question.observables:
        payoffs.append(where(stop, stopped_at(tree, t, duration), substituted(tree, {TIME: t})))
    return progress.gained + Worth.on(chain, progress.masses, payoffs)


def finite_outcome(readings: list[Worth], progress: Progress, seconds: float) -> Outcome:
    values = np.array([reading.values for reading in readings])
    sizes = np.array([reading.sizes for reading in readings])
    lost = float(np.abs(progress.escaped).sum())
    return Outcome(values, sizes, progress.escaped, lost, progress.rounding, seconds)


def endless_outcome(timeline: Timeline, mesh: Mesh, progress: Progress, t: float, seconds: float) -> Outcome:
    """A path that has not stopped by the time t counts for the limit of its observable, if that has one."""
    groups = []
    uncounted = 0.0
    on_mesh = _left_on_mesh(timeline, mesh, progress, t)
    if on_mesh.mass >= SPENT:
        groups.append(on_mesh)
    else:
        # The last few paths of a tail are still on their way to the stop, however large their observable is.
        uncounted += on_mesh.mass
    for side in SIDES:
        groups.append(_escaped(timeline, progress, side))

    total = progress.gained
    for group in groups:
        if group.has_limit:
            total = total + group.later
        else:
            uncounted += group.mass
    return Outcome(total.values[None], total.sizes[None], progress.escaped, uncounted, progress.rounding, seconds)


def _left_on_mesh(timeline: Timeline, mesh: Mesh, progress: Progress, t: float) -> _Unstopped:
    equation = timeline.equation
    chain = Chain(equation, mesh, np.array([t]))

    def worth(late: float) -> Worth:
        payoffs = [substituted(tree, {TIME: late}) for tree in equation.question.observables]
        return Worth.on(chain, progress.masses, payoffs)

    return _Unstopped(np.abs(progress.masses).sum(), worth(_LATE[0]), worth(_LATE[1]))


def _escaped(timeline: Timeline, progress: Progress, side: int) -> _Unstopped:
    """The paths that left through a cut stay there if the coefficients end there. Otherwise they go on, like √t."""
    equation = timeline.equation
    cut = timeline.cuts[side]
    if abs(cut - equation.start_range[side]) > _FULL_REACH * timeline.reach * equation.length:
        x = -inward(side) * np.sqrt(_LATE)
    else:
        x = np.full(_LATE.size, cut)
    late, later = np.transpose([tree(x, _LATE) for tree in equation.observables])
    mass = progress.escaped[[side]]
    return _Unstopped(abs(mass[0]), Worth.of(mass, late[None]), Worth.of(mass, later[None]))
