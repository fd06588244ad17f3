"""One step among several walls. `kernels/contacts.h` is the same in C++.

A path on a set of walls moves on their intersection. It sticks to or leaves each wall by the bridge rule, with the
variance that is left to that wall's gap once the others hold. From the free move z:

1. Decide each wall, from its gap after the linear projection of z on the other walls of the set.
2. Pin each wall that sticks to a gap of 0, and each that mirrors to |y*|. Project z on the pinned walls, along
   their directions at the middle of the projection.
3. Decide again, with the same words and the gaps that the projection has shown. Project again.
4. Decide any wall whose gap is now negative, until none is.

A pass decides and then projects, in rounds. If a projection fails, the step is refused: the path stays where it was.
A wall that depends on those already pinned is left to follow them.

There are N coordinates and M walls. Arrays have a row for each path.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Node
from gpusticky.stepping.routines.bridge_rule import FAR, meeting_chance, meeting_share
from gpusticky.stepping.routines.packing import Packed
from gpusticky.stepping.routines.pinned import LeftOver, Paths, Pinned

# Higher limits would refuse fewer steps, but the paths that are stepped together all wait for the slowest.
MOST_ROUNDS = 40  # of one projection
MOST_PASSES = 8  # of one step
FULL_PASSES = 2  # those that decide every wall: stages 1 and 3

LEAST_GAP = 1e-30  # of a path that is off a wall, since 0 means that it is on it; float32 holds this on a GPU too
SLACK = 5  # times a projection's miss: how far a dependent wall, which adds up the others' misses, may be from its own
NOT_MET = 2.0  # the share of the step for a wall that was not met; a true share is at most 1

ALL = slice(None)  # of the paths


@dataclass(frozen=True)
class StepInputs(Packed):
    """What every geometry needs for a step. Each adds its own fields."""

    start: Annotated[Sequence[Node], "N"]
    free: Annotated[Sequence[Node], "N"]  # z, where the free move ends
    before: Annotated[Sequence[Node], "M"]  # the gaps at the start; one is 0 only if the path is on that wall
    words: Annotated[Sequence[Node], "M"]  # 2u, to decide each wall


@dataclass(frozen=True)
class StepResults(Packed):
    place: Annotated[Sequence[Node], "N"]
    gaps: Annotated[Sequence[Node], "M"]
    is_refused: Node
    is_singular: Node  # whether a wall was dependent
    # How much of the step had passed when each wall was first met, or `NOT_MET`. It is empty unless it is asked for.
    shares: Annotated[Sequence[Node], "SHARES"]


class GapMove(NamedTuple):
    """Euler's step of each wall's gap, as the bridge rule takes it."""

    free: Array  # y*
    width: Array  # s


class Kept(NamedTuple):
    """For each wall."""

    chance: Array  # P, that the path ends off it
    gap: Array  # if it does


class Geometry(ABC):
    """The walls of one step."""

    inputs: SimpleNamespace  # the arrays of its `StepInputs`
    gram: Array  # at the start: each wall's normal times each wall's direction
    most_variance: Array  # of each gap in a step
    miss: Array  # paths × 1: by how much a projection may miss
    has_own_move: Any = np.False_  # where the free move is not the one that decides a wall
    is_link: Any = np.False_  # where a wall must not be left
    is_oblique = False
    reports_meetings = False

    @abstractmethod
    def gaps(self, x: Array, paths: Paths) -> Array:
        """`x` has a row for each of these paths."""

    @abstractmethod
    def pushes(self, middle: Array, mu: Array, paths: Paths) -> Array:
        """Σ μⱼ dⱼ, with each wall's direction dⱼ taken at `middle`."""

    @abstractmethod
    def gap_move(self, free: Array, left_over: LeftOver) -> GapMove:
        """Once the other pinned walls hold. `free` has the gaps after the free move."""

    @abstractmethod
    def kept(self, move: GapMove) -> Kept:
        """Each wall's own rule."""


