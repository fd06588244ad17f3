"""Where to cut a line that has no end: further and further out, until that changes nothing.

A path that gets to a cut is lost, and adds nothing from then on.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.features import breakpoints, roots
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import X
from gpusticky.model.domain import SIDES, inward
from gpusticky.solvers.evolve import Check
from gpusticky.solvers.finite_differences.equation import Equation
from gpusticky.solvers.finite_differences.march import March, Outcome
from gpusticky.solvers.finite_differences.occupation import is_steady
from gpusticky.solvers.finite_differences.phases import Timeline
from gpusticky.solvers.finite_differences.regions import Interval
from gpusticky.solvers.finite_differences.spacing import probe_points
from gpusticky.solvers.mesh import Unsolved

# In lengths. The later ones double in their logarithm, for tails like a power. They are no round numbers, on which
# a stop or a wall might lie.
_REACHES = (8.3, 16.3, 33.1, 131.0, 1.03e3, 1.03e5, 1.03e9, 1.03e17, 1.03e33, 1.03e65)
_FAR = 1e9  # a reach beyond which a path that is lost is taken never to return
_FAR_IF_MOVING = 1e5  # the same, where each doubling of the time needs a mesh of its own
_TOLERANCE = 1e-8  # of the answer, for what a cut leaves out
_SAFETY = 4  # what is left out is measured on a coarse grid
_STEADY_LEVEL = 3  # of the grid that tries each cut, where that costs no time steps
_RARE = 1e-14  # a chance
_LARGEST = 1e100  # of a coefficient
_SHARES_OF_TIME = np.array([0.0, 0.31, 0.57, 0.83, 1.0])


class Line(NamedTuple):
    march: March
    errors: Array  # from the cuts, as times × observables


def cut_line(equation: Equation, times: Sequence[float], check: Check) -> Line:
    if is_steady(equation):
        return _search(equation, times, check, _STEADY_LEVEL)
    try:
        return _search(equation, times, check, level=0)
    except _Unbounded:
        if equation.process.is_endless:
            raise
    # On the coarsest grid the law's tails are too heavy for a payoff that grows fast.
    return _search(equation, times, check, level=2)


class _Unbounded(Unsolved):
    """The values do not settle as the cuts move out."""


def _search(equation: Equation, times: Sequence[float], check: Check, level: int) -> Line:
    cuts: list[Interval] = []
    marches: list[March] = []
    outcomes: list[Outcome] = []
    values: list[Array] = []
    for reach in _REACHES:
        cuts.append(_cuts_at(equation, reach))
        march = March(Timeline(equation, times, list(cuts), reach, check), check)
        outcome = march.run(level)
        marches.append(march)
        outcomes.append(outcome)
        values.append(outcome.values)
        if not np.isfinite(outcome.values).all():
            raise _Unbounded(_overflow(equation))
        if not outcome.escaped.any() and not _is_cut(march.timeline):
            return Line(march, np.zeros_like(outcome.values))
        if len(values) < 2:
            continue
        if not _agree(outcomes[-2], outcome):
            continue
        is_moving = any(curve.is_moving for curve in march.timeline.curves)
        is_far = equation.process.is_endless and reach > (_FAR_IF_MOVING if is_moving else _FAR)
        if is_far or np.abs(outcome.escaped).sum() < _RARE:
            shortest = next(index for index, other in enumerate(outcomes) if _agree(other, outcome))
            march = marches[shortest]
            if is_moving and not equation.process.is_endless and not _comes_from_afar(march.timeline):
                # The nearer cuts have done their job, and would keep the nodes from following a wall past them.
                march = March(Timeline(equation, times, [cuts[shortest]], _REACHES[shortest], check), check)
            return Line(march, _SAFETY * np.abs(values[shortest] - outcome.values))
    return Line(marches[-1], _remainder(equation, values, outcomes[-1], cuts[-1]))


def _agree(shorter: Outcome, longer: Outcome) -> bool:
    is_close = np.all(np.abs(shorter.values - longer.values) <= _TOLERANCE * longer.scales)
    return bool(is_close and abs(shorter.uncounted - longer.uncounted) < _TOLERANCE / 10)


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
            return any(curve.is_moving for curve in timeline.curves)
    return False


def _remainder(equation: Equation, values: list[Array], outcome: Outcome, cuts: Interval) -> Array:
    """The rest of the changes' geometric series, when even the furthest cuts leave something out."""
    lost = np.abs(outcome.escaped)
    if not equation.process.is_endless and lost.sum() > 1e-6:
        component = equation.component
        place = component.place_of(cuts[int(np.argmax(lost))])
        raise Unsolved(
            f"a share {lost.sum():.2g} of the paths get to {component.name} = {place:.4g}, where they blow up, or "
            "--sigma is not positive, or an expression is not finite. Keep them away with a wall or a stop"
        )
    before, change = np.abs(np.diff(values[-3:], axis=0))
    is_changing = change > _TOLERANCE * outcome.scales
    ratio = np.where(is_changing, change / before, 0)
    if not np.all(ratio < 0.9):
        raise _Unbounded("the expectation is infinite: it goes on growing as paths are followed further out")
    return _SAFETY * change * np.where(is_changing, ratio / (1 - ratio), 1)


