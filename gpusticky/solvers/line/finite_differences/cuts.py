"""Where to cut a line that has no end: further and further out, until that changes nothing.

A path that gets to a cut is lost, and adds nothing from then on. A reach is a cut's distance from the start, in
lengths.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node, X
from gpusticky.solvers.interface import Check, Unsolved
from gpusticky.solvers.line.finite_differences.equation import Equation, Interval
from gpusticky.solvers.line.finite_differences.march import March
from gpusticky.solvers.line.finite_differences.occupation import Unbounded, is_steady
from gpusticky.solvers.line.finite_differences.outcome import Outcome
from gpusticky.solvers.line.finite_differences.phases import Timeline
from gpusticky.solvers.line.finite_differences.reach import cuts_at

# The later ones double in their logarithm, for tails like a power. They are no round numbers, on which a stop or a
# wall might lie.
_REACHES = (8.3, 16.3, 33.1, 131.0, 1.03e3, 1.03e5, 1.03e9, 1.03e17, 1.03e33, 1.03e65)
_FAR = 1e9  # a reach beyond which a path that is lost is taken never to return
_FAR_IF_MOVING = 1e5  # the same, where each doubling of the time needs a mesh of its own
_TOLERANCE = 1e-8  # of the answer, for what a cut leaves out
_SAME_MASS = _TOLERANCE / 10  # of the paths that two cuts leave uncounted
_SAFETY = 4  # what is left out is measured on a coarse grid
_RARE = 1e-14  # a chance
_MOST_LOST = 1e-6  # the chance of getting to the furthest cut in a finite time
_SLOWEST = 0.9  # the ratio of one cut's change to the last, in a series that is still summed

# Reaches in small steps, for a payoff or a negative discount that all but makes up for the rarity of going far.
_CLOSE_REACHES = tuple(_REACHES[0] * 1.25**power for power in range(17))
_FINE_TOLERANCE = 1e-5  # of the answer, for what one leaves out in a finite time, where each digit costs a finer grid
_CLOSE_GRIDS = 3  # on which those are tried, at most
_NEARLY = 1e-2  # of the answer: values that come this close and then part again are tried on a finer grid

_STEADY_HALVINGS = 3  # of the grid that tries each cut, where that costs no time steps
_FINE_HALVINGS = 2  # the same, where the coarsest grid fails
_FAST_GROWTH = 100  # of a payoff, from halfway to the first cut: more than x^6 has, and less than exp(1.2 x)
_STEP_ERROR = 0.1  # of the answer, on the coarsest grid: about what the cells' width costs
_MOST_STEP_FACTOR = 16
_LIKELY = 8  # in lengths: a payoff that is NaN this close to the start is not defined, and has not overflowed


class Line(NamedTuple):
    march: March
    errors: Array  # from the cuts, as times × observables
    first_halvings: int = 0  # of the coarsest grid that resolves the law's tails


class _Growing(Unsolved):
    """The values do not settle as the cuts move out."""


@dataclass(frozen=True)
class _Task:
    """What all the lines that are tried have in common."""

    equation: Equation
    times: Sequence[float]
    check: Check
    step_factor: int

    def march(self, cuts: Sequence[Interval], reach: float, *, is_fine_in_tails: bool = False) -> March:
        timeline = Timeline(self.equation, self.times, cuts, reach, self.check, is_fine_in_tails=is_fine_in_tails)
        return March(timeline, self.check, self.step_factor)


class _Trial(NamedTuple):
    """One line, solved on a coarse grid."""

    march: March
    outcome: Outcome


def cut_line(equation: Equation, times: Sequence[float], check: Check) -> Line:
    """The shortest line that leaves out next to nothing."""
    task = _Task(equation, times, check, _step_factor(equation, times, check))
    is_endless = equation.process.is_endless
    halvings = 0
    if is_steady(equation):
        halvings = _STEADY_HALVINGS
    if not is_endless and task.step_factor == 1:
        with suppress(Unbounded, _Growing):
            return _search(task, halvings)
        # On the coarsest grid the law's tails are too heavy for a payoff that grows fast.
        halvings = _FINE_HALVINGS
    try:
        return _search(task, halvings)
    except (Unbounded, _Growing) as failure:
        if is_endless and isinstance(failure, _Growing):
            raise
        # The wide cells far out may be to blame, or a payoff that overflows where no path goes.
        with suppress(Unbounded):
            return _close_search(task, max(halvings, _FINE_HALVINGS))
        raise


def _step_factor(equation: Equation, times: Sequence[float], check: Check) -> int:
    """The mean of a payoff that grows like an exponential changes fast, and needs shorter time steps."""
    if equation.process.is_endless:
        return 1
    cuts = cuts_at(equation, _REACHES[0])
    if not any(_grows_fast(equation, tree, cuts) for tree in equation.payoffs):
        return 1
    timeline = Timeline(equation, times, [cuts], _REACHES[0], check)
    factor = 1
    coarser = March(timeline, check).run(0)
    while factor < _MOST_STEP_FACTOR:
        finer = March(timeline, check, 2 * factor).run(0)
        if not np.any(np.abs(finer.values - coarser.values) > _STEP_ERROR * finer.scales):
            break
        factor *= 2
        coarser = finer
    return factor


def _grows_fast(equation: Equation, payoff: Node, cuts: Interval) -> bool:
    at_cuts = np.array(cuts)
    halfway = (at_cuts + equation.start_range) / 2
    time = equation.model.time
    return bool(np.any(np.abs(payoff(at_cuts, time)) > _FAST_GROWTH * np.abs(payoff(halfway, time))))


def _search(task: _Task, halvings: int) -> Line:
    equation = task.equation
    cuts: list[Interval] = []
    trials: list[_Trial] = []
    for reach in _REACHES:
        cuts.append(cuts_at(equation, reach))
        march = task.march(cuts, reach)
        outcome = march.run(halvings)
        trials.append(_Trial(march, outcome))
        if not np.isfinite(outcome.values).all():
            raise Unbounded(_why_not_finite(equation))
        if not outcome.escaped.any() and not _is_cut(march.timeline):
            return Line(march, np.zeros_like(outcome.values))
        if len(trials) > 1 and _agree(trials[-2].outcome, outcome) and _is_long_enough(trials[-1]):
            return _shortest_line(task, trials)
    return Line(trials[-1].march, _remainder(equation, trials))


def _agree(shorter: Outcome, longer: Outcome) -> bool:
    is_close = np.all(np.abs(shorter.values - longer.values) <= _TOLERANCE * longer.scales)
    return bool(is_close and abs(shorter.uncounted - longer.uncounted) < _SAME_MASS)


def _is_long_enough(trial: _Trial) -> bool:
    """Whether paths hardly ever get to the cuts, or would never come back."""
    timeline = trial.march.timeline
    if np.abs(trial.outcome.escaped).sum() < _RARE:
        return True
    if not timeline.equation.process.is_endless:
        return False
    if timeline.has_moving_curve:
        return timeline.reach > _FAR_IF_MOVING
    return timeline.reach > _FAR


def _shortest_line(task: _Task, trials: list[_Trial]) -> Line:
    """The first that agrees with the last."""
    longest = trials[-1]
    shortest = next(trial for trial in trials if _agree(trial.outcome, longest.outcome))
    march = shortest.march
    is_moving = longest.march.timeline.has_moving_curve
    if is_moving and not task.equation.process.is_endless and not _comes_from_afar(march.timeline):
        # The nearer cuts have done their job, and would keep the nodes from following a wall past them.
        march = task.march([march.timeline.cuts], march.timeline.reach)
    return Line(march, _SAFETY * np.abs(shortest.outcome.values - longest.outcome.values))


def _comes_from_afar(timeline: Timeline) -> bool:
    """Whether a curve starts beyond the cuts, as 1/t does. It would sweep all nodes along with it."""
    low, high = timeline.cuts
    return any(curve.is_moving and not low <= curve.place(np.array(0.0)) <= high for curve in timeline.curves)


def _is_cut(timeline: Timeline) -> bool:
    """Whether paths can get to a cut, however rarely. For an endless time, only the first phase is asked."""
    for phase in timeline:
        regions = phase.layout.regions
        for index, anchor in enumerate(regions.anchors):
            if anchor.is_cut and regions.is_beside_live(index):
                return True
        if timeline.equation.process.is_endless:
            return timeline.has_moving_curve
    return False


def _remainder(equation: Equation, trials: list[_Trial]) -> Array:
    """The rest of the changes' geometric series, when even the furthest cuts leave something out."""
    longest = trials[-1]
    lost = np.abs(longest.outcome.escaped)
    if not equation.process.is_endless and lost.sum() > _MOST_LOST:
        component = equation.component
        place = component.place_of(longest.march.timeline.cuts[int(np.argmax(lost))])
        raise Unsolved(
            f"a share {lost.sum():.2g} of the paths get to {component.name} = {place:.4g}, where they blow up, or "
            "--sigma is not positive, or an expression is not finite. Keep them away with a wall or a stop"
        )
    values = [trial.outcome.values for trial in trials[-3:]]
    before, change = np.abs(np.diff(values, axis=0))
    is_changing = change > _TOLERANCE * longest.outcome.scales
    ratio = np.where(is_changing, change / before, 0)
    if not np.all(ratio < _SLOWEST):
        raise _Growing("the expectation is infinite: it goes on growing as paths are followed further out")
    return _SAFETY * change * np.where(is_changing, ratio / (1 - ratio), 1)


