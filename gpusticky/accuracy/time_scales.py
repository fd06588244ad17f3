"""The times that steps must end on: where a coefficient switches, and as many more as its narrow features need.

Such a time is a knot. The thresholds here trade the number of knots against how closely steps follow a coefficient.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusticky.accuracy.findings import Unmet
from gpusticky.expressions.features import jumps_in, sudden_times
from gpusticky.expressions.lookup import Lookup
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, walk
from gpusticky.model.model import Model
from gpusticky.model.process import Process
from gpusticky.model.starts import starting_points
from gpusticky.model.stops import crossings_of
from gpusticky.model.time_grid import TimeGrid

_LIFETIMES = 64  # the horizon, in units of the model's time, where paths run until they stop
_STARTS = 2  # at which a part that also rests on the state is taken
_SAMPLES = 2**15  # from 0 to the horizon
_SAMPLES_PER_KNOT = 4  # with fewer, the samples cannot be trusted to show every feature
_MOST_KNOTS = 2**18
_CLOSE = 1e-11  # of the horizon: knots closer than this are one
_SHORTEST = 1e3  # times that: a stretch that is not halved again
_LEAST_JUMP = 1e-4  # of a part's range
_SHORT_TABLE = 64  # rows. The corners of a longer one are many and slight, so only those that stray become knots.
_MISFIT = 0.3  # of a curve's range: how far it may stray from its chord over the longest step
_SINGULAR_START = 1 / 64  # of the horizon: the first values of a part that is infinite at 0, which are passed over
_NO_NEW_SHAPE = ("+", "-", "neg", "*", "t", "const")  # these have no narrow feature unless an argument has one

# A narrow peak lies about a zero of something inside it, so samples close in on each such time.
_MOST_PEAKS = 512
_BESIDE_PEAK = np.geomspace(1e-9, 1e-4, 24)  # of the horizon

# At a cusp a wall's place goes as a power p of the time from there, with p between 0.1 and 0.9.
_MOST_CUSPS = 64
_NEAR_CUSP = 1e-8  # of T
_FARTHER = 16  # times that, where the change is 16^p times as large
_LEAST_POWER = 0.1
_MOST_POWER = 0.9
_ROUNDING = 1e-10  # a relative change below this is none
_TOWARD_CUSP = np.append(0, 3.0 ** -np.arange(1, 12))  # of T: the distances of the knots

_TOO_FAST = (
    "a coefficient switches or swings too often in time for the steps to follow it. Shorten --time, or replace the "
    "fast part by its mean"
)

State = dict[Node, float]  # a value of every leaf but the time


class TimeScales(NamedTuple):
    switches: Array  # where something jumps, or a question is asked
    curves: Array  # for each part that rests on time, its values at `times`, over its range
    times: Array


def scan_time(model: Model, asked: Sequence[float]) -> TimeScales:
    """`asked` are the times of the outcomes. They are knots too, unless paths run until they stop."""
    horizon = model.time
    if model.process.is_endless:
        horizon *= _LIFETIMES
        asked = ()
    required = np.array([0.0, *asked, horizon])
    if model.question.average_from is not None:
        required = np.append(required, model.question.average_from)

    trees = _trees_in_time(model)
    if not trees:
        return TimeScales(np.unique(required), np.empty((0, 0)), np.empty(0))

    starts = _some_starts(model.process)
    parts = _curved_parts(trees, starts)
    samples = _uneven_times(horizon)
    candidates = _sudden_times(trees, parts, samples)
    tables = _tables_in_time(trees)
    if candidates.size > _SAMPLES / _SAMPLES_PER_KNOT and not tables:
        raise Unmet(_TOO_FAST)

    breaks = _true_jumps(trees, candidates, horizon)
    for table, rows in tables.items():
        if rows <= _SHORT_TABLE:
            breaks = np.append(breaks, sudden_times(table, samples))
    switches = _with_knots(required, breaks, horizon)
    possible_cusps = np.append(candidates[:_MOST_CUSPS], [0, horizon])
    switches = _with_knots(switches, _toward_cusps(model, possible_cusps, starts), horizon)

    offsets = horizon * np.concatenate([-_BESIDE_PEAK, _BESIDE_PEAK])
    beside_peaks = candidates[:_MOST_PEAKS, None] + offsets
    times = np.union1d(samples, np.clip(np.append(beside_peaks, candidates), 0, horizon))
    curves = [_over_range(part(0.0, times), times, horizon) for part in parts]
    return TimeScales(switches, np.array(curves).reshape(-1, times.size), times)


def _trees_in_time(model: Model) -> list[Node]:
    """The expressions that every step evaluates, and that rest on time."""
    question = model.question
    trees = [*model.process.coefficients, question.running, question.discount, model.process.stop or ZERO]
    if question.average_from is not None:
        trees += question.observables
    return [tree for tree in trees if TIME in tree.leaves]


def _some_starts(process: Process) -> list[State]:
    points = starting_points(process, _STARTS)
    starts = []
    for index in range(min(points[TIME].size, _STARTS)):
        starts.append({leaf: float(values[index]) for leaf, values in points.items() if leaf is not TIME})
    return starts


def _curved_parts(trees: Sequence[Node], starts: Sequence[State]) -> list[Node]:
    """The parts that may have a feature of their own in time, as functions of the time alone."""
    # A jump that moves with the state is blurred by the noise.
    blurred = set()
    for tree in trees:
        blurred.update([jump for jump in jumps_in(tree) if jump.leaves != {TIME}])

    parts = set()
    for part in walk(trees):
        if TIME in part.leaves and part.op not in _NO_NEW_SHAPE and blurred.isdisjoint(walk([part])):
            parts.update([substituted(part, start) for start in starts])
    return list(parts)


def _uneven_times(horizon: float) -> Array:
    """The k-th is moved by k² times the golden ratio, modulo 1, so that no period can hide between them."""
    counts = np.arange(_SAMPLES)
    jitter = counts**2 * (math.sqrt(5) - 1) / 2 % 1
    times = (counts + jitter) / _SAMPLES * horizon
    return np.union1d(times, [0, horizon])


def _sudden_times(trees: Sequence[Node], parts: Sequence[Node], samples: Array) -> Array:
    """The times at which a tree or a part may jump, bend or peak."""
    within_trees = set(walk(trees))
    searched = list(trees) + [part for part in parts if part not in within_trees]
    found = [sudden_times(tree, samples) for tree in searched]
    return np.unique(np.concatenate(found))


def _tables_in_time(trees: Sequence[Node]) -> dict[Node, int]:
    """Each with its number of rows."""
    tables = {}
    for node in walk(trees):
        if isinstance(node.routine, Lookup) and node.leaves == {TIME}:
            tables[node] = node.routine.points.x.size
    return tables


def _true_jumps(trees: Sequence[Node], candidates: Array, horizon: float) -> Array:
    """Those of the candidates at which a part that rests on time alone really jumps."""
    if not candidates.size:
        return candidates
    instant = _CLOSE * horizon / 2
    is_jump = np.zeros(candidates.size, bool)
    for tree in trees:
        for part in jumps_in(tree):
            if part.leaves != {TIME}:
                continue
            before = part(0.0, candidates - instant)
            after = part(0.0, candidates + instant)
            whole_range = np.ptp(np.nan_to_num(np.append(before, after)))
            is_jump |= np.abs(after - before) > _LEAST_JUMP * whole_range
    return candidates[is_jump]


def _toward_cusps(model: Model, candidates: Array, starts: Sequence[State]) -> Array:
    """Knots that close in on each time at which a wall or a stop moves infinitely fast, as √t does at 0.

    Over a step that starts there, it strays from its chord by as much as a path moves, however short that step is.
    """
    process = model.process
    surfaces = process.surfaces + [crossing.surface for crossing in crossings_of(process)]
    motions = set()
    for surface in surfaces:
        motions.update([substituted(surface.inside, start) for start in starts])

    knots = np.empty(0)
    for motion in motions:
        if TIME not in motion.leaves:
            continue
        for direction in (-model.time, model.time):
            at = motion(0.0, candidates)
            near_change = motion(0.0, candidates + direction * _NEAR_CUSP) - at
            far_change = motion(0.0, candidates + direction * (_FARTHER * _NEAR_CUSP)) - at
            growth = np.abs(far_change / near_change)
            moves = np.abs(near_change) > _ROUNDING * np.abs(at)
            is_cusp = moves & (growth > _FARTHER**_LEAST_POWER) & (growth < _FARTHER**_MOST_POWER)
            knots = np.append(knots, candidates[is_cusp, None] + direction * _TOWARD_CUSP)
    return knots


def _with_knots(knots: Array, more: Array, horizon: float) -> Array:
    """`knots`, and those of `more` that lie clear of them and of each other."""
    least_gap = _CLOSE * horizon
    knots = np.unique(knots)
    more = np.unique(more[(more > 0) & (more < horizon)])
    more = more[np.diff(more, prepend=0) > least_gap]
    following = np.clip(np.searchsorted(knots, more), 1, knots.size - 1)
    gaps = np.minimum(more - knots[following - 1], np.abs(knots[following] - more))
    return np.union1d(knots, more[gaps > least_gap])


def _over_range(values: Array, times: Array, horizon: float) -> Array:
    """A part that is infinite at the start is averaged over each step, so its first values are passed over."""
    if not np.isfinite(values[0]):
        early = _SINGULAR_START * horizon
        values = np.where(times < early, np.interp(early, times, values), values)
    values = np.nan_to_num(values, posinf=0, neginf=0)
    return values / (np.ptp(values) or 1.0)


def time_grid(scales: TimeScales, steps: int, time: float) -> TimeGrid | None:
    """For a longest step of `time / steps`. None if equal steps end on every knot."""
    knots = _knots_for(scales, time / steps)
    in_steps = knots / time * steps
    if np.allclose(in_steps, np.round(in_steps), rtol=0, atol=1e-9):
        return None
    return TimeGrid.through(knots, steps, time)


def has_knots(scales: TimeScales, h: float, model: Model) -> bool:
    """Whether steps of h must end on some time between 0 and T. A mean over time weighs each step, and needs none."""
    inner = _knots_for(scales, h)[1:-1]
    return bool(np.any(inner != model.question.average_from))


def _knots_for(scales: TimeScales, h: float) -> Array:
    """The switches, and more knots wherever a step of h would stray too far from some curve."""
    if not scales.curves.size:
        return scales.switches

    # Equal steps from each switch to the next. One that is too long only by rounding is not split.
    counts = np.maximum(np.ceil(np.diff(scales.switches) / h - 1e-7), 1).astype(int)
    steps_to_switch = np.append(0, np.cumsum(counts))
    even_edges = np.interp(np.arange(counts.sum() + 1), steps_to_switch, scales.switches)

    most_added = min(_MOST_KNOTS, scales.times.size / _SAMPLES_PER_KNOT)
    edges = even_edges
    strays = _strays(scales, edges)
    if not strays.any():
        return scales.switches
    while strays.any():
        middles = edges[:-1] + np.diff(edges) / 2
        edges = np.union1d(edges, middles[strays])
        if edges.size - even_edges.size > most_added:
            raise Unmet(_TOO_FAST)
        strays = _strays(scales, edges)
    return edges


def _strays(scales: TimeScales, edges: Array) -> Array:
    """For each stretch between edges, whether a curve strays from the chord between its first and last samples."""
    times = scales.times
    curves = scales.curves
    margin = _CLOSE * edges[-1]

    # For each sample: its stretch, and the first and last samples of that.
    stretch = np.clip(np.searchsorted(edges, times) - 1, 0, edges.size - 2)
    first = np.searchsorted(times, edges[:-1] + margin)[stretch]
    last = np.searchsorted(times, edges[1:] - margin)[stretch] - 1
    index = np.arange(times.size)
    is_between = (first < index) & (index < last)
    first = first[is_between]
    last = last[is_between]

    share = (times[is_between] - times[first]) / (times[last] - times[first])
    chords = curves[:, first] * (1 - share) + curves[:, last] * share
    misfit = np.abs(curves[:, is_between] - chords).max(axis=0)

    strays = np.zeros(edges.size - 1, bool)
    strays[stretch[is_between][misfit > _MISFIT]] = True
    return strays & (np.diff(edges) > _SHORTEST * margin)