def _overflow(equation: Equation) -> str:
    for tree in (*equation.observables, equation.running):
        x = np.clip(equation.component.span.x0 + equation.length * np.linspace(-8, 8, 64), *_cuts_at(equation, 8))
        if X in tree.leaves and np.isnan(tree(x[1:-1], equation.model.time)).any():
            return "--observable or --running is not defined everywhere that paths go"
    return "the expectation is infinite, or too large for float64"


def _cuts_at(equation: Equation, reach: float) -> Interval:
    """So many lengths from the start, or at a fixed wall, or where the coefficients end."""
    span = equation.component.span
    found = []
    for side in SIDES:
        start = equation.start_range[side]
        end = float(np.clip(start - inward(side) * reach * equation.length, *span.ends))
        if end != start:
            end = _last_usable(equation, start, end)
        found.append(end)
    return found[0], found[1]


def _last_usable(equation: Equation, start: float, end: float) -> float:
    """The first place from `start` toward `end` where σ is 0 or a coefficient is not finite, at all times."""
    times = equation.model.time * _SHARES_OF_TIME
    length = equation.length

    def usable_sign(x: Array) -> Array:
        at = (x[..., None], times)
        is_usable = equation.sigma(*at) > 0
        for tree in (equation.sigma, equation.drift, equation.running, equation.discount):
            is_usable &= np.abs(tree(*at)) < _LARGEST
        return np.where(is_usable.any(axis=-1), 1.0, -1.0)

    low, high = sorted((start, end))
    grid = probe_points(low, high, [start], 1e-9 * min(length, high - low))
    limits = list(roots(usable_sign, grid))
    # A pole, or a zero that σ only touches, falls between the points of any grid.
    for place in np.concatenate([breakpoints(tree, grid, times[2]) for tree in (equation.drift, equation.sigma)])[:200]:
        x = place + np.array([0, -1e-6, 1e-6]) * max(length, abs(place))
        drift = np.abs(equation.drift(x, times[2]))
        sigma = np.abs(equation.sigma(x, times[2]))
        has_pole = not drift[0] <= 1e6 * (drift[1:].max() + length / equation.model.time)
        if has_pole or sigma[0] < 1e-4 * sigma[1:].min():
            limits.append(place)
    margin = 1e-10 * length
    inner = [place for place in limits if abs(place - start) > margin and abs(place - end) > margin]
    if usable_sign(np.array([start + math.copysign(2 * margin, end - start)]))[0] < 0:
        return start
    return float(min(inner, key=lambda place: abs(place - start), default=end))
