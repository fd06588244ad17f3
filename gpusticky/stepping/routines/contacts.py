"""One step among several walls. `kernels/contacts.h` is the same in C++.

A path on a set of walls moves on their intersection. It sticks to or leaves each wall by the bridge rule, with the
variance that is left to that wall's gap once the others hold. From the free move z:

1. Decide each wall, from its gap after the linear projection of z on the other walls of the set.
2. Pin each wall that sticks to a gap of 0, and each that mirrors to |y*|. Project z on the pinned walls, along
   their directions at the middle of the projection.
3. Decide again, with the same words and the gaps that the projection has shown. Project again.
4. Decide any wall whose gap is now negative, until none is.

If a projection fails, the step is refused: the path stays where it was. A wall that depends on those already pinned
is left to follow them. Arrays have a row for each path.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.stepping.routines.bridge_rule import FAR, meeting_chance, meeting_share

MOST_ROUNDS = 40
MOST_PASSES = 8
LEAST_PIVOT = 1e-4
LEAST_GAP = 1e-30  # a gap of exactly 0 means that the path is on the wall
SLACK = 5  # times a projection's miss: how far a dependent wall may be from its target

NOT_MET = 2.0  # stands for the share of a step that has passed when a path meets a wall that it does not meet

Paths = Array | slice  # some rows of the arrays
ALL = slice(None)


def as_columns(inputs: Sequence[Any]) -> Array:
    return np.stack(np.broadcast_arrays(*map(np.atleast_1d, inputs)), axis=1)


class Geometry(ABC):
    gram: Array  # at the start: each wall's normal times each wall's direction
    most_variance: Array  # of each gap in a step
    miss: Array  # by how much a projection may miss
    has_own_move: Any = np.False_  # where the free move is not the one that decides a wall
    is_link: Any = np.False_
    is_oblique = False
    reports_meetings = False

    def __init__(self, inputs: Array, coordinates: int, walls: int) -> None:
        cuts = np.cumsum([coordinates, coordinates, walls, walls])
        self.start, self.free, self.before, self.words, self.rest = np.split(inputs, cuts, axis=1)

    @abstractmethod
    def gaps(self, x: Array, paths: Paths) -> Array:
        """`x` has a row for each of these paths."""

    @abstractmethod
    def pushes(self, middle: Array, mu: Array, paths: Paths) -> Array:
        """Σ μⱼ dⱼ, with each wall's direction dⱼ taken at `middle`."""

    @abstractmethod
    def widths(self, left: Array, weights: Array, free: Array) -> tuple[Array, Array]:
        """s for each wall, and its y*. `weights` times the normals is what the other walls take from each normal."""

    @abstractmethod
    def kept(self, free: Array, s: Array) -> tuple[Array, Array]:
        """For each wall: P, and the gap of a path that is kept off it."""


class _Pinned:
    """The inverse of the Gram matrix of the pinned walls, with zeros for the others."""

    def __init__(self, gram: Array) -> None:
        self.gram = gram
        self.inverse = np.zeros_like(gram)
        self.is_pinned = np.zeros(gram.shape[:2], bool)

    def become(self, wanted: Array) -> Array:
        """Returns which of the wanted walls depend on others, and so are left out."""
        for j in np.flatnonzero((self.is_pinned & ~wanted).any(axis=0)).tolist():
            self._release(j, np.flatnonzero(self.is_pinned[:, j] & ~wanted[:, j]))
        for j in np.flatnonzero((wanted & ~self.is_pinned).any(axis=0)).tolist():
            self._pin(j, np.flatnonzero(wanted[:, j] & ~self.is_pinned[:, j]))
        return wanted & ~self.is_pinned

    def _release(self, j: int, paths: Array) -> None:
        inverse = self.inverse[paths]
        inverse -= inverse[:, :, j, None] * inverse[:, None, j] / inverse[:, j, j, None, None]
        inverse[:, j] = inverse[:, :, j] = 0
        self.inverse[paths] = inverse
        self.is_pinned[paths, j] = False

    def _pin(self, j: int, paths: Array) -> None:
        inverse = self.inverse[paths]
        row = self.gram[paths, j]
        column = self.gram[paths, :, j]
        down = np.einsum("pik,pk->pi", inverse, column)
        across = np.einsum("pk,pki->pi", row, inverse)
        pivot = row[:, j] - np.sum(row * down, axis=1)
        fits = pivot >= LEAST_PIVOT * row[:, j]
        down[:, j] = across[:, j] = -1
        self.inverse[paths[fits]] = (inverse + down[:, :, None] * across[:, None] / pivot[:, None, None])[fits]
        self.is_pinned[paths[fits], j] = True

    def times(self, misses: Array, paths: Paths) -> Array:
        return np.einsum("pjk,pk->pj", self.inverse[paths], np.where(self.is_pinned[paths], misses, 0))

    def left_over(self) -> tuple[Array, Array]:
        """For each wall: what is left of its diagonal entry once the other pinned walls hold, and their weights."""
        own = 1 / np.einsum("pjj->pj", self.inverse)
        across = self.gram @ self.inverse
        left = np.einsum("pjj->pj", self.gram) - np.einsum("pjk,pkj->pj", across, self.gram)
        weights = np.where(self.is_pinned[:, :, None], -self.inverse * own[:, :, None], across)
        return np.where(self.is_pinned, own, left), weights * ~np.eye(left.shape[1], dtype=bool)


