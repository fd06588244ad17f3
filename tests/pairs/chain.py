"""An independent solver for one component: a birth-and-death chain from the scale function and the speed measure.

It shares no code with the package. With a = σ²/2 and B = ∫ b/a, the speed measure has the density e^B/a and the scale
the slope e^−B. A sticky wall adds an atom, and a skew level a jump in B. Nodes beside a moving wall move with it.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_banded

CELLS = 300  # for each unit of length
STEPS = 200


@dataclass
class Point:
    """A wall, a level, or a place where paths end."""

    at: float
    kappa: float = 0.0
    skew: float = 0.5
    reactivity: float = 0.0
    speed: float = 0.0
    bonus: float = 0.0  # what the observable gains on it, if it holds the path
    ends_with: float | None = None  # what it gains if the path ends there


@dataclass
class Line:
    drift: object
    sigma: object
    points: list[Point] = field(default_factory=list)  # the first and the last are the walls

    def nodes(self, t):
        places = [point.at + point.speed * t for point in self.points]
        counts = [max(round((right.at - left.at) * CELLS), 2) for left, right in pairwise(self.points)]
        indices = np.cumsum([0, *counts])
        return np.interp(np.arange(indices[-1] + 1), indices, places), indices

    def rates(self, t):
        """Down and up from each node, and of being absorbed there."""
        x, indices = self.nodes(t)
        speeds = np.interp(x, x[indices], [point.speed for point in self.points])
        edges = np.interp(np.arange(2 * x.size - 1) / 2, np.arange(x.size), x)  # of the half cells
        middles, lengths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        a = self.sigma(middles) ** 2 / 2
        rises = (self.drift(middles) - np.interp(middles, x, speeds)) / a * lengths
        logs = np.cumsum(rises) - rises / 2
        for point, index in zip(self.points[1:-1], indices[1:-1], strict=True):
            logs[2 * index :] += np.log(point.skew / (1 - point.skew))

        masses = np.append(0, np.exp(logs) / a * lengths)
        masses = np.append(masses, 0).reshape(-1, 2).sum(axis=1)
        conductances = 1 / (np.exp(-logs) * lengths).reshape(-1, 2).sum(axis=1)
        absorbed = np.zeros(x.size)
        for point, index in zip(self.points, indices, strict=True):
            beside = max(2 * index - 1, 0)
            density = np.exp(logs[beside] + rises[beside] * (0.5 if index else -0.5)) / a[beside]
            is_level = 0 < index < x.size - 1
            masses[index] += point.kappa * density / (2 * (1 - point.skew) if is_level else 1)
            absorbed[index] = point.reactivity * density / masses[index]
            if point.ends_with is not None and not point.reactivity:
                masses[index] = np.inf
        return np.append(0, conductances) / masses, np.append(conductances, 0) / masses, absorbed

    def mean(self, observable, starts, time, average_from=None):
        """Of the observable at the end, over these starts. Backward Euler steps, extrapolated."""
        coarse, fine = (self._solved(observable, time, average_from, steps) for steps in (STEPS, 2 * STEPS))
        return float(np.interp(starts, self.nodes(0)[0], 2 * fine - coarse).mean())

    def _payoff(self, observable, t):
        """For a path that is held, or has ended, at each node; and for one that is there at all."""
        x, indices = self.nodes(t)
        held, there = observable(x) + 0.0, observable(x) + 0.0
        for point, index in zip(self.points, indices, strict=True):
            held[index] += point.bonus + (point.ends_with or 0)
            if point.kappa or (point.ends_with is not None and not point.reactivity):
                there[index] = held[index]
        return held, there

    def _solved(self, observable, time, average_from, steps):
        dt = time / steps
        held, u = self._payoff(observable, time)
        if average_from is not None:
            held, u = 0 * held, 0 * u
        for k in reversed(range(steps)):
            t = (k + 0.5) * dt
            down, up, absorbed = self.rates(t)
            now_held, now = self._payoff(observable, k * dt)
            if average_from is not None and t > average_from:
                held, u = held + now_held * dt / (time - average_from), u + now * dt / (time - average_from)
            for point, index in zip(self.points, self.nodes(t)[1], strict=True):
                if point.ends_with is not None:  # the observable is taken when the path ends
                    held[index] = now_held[index]
                    u[index] = u[index] if point.reactivity else held[index]
            bands = [np.roll(-dt * up, 1), 1 + dt * (down + up + absorbed), np.roll(-dt * down, -1)]
            u = solve_banded((1, 1), np.array(bands), u + dt * absorbed * held)
        return u
