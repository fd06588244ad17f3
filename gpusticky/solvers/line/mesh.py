"""Meshes of elements, each of which carries a polynomial."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, X
from gpusticky.model.scalar.checks import ScalarModel, spread_over
from gpusticky.model.walls import Kind

Function = Callable[[Array], Array]
MAX_ELEMENTS = 40_000


class Unsolved(Exception):
    """A solver cannot give a value. The message is a clause that says why."""


class Basis:
    """The Lagrange polynomials on a quadrature rule's nodes in [-1, 1]."""

    def __init__(self, nodes: Array, weights: Array) -> None:
        self.nodes = nodes
        self.weights = weights
        self.size = nodes.size
        self.modes = np.linalg.inv(legendre.legvander(nodes, self.size - 1))  # values to Legendre series
        self.derivative = legendre.legval(nodes, legendre.legder(self.modes)).T
        self._primitives = legendre.legint(self.modes, lbnd=-1)

    def values(self, t: Array) -> Array:
        """Each polynomial, along the last axis, at t."""
        return legendre.legvander(t, self.size - 1) @ self.modes

    def integrals(self, t: Array) -> Array:
        """Each polynomial, along the last axis, integrated from -1 to t."""
        return legendre.legvander(t, self.size) @ self._primitives

    def points(self, edges: Array) -> Array:
        """The nodes, one row to an element. An end node is moved just inside, to its own side of a jump."""
        low = edges[:-1, None]
        high = edges[1:, None]
        width = high - low
        margin = np.minimum(np.maximum(1e-10 * width, 16 * spacing(edges)[:, None]), width / 100)
        return np.clip(low + width * (self.nodes + 1) / 2, low + margin, high - margin)


def spacing(edges: Array) -> Array:
    """Of the floating-point numbers in each element."""
    return np.spacing(np.maximum(np.abs(edges[:-1]), np.abs(edges[1:])))


def _lobatto(degree: int) -> Basis:
    last = legendre.Legendre.basis(degree)
    nodes = np.concatenate([[-1], last.deriv().roots().real, [1]])
    nodes = (nodes - nodes[::-1]) / 2
    return Basis(nodes, 2 / (degree * (degree + 1) * last(nodes) ** 2))


GAUSS = Basis(*legendre.leggauss(8))
LOBATTO = _lobatto(10)


def element_of(edges: Array, x: Array | float) -> Array:
    return np.clip(np.searchsorted(edges, x, side="right") - 1, 0, edges.size - 2)


def local(edges: Array, element: Array, x: Array | float) -> Array:
    """x as a coordinate from -1 to 1 in its element."""
    return 2 * (x - edges[element]) / (edges[element + 1] - edges[element]) - 1


def interpolate(edges: Array, values: Array, x: Array) -> Array:
    """The piecewise polynomial with these values on the Lobatto nodes, at x."""
    element = element_of(edges, x)
    return np.sum(LOBATTO.values(local(edges, element, x)) * values[element], axis=-1)


def runs(counts: Array) -> tuple[Array, Array]:
    """For each i, the pairs (i, 0) to (i, counts[i] - 1)."""
    owner = np.repeat(np.arange(counts.size), counts)
    return owner, np.arange(owner.size) - (np.cumsum(counts) - counts)[owner]


def spaced(scalar: ScalarModel, low: float, high: float, size: Function, most: float = math.inf) -> Array:
    """Edges from low to high about size(x) apart, or wider if that would make over `most` elements.

    Also, σ changes by no more than a factor of about 2 within an element, bar jumps and zeros.
    """
    known = np.concatenate([scalar.grid, scalar.support.points])
    x = np.union1d(spread_over(low, high), known[(low < known) & (known < high)])
    middle = x[:-1] + np.diff(x) / 2
    dx = np.diff(x)
    rise = np.abs(np.diff(np.log(scalar.largest(scalar.sigma, x))))
    shares = np.maximum(dx / size(middle), np.where(rise < 0.3, rise / 0.7, 0))
    for wall in scalar.component.walls_of(Kind.VANISHING):
        gap = np.abs(middle - wall.at)
        close = gap < 1e-3 * min(scalar.component.span.length, high - low)
        shares[close] = np.fmin(shares, 2 * dx / np.maximum(gap, 1e-6 * (high - low)))[close]
    if not np.all(shares >= 0):
        raise Unsolved("steps land where --drift or --sigma is not defined")
    count = np.append(0, np.cumsum(shares))
    elements = min(max(count[-1], 8), most)
    require_small(elements)
    edges = np.interp(np.linspace(0, count[-1], math.ceil(elements) + 1), count, x)
    edges[[0, -1]] = low, high
    return np.unique(edges)


