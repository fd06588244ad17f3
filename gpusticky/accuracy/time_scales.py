"""The times that steps must end on: where a coefficient switches, and as many more as its narrow features need."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.features import jumps_in, sudden_times
from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, walk
from gpusticky.model.geometry import Points
from gpusticky.model.model import Model
from gpusticky.model.stops import crossings_of

_SAMPLES = 2**15
_MISFIT = 0.3  # of a curve's range: how far it may stray from its chord over the longest step
_MOST_KNOTS = 2**18
_CLOSE = 1e-11  # of the horizon: knots closer than this are one
_STRAIGHT = ("+", "-", "neg", "t", "const")


class TooFast(Exception):
    """A coefficient changes too often for steps to follow."""


class TimeScales(NamedTuple):
    switches: Array  # where something jumps, or a question is asked
    curves: Array  # for each part that rests on time, its values at `times`, over its range
    times: Array


def _trees(model: Model) -> list[Node]:
    question = model.question
    process = model.process
    if question.average_from is not None:
        averaged = question.observables
    else:
        averaged = ()
    return [
        tree
        for tree in (*process.coefficients, question.running, question.discount, process.stop or ZERO, *averaged)
        if TIME in tree.leaves
    ]


def _distinct(times: Array, kept: Array, horizon: float) -> Array:
    """`kept`, and those of `times` that lie clear of them and of each other."""
    times = np.unique(times[(times > 0) & (times < horizon)])
    kept = np.unique(kept)
    times = times[np.diff(times, prepend=0) > _CLOSE * horizon]
    after = np.clip(np.searchsorted(kept, times), 1, kept.size - 1)
    return np.union1d(kept, times[np.minimum(times - kept[after - 1], np.abs(kept[after] - times)) > _CLOSE * horizon])


def _switching(jumps: Sequence[Node], candidates: Array, horizon: float) -> Array:
    """Those of the candidates at which one of these parts really jumps."""
    if not candidates.size:
        return candidates
    found = np.zeros(candidates.size, bool)
    for part in jumps:
        before, after = (part(0.0, candidates + side * _CLOSE * horizon / 2) for side in (-1, 1))
        found |= np.abs(after - before) > 1e-4 * np.ptp(np.nan_to_num(np.append(before, after)))
    return candidates[found]


def _toward_cusps(model: Model, candidates: Array, fixed: Sequence[dict[Node, float]]) -> Array:
    """Knots that close in on each time at which a wall or a stop moves infinitely fast, as √t does at 0.

    Over a step that starts there, it strays from its chord by as much as a path moves, however short that step is.
    """
    process = model.process
    knots = [np.empty(0)]
    surfaces = [*process.surfaces, *(each.surface for each in crossings_of(process))]
    for tree in {substituted(each.inside, values) for each in surfaces for values in fixed}:
        for side in (-1, 1) if TIME in tree.leaves else ():
            at, near, far = (tree(0.0, candidates + side * model.time * share) for share in (0, 1e-8, 16e-8))
            # Like a power of the time from there that is between 0.1 and 0.9.
            growth = np.abs((far - at) / (near - at))
            cusps = candidates[(np.abs(near - at) > 1e-10 * np.abs(at)) & (growth > 16**0.1) & (growth < 16**0.9)]
            knots.append((cusps[:, None] + side * model.time * np.append(0, 3.0 ** -np.arange(1, 12))).ravel())
    return np.concatenate(knots)


def scan_time(model: Model, asked: Sequence[float], horizon: float, points: Points) -> TimeScales:
    """`asked` are times that must be knots. A part that also rests on the state is taken at a few of `points`."""
    trees = _trees(model)
    kept = np.array([0.0, *asked, horizon])
    if (start := model.question.average_from) is not None:
        kept = np.append(kept, start)
    if not trees:
        return TimeScales(np.unique(kept), np.empty((0, 0)), np.empty(0))
    # Unevenly spaced, so that no period can hide between them.
    grid = np.append(
        0, (np.arange(_SAMPLES) + np.arange(_SAMPLES) ** 2 * (math.sqrt(5) - 1) / 2 % 1) / _SAMPLES * horizon
    )
    grid = np.unique(np.append(grid, horizon))
    fixed = [
        {leaf: float(values[k]) for leaf, values in points.items() if leaf is not TIME}
        for k in range(min(points[TIME].size, 2))
    ]
    jumps = [part for tree in trees for part in jumps_in(tree)]
    own_jumps = [part for part in jumps if part.leaves == {TIME}]
    # A jump that moves with the state is blurred by the noise.
    blurred = {part for part in jumps if part.leaves != {TIME}}
    mixed = [
        part
        for part in walk(trees)
        if TIME in part.leaves and part.op not in (*_STRAIGHT, "*") and blurred.isdisjoint(walk([part]))
    ]
    parts = list({substituted(part, values) for part in mixed for values in fixed})
    candidates = np.unique(
        np.concatenate(
            [
                [],
                *(
                    sudden_times(tree, grid)
                    for tree in [*trees, *(part for part in parts if part not in set(walk(trees)))]
                ),
            ]
        )
    )
    tables = {
        node: node.routine.points for node in walk(trees) if isinstance(node.routine, Lookup) and node.leaves == {TIME}
    }
    # The corners of a long table are many and slight. Only those that stray from a chord become knots.
    corners = np.concatenate([[], *(sudden_times(node, grid) for node, table in tables.items() if table.x.size <= 64)])
    if candidates.size > _SAMPLES / 4 and not tables:
        raise TooFast
    switches = _distinct(np.append(_switching(own_jumps, candidates, horizon), corners), kept, horizon)
    switches = _distinct(_toward_cusps(model, np.append(candidates[:64], [0, horizon]), fixed), switches, horizon)
    # A narrow peak lies about a zero of something inside it.
    beside = candidates[:512, None] + horizon * np.outer([-1, 1], np.geomspace(1e-9, 1e-4, 24)).ravel()
    times = np.union1d(grid, np.clip(np.append(beside, candidates), 0, horizon))
    return TimeScales(
        switches,
        np.array([_over_range(part(0.0, times), times, horizon) for part in parts]).reshape(-1, times.size),
        times,
    )


def _over_range(values: Array, times: Array, horizon: float) -> Array:
    """A part that is infinite at the start is averaged over each step, so its first values are passed over."""
    if not np.isfinite(values[0]):
        values = np.where(times < horizon / 64, np.interp(horizon / 64, times, values), values)
    values = np.nan_to_num(values, posinf=0, neginf=0)
    return values / (np.ptp(values) or 1.0)


def knots_for(scales: TimeScales, h: float) -> Array:
    """The switches, and more knots wherever a step of h would stray too far from some curve."""
    knots = scales.switches
    times = scales.times
    if not scales.curves.size:
        return knots
    counts = np.maximum(np.ceil(np.diff(knots) / h - 1e-7), 1).astype(int)
    edges = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), knots)
    even = edges.size
    while (rough := _strays(scales, edges)).any():
        edges = np.union1d(edges, (edges[:-1] + np.diff(edges) / 2)[rough])
        if edges.size - even > min(_MOST_KNOTS, times.size / 4):
            raise TooFast
    if edges.size == even:
        return knots
    return edges


def _strays(scales: TimeScales, edges: Array) -> Array:
    """For each stretch, whether a curve strays from the chord between its first and last samples there."""
    margin = _CLOSE * edges[-1]
    first = np.searchsorted(scales.times, edges[:-1] + margin)
    last = np.searchsorted(scales.times, edges[1:] - margin) - 1
    owner = np.clip(np.searchsorted(edges, scales.times) - 1, 0, edges.size - 2)
    inside = np.flatnonzero((np.arange(owner.size) > first[owner]) & (np.arange(owner.size) < last[owner]))
    a = first[owner[inside]]
    b = last[owner[inside]]
    share = (scales.times[inside] - scales.times[a]) / (scales.times[b] - scales.times[a])
    curves = scales.curves
    misfit = np.abs(curves[:, inside] - curves[:, a] * (1 - share) - curves[:, b] * share).max(axis=0)
    return (np.bincount(owner[inside], misfit > _MISFIT, edges.size - 1) > 0) & (np.diff(edges) > 1e3 * margin)
