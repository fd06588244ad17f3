"""Closed forms for one component, and the inverse of a Laplace transform."""

import math

import numpy as np
from scipy import integrate
from scipy.special import log_ndtr, ndtr


def inverse_laplace(transform, t=1.0, terms=24):
    """By Talbot's contour, with the fixed parameters of Abate and Valkó. It is good to about 1e-11."""
    radius = 2 * terms / (5 * t)
    angles = np.arange(1, terms) * math.pi / terms
    cotangents = 1 / np.tan(angles)
    points = radius * angles * (cotangents + 1j)
    slopes = 1 + 1j * (angles + (angles * cotangents - 1) * cotangents)
    first = math.exp(radius * t) * transform(complex(radius)).real / 2
    return radius / terms * (first + np.sum(np.exp(t * points) * transform(points) * slopes).real)


def chance_by(transform, t=1.0):
    """P(τ ≤ t), given E exp(−sτ) as a function of q = √(2s)."""
    return inverse_laplace(lambda s: transform(np.sqrt(2 * s)) / s, t)


def passage(distance, drift=0.0, t=1.0):
    """The chance that Brownian motion, with this drift toward a level, has reached it."""
    root = math.sqrt(t)
    reflected = math.exp(2 * drift * distance + log_ndtr(-(drift * t + distance) / root))
    return ndtr((drift * t - distance) / root) + reflected


def top_of_a_wedge(height, slope, drift):
    """The chance of leaving |x| < height − slope·t through the top, from 0. By images, and Girsanov's weight."""
    images = np.arange(-400, 401)

    def flux(t):
        edge = height - slope * t
        gaps = edge - 2 * height * images
        weights = np.exp(2 * height * slope * images**2 - gaps**2 / (2 * t)) * (-1.0) ** images
        return weights @ gaps / (2 * t * math.sqrt(2 * math.pi * t)) * math.exp(drift * edge - drift**2 * t / 2)

    # The series converges slowly at the tip, which next to no path reaches.
    return integrate.quad(flux, 0, 0.995 * height / slope, epsabs=1e-12)[0]


def survival_on_dates(start, barrier, drift, sigma, dates, payoff, kink=None):
    """E[payoff(X); X above the barrier on each of the evenly spaced dates], by Gauss's rule from date to date."""
    step = dates[0]
    top = start + 10 * sigma * math.sqrt(dates[-1])
    edges = np.union1d(np.linspace(barrier, top, 60), [] if kink is None else [kink])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (nodes + 1)).ravel()
    weights = (half * weights).ravel()

    def density(to, origin):
        z = (to - origin - drift * step) / (sigma * math.sqrt(step))
        return np.exp(-z * z / 2) / (sigma * math.sqrt(2 * math.pi * step))

    masses = density(x, start) * weights
    moves = density(x[:, None], x) * weights[:, None]
    for _ in dates[1:]:
        masses = moves @ masses
    return float(masses @ payoff(x))
