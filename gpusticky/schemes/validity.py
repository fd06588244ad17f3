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
from gpusticky.model.line import Line, spread_over
from gpusticky.model.model import Model
from gpusticky.model.process import Kind
from gpusticky.model.steps import MAX_STEPS, size_of
from gpusticky.schemes.base import Scheme
from gpusticky.schemes.registry import SCHEMES

_UNREACHED = math.exp(-39)


class Scope(Enum):
    EVERYWHERE = "the whole domain"
    REACHED = "where paths can get"


class Fault(NamedTuple):
    reason: str
    is_about_drift: bool = False  # the drift is too strong for this scheme's rule at the wall


def step_times(scheme: Scheme, line: Line) -> Array:
    """Starts of steps that stand for all of them."""
    if not line.is_moving:
        return np.zeros(1)
    sudden = line.sudden_times[:32] / scheme.h
    steps = np.concatenate([line.times / scheme.h, sudden, sudden + 1, [0, scheme.steps]])
    return np.unique(np.clip(np.floor(steps), 0, scheme.steps - 1)) * scheme.h


@np.errstate(all="ignore")
def extent(scheme: Scheme, line: Line) -> tuple[float, float]:
    """The stretch that the scheme can reach. An end is infinite if steps overshoot by more each time.

    A step that overshoots is folded back or flung across, and may land far from where the process itself goes.
    """
    (site,), t = scheme.sites, step_times(scheme, line)[:, None]
    floor, ceiling = line.ends
    low, high = line.reach.low, line.reach.high
    for _ in range(100):
        x = np.linspace(low, high, 513)
        w, d = scheme.stride * site.width(x, t), site.shift(x, t)
        if math.isfinite(floor):
            lowest = low
            highest = max(np.max(-(np.maximum(x - w, 0) + d)), np.max(w[:, 0] + np.maximum(d[:, 0], 0)))
        elif math.isfinite(ceiling):
            lowest = min(np.min(-(np.minimum(x + w, 0) + d)), np.min(np.minimum(d[:, -1], 0) - w[:, -1]))
            highest = high
        else:
            lowest = np.min(x + d, where=(x > line.x0) & (x - low > (high - low) / 2), initial=low)
            highest = np.max(x + d, where=(x < line.x0) & (x - low < (high - low) / 2), initial=high)
        slack = 1e-9 * max(abs(low), abs(high))
        if not (lowest < low - slack or highest > high + slack):
            return low, high
        low, high = max(float(min(lowest, low)), floor), min(float(max(highest, high)), ceiling)
        if high == ceiling < math.inf and math.isfinite(floor):
            return low, high
    return floor, ceiling


def layer_edges(scheme: Scheme, grid: Array, t: float = 0.0) -> Array:
    """The points at which a layer ends. It need not be one interval."""
    (site,) = scheme.sites
    gaps = [
        site.distance(wall)
        + (site.inward_shift(wall) if wall.kind is Kind.VANISHING else 0)
        - scheme.layer * site.width
        for wall in site.component.walls
        if wall.exists
    ]
    return np.concatenate([[], *(roots(partial(gap, t=t), grid) for gap in gaps)])


def _points(scheme: Scheme, line: Line, low: float, high: float, times: Array) -> Array:
    (site,) = scheme.sites
    parts = [line.grid, spread_over(low, high), line.breaks, np.nextafter(line.breaks, -math.inf)]
    for wall in line.walls:
        parts.append(wall.at + wall.inward * site.width(wall.at, times).max() * np.linspace(0, 2, 513))
    x = np.unique(np.clip(np.concatenate(parts), low, high))
    edges = layer_edges(scheme, x)
    return np.union1d(x, np.clip(np.concatenate([edges * (1 - 1e-12), edges * (1 + 1e-12)]), low, high))


@lru_cache(maxsize=512)
@np.errstate(all="ignore")
def fault(model: Model, name: str, steps: int, scope: Scope = Scope.REACHED) -> Fault | None:
    """Why a scheme is not defined with this many steps, if a grid shows that it is not."""
    line, scheme = model.line, SCHEMES[name](model.process, steps)
    if line is None:
        return None
    (site,), times = scheme.sites, step_times(scheme, line)
    reached = line.ends if np.isfinite(line.ends).all() else extent(scheme, line)
    low, high = (end if math.isfinite(end) else own for end, own in zip(line.ends, reached, strict=True))
    if not math.isfinite(high - low):
        return Fault("steps overshoot by more each time, so the scheme's paths blow up")
    x = _points(scheme, line, low, high, times)
    if scope is Scope.REACHED:
        x = x[_can_reach(scheme, line, x)]
    w, d = site.width(x, times[:, None]), site.shift(x, times[:, None])
    if not np.all((w >= 0) & np.isfinite(w + d)):
        return Fault("a step can land where --drift or --sigma is not defined")
    for check in scheme.checks:
        for k, i in np.argwhere(check.holds(x, times[:, None]) == 0)[:1]:
            place = f"{site.component.name} = {site.component.place_of(x[i]):.4g}"
            when = f" and t = {times[k]:.4g}" * (TIME in check.holds.leaves)
            return Fault(f"at {place}{when}, {check.fault}", "λ" in check.fault or "sigma is 0" in check.fault)
    return None


def _can_reach(scheme: Scheme, line: Line, x: Array) -> Array:
    """All points, but for those beside a wall that neither the process nor a long step gets to."""
    (site,) = scheme.sites
    visited = line.grid[line.reach.importance(line.grid) > _UNREACHED]
    jump = 2 * (scheme.stride * line.largest(site.width, visited) + line.largest(site.shift, visited))
    low, high = np.min(visited - jump), np.max(visited + jump)
    floor, ceiling = line.ends
    return ((x >= low) | (low <= floor) | math.isinf(floor)) & ((x <= high) | (high >= ceiling) | math.isinf(ceiling))


def needs_watching(model: Model, name: str, steps: int) -> bool:
    """Whether the kernels must check each step, since no grid has shown that all are valid."""
    return model.line is None or model.process.is_moving or fault(model, name, steps, Scope.EVERYWHERE) is not None


def first_valid(models: Sequence[Model], name: str, steps: int) -> int | None:
    """A round number of steps above `steps` that is valid for every model, and not far above the least."""

    def valid(count: int) -> bool:
        return not any(fault(model, name, count) for model in models)

    low, high = steps, round_up(2 * steps)
    while not valid(high):
        low, high = high, round_up(4 * high)
        if high > MAX_STEPS:
            return None
    while low < (middle := round_up((low + high) / 2)) < high:
        low, high = (low, middle) if valid(middle) else (middle, high)
    return high


def most_steps(model: Model, name: str) -> int:
    """The generator's counter has 32 bits for the blocks of four words that a path takes."""
    words = SCHEMES[name](model.process, 1).words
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
    return advice + " --scheme gaussian has no condition on the drift." * found.is_about_drift
