"""What the bins cover when the user does not say."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gpusticky.backends.binning import has_atom_at_end, walled
from gpusticky.backends.job import Batch, Job
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, Node, state
from gpusticky.model.domain import SIDES, UPPER
from gpusticky.model.model import Model
from gpusticky.model.steps import MAX_STEPS
from gpusticky.solvers.line.law import Law
from gpusticky.solvers.line.mesh import halved

_TAILS = (1e-6, 1e-4, 1e-3, 5e-3, 2e-2)  # the shares that may be left out at each end, best first
_WIDEST = 16  # times the distance between the quartiles
_PILOT_PATHS = 2000
_PILOT_STEPS = 256


def ends_of(model: Model, tree: Node) -> tuple[float, float]:
    """Bounds on an expression. Those of a component are its walls, exactly."""
    for component in model.process.components:
        if tree is component.measured:
            return component.walls[0].place, component.walls[1].place
    low, high = bounds_of(tree, model.process.domain.box)
    return low + 0.0, high + 0.0  # never −0


def atom_place(model: Model, tree: Node, side: int) -> float | None:
    """An expression's value where all its components are on their walls of this side, if they have such.

    The time of a stop has its upper atom at T.
    """
    values = {TIME: model.time}
    if side == UPPER and has_atom_at_end(model.process, tree):
        return float(tree.at(values))
    components = walled(model.process, tree, side)
    for each in components:
        if tree is each.measured:
            return each.walls[side].place
        values |= {each.x: each.walls[side].at, **{each.span.flag(own): float(own == side) for own in SIDES}}
    if components:
        return float(tree.at(values)) + 0.0
    return None


def _round_range(
    quantiles: Callable[[float], tuple[float, float]], floor: float, ceiling: float, fewest: int = 2
) -> list[float]:
    """Round ends that leave out as little as a heavy tail allows. One that is near a bound goes to it.

    The range holds at least `fewest` of the units that it is rounded to.
    """
    lower_quartile, upper_quartile = quantiles(0.25)
    for tail in _TAILS:
        low, high = quantiles(tail)
        if high - low <= _WIDEST * (upper_quartile - lower_quartile):
            break
    if not high - low > 1e-9 * abs(high):
        room = max(abs(high), 1.0) / 2
        low = max(low - room, min(floor, low - room) if floor == ceiling else floor)
        high = high + room
    width = high - low
    unit = 10.0 ** math.floor(math.log10(width / fewest))
    start, end = (float(f"{each:.15g}") for each in (math.floor(low / unit) * unit, math.ceil(high / unit) * unit))
    if floor == ceiling:
        return [start, end]
    return [floor if low - floor < width else start, ceiling if ceiling - end < width else end]


def range_from_law(model: Model, tree: Node, law: Law) -> list[float]:
    x = halved(halved(law.edges))
    mass = np.maximum.accumulate(law.below(x))
    x += model.process.components[0].span.origin

    def quantiles(tail: float) -> tuple[float, float]:
        if not mass[-1] > 1e-100:  # absorbed from the start
            return float(x[0]), float(x[-1])
        first = np.argmax(mass > tail * mass[-1])
        last = np.argmax(mass > (1 - tail) * mass[-1])
        return float(x[max(int(first) - 1, 0)]), float(x[last])

    return _round_range(quantiles, *ends_of(model, tree))


def _pilot(job: Job) -> tuple[Job, Array]:
    """A coarser job, and its rows at T. NumPy in float64 gives every machine the same."""
    process = job.model.process
    tries = [_PILOT_STEPS, 16 * _PILOT_STEPS, job.steps]
    if process.particles:  # NumPy is slow with them, and the range needs no small bias
        tries = [min(max(round(job.model.time / (0.02 * process.particles.diffusion_time)), 1), 400), job.steps]
    for steps in tries:
        coarse = replace(job, steps=min(job.steps, 16 if process.is_endless and not process.particles else steps))
        batch = Batch(coarse, 0, 64 if process.particles else _PILOT_PATHS)
        rows = NumpySampler().walk(
            batch, None, 0, min(coarse.stops[-1], 20_000 if process.is_endless else MAX_STEPS), threading.Event()
        )
        if np.isfinite(rows).all():
            break
    NumpySampler().require_finite(batch, rows, threading.Event())
    return coarse, rows


def range_from_pilot(job: Job, trees: Sequence[Node]) -> list[float]:
    model = job.model
    (coarse, rows) = _pilot(job)
    values = {TIME: np.array(model.time), **{state(index): row for index, row in enumerate(rows)}}
    for component, x in zip(model.process.components, rows, strict=False):
        values |= {wall.flag: 1.0 * (x == wall.at) for wall in component.walls}
    ends = []
    for tree in trees:
        found = (
            coarse.scheme.outcome(tree, coarse.scheme.sticking_word) if coarse.scheme.has_exact_contacts else tree
        ).at(values)
        found = found[np.isfinite(found)]
        spread = found[
            ~np.isin(found, [place for side in SIDES if (place := atom_place(model, tree, side)) is not None])
        ]
        ends += _round_range(
            _quantiles_of(spread if spread.size > 10 else np.append(found, [] if found.size else 0)),
            *ends_of(model, tree),
            fewest=10 if model.process.surfaces else 2,  # a wall ends the law sharply
        )
    return ends


def _quantiles_of(sample: Array) -> Callable[[float], tuple[float, float]]:
    def quantiles(tail: float) -> tuple[float, float]:
        low, high = np.quantile(sample, [tail, 1 - tail]).tolist()
        # The run has far more paths than the pilot, and they go further.
        more = 0.1 * (high - low) * (tail < 1 / sample.size)
        return low - more, high + more

    return quantiles
