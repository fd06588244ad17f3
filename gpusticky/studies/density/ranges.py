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
_FEWEST_UNITS = 2  # a range is rounded to a power of ten that it holds at least so many times
_FEWEST_UNITS_WITH_SURFACES = 10  # a wall ends the law sharply, so loose rounding would leave empty bins

# The pilot runs in NumPy before every run, so its sizes trade its time against how well the range fits.
_PILOT_PATHS = 2000
_PILOT_STEPS = (256, 4096)  # tried in turn until the paths stay finite, and then the run's own
_ENDLESS_STEPS = 16  # for each `Process.time`, where paths run until they stop
_MOST_ENDLESS_STEPS = 20_000
_PARTICLE_PATHS = 64
_PARTICLE_STEP = 0.02  # in diffusion times
_MOST_PARTICLE_STEPS = 400
_FEWEST_OFF_ATOMS = 10  # with no more pilot paths off the atoms, the atoms set the range too
_BEYOND_THE_PILOT = 0.1  # of its range: the run has far more paths than the pilot, and they go further

# From a share q to the quantiles at q and 1 − q.
Quantiles = Callable[[float], tuple[float, float]]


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
    if not components:
        return None
    for component in components:
        wall = component.walls[side]
        if tree is component.measured:
            return wall.place
        values[component.x] = wall.at
        for end in component.walls:
            values[end.flag] = float(end is wall)
    return float(tree.at(values)) + 0.0  # never −0


def _bulk(quantiles: Quantiles) -> tuple[float, float]:
    """The range that leaves out as little as a heavy tail allows."""
    lower_quartile, upper_quartile = quantiles(0.25)
    for tail in _TAILS:
        low, high = quantiles(tail)
        if high - low <= _WIDEST * (upper_quartile - lower_quartile):
            break
    return low, high


def _tidy(value: float) -> float:
    """0.3 for 0.30000000000000004."""
    return float(f"{value:.15g}")


def _round_range(quantiles: Quantiles, floor: float, ceiling: float, fewest_units: int) -> list[float]:
    """Round ends for the bulk of a law that lies from `floor` to `ceiling`. An end near either one goes to it."""
    low, high = _bulk(quantiles)
    is_constant = floor == ceiling
    has_width = high - low > 1e-9 * abs(high)
    if not has_width:
        room = max(abs(high), 1.0) / 2
        low -= room
        high += room
        if not is_constant:
            low = max(low, floor)

    width = high - low
    unit = 10.0 ** math.floor(math.log10(width / fewest_units))
    start = _tidy(math.floor(low / unit) * unit)
    end = _tidy(math.ceil(high / unit) * unit)
    if is_constant:
        return [start, end]

    if low - floor < width:
        start = floor
    if ceiling - end < width:
        end = ceiling
    return [start, end]


def range_from_law(model: Model, tree: Node, law: Law) -> list[float]:
    x = halved(halved(law.edges))
    mass_below = np.maximum.accumulate(law.below(x))
    total = mass_below[-1]
    x += model.process.components[0].span.origin

    def quantiles(tail: float) -> tuple[float, float]:
        if not total > 1e-100:  # absorbed from the start
            return float(x[0]), float(x[-1])
        first = int(np.argmax(mass_below > tail * total))
        last = int(np.argmax(mass_below > (1 - tail) * total))
        return float(x[max(first - 1, 0)]), float(x[last])

    floor, ceiling = ends_of(model, tree)
    return _round_range(quantiles, floor, ceiling, _FEWEST_UNITS)


def _pilot_step_counts(job: Job) -> list[int]:
    """The counts to try in turn."""
    process = job.model.process
    if process.particles:  # NumPy is slow with them, and the range needs no small bias
        steps = round(job.model.time / (_PARTICLE_STEP * process.particles.diffusion_time))
        return [min(max(steps, 1), _MOST_PARTICLE_STEPS), job.steps]
    if process.is_endless:
        return [_ENDLESS_STEPS]
    return [*_PILOT_STEPS, job.steps]


def _pilot(job: Job) -> tuple[Job, Array]:
    """A coarser job, and its rows at T. NumPy in float64 gives every machine the same."""
    process = job.model.process
    paths = _PILOT_PATHS
    if process.particles:
        paths = _PARTICLE_PATHS
    most_steps = MAX_STEPS
    if process.is_endless:
        most_steps = _MOST_ENDLESS_STEPS

    never = threading.Event()
    for steps in _pilot_step_counts(job):
        coarse = replace(job, steps=min(job.steps, steps))
        batch = Batch(coarse, 0, paths)
        rows = NumpySampler().walk(batch, None, 0, min(coarse.readouts[-1], most_steps), never)
        if np.isfinite(rows).all():
            break
    NumpySampler().require_finite(batch, rows, never)
    return coarse, rows


def _leaves_at_end(model: Model, rows: Array) -> dict[Node, Array]:
    leaves = {TIME: np.array(model.time)}
    for index, row in enumerate(rows):
        leaves[state(index)] = row
    for component, x in zip(model.process.components, rows, strict=False):
        for wall in component.walls:
            leaves[wall.flag] = 1.0 * (x == wall.at)
    return leaves


def _off_the_atoms(model: Model, tree: Node, values: Array) -> Array:
    """Those of an expression's values that its bins should cover. There is always at least one."""
    values = values[np.isfinite(values)]
    if not values.size:
        return np.zeros(1)
    places = [atom_place(model, tree, side) for side in SIDES]
    atoms = [place for place in places if place is not None]
    spread = values[~np.isin(values, atoms)]
    if spread.size > _FEWEST_OFF_ATOMS:
        return spread
    return values


def range_from_pilot(job: Job, trees: Sequence[Node]) -> list[float]:
    """The low and the high end of each expression in turn."""
    model = job.model
    coarse, rows = _pilot(job)
    scheme = coarse.scheme
    leaves = _leaves_at_end(model, rows)
    fewest_units = _FEWEST_UNITS
    if model.process.surfaces:
        fewest_units = _FEWEST_UNITS_WITH_SURFACES

    ends = []
    for tree in trees:
        outcome = tree
        if scheme.has_exact_contacts:
            outcome = scheme.outcome(tree, scheme.sticking_word)
        sample = _off_the_atoms(model, tree, outcome.at(leaves))
        floor, ceiling = ends_of(model, tree)
        ends += _round_range(_quantiles_of(sample), floor, ceiling, fewest_units)
    return ends


def _quantiles_of(sample: Array) -> Quantiles:
    def quantiles(tail: float) -> tuple[float, float]:
        low, high = np.quantile(sample, [tail, 1 - tail]).tolist()
        if tail >= 1 / sample.size:
            return low, high
        margin = _BEYOND_THE_PILOT * (high - low)
        return low - margin, high + margin

    return quantiles
