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
from gpusticky.model.walls import Kind
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.registry import SCHEMES

_UNREACHED = math.exp(-39)


class Scope(Enum):
    EVERYWHERE = "the whole domain"
    REACHED = "where paths can get"


class Fault(NamedTuple):
    reason: str
    advice: str = ""  # a way out besides a smaller step


def step_times(scheme: Scheme, scalar: ScalarModel) -> Array:
    """Starts of steps that stand for all of them."""
    if not scalar.is_moving:
        return np.zeros(1)
    sudden = scalar.sudden_times[:32] / scheme.h
    steps = np.concatenate([scalar.times / scheme.h, sudden, sudden + 1, [0, scheme.steps]])
    return np.unique(np.clip(np.floor(steps), 0, scheme.steps - 1)) * scheme.h


@np.errstate(all="ignore")
def extent(scheme: Scheme, scalar: ScalarModel) -> tuple[float, float]:
    """The stretch that the scheme can reach. An end is infinite if steps overshoot by more each time.

    A step that overshoots is folded back or flung across, and may land far from where the process itself goes.
    """
    (local,) = scheme.step_coefficients
    t = step_times(scheme, scalar)[:, None]
    floor, ceiling = scalar.ends
    low = scalar.path_range.low
    high = scalar.path_range.high
    for _ in range(100):
        x = np.linspace(low, high, 513)
        w = scheme.stride * local.width(x, t)
        d = local.shift(x, t)
        if math.isfinite(floor):
            lowest = low
            highest = max(np.max(-(np.maximum(x - w, 0) + d)), np.max(w[:, 0] + np.maximum(d[:, 0], 0)))
        elif math.isfinite(ceiling):
            lowest = min(np.min(-(np.minimum(x + w, 0) + d)), np.min(np.minimum(d[:, -1], 0) - w[:, -1]))
            highest = high
        else:
            lowest = np.min(x + d, where=(x > scalar.x0) & (x - low > (high - low) / 2), initial=low)
            highest = np.max(x + d, where=(x < scalar.x0) & (x - low < (high - low) / 2), initial=high)
        slack = 1e-9 * max(abs(low), abs(high))
        if not (lowest < low - slack or highest > high + slack):
            return low, high
        low = max(float(min(lowest, low)), floor)
        high = min(float(max(highest, high)), ceiling)
        if high == ceiling < math.inf and math.isfinite(floor):
            return low, high
    return floor, ceiling


def layer_edges(scheme: Scheme, grid: Array, t: float = 0.0) -> Array:
    """The points at which a layer ends. It need not be one interval."""
    (local,) = scheme.step_coefficients
    gaps = [
        local.distance(wall)
        + (local.inward_shift(wall) if wall.kind is Kind.VANISHING else 0)
        - scheme.layer * local.width
        for wall in local.component.walls
        if wall.exists
    ]
    return np.concatenate([[], *(roots(partial(gap, t=t), grid) for gap in gaps)])


def _points(scheme: Scheme, scalar: ScalarModel, low: float, high: float, times: Array) -> Array:
    (local,) = scheme.step_coefficients
    parts = [scalar.grid, spread_over(low, high), scalar.breaks, np.nextafter(scalar.breaks, -math.inf)]
    for wall in scalar.walls:
        parts.append(wall.at + wall.inward * local.width(wall.at, times).max() * np.linspace(0, 2, 513))
    x = np.unique(np.clip(np.concatenate(parts), low, high))
    edges = layer_edges(scheme, x)
    return np.union1d(x, np.clip(np.concatenate([edges * (1 - 1e-12), edges * (1 + 1e-12)]), low, high))