class _Step:
    """The path is at x = z + Σ μⱼ dⱼ. A projection finds the μ that bring the pinned walls' gaps to their targets."""

    def __init__(self, geometry: Geometry) -> None:
        """Pin the walls that the path starts on, and take μ from the linear projection of z on them."""
        self.geometry = geometry
        self.inputs = geometry.inputs
        self.x = self.inputs.free.copy()
        self.gaps = geometry.gaps(self.inputs.free, ALL)
        self.targets = np.zeros_like(self.gaps)
        self.shares = np.full_like(self.gaps, NOT_MET)
        self.is_refused = np.zeros(len(self.x), bool)

        self.sticks = self.inputs.before == 0
        self.is_wanted = self.sticks  # among the pinned walls
        self.pinned = Pinned(geometry.gram)
        self.is_dependent = self.pinned.become(self.is_wanted)
        self.mu = self.pinned.times(-self.gaps, ALL)

    def decide(self, pass_index: int) -> None:
        """Choose which walls stick, which are to be pinned, and at what gaps."""
        geometry = self.geometry
        left_over = self.pinned.left_over()
        free = self._free_gaps(left_over, is_first=pass_index == 0)
        if pass_index < FULL_PASSES:
            is_decided = np.full(free.shape, True)
        else:
            is_decided = (free < 0) & ~self.pinned.is_pinned & ~self.is_dependent
        is_far = self.inputs.before * free > FAR * geometry.most_variance
        is_near = is_decided & ~is_far

        move = geometry.gap_move(free, left_over)
        kept = geometry.kept(move)
        is_stuck = is_near & (self.inputs.words > 2 * kept.chance)
        is_pushed = is_near & ((kept.gap > move.free) | geometry.has_own_move)
        target = np.where(is_stuck, 0, kept.gap)

        self.sticks = np.where(is_decided, is_stuck, self.sticks)
        self.is_wanted = np.where(is_decided, is_stuck | is_pushed, self.is_wanted)
        self.targets = np.where(is_near, target, self.targets)
        if geometry.reports_meetings:
            self.shares = np.where(is_decided, self._meeting_shares(move, is_near), self.shares)

    def _free_gaps(self, left_over: LeftOver, is_first: bool) -> Array:
        """Each wall's gap, had that wall not acted. At first x is still z, and μ is its linear projection."""
        gaps = self.gaps
        if is_first:
            gaps = gaps + np.einsum("pjk,pk->pj", self.geometry.gram, self.mu)
        without_own_push = self.targets - self.mu * left_over.diagonal
        return np.where(self.pinned.is_pinned, without_own_push, gaps)

    def _meeting_shares(self, move: GapMove, is_near: Array) -> Array:
        """The word that decides whether a wall sticks also decides whether it was met, so one that sticks was met."""
        before = self.inputs.before
        chance = meeting_chance(before, move.free, 1 / move.width)
        is_met = is_near & (self.inputs.words > 2 - 2 * chance)
        return np.where(is_met, meeting_share(before, move.free, move.width), NOT_MET)

    def repin(self, is_first: bool) -> Array:
        """Pin the wanted walls. Returns which paths must be projected, whatever their gaps are."""
        was_pinned = self.pinned.is_pinned.copy()
        self.is_dependent = self.pinned.become(self.is_wanted)
        has_changed = (was_pinned != self.pinned.is_pinned).any(axis=1)
        if is_first:
            # The linear projection served only to decide, and has not moved x.
            self.mu = np.zeros_like(self.mu)
            return has_changed | was_pinned.any(axis=1)
        self.mu = np.where(self.pinned.is_pinned & was_pinned, self.mu, 0)
        return has_changed

    def project(self, has_changed: Array) -> bool:
        """Solve x = z + Σ μⱼ dⱼ((z + x)/2) for the pinned gaps. Returns whether any path moved."""
        geometry = self.geometry
        needs_projection = (self._is_off(ALL) | has_changed) & ~self.is_refused
        paths = np.flatnonzero(needs_projection)
        for round_index in range(MOST_ROUNDS):
            if not paths.size:
                break
            misses = self.targets[paths] - self.gaps[paths]
            self.mu[paths] += self.pinned.times(misses, paths)
            free = self.inputs.free[paths]
            middle = (free + self.x[paths]) / 2
            self.x[paths] = free + geometry.pushes(middle, self.mu[paths], paths)
            self.gaps[paths] = geometry.gaps(self.x[paths], paths)
            # An oblique push must be taken at the middle, which the first round does not know yet.
            if round_index > 0 or not geometry.is_oblique:
                paths = paths[self._is_off(paths)]
        self.is_refused[paths] = True
        return bool(needs_projection.any())

    def _is_off(self, paths: Paths) -> Array:
        """Whether a pinned gap misses its target."""
        is_met = np.abs(self.targets[paths] - self.gaps[paths]) <= self.geometry.miss[paths]
        return (self.pinned.is_pinned[paths] & ~is_met).any(axis=1)

    def results(self) -> list[Array]:
        """The `StepResults`. A step that ends beyond a wall, or that has parted a link, is refused too."""
        geometry = self.geometry
        slack = SLACK * geometry.miss
        is_apart = self.gaps > slack
        is_beyond = ~(self.gaps > -slack)  # or NaN
        is_broken = is_beyond | (is_apart & geometry.is_link)
        is_refused = self.is_refused | is_broken.any(axis=1)
        stays = is_refused[:, None]

        is_on_wall = self.sticks & ~is_apart
        gaps = np.where(is_on_wall, 0, np.maximum(self.gaps, LEAST_GAP))
        start = self.inputs.start + 0 * self.inputs.free  # a free move that is not finite stays so, and is noticed
        if geometry.reports_meetings:
            shares = np.where(stays, NOT_MET, self.shares)
        else:
            shares = np.empty((len(self.x), 0))
        return StepResults.write_arrays(
            self.x.dtype,
            place=np.where(stays, start, self.x),
            gaps=np.where(stays, self.inputs.before, gaps),
            is_refused=is_refused,
            is_singular=self.is_dependent.any(axis=1),
            shares=shares,
        )


def step_among_walls(geometry: Geometry) -> list[Array]:
    """The `StepResults` of one step."""
    wall_count = geometry.gram.shape[1]
    most_passes = MOST_PASSES
    if wall_count == 1:
        most_passes = 1  # no other wall can change its decision

    step = _Step(geometry)
    for pass_index in range(most_passes):
        is_first = pass_index == 0
        step.decide(pass_index)
        has_changed = step.repin(is_first)
        has_moved = step.project(has_changed)
        if not has_moved and not is_first:
            break
    return step.results()