class _Step:
    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.pinned = _Pinned(geometry.gram)
        self.x = geometry.free.copy()
        self.gaps = geometry.gaps(geometry.free, ALL)
        self.sticks = self.wanted = geometry.before == 0
        self.is_dependent = self.pinned.become(self.wanted)
        self.mu = self.pinned.times(-self.gaps, ALL)
        self.targets = np.zeros_like(self.gaps)
        self.is_refused = np.zeros(len(self.x), bool)
        self.shares = np.full_like(self.gaps, NOT_MET)

    def decide(self, turn: int) -> None:
        geometry = self.geometry
        is_pinned = self.pinned.is_pinned
        left, weights = self.pinned.left_over()
        if turn == 0:
            free = self.gaps + np.einsum("pjk,pk->pj", geometry.gram, self.mu)
        else:
            free = self.gaps
        free = np.where(is_pinned, self.targets - self.mu * left, free)
        if turn < 2:
            decided = np.full(free.shape, True)
        else:
            decided = (free < 0) & ~is_pinned & ~self.is_dependent
        is_near = decided & ~(geometry.before * free > FAR * geometry.most_variance)
        s, free = geometry.widths(left, weights, free)
        chances, kept = geometry.kept(free, s)
        stuck = is_near & (geometry.words > 2 * chances)
        self.sticks = self.sticks & ~decided | stuck
        self.wanted = self.wanted & ~decided | stuck | is_near & ((kept > free) | geometry.has_own_move)
        self.targets = np.where(is_near, np.where(stuck, 0, kept), self.targets)
        if geometry.reports_meetings:
            is_met = is_near & (geometry.words > 2 - 2 * meeting_chance(geometry.before, free, 1 / s))
            shares = np.where(is_met, meeting_share(geometry.before, free, s), NOT_MET)
            self.shares = np.where(decided, shares, self.shares)

    def project(self, turn: int) -> bool:
        """Returns whether any path moved."""
        geometry = self.geometry
        before = self.pinned.is_pinned.copy()
        self.is_dependent = self.pinned.become(self.wanted)
        self.mu = np.where(self.pinned.is_pinned & before & (turn > 0), self.mu, 0)
        has_changed = (before != self.pinned.is_pinned).any(axis=1) | (turn == 0) & before.any(axis=1)
        paths = np.flatnonzero((self._is_off(ALL) | has_changed) & ~self.is_refused)
        moves = bool(paths.size)
        for done in range(MOST_ROUNDS):
            if not paths.size:
                break
            free = geometry.free[paths]
            self.mu[paths] += self.pinned.times(self.targets[paths] - self.gaps[paths], paths)
            self.x[paths] = free + geometry.pushes((free + self.x[paths]) / 2, self.mu[paths], paths)
            self.gaps[paths] = geometry.gaps(self.x[paths], paths)
            if done or not geometry.is_oblique:  # an oblique push must be taken at the middle
                paths = paths[self._is_off(paths)]
        self.is_refused[paths] = True
        return moves

    def _is_off(self, paths: Paths) -> Array:
        is_met = np.abs(self.targets[paths] - self.gaps[paths]) <= self.geometry.miss[paths]
        return (self.pinned.is_pinned[paths] & ~is_met).any(axis=1)


def step_among_walls(geometry: Geometry) -> list[Array]:
    """The coordinates, the gaps, whether the step was refused, and whether a wall was dependent.

    If the geometry asks for it, there follows the share of the step that had passed when each wall was first met.
    """
    step = _Step(geometry)
    for turn in range(1 if geometry.before.shape[1] == 1 else MOST_PASSES):
        step.decide(turn)
        if not step.project(turn) and turn:
            break
    is_apart = step.gaps > SLACK * geometry.miss
    is_broken = ~(step.gaps > -SLACK * geometry.miss) | is_apart & geometry.is_link
    is_refused = (step.is_refused | is_broken.any(axis=1))[:, None]
    gaps = np.where(step.sticks & ~is_apart, 0, np.maximum(step.gaps, LEAST_GAP))
    # A free move that is not finite stays so, and is noticed.
    x = np.where(is_refused, geometry.start + 0 * geometry.free, step.x)
    parts = [x, np.where(is_refused, geometry.before, gaps), is_refused, step.is_dependent.any(axis=1, keepdims=True)]
    if geometry.reports_meetings:
        parts.append(np.where(is_refused, NOT_MET, step.shares))
    return list(np.hstack(parts).astype(x.dtype).T)
