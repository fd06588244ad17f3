"""Whether a scheme is defined at a step size. One component is checked on a grid, and a system as its paths run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.features import roots
from gpusticky.expressions.numbers import round_up
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME
from gpusticky.model.bends import sharpest_bends
from gpusticky.model.model import Model
from gpusticky.model.process import Process
from gpusticky.model.scalar.checks import ScalarModel, spread_over
from gpusticky.model.steps import MAX_STEPS, size_of
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.registry import SCHEMES

_UNREACHED = math.exp(-39)  # an importance of 1e-17, which is below the rounding of float64

# Grids. More points find narrower faults, and make each check slower.
_POINTS = 513  # across the stretch that paths reach, and again beside each wall
_WIDTHS_BESIDE_A_WALL = 2  # of a step: how far from the wall that second grid goes
_MOST_SUDDEN_TIMES = 32
_BESIDE_AN_EDGE = 1e-12  # relative: the rule changes at a layer's edge, so a point is tried on each side

_MOST_WIDENINGS = 100  # a stretch that still grows after so many is taken to grow without end
_SAME_END = 1e-9  # relative: less growth than this is none

# Of d²/D. Over this time the gap of a pair, whose variance is 4Dh, moves by about its distance d.
_LONGEST_PARTICLE_STEP = 1 / 4

_WORDS_IN_A_BLOCK = 4
_BLOCKS = 2**32 - 256  # what the generator's counter can number, less those at its top for a start and an outcome


class Scope(Enum):
    EVERYWHERE = "the whole domain"
    REACHED = "where paths can get"


class Stretch(NamedTuple):
    low: float
    high: float


class Fault(NamedTuple):
    reason: str
    advice: str = ""  # a way out besides a smaller step


def step_times(scheme: Scheme, scalar: ScalarModel) -> Array:
    """Starts of steps that stand for all of them."""
    if not scalar.is_moving:
        return np.zeros(1)
    usual = scalar.times / scheme.h
    sudden = scalar.sudden_times[:_MOST_SUDDEN_TIMES] / scheme.h
    steps = np.concatenate([usual, sudden, sudden + 1, [0, scheme.steps]])
    whole_steps = np.clip(np.floor(steps), 0, scheme.steps - 1)
    return np.unique(whole_steps) * scheme.h


@np.errstate(all="ignore")
def extent(scheme: Scheme, scalar: ScalarModel) -> Stretch:
    """The stretch that the scheme can reach. An end is infinite if steps overshoot by more each time.

    A step that overshoots is folded back or flung across, and may land far from where the process itself goes. So the
    process's own range is widened until no such step leaves it.
    """
    times = step_times(scheme, scalar)
    floor, ceiling = scalar.ends
    has_two_walls = math.isfinite(floor) and math.isfinite(ceiling)
    low = scalar.path_range.low
    high = scalar.path_range.high
    for _ in range(_MOST_WIDENINGS):
        landed = _overshoots(scheme, scalar, Stretch(low, high), times)
        slack = _SAME_END * max(abs(low), abs(high))
        has_grown = landed.low < low - slack or landed.high > high + slack
        if not has_grown:
            return Stretch(low, high)
        low = max(float(min(landed.low, low)), floor)
        high = min(float(max(landed.high, high)), ceiling)
        if has_two_walls and high == ceiling:
            return Stretch(low, high)
    return Stretch(floor, ceiling)


def _overshoots(scheme: Scheme, scalar: ScalarModel, stretch: Stretch, times: Array) -> Stretch:
    """How far the steps from a stretch land, if they overshoot. The origin is the lower wall, or else the upper."""
    (local,) = scheme.step_coefficients
    floor, ceiling = scalar.ends
    low, high = stretch
    x = np.linspace(low, high, _POINTS)
    w = scheme.stride * local.width(x, times[:, None])
    d = local.shift(x, times[:, None])

    if math.isfinite(floor):
        deepest = np.maximum(x - w, 0) + d
        from_the_wall = w[:, 0] + np.maximum(d[:, 0], 0)
        return Stretch(low, max(np.max(-deepest), np.max(from_the_wall)))
    if math.isfinite(ceiling):
        deepest = np.minimum(x + w, 0) + d
        from_the_wall = np.minimum(d[:, -1], 0) - w[:, -1]
        return Stretch(min(np.min(-deepest), np.min(from_the_wall)), high)

    # With no wall, a step overshoots if it is flung from one half of the stretch past the other end.
    half = (high - low) / 2
    is_high = (x > scalar.x0) & (x - low > half)
    is_low = (x < scalar.x0) & (x - low < half)
    lowest = np.min(x + d, where=is_high, initial=low)
    highest = np.max(x + d, where=is_low, initial=high)
    return Stretch(lowest, highest)


def layer_edges(scheme: Scheme, grid: Array, t: float = 0.0) -> Array:
    """The points at which a layer ends. It need not be one interval."""
    (local,) = scheme.step_coefficients
    edges = np.empty(0)
    for wall in local.component.walls:
        if not wall.exists:
            continue
        distance = local.distance(wall)
        if wall.is_vanishing:  # its rule goes by where the drift takes a path
            distance = distance + local.inward_shift(wall)
        beyond_the_layer = distance - scheme.layer * local.width
        edges = np.append(edges, roots(partial(beyond_the_layer, t=t), grid))
    return edges


def _points(scheme: Scheme, scalar: ScalarModel, stretch: Stretch, times: Array) -> Array:
    """Where a step is tried: all over the stretch, and closely where its rule or a coefficient changes."""
    (local,) = scheme.step_coefficients
    low, high = stretch
    just_below_breaks = np.nextafter(scalar.breaks, -math.inf)
    parts = [scalar.grid, spread_over(low, high), scalar.breaks, just_below_breaks]
    for wall in scalar.walls:
        width = local.width(wall.at, times).max()
        distances = width * np.linspace(0, _WIDTHS_BESIDE_A_WALL, _POINTS)
        parts.append(wall.at + wall.inward * distances)
    x = np.unique(np.clip(np.concatenate(parts), low, high))

    edges = layer_edges(scheme, x)
    beside_edges = np.concatenate([edges * (1 - _BESIDE_AN_EDGE), edges * (1 + _BESIDE_AN_EDGE)])
    return np.union1d(x, np.clip(beside_edges, low, high))


def _stretch_to_check(scheme: Scheme, scalar: ScalarModel) -> Stretch:
    """Up to each wall, and on a side with none as far as the scheme can reach."""
    low, high = scalar.ends
    if math.isfinite(low) and math.isfinite(high):
        return Stretch(low, high)
    reached = extent(scheme, scalar)
    if math.isinf(low):
        low = reached.low
    if math.isinf(high):
        high = reached.high
    return Stretch(low, high)


@lru_cache(maxsize=512)
@np.errstate(all="ignore")
def fault(model: Model, name: str, steps: int, scope: Scope = Scope.REACHED) -> Fault | None:
    """Why a scheme is not defined with this many steps, if a grid shows that it is not."""
    scalar = model.scalar
    scheme = SCHEMES[name](model.process, steps)
    if scalar is None:
        return _curvature_fault(model.process, steps)

    stretch = _stretch_to_check(scheme, scalar)
    if not math.isfinite(stretch.high - stretch.low):
        return Fault("steps overshoot by more each time, so the scheme's paths blow up")
    times = step_times(scheme, scalar)
    x = _points(scheme, scalar, stretch, times)
    if scope is Scope.REACHED:
        x = x[_can_reach(scheme, scalar, x)]
    return _first_fault(scheme, x, times)


def _first_fault(scheme: Scheme, x: Array, times: Array) -> Fault | None:
    """Among the steps from each of these points at each of these times."""
    (local,) = scheme.step_coefficients
    w = local.width(x, times[:, None])
    d = local.shift(x, times[:, None])
    if not np.all((w >= 0) & np.isfinite(w + d)):
        return Fault("a step can land where --drift or --sigma is not defined")

    for check in scheme.checks:
        fails = check.holds(x, times[:, None]) == 0
        if not fails.any():
            continue
        time_index, point_index = np.argwhere(fails)[0]
        place = f"{local.component.name} = {local.component.place_of(x[point_index]):.4g}"
        if TIME in check.holds.leaves:
            place += f" and t = {times[time_index]:.4g}"
        return Fault(f"at {place}, {check.fault}", check.advice)
    return None


def _curvature_fault(process: Process, steps: int) -> Fault | None:
    h = process.time / steps
    for bend in sharpest_bends(process):
        radii = bend.sharpness * math.sqrt(h)
        if radii > 1:
            return Fault(f"a step is {radii:.2g} times as long as the wall {bend.name}'s radius of curvature")
    if process.particles and h > _LONGEST_PARTICLE_STEP * process.particles.diffusion_time:
        return Fault("a step is as long as a particle is wide")
    return None


def _can_reach(scheme: Scheme, scalar: ScalarModel, x: Array) -> Array:
    """All points, but for those beside a wall that neither the process nor a long step gets to."""
    (local,) = scheme.step_coefficients
    visited = scalar.grid[scalar.path_range.importance(scalar.grid) > _UNREACHED]
    longest_step = scheme.stride * scalar.largest(local.width, visited) + scalar.largest(local.shift, visited)
    low = np.min(visited - 2 * longest_step)
    high = np.max(visited + 2 * longest_step)

    floor, ceiling = scalar.ends
    is_reached = np.ones(x.shape, bool)
    if math.isfinite(floor):
        is_reached &= (x >= low) | (low <= floor)
    if math.isfinite(ceiling):
        is_reached &= (x <= high) | (high >= ceiling)
    return is_reached


def needs_watching(model: Model, name: str, steps: int) -> bool:
    """Whether the kernels must check each step, since no grid has shown that all are valid."""
    if model.scalar is None or model.process.is_moving:
        return True
    return fault(model, name, steps, Scope.EVERYWHERE) is not None


def first_valid(models: Sequence[Model], name: str, steps: int) -> int | None:
    """A round number of steps above `steps` that is valid for every model, and not far above the least."""

    def is_valid(count: int) -> bool:
        return not any(fault(model, name, count) for model in models)

    too_few = steps
    enough = round_up(2 * steps)
    while not is_valid(enough):
        too_few = enough
        enough = round_up(4 * enough)
        if enough > MAX_STEPS:
            return None

    # Bisect, until no round number lies between the two.
    while True:
        middle = round_up((too_few + enough) / 2)
        if not too_few < middle < enough:
            return enough
        if is_valid(middle):
            enough = middle
        else:
            too_few = middle


@lru_cache(maxsize=64)
def most_steps(model: Model, name: str) -> int:
    """The generator's counter has 32 bits for the blocks of four words that a path takes."""
    words = SCHEMES[name](model.process, 1, extremes=model.extremes).words
    with_unused = words + _WORDS_IN_A_BLOCK - 1  # at worst, each step leaves most of a block unused
    return min(MAX_STEPS, _WORDS_IN_A_BLOCK * _BLOCKS // with_unused)


def require_valid(models: Sequence[Model], name: str, steps: int) -> None:
    for model in models:
        size = size_of(steps, model.time)
        most = most_steps(model, name)
        if steps > most:
            raise InputError(f"--h {size} makes {steps:,} steps a path; for this system the limit is {most:,}.")
        found = fault(model, name, steps)
        if found:
            raise InputError(f"--h {size} is too large: {found.reason}. {_advice(models, name, steps, found)}")


def _advice(models: Sequence[Model], name: str, steps: int, found: Fault) -> str:
    better = first_valid(models, name, steps)
    if better:
        advice = f"--h {size_of(better, models[0].time)} works."
    else:
        advice = "The scheme cannot follow this process at any step size: cut --time, or bring a wall closer."
    return f"{advice} {found.advice}".strip()
