"""Whether the scheme is defined at a step size, and whether that size is coarse."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpusticky.errors import InputError
from gpusticky.model.features import roots
from gpusticky.model.layer import Scheme, odds
from gpusticky.model.numbers import round_up
from gpusticky.model.problem import Model, spread_over
from gpusticky.model.steps import MAX_STEPS, size_of
from gpusticky.model.tree import Array


def extent(scheme: Scheme) -> float:
    """The top of the stretch that the scheme can reach, or inf if its steps overshoot without end.

    A step that overshoots 0 is folded back, and may land far above where the process itself goes.
    """
    model = scheme.model
    high = model.reach.high
    for _ in range(100):
        x = np.linspace(model.reach.low, high, 513)
        w, d = scheme.width(x), scheme.shift(x)
        landing = max(np.max(-(np.maximum(x - w, 0) + d)), w[0] + max(d[0], 0))
        if not landing > high * (1 + 1e-9):
            return high
        if landing >= model.upper:
            return model.upper
        high = float(landing)
    return math.inf


def layer_edges(scheme: Scheme, grid: Array) -> Array:
    """The points at which a layer ends. It need not be one interval."""
    walls = scheme.model.walls
    return np.concatenate(
        [roots(lambda x, wall=wall: scheme.distance(x, wall) - scheme.width(x), grid) for wall in walls]  # type: ignore[misc]
    )


def fault(model: Model, steps: int) -> str | None:
    """Why the scheme is not defined with this many steps, if it is not."""
    scheme = Scheme(model, steps)
    upper = model.upper
    top = upper if math.isfinite(upper) else extent(scheme)
    if math.isinf(top):
        return "steps overshoot the wall by more each time, so paths blow up"
    parts = [model.grid, spread_over(0.0, top), model.breaks, np.nextafter(model.breaks, 0)]
    for wall in model.walls:
        parts.append(wall.at + wall.inward * scheme.width(wall.at) * np.linspace(0, 2, 513))
    x = np.unique(np.clip(np.concatenate(parts), 0, top))
    edges = layer_edges(scheme, x)
    x = np.union1d(x, np.clip(np.concatenate([edges * (1 - 1e-12), edges * (1 + 1e-12)]), 0, top))
    w, d = scheme.width(x), scheme.shift(x)
    if not np.all((w > 0) & np.isfinite(w + d)):
        return "a step can land where --drift or --sigma is not defined"
    if np.any((x < w) & (upper - x < w)):
        return "the boundary layers of the two walls meet"
    if np.any(x + w + np.abs(d) > 2 * upper):
        return "a step can cross the whole domain"
    for wall in scheme.sticky_walls:
        t = scheme.distance(x, wall) / w
        inside = t < 1
        a, _ = odds(t[inside], w[inside], wall.inward * d[inside], wall.kappa)
        # The margin keeps A from turning negative by rounding in float32.
        if np.any(short := a < 2e-6 * t[inside]):
            return (
                f"the drift away from the wall takes λ, the chance to move, outside [0, 1] at "
                f"x = {x[inside][short][0]:.4g}, so it is not a probability"
            )
    return None


def first_valid(models: Sequence[Model], steps: int) -> int | None:
    """A round number of steps above `steps` that is valid for every model, and not far above the least."""

    def valid(count: int) -> bool:
        return not any(fault(model, count) for model in models)

    low, high = steps, round_up(2 * steps)
    while not valid(high):
        low, high = high, round_up(4 * high)
        if high > MAX_STEPS:
            return None
    while low < (middle := round_up((low + high) / 2)) < high:
        low, high = (low, middle) if valid(middle) else (middle, high)
    return high


def require_valid(models: Sequence[Model], steps: int) -> None:
    for model in models:
        if reason := fault(model, steps):
            better = first_valid(models, steps)
            advice = f"--h {size_of(better, model.time)} works" if better else "No step size works: cut --time"
            raise InputError(f"--h {size_of(steps, model.time)} is too large: {reason}. {advice}.")


def cautions(model: Model, steps: int) -> Iterator[str]:
    """Reasons to doubt a run that is valid."""
    scheme = Scheme(model, steps)
    coarse = f"h = {size_of(steps, model.time)} is coarse for this"
    for wall in model.walls:
        for name in ("drift", "sigma"):
            if getattr(model, name).jumps[wall.side]:
                yield f"--{name} jumps at the wall; its value just inside is used, and κ alone sets the stickiness."
        ratio = abs(float(scheme.shift(wall.at) / scheme.width(wall.at)))
        if ratio > 0.5 and model.reach.low <= wall.at <= model.reach.high:
            yield (
                f"{coarse} drift: at the wall it moves a path {ratio:.2g} times as far as the noise can. "
                f"Expect a large bias until h is below {size_of(round_up(4 * ratio**2 * steps), model.time)}."
            )
            return
    likely = model.grid[model.reach.importance(model.grid) > 0.05]
    x = np.linspace(likely[0], likely[-1], 17)
    if np.any(np.abs(np.diff(scheme.shift(x))) > np.maximum(0.5 * np.diff(x), 0.5 * scheme.width(x[1:]))):
        yield f"{coarse} drift, which changes greatly within one step. Expect a large bias."
    elif steps > 1 and x[-1] <= scheme.width(x[-1]):
        yield f"{coarse} sigma: the wall's boundary layer covers all the ground that paths do."
