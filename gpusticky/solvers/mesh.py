"""Meshes of elements, each of which carries a polynomial."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.polynomial import legendre

from gpusticky.model.problem import Model, spread_over
from gpusticky.model.tree import Array

Function = Callable[[Array], Array]
MAX_ELEMENTS = 40_000


class Unsolved(Exception):
    """A solver cannot give a value. The message is a clause that says why."""


class Basis:
    """The Lagrange polynomials on a quadrature rule's nodes in [-1, 1]."""

    def __init__(self, nodes: Array, weights: Array) -> None:
        self.nodes, self.weights, self.size = nodes, weights, nodes.size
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
        low, high = edges[:-1, None], edges[1:, None]
        width = high - low
        margin = np.minimum(np.maximum(1e-10 * width, 16 * np.spacing(high)), width / 100)
        return np.clip(low + width * (self.nodes + 1) / 2, low + margin, high - margin)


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


def runs(counts: Array) -> tuple[Array, Array]:
    """For each i, the pairs (i, 0) to (i, counts[i] - 1)."""
    owner = np.repeat(np.arange(counts.size), counts)
    return owner, np.arange(owner.size) - (np.cumsum(counts) - counts)[owner]


def spaced(model: Model, low: float, high: float, size: Function, most: float = math.inf) -> Array:
    """Edges from low to high about size(x) apart, or wider if that would make over `most` elements."""
    x = np.union1d(spread_over(low, high), model.grid[(low < model.grid) & (model.grid < high)])
    count = np.append(0, np.cumsum(np.diff(x) / size(x[:-1] + np.diff(x) / 2)))
    if not np.all(np.diff(count) >= 0):
        raise Unsolved("steps land where --drift or --sigma is not defined")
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
    low, high = edges[0], edges[-1]
    points = np.unique(points[(low < points) & (points < high)])
    least = np.maximum(1e-11 * np.diff(edges)[element_of(edges, points)], 8 * np.spacing(points))
    fixed = np.concatenate([[low], points[(np.diff(points, prepend=low) > least) & (high - points > least)], [high]])
    at = element_of(fixed, edges)
    clearance = np.minimum(edges - fixed[at], fixed[at + 1] - edges)
    return np.union1d(fixed, edges[clearance > 0.1 * np.gradient(edges)])


def halved(edges: Array, which: Array | slice = slice(None)) -> Array:
    return np.union1d(edges, (edges[:-1] + np.diff(edges) / 2)[which])


def resolved(edges: Array, functions: Iterable[Function], importance: Function) -> Array:
    """`edges`, halved where a polynomial cannot follow one of the functions and it matters."""
    functions = list(functions)
    total = np.sum(np.diff(edges) * importance(LOBATTO.points(edges)).max(axis=1))
    for _ in range(36):
        x, width = LOBATTO.points(edges), np.diff(edges)
        weight = importance(x).max(axis=1)
        rough = np.zeros(width.size, bool)
        for function in functions:
            values = function(x)
            tail = np.abs(values @ LOBATTO.modes[-2:].T).sum(axis=1)
            # Against the function's integral, so that a singular point is closed in on only so far.
            size = np.sum(np.abs(values).mean(axis=1) * weight * width)
            rough |= (tail * weight * width > 1e-9 * size) & (tail > 1e-12 * np.abs(values).max(axis=1))
        rough &= width > np.maximum(1e-11 * total, 1e3 * np.spacing(edges[1:]))
        if not rough.any():
            break
        edges = halved(edges, rough)
        require_small(edges.size)
    return edges


def following(model: Model, edges: Array) -> Array:
    """`edges`, resolved for a model's expressions. Lengths, and the drift, matter in units of σ."""
    sigma, drift = model.sigma.inside, model.drift.inside
    functions: list[Function] = [term.inside for term in model.terms if term is not model.drift]
    functions.append(lambda x: drift(x) / sigma(x))
    return resolved(edges, functions, lambda x: model.reach.importance(x) * sigma(model.x0) / sigma(x))
