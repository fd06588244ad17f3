"""Where to cut a line that has no end: further and further out, until that changes nothing.

A path that gets to a cut is lost, and adds nothing from then on.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from gpusticky.expressions.features import breakpoints, roots
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node, X
from gpusticky.model.domain import SIDES, inward
from gpusticky.model.walls import Level
from gpusticky.solvers.interface import Check
from gpusticky.solvers.line.finite_differences.curves import fixed
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.march import March, Outcome
from gpusticky.solvers.line.finite_differences.occupation import Unbounded, is_steady
from gpusticky.solvers.line.finite_differences.phases import Timeline
from gpusticky.solvers.line.finite_differences.regions import Interval
from gpusticky.solvers.line.finite_differences.singularity import singularity_beside
from gpusticky.solvers.line.finite_differences.spacing import probe_points
from gpusticky.solvers.line.mesh import Unsolved

# In lengths. The later ones double in their logarithm, for tails like a power. They are no round numbers, on which
# a stop or a wall might lie.
_REACHES = (8.3, 16.3, 33.1, 131.0, 1.03e3, 1.03e5, 1.03e9, 1.03e17, 1.03e33, 1.03e65)
# The same in small steps, for a payoff or a negative discount that all but makes up for the rarity of going far.
_CLOSE_REACHES = tuple(8.3 * 1.25**power for power in range(17))
_FINE_TOLERANCE = 1e-5  # of the answer, for what one leaves out in a finite time, where each digit costs a finer grid
_CLOSE_GRIDS = 3  # on which those are tried, at most
_NEARLY = 1e-2  # of the answer: values that come this close and then part again are tried on a finer grid
_FAR = 1e9  # a reach beyond which a path that is lost is taken never to return
_FAR_IF_MOVING = 1e5  # the same, where each doubling of the time needs a mesh of its own
_TOLERANCE = 1e-8  # of the answer, for what a cut leaves out
_SAFETY = 4  # what is left out is measured on a coarse grid
_STEADY_LEVEL = 3  # of the grid that tries each cut, where that costs no time steps
_FINE_LEVEL = 2  # the same, where the coarsest grid fails
_FAST_GROWTH = 100  # of a payoff, from halfway to the first cut: more than x^6 has, and less than exp(1.2 x)
_STEP_ERROR = 0.1  # of the answer, on the coarsest grid: about what the cells' width costs
_MOST_STEP_FACTOR = 16
_RARE = 1e-14  # a chance
_LARGEST = 1e100  # of a coefficient
_MOST_BREAKS = 200  # that are tried for a pole
_BESIDE = 1e-6  # in lengths: where a coefficient is compared with its value on a pole or a zero
_SHARES_OF_TIME = np.array([0.0, 0.31, 0.57, 0.83, 1.0])


class MarchWithin(Protocol):
    def __call__(self, cuts: list[Interval], reach: float, *, is_fine_in_tails: bool = False) -> March: ...


class Line(NamedTuple):
    march: March
    errors: Array  # from the cuts, as times × observables
    coarsest_level: int = 0  # of the grids that resolve the law's tails


def cut_line(equation: Equation, times: Sequence[float], check: Check) -> Line:
    step_factor = _step_factor(equation, times, check)

    def march_within(cuts: list[Interval], reach: float, *, is_fine_in_tails: bool = False) -> March:
        timeline = Timeline(equation, times, cuts, reach, check, is_fine_in_tails=is_fine_in_tails)
        return March(timeline, check, step_factor)

    if is_steady(equation):
        level = _STEADY_LEVEL
    else:
        level = 0
    if not equation.process.is_endless and step_factor == 1:
        with suppress(Unbounded, _Growing):
            return _search(equation, march_within, level)
        # On the coarsest grid the law's tails are too heavy for a payoff that grows fast.
        level = _FINE_LEVEL
    try:
        return _search(equation, march_within, level)
    except (Unbounded, _Growing) as failure:
        if equation.process.is_endless and isinstance(failure, _Growing):
            raise
        # The wide cells far out may be to blame, or a payoff that overflows where no path goes.
        with suppress(Unbounded):
            return _close_search(equation, march_within, max(level, _FINE_LEVEL))
        raise


def _step_factor(equation: Equation, times: Sequence[float], check: Check) -> int:
    """The mean of a payoff that grows like an exponential changes fast, and needs shorter time steps."""
    if equation.process.is_endless:
        return 1
    cuts = _cuts_at(equation, _REACHES[0])
    if not any(_grows_fast(equation, tree, cuts) for tree in (*equation.observables, equation.running)):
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


class _Growing(Unsolved):
    """The values do not settle as the cuts move out."""


def _close_search(equation: Equation, march_within: MarchWithin, level: int) -> Line:
    """With cuts in small steps, and cells that stay narrow far out."""
    marches: list[March] = []
    cuts: list[Interval] = []
    for reach in _CLOSE_REACHES:
        cuts.append(_cuts_at(equation, reach))
        marches.append(march_within(list(cuts), reach, is_fine_in_tails=True))

    if equation.process.is_endless:
        tolerance = _TOLERANCE
    else:
        tolerance = _FINE_TOLERANCE
    first = 0
    for own_level in range(level, level + _CLOSE_GRIDS):
        shorter = marches[first].run(own_level)
        least_change = math.inf
        for index in range(first + 1, len(marches)):
            longer = marches[index].run(own_level)
            if not np.isfinite(longer.values).all():
                raise Unbounded
            changes = np.abs(longer.values - shorter.values)
            change = float(np.max(changes / longer.scales))
            if change < tolerance and np.abs(longer.escaped).sum() < _RARE:
                return Line(marches[index - 1], _SAFETY * changes, coarsest_level=own_level - level)
            if least_change < min(change, _NEARLY):
                break
            if change < least_change:
                least_change = change
                first = index - 1
            shorter = longer
        else:
            break
    raise Unbounded


def _search(equation: Equation, march_within: MarchWithin, level: int) -> Line:
    cuts: list[Interval] = []
    marches: list[March] = []
    outcomes: list[Outcome] = []
    values: list[Array] = []
    for reach in _REACHES:
        cuts.append(_cuts_at(equation, reach))
        march = march_within(list(cuts), reach)
        outcome = march.run(level)
        marches.append(march)
        outcomes.append(outcome)
        values.append(outcome.values)
        if not np.isfinite(outcome.values).all():
            raise Unbounded(_overflow(equation))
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
                march = march_within([cuts[shortest]], _REACHES[shortest])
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
        raise _Growing("the expectation is infinite: it goes on growing as paths are followed further out")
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
    t = float(times[2])
    breaks = np.concatenate([breakpoints(tree, grid, t) for tree in (equation.drift, equation.sigma)])
    for place in breaks[:_MOST_BREAKS].tolist():
        if _is_singular(equation, place, t) and not _moves_out_of_the_way(equation, place, t, times):
            limits.append(place)
    for level in _passable_poles(equation, times):
        limits = [place for place in limits if abs(place - level) > _BESIDE * length]
    margin = 1e-10 * length
    inner = [place for place in limits if abs(place - start) > margin and abs(place - end) > margin]
    if usable_sign(np.array([start + math.copysign(2 * margin, end - start)]))[0] < 0:
        return start
    return float(min(inner, key=lambda place: abs(place - start), default=end))


def _around(equation: Equation, place: float) -> Array:
    """The place, and a point on each side of it."""
    return place + np.array([0, -_BESIDE, _BESIDE]) * max(equation.length, abs(place))


def _is_singular(equation: Equation, place: float, t: float) -> bool:
    """Whether the drift has a pole there, or σ a zero."""
    x = _around(equation, place)
    drift = np.abs(equation.drift(x, t))
    sigma = np.abs(equation.sigma(x, t))
    usual_drift = drift[1:].max() + equation.length / equation.model.time
    has_pole = not drift[0] <= 1e6 * usual_drift
    return bool(has_pole or sigma[0] < 1e-4 * sigma[1:].min())


def _moves_out_of_the_way(equation: Equation, place: float, t: float, times: Array) -> bool:
    """Whether a singular place moves, with a wall or the stop to keep paths on one side of it."""
    if all(_is_singular(equation, place, other) for other in times[1:]):
        return False
    beside = _around(equation, place)[1:]
    is_live = equation.on(None, equation.stop)(beside, t) == 0
    for surface in equation.process.surfaces:
        is_live &= surface.inside(beside, t) >= 0
    return not is_live.all()


def _passable_poles(equation: Equation, times: Array) -> list[float]:
    """The places of the levels that lie on a pole of the drift, and that paths can reach and leave."""
    found = []
    for wall in equation.process.walls:
        if isinstance(wall, Level):
            sides = [singularity_beside(equation, fixed(wall.at), side, times[1:]) for side in (-1, 1)]
            if any(singularity and singularity.is_regular_pole for singularity in sides):
                found.append(wall.at)
    return found
