"""The times at which curves cross or jump, and those at which an expression is not smooth."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from gpusticky.expressions.features import roots, sudden_times
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, X
from gpusticky.solvers.line.finite_differences.bisection import Followed, bisected, usual_size
from gpusticky.solvers.line.finite_differences.curves import Curve
from gpusticky.solvers.line.finite_differences.equation import Equation, Interval
from gpusticky.solvers.line.finite_differences.zeros import resolution

SAME_TIME = 1e-11  # of the later one: two times that are closer are one
_WIDER = 100  # times the resolution: a curve that moves as far in the shorter time as in this one has jumped
_LEAST_JUMP = 1e-9  # in lengths
_PLACES = np.array([-0.7, 0.1, 0.9])  # in lengths from the start: where an expression is followed in time
_USUAL_POINTS = 257  # at which its usual size is taken


def between(start: float, end: float, times: Array) -> Array:
    """`start`, the distinct `times` that lie clearly after it and before `end`, and `end`."""
    margin = SAME_TIME * end
    inner = times[(start + margin < times) & (times < end - margin)]
    inner = inner[np.diff(inner, prepend=start) > SAME_TIME * inner]
    return np.concatenate([[start], inner, [end]])


def sudden_times_on(equation: Equation, grid: Array) -> Array:
    """At which a coefficient, the stop or a payoff for stopping is not smooth."""
    found = [np.empty(0)]
    for tree in (*_read_on_the_way(equation), equation.stop):
        if TIME in tree.leaves:
            found.append(sudden_times(tree, grid))
    return np.unique(np.concatenate(found))


def crossings_and_jumps(equation: Equation, curves: Sequence[Curve], grid: Array, sudden: Array) -> Array:
    """The times at which the curves make a phase end."""
    found = [np.empty(0)]
    for curve in curves:
        if curve.is_moving:
            found.append(sudden[jumps(equation, curve, sudden)])
    for one, other in combinations(curves, 2):
        if one.is_moving or other.is_moving:
            found.append(roots(partial(_gap, equation, one, other), grid))
    return np.unique(np.concatenate(found))


def jumps(equation: Equation, curve: Curve, times: Array) -> Array:
    """Whether a curve jumps at each of these times: its change then does not shrink with the interval."""
    step = resolution(times, equation.model.time)
    close = np.abs(curve.place(times + step) - curve.place(times - step))
    wide = np.abs(curve.place(times + _WIDER * step) - curve.place(times - _WIDER * step))
    return (close > wide / 2) & (close > _LEAST_JUMP * equation.length)


def knots_between(equation: Equation, curves: Sequence[Curve], cuts: Interval, sudden: Array) -> Array:
    """The `sudden` times, which include both ends of a block, and more wherever something changes fast."""
    functions = [curve.place for curve in curves if curve.is_moving]
    places = equation.near_start(_PLACES, cuts)
    for tree in _read_on_the_way(equation):
        # The steps are already graded for a drift that is infinite at the start.
        is_singular = equation.process.has_singular_start and tree is equation.component.drift
        if TIME not in tree.leaves or is_singular:
            continue
        inside = equation.on(None, tree, stopped=True)
        if X in inside.leaves:
            functions += [partial(inside, x) for x in places]
        else:
            functions.append(partial(inside, places[0]))

    first = sudden[0]
    last = sudden[-1]
    grid = np.linspace(first, last, _USUAL_POINTS + 2)[1:-1]
    followed = [Followed(function, usual_size(function(grid))) for function in functions]
    return bisected(sudden, followed, last - first, remoteness=np.abs)


def _read_on_the_way(equation: Equation) -> list[Node]:
    """The trees that matter at every time. With a stop, the observables do."""
    if equation.process.stop:
        return [*equation.coefficients, *equation.question.observables]
    return equation.coefficients


def _gap(equation: Equation, one: Curve, other: Curve, t: Array) -> Array:
    """Its sign says which is higher. It is 0 while they coincide, and NaN while one does not exist."""
    place = one.place(t)
    gap = place - other.place(t)
    return np.where(np.abs(gap) <= resolution(place, equation.length) / 2, 0.0, gap)
