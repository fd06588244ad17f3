"""When float32 will do. The answer rests on the problem and its step size, never on the hardware."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpusticky.errors import InputError, Warnings
from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, Node, Tape, walk
from gpusticky.model.model import Model
from gpusticky.model.scalar.checks import ScalarModel
from gpusticky.model.walls import Kind
from gpusticky.stepping.coefficients import Coefficients, Stepper

PRECISIONS = ("auto", "float32", "float64")
_ROUNDING = 2.0**-24
_TOLERANCE = 2e-6


def choose_precision(models: Sequence[Model], steps: int, asked: str, warnings: Warnings) -> str:
    """The precision for a run whose finest level has `steps` steps."""
    if asked == "float64":
        return asked
    for model in models:
        sites = Stepper(model.process, steps).state_coefficients
        with np.errstate(all="ignore"):
            if model.scalar and not model.scalar.component.coordinate:
                failure = _scalar_failure(model.scalar, sites[0])
                doubt = failure or _long(steps) or _scalar_doubt(model.scalar, sites[0])
            else:
                failure = next(_system_faults(model, sites, 0.02), None)
                doubt = failure or _long(steps) or next(_system_faults(model, sites, 1e-3), None)
        if doubt and asked == "auto":
            return "float64"
        if failure:
            raise InputError(f"--precision float32 cannot work: {failure}. Use --precision float64.")
        if doubt:
            warnings.add(f"float32 may add errors above 1e-6: {doubt}. --precision float64 would not.")
    return "float32"


def _long(steps: int) -> str | None:
    """u loses its half in float32, a shift of 2⁻³³ that adds up over the steps."""
    if steps > 2**20:
        return "the paths have over a million steps"
    return None


def _beyond_range(trees: Sequence[Node], values: dict[Node, Array]) -> str | None:
    nodes = walk(trees)
    with np.errstate(all="ignore"):
        found = dict(zip(nodes, map(np.asarray, Tape(nodes).run(values, np.float64)), strict=True))
    for node in nodes:
        if node.is_constant and math.isinf(node.value):
            continue
        sizes = np.abs(found[node])
        size = sizes[np.isfinite(sizes)].max(initial=0.0)
        if size > 1e25 or 0 < size < 1e-25:
            return f"part of an expression has size {size:.2g}, outside its range"
        # What rests on time alone is worked out in float64.
        if node.op in ("sin", "cos", "tan") and node.leaves != {TIME} and np.any(np.abs(found[node.args[0]]) > 1e6):
            return f"the argument of {node.op} passes 1e6"
    return None


def _clear_of_zeros(scalar: ScalarModel, x: Array) -> Array:
    """The points that are not close to a wall where σ vanishes. Steps there are meant to be tiny."""
    for wall in scalar.component.walls_of(Kind.VANISHING):
        clear = x[np.abs(x - wall.at) > 0.02 * min(scalar.component.span.length, scalar.component.span.width)]
        if clear.size > 1:
            x = clear
        else:
            x = x
    return x


def _scalar_failure(scalar: ScalarModel, local: Coefficients) -> str | None:
    """Why float32 would give nonsense."""
    x = _clear_of_zeros(scalar, scalar.grid)
    w = scalar.largest(local.width, x)
    # The kernel forms the fourth power of w.
    if w.min() < 1e-8 or w.max() > 1e8 or 1e30 < scalar.ends[1] < np.inf:
        return f"steps of {w.min():.2g} to {w.max():.2g}, or the wall, leave its range"
    if np.any((_ROUNDING * np.abs(x) > 0.02 * w) & (scalar.path_range.importance(x) > 1e-6)):
        return "a step is tiny next to x"
    trees = (local.width, local.shift, scalar.running.inside, scalar.discount.inside)
    return _beyond_range(trees, {local.x: x, TIME: scalar.times[::8, None]})


def _scalar_doubt(scalar: ScalarModel, local: Coefficients) -> str | None:
    """Why float32 might add more than about 1e-6, relative to the spread of the answer."""
    x = scalar.grid.astype(np.float32).astype(np.float64)
    x = _clear_of_zeros(scalar, x[(scalar.path_range.low <= x) & (x <= scalar.path_range.high)])
    importance = scalar.path_range.importance(x)
    likely = x[importance > 0.05]
    if x.size < 2 or not likely.size:
        return None
    # Rounding x adds a variance of up to (2⁻²⁴ x)²/3 to a step's w²/3.
    allowed = np.minimum(_TOLERANCE * scalar.length(likely), 1e-3 * scalar.largest(local.width, likely))
    if np.any(_ROUNDING * np.abs(likely) > allowed):
        return "x is large next to the distance that paths move"
    share = importance * np.gradient(x) / np.sum(importance * np.gradient(x))
    running = scalar.over_time(scalar.running.inside, likely)
    scales = {
        "sigma": (scalar.sigma, scalar.largest(scalar.sigma, x)),
        "drift": (scalar.drift, scalar.length(x) / scalar.time + scalar.largest(scalar.drift, x)),
        "running": (scalar.running.inside, np.ptp(running) or np.abs(running).max() or np.inf),
        "discount": (scalar.discount.inside, 1 / scalar.time),
    }
    for name, (moving, scale) in scales.items():
        tree = substituted(moving, {TIME: 0.618 * scalar.time})
        if not np.sum(share * np.abs(tree(x.astype(np.float32)) - tree(x)) / scale) < _TOLERANCE / 2:
            return f"--{name} loses digits"
    return None


def _system_faults(model: Model, sites: Sequence[Coefficients], share: float) -> Iterator[str]:
    """From a few states about the start. `share` is how much of a step a rounding of x may be."""
    domain = model.process.domain
    question = model.question
    particles = model.process.particles
    if share < 0.02 and any(
        each.coordinate and (each.walls[0].place or each.coordinate.is_singular[1]) for each in model.process.components
    ):
        yield "a drift is singular at a wall that is not at 0"
    if (
        particles
        and share < 0.02
        and max(abs(span.x0) + 4 * span.length for span in domain.spans) > 40 * min(particles.diameters)
    ):
        yield "particles move so far that their gaps lose digits"
    for local in sites:
        span = local.component.span
        name = local.component.name
        w, d = (np.nanmax(np.abs(domain.sample(tree, {})), initial=0.0) for tree in (local.width, local.shift))
        size = abs(span.x0) + span.length
        if max(w, d) > 1e8 or 0 < max(w, d) < 1e-8 or 1e30 < span.ends[1] < np.inf:
            yield f"the steps of {name}, or its wall, leave its range"
        if local.component.is_noisy and 0 < w < _ROUNDING * size / share:
            yield f"a step of {name} is tiny next to its value"
        if share < 0.02 and not particles and _ROUNDING * abs(span.x0) > _TOLERANCE * span.length:
            yield f"{name} is large next to the distance that it moves"
    trees = [*(tree for local in sites for tree in (local.width, local.shift)), question.running, question.discount]
    leaves = {leaf for tree in trees for leaf in tree.leaves}
    if fault := _beyond_range(trees, {leaf: domain.sample(leaf, {}) for leaf in leaves}):
        yield fault
