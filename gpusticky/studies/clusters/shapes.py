"""A shape to draw for a graph of bonds."""

from __future__ import annotations

import numpy as np
from threadpoolctl import threadpool_limits

from gpusticky.expressions.operations import Array
from gpusticky.model.particles import Particles

# These three were chosen by eye. Gaps are in units of a pair's distance at contact.
_BOND_WEIGHT = 3.0  # a stretched bond misleads more than a narrow gap
_CLEAR_GAP = 0.3  # at which a pair plainly does not touch
_CENTRING_WEIGHT = 0.01  # keeps loose parts in view

_STARTS = 12
_JITTER = 0.05  # parts the particles that the bonds alone would put in one place
_MOST_ITERATIONS = 150
_VIEWS = 200


class _Misfit:
    """The sum of squares by which positions miss a graph, for several starts at once."""

    def __init__(self, is_bonded: Array, particles: Particles) -> None:
        self.is_bonded = is_bonded
        self.shape = (_STARTS, particles.count, particles.dimension)
        self.contact = np.array([pair.distance for pair in particles.pairs])
        self.contact /= self.contact.max()
        ends = np.eye(particles.count)
        self.incidence = np.array([ends[pair.first] - ends[pair.second] for pair in particles.pairs])

    def by_start(self, positions: Array) -> tuple[Array, Array]:
        """The misfit of each start, and its gradient."""
        apart = self.incidence @ positions
        distances = np.sqrt(np.einsum("spd,spd->sp", apart, apart))
        gaps = distances / self.contact - 1
        residuals = np.where(self.is_bonded, _BOND_WEIGHT * gaps, np.minimum(gaps - _CLEAR_GAP, 0))
        misfits = np.square(residuals).sum(axis=1) + np.square(_CENTRING_WEIGHT * positions).sum(axis=(1, 2))

        slopes = 2 * residuals * np.where(self.is_bonded, _BOND_WEIGHT, 1.0) / self.contact
        slopes_per_distance = slopes / np.maximum(distances, np.finfo(float).eps)
        forces = apart * slopes_per_distance[..., None]
        gradient = self.incidence.T @ forces + 2 * _CENTRING_WEIGHT**2 * positions
        return misfits, gradient

    def total(self, flat: Array) -> tuple[float, Array]:
        """The starts do not interact, so the least of this is the least of each."""
        misfits, gradient = self.by_start(flat.reshape(self.shape))
        return float(misfits.sum()), gradient.ravel()


def _unfolded(is_bonded: Array, particles: Particles) -> Array:
    """Classical scaling of the distances along bonds. On a line or in a plane, a random start seldom untangles."""
    from scipy.sparse.csgraph import shortest_path
    from scipy.spatial.distance import squareform

    distances = shortest_path(squareform(is_bonded), unweighted=True)
    is_joined = np.isfinite(distances)
    distances[~is_joined] = distances[is_joined].max() + 2
    centring = np.eye(particles.count) - 1 / particles.count
    variances, axes = np.linalg.eigh(-0.5 * centring @ distances**2 @ centring)
    widest_first = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
    return np.pad(widest_first, ((0, 0), (0, particles.dimension)))[:, : particles.dimension]


def shape_of(is_bonded: Array, particles: Particles) -> Array:
    """particles × 3: positions in which the bonded pairs touch and the others do not, as nearly as can be found."""
    from scipy.optimize import minimize

    misfit = _Misfit(is_bonded, particles)
    starts = np.random.default_rng(0).normal(size=misfit.shape)
    starts[0] = _unfolded(is_bonded, particles) + _JITTER * starts[0]
    # On matrices this small, BLAS's threads only wait for each other.
    with threadpool_limits(1):
        fit = minimize(misfit.total, starts.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": _MOST_ITERATIONS})
    found = fit.x.reshape(misfit.shape)
    misfits, _ = misfit.by_start(found)
    best = found[misfits.argmin()] * max(pair.distance for pair in particles.pairs)

    best -= best.mean(axis=0)
    if particles.dimension == 3:
        return _clearest_view(best, particles)
    _, _, principal_axes = np.linalg.svd(best)
    return np.pad(best @ principal_axes.T, ((0, 0), (0, 3 - particles.dimension)))


def _clearest_view(positions: Array, particles: Particles) -> Array:
    """Turned so that, seen along the last axis, no sphere hides another if that can be helped."""
    random_matrices = np.random.default_rng(0).normal(size=(_VIEWS, 3, 3))
    turns, _ = np.linalg.qr(random_matrices)
    views = positions @ turns
    first, second = np.triu_indices(particles.count, 1)
    seen_apart = np.linalg.norm(views[:, first, :2] - views[:, second, :2], axis=2)
    narrowest = seen_apart.min(axis=1)
    return views[narrowest.argmax()]
