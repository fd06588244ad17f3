"""Steps that are short only near the features that need that.

A rule may say where its limit on the step holds. Let d be a path's distance from there, with each component in units of
its σ, so that d² is a time. A feature that needs the step h₀ then allows

    √h = √h₀ + d/2.

A step's width is σ√h, so it takes two widths to get to the feature, and no step passes over it. Each path takes the
least of these, and at most the ladder's own step. A finer rung divides them all. Where the drift has the speed v, in
units of σ, h is also at most h₀ + d/2v, so that it carries a path only half way there.

The edge of a window has no size, and beside it the error falls only as √h₀. So there h₀ is divided twice over.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gpusticky.accuracy.findings import Evidence, Finding, Spots, Zone, size_quantile
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, Node, apply, total

_GROWTH = 0.5  # of √h with the distance
_DRIFT_SHARE = 0.5  # of the distance: the most that the drift may carry a path in one step
_SIGMA_QUANTILE = 0.9  # over the pilot's states
_MOST_SPOTS = 4  # in one set of components, since each costs a square root at every step
_COVERED = 1.5  # a spot is left out if the others allow at most so many times its own √h


@dataclass(frozen=True)
class LocalSteps:
    zones: tuple[Zone, ...]
    speed: float  # of the drift, in σ for each unit of time

    @property
    def shortest(self) -> float:
        """The step at the narrowest feature, on the coarsest rung."""
        return min(zone.longest_step for zone in self.zones)

    def factor(self, longest: float, division: float) -> Node:
        """ρ, for a rung whose steps are `division` times shorter than the coarsest's, which has the step `longest`.

        Every rung's tree has the same form, so that they share one kernel.
        """
        factors = [ONE]
        for zone in self.zones:
            own_step = zone.longest_step
            if zone.has_no_size:
                own_step /= division
            root = apply("+", math.sqrt(own_step / longest), apply("*", _GROWTH / math.sqrt(longest), zone.distance))
            factors.append(root * root)
            if self.speed**2 * longest > (_DRIFT_SHARE / _GROWTH) ** 2:
                by_drift = apply("*", _DRIFT_SHARE / self.speed / longest, zone.distance)
                factors.append(apply("+", own_step / longest, by_drift))
        return reduce(lambda least, factor: apply("min", least, factor), factors)


def usual_sigmas(evidence: Evidence) -> dict[Node, float]:
    """By component."""
    components = evidence.process.components
    return {component.x: size_quantile(evidence.sigmas[component.x.index], _SIGMA_QUANTILE) for component in components}


def plan_local_steps(
    evidence: Evidence, findings: Sequence[Finding], longest: float
) -> tuple[LocalSteps, list[Finding]]:
    """The zones that need a step below `longest`, and the limits that are left to hold everywhere."""
    sigmas = usual_sigmas(evidence)
    zones: list[Zone] = []
    everywhere = []
    by_axes: dict[tuple[tuple[Node, ...], float | None], list[Finding]] = {}
    for finding in findings:
        place = finding.place
        if isinstance(place, Zone):
            zones.append(place)
        elif place and all(sigmas[axis] for axis in place.axes):
            by_axes.setdefault((place.axes, place.sigma), []).append(finding)
        else:
            everywhere.append(finding)

    for (axes, sigma), group in by_axes.items():
        covering, left = _cover([sigma or sigmas[axis] for axis in axes], group, longest)
        zones += covering
        everywhere += left
    needed = tuple(zone for zone in zones if zone.longest_step < longest or zone.has_no_size)
    return LocalSteps(needed, _speed(evidence, sigmas)), everywhere


def _speed(evidence: Evidence, sigmas: dict[Node, float]) -> float:
    speeds = [0.0]
    for x, sigma in sigmas.items():
        if sigma:
            speeds.append(size_quantile(evidence.drifts[x.index], _SIGMA_QUANTILE) / sigma)
    return max(speeds)


def _cover(sigmas: Sequence[float], findings: Sequence[Finding], longest: float) -> tuple[list[Zone], list[Finding]]:
    """A few of the findings' spots, tightest first, that serve the others too. Any that they miss limits every step."""
    groups = [finding.place for finding in findings if isinstance(finding.place, Spots)]
    axes = groups[0].axes
    points = np.concatenate([group.points for group in groups]) / sigmas
    roots = np.sqrt(np.concatenate([group.longest_steps for group in groups]))
    owners = np.repeat(np.arange(len(groups)), [len(group.points) for group in groups])

    zones: list[Zone] = []
    allowed = np.full(roots.size, math.sqrt(longest))
    is_edge = np.array([groups[owner].has_no_size for owner in owners], bool)
    # A spot is open while no zone serves it. An edge needs one of its own.
    is_open = is_edge | (allowed > _COVERED * roots)
    while is_open.any() and len(zones) < _MOST_SPOTS:
        spot = int(np.argmin(np.where(is_open, roots, np.inf)))
        zones.append(Zone(_distance(axes, sigmas, points[spot]), float(roots[spot] ** 2), bool(is_edge[spot])))
        distances = np.linalg.norm(points - points[spot], axis=1)
        allowed = np.minimum(allowed, roots[spot] + _GROWTH * distances)
        is_open &= is_edge | (allowed > _COVERED * roots)
        is_open[spot] = False

    if not is_open.any():
        return zones, []
    spot = int(np.argmin(np.where(is_open, roots, np.inf)))
    return zones, [Finding(findings[owners[spot]].cause, float(roots[spot] ** 2))]


def _distance(axes: Sequence[Node], sigmas: Sequence[float], point: Array) -> Node:
    """To a point that is in units of σ already."""
    parts = []
    for axis, sigma, centre in zip(axes, sigmas, point.tolist(), strict=True):
        parts.append(apply("-", apply("*", axis, 1 / sigma), centre))
    if len(parts) == 1:
        return apply("abs", parts[0])
    return apply("sqrt", total(part * part for part in parts))