def require_small(elements: float) -> None:
    if elements > MAX_ELEMENTS:
        raise Unsolved(f"its grid would need over {MAX_ELEMENTS:,} elements")


def through(edges: Array, points: Array) -> Array:
    """`edges` with `points` among them, and no element too thin for floating point to tell apart."""
    low = edges[0]
    high = edges[-1]
    points = np.unique(points[(low < points) & (points < high)])
    least = np.maximum(1e-11 * np.diff(edges)[element_of(edges, points)], 8 * np.spacing(np.abs(points)))
    fixed = np.concatenate([[low], points[(np.diff(points, prepend=low) > least) & (high - points > least)], [high]])
    at = element_of(fixed, edges)
    clearance = np.minimum(edges - fixed[at], fixed[at + 1] - edges)
    return np.union1d(fixed, edges[clearance > 0.1 * np.gradient(edges)])


def halved(edges: Array, which: Array | slice = slice(None)) -> Array:
    return np.union1d(edges, (edges[:-1] + np.diff(edges) / 2)[which])


def resolved(edges: Array, functions: Sequence[Function], importance: Function, likelihood: Function) -> Array:
    """`edges`, halved where a polynomial cannot follow one of the functions and it matters.

    A misfit counts against the function's size there, or where the `likelihood` is if that is more. So a singular
    point is closed in on only so far.
    """
    for _ in range(36 if functions else 0):
        x = LOBATTO.points(edges)
        width = np.diff(edges)
        weight, usual = (each(x).max(axis=1) * width for each in (importance, likelihood))
        rough = np.zeros(width.size, bool)
        for function in functions:
            values = function(x)
            tail = np.abs(values @ LOBATTO.modes[-2:].T).sum(axis=1)
            size = np.abs(values).max(axis=1)
            scale = np.maximum(size, size @ usual / usual.sum())
            rough |= (tail * weight > 1e-9 * scale * weight.sum()) & (tail > 1e-12 * size)
        rough &= width > 1e3 * spacing(edges)
        if not rough.any():
            break
        edges = halved(edges, rough)
        require_small(edges.size)
    return edges


def following(scalar: ScalarModel, edges: Array) -> Array:
    """`edges`, resolved for a problem's expressions. Lengths, and the drift, matter in units of σ."""
    trees = [scalar.sigma, scalar.drift / scalar.sigma, *scalar.trees[2:]]
    if scalar.component.walls_of(Kind.VANISHING):
        trees[:2] = scalar.sigma * scalar.sigma, scalar.drift
    times = np.append(scalar.times[:: -(-scalar.times.size // 4)], 0.999999 * scalar.time)
    curved = [tree for tree in trees if X in tree.leaves and tree is not X]
    functions: list[Function] = [
        partial(tree, t=t) for tree in curved for t in (times if TIME in tree.leaves else [0.0])
    ]

    def in_lengths(weight: Function) -> Function:
        return lambda x: weight(x) / np.maximum(scalar.length(x), 1e-3 * scalar.component.span.length)

    def in_time(x: Array) -> Array:
        """Paths linger where σ is small, however thin that place is."""
        return scalar.path_range.importance(x) / scalar.length(x) ** 2

    def log_length(x: Array) -> Array:
        return np.log(scalar.length(x) / scalar.component.span.length)

    if X in scalar.sigma.leaves and not scalar.component.walls_of(Kind.VANISHING):
        edges = resolved(edges, [log_length], in_time, in_time)
    return resolved(edges, functions, in_lengths(scalar.support.importance), in_lengths(scalar.path_range.importance))
