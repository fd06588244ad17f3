"""The diffusion's generator as a sparse matrix, by spectral elements.

Divided by a = σ²/2 and tested against v, the backward equation reads

    ∫ (∂ₜu + r u − g) v dm = ∫ (b/a) u′ v − u′ v′ dx,    dm = (dx + κ δ₀ + κ_L δ_L) / a,

with t the time left. So a wall's stickiness is just extra mass on the wall's node.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gpusticky.model.features import Term, roots
from gpusticky.model.problem import Model
from gpusticky.model.tree import Array
from gpusticky.solvers.evolve import Matrix
from gpusticky.solvers.mesh import LOBATTO, element_of, following, halved, local, spaced, through

_MAX_WORK = 2e7  # nodes times strides: some ten seconds


class Generator:
    """b ∂ₓ + a ∂ₓ² − r on a mesh. An end of the mesh that is no wall is out of reach, and reflects."""

    def __init__(self, model: Model, edges: Array, strides: int) -> None:
        self.model, self.edges, self.strides = model, edges, strides
        degree, elements = LOBATTO.size - 1, edges.size - 1
        self.x = LOBATTO.points(edges)
        self.node = degree * np.arange(elements)[:, None] + np.arange(degree + 1)
        self.size = degree * elements + 1
        self.a = model.sigma.inside(self.x) ** 2 / 2
        self.parts = np.diff(edges)[:, None] / 2 * LOBATTO.weights / self.a
        self.inner_mass = np.bincount(self.node.ravel(), self.parts.ravel())
        self.mass = self.inner_mass.copy()
        self.walls = [wall for wall in model.walls if wall.kappa and wall.at == edges[-wall.side]]
        for wall in self.walls:
            self.mass[-wall.side] += wall.kappa / float(model.sigma.inside(wall.at) ** 2 / 2)

    def wall_share(self, side: int) -> float:
        """How much of an end node's mass is the wall's own."""
        return 1 / (1 + self.inner_mass[-side] / own) if (own := self.mass[-side] - self.inner_mass[-side]) else 0

    def average(self, term: Term, offset: float = 0.0) -> Array:
        """An expression less `offset` at each node, averaged over the node's mass."""
        values = term.inside(self.x) - offset
        mean = np.bincount(self.node.ravel(), (self.parts * values).ravel()) / self.inner_mass
        for wall in self.walls:
            jump = term.at_wall(wall.side, wall.at) - offset - mean[-wall.side]
            mean[-wall.side] += self.wall_share(wall.side) * jump
        return mean

    def factors(self) -> tuple[Matrix, Matrix]:
        """One stride's matrix, as a product.

        The right factor takes differences within each element. Without it, rounding in the huge
        entries of a thin element would act as a source.
        """
        slopes, weights = LOBATTO.derivative, LOBATTO.weights
        blocks = (weights * self.model.drift.inside(self.x) / self.a)[:, :, None] * slopes
        blocks -= 2 / np.diff(self.edges)[:, None, None] * (slopes.T * weights @ slopes)
        blocks = blocks[:, :, 1:] / self.mass[self.node][:, :, None]
        later = self.node[:, 1:]
        rows, columns = np.broadcast_arrays(self.node[:, :, None], later[:, None, :] - 1)
        left = sparse.coo_array((blocks.ravel(), (rows.ravel(), columns.ravel())))
        identity = sparse.eye_array(self.size, format="csr")
        differences = identity[later.ravel()] - identity[np.repeat(self.node[:, 0], later.shape[1])]
        left = sparse.hstack([left, sparse.diags_array(-self.average(self.model.discount))], format="csr")
        return left * (self.model.time / self.strides), sparse.vstack([differences, identity], format="csr")

    def start(self) -> Array:
        """The weights that read a function's value at x0 off its nodes."""
        element = element_of(self.edges, self.model.x0)
        weights = np.zeros(self.size)
        weights[self.node[element]] = LOBATTO.values(local(self.edges, element, self.model.x0))[0]
        return weights


def _padded(model: Model, end: float, outward: int) -> float:
    """An end of the reach, moved further out if a strong drift points that way.

    The false wall there sends a kink toward x0. The true kink stops short, but long strides smear it.
    """
    travel = min(outward * float(model.drift.inside(end)) * model.time, abs(end - model.x0))
    if not travel > 20 * model.length(end):
        return end
    x = np.linspace(end, min(max(end + outward * travel / 2, 0.0), model.upper), 257)
    sizes = [(np.abs(term.inside(x)).max(), np.abs(term.inside(model.grid)).max()) for term in model.terms]
    tame = all(beyond <= 10 * within for beyond, within in sizes) and model.length(x).min() > model.length(end) / 10
    return float(x[-1]) if tame else end


def _first_mesh(model: Model) -> Array:
    def scale(x: Array, drift_lengths: float) -> Array:
        return np.fmin(model.length(x), drift_lengths * model.sigma.inside(x) ** 2 / np.abs(model.drift.inside(x)))

    reach = model.reach
    edges = spaced(model, _padded(model, reach.low, -1), _padded(model, reach.high, 1), lambda x: scale(x, 15), 200)
    # A strong drift or discount makes thin layers beside the walls, the breakpoints and the drift's zeros.
    zeros = roots(model.drift.inside, model.grid)
    breaks = model.breaks[(reach.low < model.breaks) & (model.breaks < reach.high)]
    marks = np.concatenate([edges[[0, -1]], breaks, zeros[np.argsort(-reach.importance(zeros))[:8]]])
    killing_scale = 2 * model.sigma.inside(marks) / np.sqrt(np.abs(model.discount.inside(marks)))
    offsets = np.fmin(scale(marks, 1), killing_scale)[:, None] * 3.0 ** np.arange(20)
    offsets[~(offsets < np.diff(edges)[element_of(edges, marks), None] / 2)] = 0
    points = np.append(marks, marks[:, None, None] + offsets[:, :, None] * [-1, 1])
    return following(model, through(edges, points))


def refinements(model: Model) -> Iterator[Generator]:
    """At least three generators, each twice as fine as the last in space and time, while affordable."""
    edges = _first_mesh(model)
    strides = 16
    for level in range(12):
        if level > 2 and LOBATTO.size * edges.size * strides > _MAX_WORK:
            return
        yield Generator(model, edges, strides)
        edges, strides = halved(edges), 2 * strides


def typical_size(model: Model) -> float:
    """How large the outcome of a likely path can be."""
    x, size = model.grid, 0.0
    for term, factor in ((model.observable, 1.0), (model.running, model.time)):
        values = np.abs(term.inside(x)) * model.reach.importance(x)
        size += factor * (values[np.isfinite(values)].max(initial=0.0) + max(map(math.fabs, term.jumps)))
    return size