@lru_cache(maxsize=512)
@np.errstate(all="ignore")
def fault(model: Model, name: str, steps: int, scope: Scope = Scope.REACHED) -> Fault | None:
    """Why a scheme is not defined with this many steps, if a grid shows that it is not."""
    scalar = model.scalar
    scheme = SCHEMES[name](model.process, steps)
    if scalar is None:
        return _curvature_fault(model.process, steps)
    (local,) = scheme.step_coefficients
    times = step_times(scheme, scalar)
    if np.isfinite(scalar.ends).all():
        reached = scalar.ends
    else:
        reached = extent(scheme, scalar)
    low, high = (end if math.isfinite(end) else own for end, own in zip(scalar.ends, reached, strict=True))
    if not math.isfinite(high - low):
        return Fault("steps overshoot by more each time, so the scheme's paths blow up")
    x = _points(scheme, scalar, low, high, times)
    if scope is Scope.REACHED:
        x = x[_can_reach(scheme, scalar, x)]
    w = local.width(x, times[:, None])
    d = local.shift(x, times[:, None])
    if not np.all((w >= 0) & np.isfinite(w + d)):
        return Fault("a step can land where --drift or --sigma is not defined")
    for check in scheme.checks:
        for k, i in np.argwhere(check.holds(x, times[:, None]) == 0)[:1]:
            place = f"{local.component.name} = {local.component.place_of(x[i]):.4g}"
            when = f" and t = {times[k]:.4g}" * (TIME in check.holds.leaves)
            return Fault(f"at {place}{when}, {check.fault}", check.advice)
    return None


def _curvature_fault(process: Process, steps: int) -> Fault | None:
    width = math.sqrt(process.time / steps)
    for name, sharpness in sharpest_bends(process):
        if sharpness * width > 1:
            return Fault(f"a step is {sharpness * width:.2g} times as long as the wall {name}'s radius of curvature")
    if process.particles and process.time / steps > process.particles.diffusion_time / 4:
        return Fault("a step is as long as a particle is wide")
    return None


def _can_reach(scheme: Scheme, scalar: ScalarModel, x: Array) -> Array:
    """All points, but for those beside a wall that neither the process nor a long step gets to."""
    (local,) = scheme.step_coefficients
    visited = scalar.grid[scalar.path_range.importance(scalar.grid) > _UNREACHED]
    jump = 2 * (scheme.stride * scalar.largest(local.width, visited) + scalar.largest(local.shift, visited))
    low = np.min(visited - jump)
    high = np.max(visited + jump)
    floor, ceiling = scalar.ends
    return ((x >= low) | (low <= floor) | math.isinf(floor)) & ((x <= high) | (high >= ceiling) | math.isinf(ceiling))


def needs_watching(model: Model, name: str, steps: int) -> bool:
    """Whether the kernels must check each step, since no grid has shown that all are valid."""
    return model.scalar is None or model.process.is_moving or fault(model, name, steps, Scope.EVERYWHERE) is not None


def first_valid(models: Sequence[Model], name: str, steps: int) -> int | None:
    """A round number of steps above `steps` that is valid for every model, and not far above the least."""

    def valid(count: int) -> bool:
        return not any(fault(model, name, count) for model in models)

    low = steps
    high = round_up(2 * steps)
    while not valid(high):
        low = high
        high = round_up(4 * high)
        if high > MAX_STEPS:
            return None
    while low < (middle := round_up((low + high) / 2)) < high:
        if valid(middle):
            low = low
            high = middle
        else:
            low = middle
            high = high
    return high


@lru_cache(maxsize=64)
def most_steps(model: Model, name: str) -> int:
    """The generator's counter has 32 bits for the blocks of four words that a path takes."""
    words = SCHEMES[name](model.process, 1, extremes=model.extremes).words
    return min(MAX_STEPS, 4 * (2**32 - 256) // (words + 3))


def require_valid(models: Sequence[Model], name: str, steps: int) -> None:
    for model in models:
        size = size_of(steps, model.time)
        if steps > (most := most_steps(model, name)):
            raise InputError(f"--h {size} makes {steps:,} steps a path; for this system the limit is {most:,}.")
        if found := fault(model, name, steps):
            raise InputError(f"--h {size} is too large: {found.reason}. {_advice(models, name, steps, found)}")


def _advice(models: Sequence[Model], name: str, steps: int, found: Fault) -> str:
    better = first_valid(models, name, steps)
    if better:
        advice = f"--h {size_of(better, models[0].time)} works."
    else:
        advice = "The scheme cannot follow this process at any step size: cut --time, or bring a wall closer."
    return f"{advice} {found.advice}".strip()
