"""Piecewise polynomials on a mesh, each given by its values on the nodes of a quadrature rule."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from gpusticky.expressions.operations import Array
from gpusticky.solvers.line.mesh import element_of, spacing

# An end node is moved inside its element, to its own side of a jump.
_INSIDE = 1e-10  # of the element
_INSIDE_IN_ROUNDINGS = 16  # if that is more
_MOST_INSIDE = 1e-2  # of the element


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
        """The nodes, as elements × nodes."""
        low = edges[:-1, None]
        high = edges[1:, None]
        width = high - low
        margin = np.maximum(_INSIDE * width, _INSIDE_IN_ROUNDINGS * spacing(edges)[:, None])
        margin = np.minimum(margin, _MOST_INSIDE * width)
        return np.clip(low + width * (self.nodes + 1) / 2, low + margin, high - margin)


def _lobatto(degree: int) -> Basis:
    """Its nodes are ±1 and the turning points of the Legendre polynomial of this degree."""
    polynomial = legendre.Legendre.basis(degree)
    nodes = np.concatenate([[-1], polynomial.deriv().roots().real, [1]])
    nodes = (nodes - nodes[::-1]) / 2  # symmetric to the last digit
    return Basis(nodes, 2 / (degree * (degree + 1) * polynomial(nodes) ** 2))


GAUSS = Basis(*legendre.leggauss(8))
LOBATTO = _lobatto(10)


def local(edges: Array, element: Array, x: Array | float) -> Array:
    """x as a coordinate from -1 to 1 in its element."""
    return 2 * (x - edges[element]) / (edges[element + 1] - edges[element]) - 1


def interpolate(edges: Array, values: Array, x: Array) -> Array:
    """The piecewise polynomial with these values on the Lobatto nodes, at x."""
    element = element_of(edges, x)
    return np.sum(LOBATTO.values(local(edges, element, x)) * values[element], axis=-1)
