"""Meshes on whose elements a polynomial can follow a problem's expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, X
from gpusticky.model.scalar.checks import ScalarModel, spread_over
from gpusticky.model.walls import Kind
from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.line.mesh import evenly_counted, halved, require_small, spacing
from gpusticky.solvers.line.polynomials import LOBATTO

Function = Callable[[Array], Array]

_FEWEST_ELEMENTS = 8
_RISE_PER_ELEMENT = 0.7  # in log σ: about a factor of 2
_JUMP = 0.3  # in log σ, between two close points: a jump or a zero, which no width of element would follow
_NEAR_WALL = 1e-3  # in lengths: within this of a wall where σ vanishes, an element is half as wide as its gap
_CLOSEST_TO_WALL = 1e-6  # of the mesh: the gap below which those elements shrink no more
_MOST_HALVINGS = 36  # which take an element to about 1e-11 of its width
_MISFIT = 1e-9  # of a function's size, on an element that holds all the weight
_ROUNDING = 1e-12  # of a function's size: a misfit that is only noise
_THINNEST_IN_ROUNDINGS = 1e3
_MOMENTS = 4  # at which an expression that changes with time is followed, besides the end
_ALMOST_THE_END = 0.999999  # of the time: a bridge's drift blows up at the very end
_LEAST_LENGTH = 1e-3  # of the usual one, where σ vanishes


def spaced(scalar: ScalarModel, low: float, high: float, size: Function, most: float = math.inf) -> Array:
    """Edges from low to high about size(x) apart, or wider if that would make over `most` elements.

    Also, σ changes by no more than a factor of about 2 within an element, bar jumps and zeros.
    """
    known = np.concatenate([scalar.grid, scalar.support.points])
    x = np.union1d(spread_over(low, high), known[(low < known) & (known < high)])
    dx = np.diff(x)
    middle = x[:-1] + dx / 2

    # The share of an element that belongs between each x and the next.
    rise = np.abs(np.diff(np.log(scalar.largest(scalar.sigma, x))))
    for_sigma = np.where(rise < _JUMP, rise / _RISE_PER_ELEMENT, 0)
    shares = np.maximum(dx / size(middle), for_sigma)
    for wall in scalar.component.walls_of(Kind.VANISHING):
        gap = np.abs(middle - wall.at)
        is_close = gap < _NEAR_WALL * min(scalar.component.span.length, high - low)
        for_gap = 2 * dx / np.maximum(gap, _CLOSEST_TO_WALL * (high - low))
        shares[is_close] = np.fmin(shares, for_gap)[is_close]
    if not np.all(shares >= 0):
        raise Unsolved("steps land where --drift or --sigma is not defined")

    count = np.append(0, np.cumsum(shares))
    elements = min(max(count[-1], _FEWEST_ELEMENTS), most)
    require_small(elements)
    return evenly_counted(x, count, math.ceil(elements))


def resolved(edges: Array, functions: Sequence[Function], importance: Function, likelihood: Function) -> Array:
    """`edges`, halved where a polynomial cannot follow one of the functions and it matters.

    The misfit is the size of the last two Legendre modes. It counts against the function's size there, or where the
    `likelihood` is if that is more. So a singular point is closed in on only so far.
    """
    if not functions:
        return edges
    for _ in range(_MOST_HALVINGS):
        x = LOBATTO.points(edges)
        width = np.diff(edges)
        weight = importance(x).max(axis=1) * width
        chance = likelihood(x).max(axis=1) * width
        is_rough = np.zeros(width.size, bool)
        for function in functions:
            values = function(x)
            misfit = np.abs(values @ LOBATTO.modes[-2:].T).sum(axis=1)
            size = np.abs(values).max(axis=1)
            scale = np.maximum(size, size @ chance / chance.sum())
            matters = misfit * weight > _MISFIT * scale * weight.sum()
            is_rough |= matters & (misfit > _ROUNDING * size)
        is_rough &= width > _THINNEST_IN_ROUNDINGS * spacing(edges)
        if not is_rough.any():
            break
        edges = halved(edges, is_rough)
        require_small(edges.size)
    return edges


def following(scalar: ScalarModel, edges: Array) -> Array:
    """`edges`, resolved for a problem's expressions. Lengths, and the drift, matter in units of σ."""
    usual_length = scalar.component.span.length

    def log_length(x: Array) -> Array:
        return np.log(scalar.length(x) / usual_length)

    def time_spent(x: Array) -> Array:
        """Paths linger where σ is small, however thin that place is."""
        return scalar.path_range.importance(x) / scalar.length(x) ** 2

    def per_length(weight: Function, x: Array) -> Array:
        return weight(x) / np.maximum(scalar.length(x), _LEAST_LENGTH * usual_length)

    if scalar.component.walls_of(Kind.VANISHING):
        coefficients = [scalar.sigma * scalar.sigma, scalar.drift]
    else:
        coefficients = [scalar.sigma, scalar.drift / scalar.sigma]
        if X in scalar.sigma.leaves:
            edges = resolved(edges, [log_length], time_spent, time_spent)

    functions = _functions_of_x(scalar, [*coefficients, *scalar.trees[2:]])
    importance = partial(per_length, scalar.support.importance)
    likelihood = partial(per_length, scalar.path_range.importance)
    return resolved(edges, functions, importance, likelihood)


def _functions_of_x(scalar: ScalarModel, trees: Sequence[Node]) -> list[Function]:
    """Each tree that is neither constant in x nor x itself, at a few times if it changes with time."""
    stride = math.ceil(scalar.times.size / _MOMENTS)
    moments = np.append(scalar.times[::stride], _ALMOST_THE_END * scalar.time)
    functions: list[Function] = []
    for tree in trees:
        if X not in tree.leaves or tree is X:
            continue
        if TIME in tree.leaves:
            functions += [partial(tree, t=t) for t in moments]
        else:
            functions.append(partial(tree, t=0.0))
    return functions