def _why_not_finite(equation: Equation) -> str:
    x = equation.near_start(np.linspace(-_LIKELY, _LIKELY, 64), cuts_at(equation, _LIKELY))
    for tree in equation.payoffs:
        if X in tree.leaves and np.isnan(tree(x[1:-1], equation.model.time)).any():
            return "--observable or --running is not defined everywhere that paths go"
    return "the expectation is infinite, or too large for float64"


def _close_search(task: _Task, first_halvings: int) -> Line:
    """With cuts in small steps, and cells that stay narrow far out.

    On a grid that is too coarse, the values come close as the cuts move out and then part again. The search then goes
    on from where they were closest, on a finer grid.
    """
    marches = []
    cuts = []
    for reach in _CLOSE_REACHES:
        cuts.append(cuts_at(task.equation, reach))
        marches.append(task.march(cuts, reach, is_fine_in_tails=True))
    tolerance = _FINE_TOLERANCE
    if task.equation.process.is_endless:
        tolerance = _TOLERANCE

    closest = 0
    for more_halvings in range(_CLOSE_GRIDS):
        halvings = first_halvings + more_halvings
        shorter = marches[closest].run(halvings)
        least_change = math.inf
        has_parted = False
        for index in range(closest + 1, len(marches)):
            longer = marches[index].run(halvings)
            if not np.isfinite(longer.values).all():
                raise Unbounded
            changes = np.abs(longer.values - shorter.values)
            change = float(np.max(changes / longer.scales))
            if change < tolerance and np.abs(longer.escaped).sum() < _RARE:
                return Line(marches[index - 1], _SAFETY * changes, first_halvings=more_halvings)
            has_parted = least_change < min(change, _NEARLY)
            if has_parted:
                break
            if change < least_change:
                least_change = change
                closest = index - 1
            shorter = longer
        if not has_parted:
            break
    raise Unbounded
